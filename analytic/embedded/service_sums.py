"""Wait and delay at one server in continuous time that starts whenever somebody waits, with any service law.

A wait is what remains of the service under way, R, and then K whole services. K follows from the customer's place in
the line: it is that place if customers go one by one.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from analytic.delays import Followed, continuous_survivals
from analytic.embedded.late_flow import LateFlow, lattice_spacing, most_services_within
from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.mixed_poisson import MixedPoisson, stage_form
from analytic.markov.series import added, tail_sums
from analytic.solution_draft import SolutionDraft
from analytic.stages import Stages
from analytic.tails import UNLISTED, Found, add_tails
from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.errors import NoExactSolution
from queuemodel.rules import Bulk

WORST_GRID_ERROR = 1e-3
COARSER = 16  # times, the grid on which a quantile is first looked for
LEAST_QUICK = 1e-5  # a smaller chance needs sums that subtract nothing
FINEST_LATTICE = 2e6  # points up to the time that is asked for


@dataclass(frozen=True)
class Joining:
    """The flow of admitted customers by the number ahead of them in the line, who find the server `idle` or `busy`.

    `residual` and `residual_square` weigh the latter by R and its square. `at_steps(n)` yields its first n places for
    a service that has lasted 0, 1, ... steps of a clock of this `rate`. Places from `listed` on are not true ones.
    """

    idle: Array
    busy: Array
    residual: Array
    residual_square: Array
    at_steps: Callable[[int], Iterator[Array]]
    rate: float
    listed: int | None = None


def add_delay_moments(draft: SolutionDraft, joining: Joining) -> None:
    """With services of mean m and mean square m2, E[W] = E[R] + m E[K], and

    E[W^2] = E[R^2] + 2 m E[K R] + m^2 E[K (K - 1)] + m2 E[K].
    """
    service, flow = draft.queue.service, added(joining.busy, joining.idle)
    mean, square = service.moment(1), service.moment(2)
    ahead, pairs_ahead = _moments_ahead(draft.queue.bulk, max(len(flow), len(joining.residual)))
    admitted, whole, pairs = flow.sum(), ahead[: len(flow)] @ flow, pairs_ahead[: len(flow)] @ flow
    wait = (joining.residual.sum() + mean * whole) / admitted
    crossed = 2 * mean * ahead[: len(joining.residual)] @ joining.residual
    total = joining.residual_square.sum() + crossed + mean**2 * pairs + (square * whole if whole else 0)
    draft.add_time_moments("wait", wait, math.inf if wait and square == math.inf else total / admitted)
    if "var_wait" in draft.metrics:
        draft.metrics["mean_delay"] = wait + mean
        draft.metrics["var_delay"] = draft.metrics["var_wait"] + (service.variance if square < math.inf else math.inf)


def _moments_ahead(bulk: Bulk, places: int) -> tuple[Array, Array]:
    """E[K] and E[K (K - 1)] for each place i. K(i) is 0 if the bulk size B is above i, and else 1 + K(i - B)."""
    if bulk.fixed_size:
        ahead = (np.arange(places) // bulk.largest).astype(float)
        return ahead, ahead * (ahead - 1)
    from scipy.signal import lfilter

    renewal = np.append(1, -bulk.masses[1:])
    ahead = lfilter(bulk.masses, renewal, np.ones(places))
    return ahead, lfilter(bulk.masses, renewal, 2 * ahead)


def add_delay_tails(draft: SolutionDraft, joining: Joining) -> None:
    """Needs the throughput and `wait_probability`."""
    if not (draft.request.tail or draft.request.quantiles):
        return
    draft.add_means_by_littles_law()
    tails = _Tails(draft, joining)
    on_a_grid = tails.spacing is None and tails.form is None
    for name in ("delay", "wait"):
        survival = partial(tails.survival, name)
        errors = add_tails(
            draft, name, survival, tails.spacing, partial(survival, coarser=COARSER) if on_a_grid else None
        )
        tails.note_errors(name, errors)


class _Tails:
    def __init__(self, draft: SolutionDraft, joining: Joining) -> None:
        self.draft, self.joining, self.service = draft, joining, draft.queue.service
        self.form, self.spacing = stage_form(self.service), lattice_spacing(self.service)
        self.on_grids: dict[tuple[str, float], float] = {}  # the error of each
        self._by_step = np.zeros((0, 0))

    def survival(self, name: str, time: float, coarser: int = 1) -> float:
        metrics, joining = self.draft.metrics, self.joining
        if time == 0:
            waits = metrics["wait_probability"]
            return waits if name == "wait" else 1 - (1 - waits) * self.service.chance_of_zero
        bulk, places = self.draft.queue.bulk, max(len(joining.busy), len(joining.idle))
        most = most_services_within(self.service, time) + 1
        if joining.listed and most * bulk.largest >= joining.listed:
            raise NoExactSolution(UNLISTED)
        most = min(most, places + 1)
        busy, idle = (_by_services(bulk, flow[None], most)[0] for flow in (joining.busy, joining.idle))
        late = busy[-1] + idle[-1]
        if joining.listed:
            late = max(metrics["throughput"] - busy[:-1].sum() - idle[:-1].sum(), 0.0)
        # An idle server's first service stands in for R. The columns then count the whole services that follow it.
        by_step, idle = self._steps_by_services(most), np.append(idle[:-1], 0.0)
        if name == "delay":
            by_step = np.pad(by_step, ((0, 0), (1, 0)))
        else:
            idle = idle[1:]
        return float(self._late(name, time, by_step, idle, late, coarser) / metrics["throughput"])

    def _steps_by_services(self, most: int) -> Array:
        """[step, K] for K < `most`."""
        if most > self._by_step.shape[1]:
            bulk, rows = self.draft.queue.bulk, list[Array]()
            for flow in self.joining.at_steps(most * bulk.largest):
                rows.append(added(flow, np.zeros(most * bulk.largest)))
                require_entries(3 * len(rows) * most * bulk.largest, "the arrivals at each step of a service")
            self._by_step = _by_services(bulk, np.array(rows), most)[:, :-1]
        return self._by_step[:, :most]

    def _late(self, name: str, time: float, by_step: Array, idle: Array, surely: float, coarser: int) -> float:
        if self.form:
            found_in = MixedPoisson(self.service, self.joining.rate).stages_at(len(by_step) + 1)[1:]
            return surely + _late_in_stages(self.form, np.outer(idle, self.form[0]) + by_step.T @ found_in, time)
        throughput, reached = self.draft.metrics["throughput"], np.cumsum(np.pad(by_step, ((1, 0), (0, 0))), axis=0)
        for quick in (True, False):
            late_flow, error = LateFlow(self.service, self.joining.rate, reached, idle, quick), None
            if self.spacing and time / self.spacing < FINEST_LATTICE:
                value = surely + late_flow.on_lattice(time, self.spacing)
            else:
                coarse, middle, fine = (surely + late for late in late_flow.on_grids(time, coarser))
                value, rougher = fine + (fine - middle) / 3, middle + (middle - coarse) / 3
                error = max(abs(value - rougher), abs(fine - middle) / 3) + 1e-12 * value + 1e-13 * throughput * quick
            if value > LEAST_QUICK * throughput:
                break
        if error is not None and coarser == 1:
            if error > WORST_GRID_ERROR * value:
                raise NoExactSolution("the finest grid leaves it with fewer than three digits")
            self.on_grids[name, time] = error / throughput
        return value

    def note_errors(self, name: str, quantiles: dict[float, Found]) -> None:
        for time in self.draft.pairs[f"{name}_tail"]:
            if (name, time) in self.on_grids:
                self._note(f"{name}_tail", f"P({name} > {time:g})", self.on_grids[name, time])
        for level, found in quantiles.items():
            if (name, found.tried) in self.on_grids:
                error = found.error + 2 * self.on_grids[name, found.tried] / max(found.density, 1e-300)
                self._note(f"{name}_quantiles", f"The {level:.15g} quantile of the {name}", error)

    def _note(self, measure: str, words: str, error: float) -> None:
        self.draft.error_bounds[measure] = max(float(error), self.draft.error_bounds.get(measure, 0.0))
        self.draft.notes.append(f"{words} is an approximation on a grid, good to about {error:.1g}.")


def _by_services(bulk: Bulk, flows: Array, most: int) -> Array:
    """flows[row, place] as [row, K]. The last column holds every K from `most` on."""
    places = most * bulk.largest
    near, far = added(flows.T[:places], np.zeros((places, len(flows)))).T, flows[:, places:].sum(axis=1)
    if bulk.fixed_size:
        return np.column_stack([near.reshape(len(flows), most, -1).sum(axis=2), far])
    require_entries(places * most, "the services ahead of each place")
    require(
        places * most * (bulk.largest + len(flows) / 10), MOST_LOOP_OPERATIONS / 4, "operations to add up the bulks"
    )
    exactly, at_least = added(tail_sums(bulk.masses[1:]), np.zeros(places)), np.ones(places)
    chances = np.zeros((most + 1, places))
    for row in chances[:-1]:
        row[:] = exactly
        exactly, at_least = (np.convolve(each, bulk.masses)[:places] for each in (exactly, at_least))
    chances[-1] = at_least
    return near @ chances.T + np.outer(far, np.eye(1, most + 1, most))


def _late_in_stages(form: tuple[Array, Array], start: Array, time: float) -> float:
    """With phase-type service, the stage in which a customer finds the service says all about its remainder.

    `start` is the flow of customers by [whole services to follow, that stage].
    """
    first, moves = form
    fastest = float(-np.diag(moves).min())
    steps = sparse.csr_array(np.eye(len(first)) + moves / fastest)
    countdown = Stages(first, steps, exit_chances(moves, discrete=False) / fastest).countdown()
    return continuous_survivals(Followed(countdown, start), fastest)[1](time)
