"""An unlimited queue with patience, below a ceiling. Its levels never repeat, but their law falls ever faster."""

from dataclasses import replace

from analytic.ceilings import first_ceiling, higher_ceiling, near_the_top
from analytic.chain.dynamics import Dynamics
from analytic.chain.stationary import LongRun, up_to_level
from analytic.chain.unlimited import relevant_start
from analytic.markov.series import UNDERFLOW, added, tail_sums
from analytic.solution_draft import SolutionDraft
from queuemodel.arrays import Array
from queuemodel.queue import Queue

MANY_LEVELS = 300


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
        if (edge := near_the_top(queue, dynamics.admission, found.law.sum(axis=1))) < negligible:
            return dynamics, replace(
                found, method=f"{found.method} below a ceiling of {ceiling:,} customers", left_out=edge
            )
        ceiling = higher_ceiling(masses, edge / negligible)
        dynamics = Dynamics(queue, negligible, ceiling=ceiling)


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
