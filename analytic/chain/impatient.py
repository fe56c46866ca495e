"""An unlimited queue with patience, below a ceiling. Its levels never repeat, but their law falls ever faster."""

import math
from dataclasses import replace

from analytic.chain.dynamics import Dynamics
from analytic.chain.stationary import LongRun, up_to_level
from analytic.chain.unlimited import relevant_start
from analytic.markov.series import tail_sums
from queuemodel.arrays import Array
from queuemodel.queue import Queue

SPARE_LEVELS = 24


def with_patience(queue: Queue, negligible: float) -> tuple[Dynamics, LongRun]:
    """The ceiling rises until a negligible share of the time, and of the customers, comes near it."""
    ceiling = first_ceiling(queue)
    dynamics = Dynamics(queue, negligible, ceiling=ceiling)
    backlogs, chances = relevant_start(queue, dynamics)
    if backlogs[-1]:
        dynamics = Dynamics(queue, negligible, ceiling=(ceiling := ceiling + int(backlogs[-1])))
    while True:
        found = up_to_level(dynamics, ceiling, backlogs, chances)
        masses = found.law.sum(axis=(1, 2))
        if (edge := near_the_top(dynamics, found.law)) < negligible:
            return dynamics, replace(
                found, method=f"{found.method} below a ceiling of {ceiling:,} customers", left_out=edge
            )
        ceiling = _higher(masses, edge / negligible)
        dynamics = Dynamics(queue, negligible, ceiling=ceiling)


def first_ceiling(queue: Queue) -> int:
    """Beyond the line at which as many abandon as the servers cannot take, by some of its standard deviations."""
    assert queue.patience is not None
    arrivals, patience = queue.arrivals, queue.patience.moment(1)
    offered = arrivals.arrival_rate * (1 - queue.drop_chances[-1])
    line = max(offered - queue.service_capacity, 0) * patience
    spread = math.sqrt(offered * patience * arrivals.arrival_rate / arrivals.batch_rate) if line else 0.0
    in_service = min(queue.servers, 2 * queue.load * queue.servers + SPARE_LEVELS) * queue.bulk.largest
    return int(in_service + queue.threshold + line + 12 * spread) + SPARE_LEVELS


def near_the_top(dynamics: Dynamics, law: Array) -> float:
    """The share of the customers that the ceiling would cut off, and that of the time spent just below it."""
    admission, top = dynamics.admission, dynamics.admission.top or 0
    by_phase, offered = law.sum(axis=1), dynamics.queue.arrivals.arrival_rate
    cut_off = (by_phase * admission.overflow_by_level(len(law))).sum() / (offered or 1)
    return float(cut_off + by_phase[max(top - dynamics.layout.most_held * dynamics.queue.slotted - 1, 0) :].sum())


def _higher(masses: Array, excess: float) -> int:
    """As far as the fall of the last levels would need, within reason."""
    top, beyond = len(masses) - 1, tail_sums(masses)
    near, far = beyond[2 * top // 3], beyond[5 * top // 6]
    decay = math.log(near / far) / (top / 6) if 0 < far < near else 0.0
    return top + int(min(max(math.log(excess) / (decay or 1e-300), top / 8), 1.5 * top)) + 1
