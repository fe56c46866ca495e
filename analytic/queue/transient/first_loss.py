"""The mean time from the initial state to the first loss. In slotted time it is the number of that slot."""

import math
from dataclasses import replace

from analytic.markov.hitting_time import mean_time_to_exit
from analytic.queue.arrival_moves import arrival_moves
from analytic.queue.embedded.first_loss import time_to_first_loss
from analytic.queue.embedded.uniformized import Clock
from analytic.queue.stages import has_stages
from analytic.queue.transient.flat_chain import flat_chain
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
    if queue.capacity is None:
        return _with_a_drop_alone(queue)
    one_server = (
        not (queue.slotted or queue.has_state_dependent_rules) and queue.servers == 1 and queue.always_available
    )
    if one_server and not (has_stages(queue) and queue.bulk.largest < 10):
        return time_to_first_loss(queue, Clock(arrival_moves(queue, NEGLIGIBLE)[0], queue.service_law))
    chain = flat_chain(queue, NEGLIGIBLE, lossless=True)
    assert chain.losing is not None
    return mean_time_to_exit(chain.flow, chain.losing, chain.start)


def _with_a_drop_alone(queue: Queue) -> float:
    """A capacity is raised until its own losses no longer come first."""
    room, time = queue.initial.largest_backlog + queue.threshold + len(queue.drop_chances) + 32, 0.0
    while True:
        shorter, time = time, _mean_time(queue.replace(capacity=(room := 2 * room), admission="partial"))
        if math.isclose(shorter, time, rel_tol=1e-12):
            return time
