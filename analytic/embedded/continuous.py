"""BMAP/G/1 with or without a capacity. The service law enters as it is, with no phase-type fit.

The rates at which services start come from the embedded chain: by Dudin et al. with a capacity, and else as in
Lucantoni (1991). Every time average then follows by walking through one service, in `Services.accumulated`. Laws are
[level, phase].
"""

import math
from dataclasses import replace

import numpy as np

from analytic.admission import Admission
from analytic.arrival_moves import arrival_moves
from analytic.embedded.delay_tail import add_delay_tail, most_services_within
from analytic.embedded.finite import Embedded, FiniteQueue
from analytic.embedded.heavy_tail import add_transform_moments, busy_period_matrix
from analytic.embedded.uniformized import Clock, Services
from analytic.embedded.unlimited import start_rates
from analytic.markov.series import added, product
from analytic.request import Request
from analytic.solution_draft import SolutionDraft
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution

HEAVY_TAIL_LEVELS = 1_000


def solve_continuous(queue: Queue, request: Request, as_heavy: bool = False) -> Solution:
    D, phases = arrival_moves(queue, request.negligible, request.largest_batch)
    recurrent = np.flatnonzero(queue.arrivals.stationary[phases])
    D, phases = D[:, recurrent][:, :, recurrent], phases[recurrent]
    clock, draft = Clock(D, queue.service), SolutionDraft(queue, request)
    bounded = queue.service.atoms() is not None
    left_out, listed, heavy = 0.0, None, False
    if queue.capacity is not None:
        embedded, method = FiniteQueue(queue, clock).solve(), "by the recursion of Dudin et al."
    elif not as_heavy and (steps := clock.service.steps_until(request.negligible / 100, 2**18 if bounded else 4096)):
        embedded, left_out = _light_tailed(clock, steps, queue.arrivals.stationary[phases], request.negligible)
        method = "by cyclic reduction and Ramaswami's recursion"
        draft.error_bounds["inner_series"] = request.negligible
    else:
        needed = [most_services_within(queue.service, time) + 2 for time in request.tail]
        listed, heavy = max([HEAVY_TAIL_LEVELS, *(levels for levels in needed if levels <= 10_000)]), True
        embedded, method = _heavy_tailed(queue, clock, listed), "with moments from its transforms"
    in_system = np.concatenate([embedded.idle[None], embedded.time[1:listed]])
    if heavy:
        left_out = max(1 - in_system.sum(), 0.0) + 2e-12  # what the subtraction cannot resolve
    draft.add_lengths(D, in_system, in_system, embedded.ends[1:listed], left_out, phases)
    draft.metrics["utilization"] = draft.metrics["throughput"] * queue.service.moment(1)
    admission = Admission(queue, D.sum(axis=2, keepdims=True))
    if heavy:
        add_transform_moments(draft, clock, embedded.idle, queue.arrivals.stationary[phases])
        draft.notes.append(
            f"The service has a long tail, so the lists stop by {listed:,} entries, with {left_out:.2g} of in_system "
            "left. Means and variances are complete."
        )
    else:
        _add_delay_moments(draft, admission, embedded)
    if queue.capacity is not None:
        _check_loss(draft, embedded)
    add_delay_tail(draft, admission, embedded, listed)
    return draft.solution(f"embedded: the chain at service starts, {method}")


def _light_tailed(clock: Clock, steps: int, phase: Array, negligible: float) -> tuple[Embedded, float]:
    masses = clock.service.first(max(64, 1 << (steps - 1).bit_length())).masses[:steps]
    idle, starts, left_out = start_rates(clock.moves, masses, phase, negligible)
    services = Services(clock, starts * clock.rate, lambda law: product(law, clock.moves)[: len(law)], steps)
    return Embedded(idle, services, *services.accumulated()), left_out


def _heavy_tailed(queue: Queue, clock: Clock, levels: int) -> Embedded:
    """The first levels exactly: the chain watched only below them, scaled to the known idle time."""
    watched = queue.replace(capacity=levels, admission="complete_admission", initial=0)
    found = FiniteQueue(watched, clock, busy_period_matrix(clock)).solve()
    scale = (1 - queue.load) / found.idle.sum()
    services = replace(found.services, starts=scale * found.services.starts)
    sums = found.ends, found.time, found.residual, found.residual_square
    return Embedded(scale * found.idle, services, *(scale * part for part in sums))


def _add_delay_moments(draft: SolutionDraft, admission: Admission, embedded: Embedded) -> None:
    """A wait is what remains of the service under way, R, and then k whole services of mean m and mean square m2.

    Over the flow of admitted customers, E[W] = E[R] + m E[k], and

        E[W^2] = E[R^2] + 2 m E[k R] + m^2 E[k (k - 1)] + m2 E[k].
    """
    service = draft.queue.service
    mean, square = service.moment(1), service.moment(2)
    busy, residual, residual_square = (
        admission.positions(part)[2:, 0] for part in (embedded.time, embedded.residual, embedded.residual_square)
    )
    idle = admission.positions(embedded.idle[None])[1:, 0]
    flow = added(busy, idle)  # by k
    k = np.arange(len(flow), dtype=float)
    admitted, whole, pairs = flow.sum(), k @ flow, k * (k - 1) @ flow
    wait = (residual.sum() + mean * whole) / admitted
    crossed = 2 * mean * np.arange(len(residual)) @ residual
    wait_square = (residual_square.sum() + crossed + mean**2 * pairs + (square * whole if whole else 0)) / admitted
    draft.add_raw_moments("wait", wait, math.inf if wait and square == math.inf else wait_square)
    draft.metrics["mean_delay"] = wait + mean
    draft.metrics["var_delay"] = draft.metrics["var_wait"] + (service.variance if square < math.inf else math.inf)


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
