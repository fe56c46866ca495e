"""BMAP/G/1 with or without a capacity. The service law enters as it is, with no phase-type fit.

The rates at which services start come from the embedded chain: by Dudin et al. with a capacity, and else as in
Lucantoni (1991). Every time average then follows by walking through one service, in `Services.accumulated`. Laws are
[level, phase].
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from analytic.markov.level_growth import Levels, Listing
from analytic.markov.series import product
from analytic.queue.admission import Admission
from analytic.queue.arrival_moves import recurrent_moves
from analytic.queue.embedded import moments
from analytic.queue.embedded.finite import Embedded, FiniteQueue
from analytic.queue.embedded.heavy_tail import add_transform_moments, busy_period_matrix, wait_probability
from analytic.queue.embedded.late_flow import most_services_within
from analytic.queue.embedded.service_sums import Joining, add_delay_moments, add_delay_tails
from analytic.queue.embedded.uniformized import ENDS, Clock, Services
from analytic.queue.embedded.unlimited import start_rates
from analytic.queue.measures.solution_draft import SolutionDraft, plain_lines
from analytic.queue.request import Request
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution

HEAVY_TAIL_LEVELS = 1_000
LIGHT_LOAD = 1e-3


def solve_continuous(queue: Queue, request: Request, as_heavy: bool = False) -> Solution:
    if moments.suffices(queue, request):
        quick = moments.solve_moments(queue, request)
        if request.wanted.isdisjoint(quick.error_bounds):  # else round-off has cost digits
            return quick
    D, phases = recurrent_moves(queue, request.negligible, request.largest_batch)
    clock, draft, phase = Clock(D, queue.service_law), SolutionDraft(queue, request), queue.arrivals.stationary[phases]
    left_out, listed, heavy = 0.0, None, False
    if queue.capacity is not None:
        embedded, method = FiniteQueue(queue, clock).solve(), "by the recursion of Dudin et al."
    elif not as_heavy and (steps := clock.light_steps(request.negligible / 100)):
        embedded, starts = _light_tailed(clock, steps, phase, request.listing)
        left_out, draft.listed = starts.beyond, starts.listed
        method = "by cyclic reduction and Ramaswami's recursion"
        draft.error_bounds["inner_series"] = request.negligible
    else:
        needed = [most_services_within(queue.service_law, time) + 3 for time in request.tail]
        needed.append(min(request.head, 10_000) * (request.head > Listing.head))
        listed, heavy = max([HEAVY_TAIL_LEVELS, *(levels for levels in needed if levels <= 10_000)]), True
        embedded, method = _heavy_tailed(queue, clock, listed), "with moments from its transforms"
    in_system = np.concatenate([embedded.idle[None], embedded.time[1:listed]])
    if heavy:
        left_out = max(1 - in_system.sum(), 0.0) + 2e-12  # what the subtraction cannot resolve
    draft.add_lengths(D, in_system, in_system, embedded.ends[1:listed], left_out, phases)
    draft.metrics["utilization"] = draft.metrics["throughput"] * queue.service_law.moment(1)
    draft.add_waiting(D, plain_lines(in_system, 1), phases)
    joining = _joining(Admission(queue, D.sum(axis=2, keepdims=True)), embedded, listed or draft.listed)
    if heavy:
        add_transform_moments(draft, clock, embedded.idle, phase)
        draft.metrics["wait_probability"] = wait_probability(queue, D, embedded.idle, phase - embedded.idle)
        draft.add_busy_period(queue.load, float(embedded.idle @ D[1:].sum(axis=(0, 2))))
        draft.note_short_lists("The service has a long tail, so the lists", len(in_system))
    else:
        add_delay_moments(draft, joining)
        held_up = 1 - queue.service_law.chance_of_zero ** np.arange(len(joining.idle))
        draft.metrics["wait_probability"] = (
            float(joining.busy.sum() + held_up @ joining.idle) / draft.metrics["throughput"]
        )
    if queue.capacity is not None:
        _check_loss(draft, embedded)
    add_delay_tails(draft, joining)
    return draft.solution(f"embedded: the chain at service starts, {method}")


def needs_the_transforms_at_a_light_load(queue: Queue, request: Request) -> bool:
    """A long tail would then leave the moments to subtraction."""
    if queue.capacity is not None or queue.load > LIGHT_LOAD:
        return False
    D = recurrent_moves(queue, request.negligible)[0]
    return not Clock(D, queue.service_law).light_steps(request.negligible / 100)


def _light_tailed(clock: Clock, steps: int, phase: Array, listing: Listing) -> tuple[Embedded, Levels]:
    idle, starts = start_rates(clock.moves, clock.weights(steps)[ENDS], phase, listing)
    services = Services(clock, starts.law * clock.rate, lambda law: product(law, clock.moves)[: len(law)], steps)
    return Embedded(idle, services, *services.accumulated()), starts


def _heavy_tailed(queue: Queue, clock: Clock, levels: int) -> Embedded:
    """The first levels exactly: the chain watched only below them, scaled to the known idle time."""
    watched = queue.replace(capacity=levels, admission="complete_admission", initial=0)
    found = FiniteQueue(watched, clock, busy_period_matrix(clock)).solve()
    scale = (1 - queue.load) / found.idle.sum()
    services = replace(found.services, starts=scale * found.services.starts)
    sums = found.ends, found.time, found.residual, found.residual_square
    return Embedded(scale * found.idle, services, *(scale * part for part in sums))


def _joining(admission: Admission, embedded: Embedded, listed: int | None) -> Joining:
    services = embedded.services

    def at_steps(places: int) -> Iterator[Array]:
        for law in islice(services.walk(), services.steps):
            yield admission.positions(law[: places + 2])[2 : places + 2, 0] / services.clock.rate

    busy, residual, square = (
        admission.positions(part)[2:, 0] for part in (embedded.time, embedded.residual, embedded.residual_square)
    )
    idle = admission.positions(embedded.idle[None])[1:, 0]
    return Joining(idle, busy, residual, square, at_steps, services.clock.rate, listed and listed - 1)


def _check_loss(draft: SolutionDraft, embedded: Embedded) -> None:
    """Theorems 5 and 6 of Dudin et al. subtract from 1, so they only check the sum of the overflow terms."""
    metrics = draft.metrics
    checks = {
        "loss_from_admissions": 1 - metrics["throughput"] / metrics["arrival_rate"],
        "loss_from_departures": 1 - float(embedded.ends.sum()) / metrics["arrival_rate"],
    }
    draft.details.update(checks)
    if (miss := max(abs(loss - metrics["loss_probability"]) for loss in checks.values())) > 1e-8:
        raise NoExactSolution(
            f"round-off spoilt the embedded chain: its three formulas for the loss differ by {miss:.2g}"
        )
