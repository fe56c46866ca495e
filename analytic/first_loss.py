"""The mean time from the initial state to the first loss. In slotted time it is the number of that slot."""

import math
from dataclasses import replace

from analytic.arrival_moves import arrival_moves
from analytic.bulk.finite import time_to_first_loss
from analytic.embedded.uniformized import Clock
from analytic.flat_chain import flat_chain
from analytic.markov.hitting_time import mean_time_to_exit
from analytic.stages import has_stages
from queuemodel.errors import NoExactSolution
from queuemodel.measures import in_order
from queuemodel.queue import Queue
from queuemodel.results import Solution

NAME = "mean_time_to_first_loss"
NEGLIGIBLE = 1e-20  # of the batches that are larger than the capacity


def with_first_loss(solution: Solution, queue: Queue) -> Solution:
    try:
        if (time := _mean_time(queue)) < math.inf:
            return replace(solution, metrics=in_order(solution.metrics | {NAME: time}))
        reason = "a loss may never come, or its time is too long for a float"
    except NoExactSolution as refusal:
        reason = refusal.reason
    return replace(solution, notes=[*solution.notes, f"{NAME} is absent: {reason}."])


def _mean_time(queue: Queue) -> float:
    if not queue.arrivals.matrices[1:].any():
        return math.inf
    one_server = not queue.slotted and queue.servers == 1 and queue.always_available
    if one_server and not (has_stages(queue) and queue.bulk.largest < 10):
        return time_to_first_loss(queue, Clock(arrival_moves(queue, NEGLIGIBLE)[0], queue.service))
    chain = flat_chain(queue, NEGLIGIBLE, lossless=True)
    assert chain.losing is not None
    return mean_time_to_exit(chain.flow, chain.losing, chain.start)
