"""Where to cut an unlimited queue whose levels do not repeat, and how much that leaves out."""

import math

from analytic.markov.series import tail_sums
from analytic.queue.admission import Admission
from queuemodel.arrays import Array
from queuemodel.queue import Queue

SPARE_LEVELS = 24


def first_ceiling(queue: Queue) -> int:
    """Beyond the line at which as many abandon as the servers cannot take, by some of its standard deviations."""
    arrivals, patience = queue.arrivals, queue.patience.moment(1) if queue.patience else 0.0
    offered = arrivals.arrival_rate * queue.kept_when_long
    line = max(offered - queue.service_capacity, 0) * patience
    spread = math.sqrt(offered * patience * arrivals.arrival_rate / arrivals.batch_rate) if line else 0.0
    in_service = min(queue.servers, 2 * queue.load * queue.servers + SPARE_LEVELS) * queue.bulk.largest
    return int(in_service + queue.threshold + line + 12 * spread) + SPARE_LEVELS


def near_the_top(queue: Queue, admission: Admission, law: Array) -> float:
    """The share of the customers that the ceiling cuts off from law[level, phase], and of the time just below it."""
    cut_off = (law * admission.overflow_by_level(len(law))).sum() / (queue.arrivals.arrival_rate or 1)
    leaving = queue.servers * queue.bulk.largest * queue.slotted
    return float(cut_off + law[max((admission.top or 0) - leaving - 1, 0) :].sum())


def higher_ceiling(masses: Array, excess: float) -> int:
    """As far as the last levels would need to fall by the factor `excess`, within reason."""
    top, beyond = len(masses) - 1, tail_sums(masses)
    near, far = beyond[2 * top // 3], beyond[5 * top // 6]
    decay = math.log(near / far) / (top / 6) if 0 < far < near else 0.0
    return top + int(min(max(math.log(excess) / (decay or 1e-300), top / 8), 1.5 * top)) + 1
