"""A continuous-time queue with phase-type service at given times, from its initial state.

Unlimited room is replaced by a capacity, which grows until next to nobody would have been lost by the last time.
"""

import numpy as np

from analytic.markov.series import trimmed_levels
from analytic.markov.uniformization import Uniformized
from analytic.queue.request import Request
from analytic.queue.stages import has_stages, why_no_stages
from analytic.queue.transient.flat_chain import flat_chain
from queuemodel.arrays import Array, padded_rows
from queuemodel.errors import NoExactSolution
from queuemodel.measures import TIMED_METRICS
from queuemodel.queue import Queue
from queuemodel.results import Transient


def solve_at_times(queue: Queue, times: tuple[float, ...], request: Request) -> Transient:
    if queue.has_state_dependent_rules and (reason := why_no_stages(queue)):
        raise NoExactSolution(f"the transient needs a chain of stages: {reason}")
    if not has_stages(queue):
        raise NoExactSolution(f"the transient needs phase-type service, and this service is {queue.service_law.kind}")
    if queue.capacity is not None:
        laws, counts = _followed(queue, np.array(times), request.negligible)
    else:
        laws, counts = _below_a_ceiling(queue, np.array(times), request)
    levels, counts = np.arange(laws.shape[1]), counts[:, :2]
    means = laws @ levels
    variances = ((levels - means[:, None]) ** 2 * laws).sum(axis=1)
    return Transient(
        metrics=dict(zip(TIMED_METRICS, (means, variances, counts.sum(axis=1), *counts.T), strict=True)),
        distributions={"in_system": laws},
        times=np.array(times),
    )


def _below_a_ceiling(queue: Queue, times: Array, request: Request) -> tuple[Array, Array]:
    offered = queue.arrivals.arrival_rate * times.max()
    growth = offered * max(1 - 1 / queue.load, 0) if queue.load else 0.0
    if queue.patience:
        growth = min(growth, queue.arrivals.arrival_rate * queue.patience.moment(1))
    in_service = min(queue.servers * queue.bulk.largest, offered)
    room = int(1.2 * (growth + in_service)) + queue.threshold + len(queue.drop_chances) + 64
    while True:
        bounded = queue.replace(capacity=queue.initial.largest_backlog + room, admission="partial")
        laws, counts = _followed(bounded, times, request.negligible)
        if counts[:, 2].max() < request.cutoff / 100:
            counts[:, 1] -= counts[:, 2] if queue.drops else counts[:, 1]
            return padded_rows([trimmed_levels(law, request.cutoff) for law in laws]), counts
        room *= 2


def _followed(queue: Queue, times: Array, negligible: float) -> tuple[Array, Array]:
    """The laws by [time, level], and the customers accepted, lost, and lost for lack of room up to each time."""
    chain = flat_chain(queue, negligible)
    levels, phase = int(chain.level.max()) + 1, np.arange(len(chain.level)) % queue.arrivals.phases
    flows = *chain.admission.flows_by_level(levels), chain.admission.overflow_by_level(levels)
    rates = np.column_stack([flow[chain.level, phase] for flow in flows])
    uniformized, order = Uniformized(chain.flow, rates), np.argsort(times)
    durations = np.diff(times[order], prepend=0)
    uniformized.require_within_reach(durations)
    laws, counts, law, total = np.zeros((len(times), levels)), np.zeros((len(times), 3)), chain.start, np.zeros(3)
    for row, duration in zip(order, durations, strict=True):
        law, more = uniformized.after(law, duration)
        laws[row], counts[row] = np.bincount(chain.level, law, levels), (total := total + more)
    return laws, counts
