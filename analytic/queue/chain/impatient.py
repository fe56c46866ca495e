"""A queue with patience, below a ceiling. Its levels never repeat, but their law falls ever faster."""

import math
from dataclasses import replace

from analytic.markov.series import UNDERFLOW, added, tail_sums
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.stationary import LongRun, up_to_level
from analytic.queue.chain.unlimited import relevant_start
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.truncation.ceilings import first_ceiling, higher_ceiling, near_the_top
from queuemodel.arrays import Array
from queuemodel.queue import Queue

MANY_LEVELS, LARGE_CAPACITY = 300, 150
NEVER_MET = 1e-280


def with_patience(queue: Queue, negligible: float) -> tuple[Dynamics, LongRun]:
    """The ceiling rises until a negligible share of the time, and of the customers, comes near it."""
    found = _below_a_ceiling(queue, negligible, negligible, math.inf)
    assert found is not None
    return found


def far_below_the_capacity(queue: Queue, negligible: float) -> tuple[Dynamics, LongRun] | None:
    """If a float could not hold the chance of coming near it. A slot's moves grow with the square of the levels."""
    if not (queue.slotted and queue.patience and queue.capacity and queue.capacity > LARGE_CAPACITY):
        return None
    return _below_a_ceiling(queue, negligible, NEVER_MET, queue.capacity)


def _below_a_ceiling(queue: Queue, negligible: float, beyond: float, highest: float) -> tuple[Dynamics, LongRun] | None:
    if (ceiling := first_ceiling(queue)) >= highest:
        return None
    backlogs, chances = relevant_start(queue, Dynamics(queue, negligible, ceiling=ceiling))
    ceiling += int(backlogs[-1])
    while ceiling < highest:
        dynamics = Dynamics(queue, min(negligible, beyond), ceiling=ceiling)
        found = up_to_level(dynamics, ceiling, backlogs, chances)
        if (edge := near_the_top(queue, dynamics.admission, found.law.sum(axis=1))) < beyond:
            method = f"{found.method} below a ceiling of {ceiling:,} customers"
            return dynamics, replace(found, method=method, left_out=edge)
        ceiling = higher_ceiling(found.law.sum(axis=(1, 2)), edge / beyond)
    return None


def as_low_as_suffices(draft: SolutionDraft, dynamics: Dynamics, found: Array) -> tuple[Dynamics, Array]:
    """A ceiling for the tagged customer, whose chain grows with the square of its levels if it counts those behind.

    A negligible share of the time, and of the served, then comes above it. Its tails lose that much, so `solve` asks
    again with a deeper cut-off for those that lie so far out.
    """
    queue, request, layout = draft.queue, draft.request, dynamics.layout
    if max(queue.threshold, queue.service_times.alike_from) == 1 and len(found) < MANY_LEVELS:
        return dynamics, found
    negligible = max(request.cutoff * 1e-6, UNDERFLOW)
    beyond = tail_sums(added(dynamics.after_batch(found) / queue.arrivals.batch_rate, found).sum(axis=(1, 2)))
    served = min(draft.metrics["throughput"] / queue.arrivals.arrival_rate, 1) / dynamics.admission.largest
    ceiling = max(int((beyond > negligible * served).sum()) + 1, layout.most_held + queue.threshold)
    if ceiling >= min(len(found) - 1, queue.capacity or len(found)):
        return dynamics, found
    draft.error_bounds["inner_series"] = negligible
    return Dynamics(queue, request.negligible, ceiling=ceiling), found[: ceiling + 1]
