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

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.mixed_poisson import MixedPoisson, stage_form
from analytic.markov.series import added, tail_sums
from analytic.queue.embedded.late_flow import LateFlow, Times, lattice_spacing, most_services_within
from analytic.queue.measures.delays import Followed, continuous_survivals
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.measures.tails import UNLISTED, Found, add_tails
from analytic.queue.stages import Stages
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.distributions.mixture import Part, mixture
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.errors import NoExactSolution
from queuemodel.queue.rules import Bulk

WORST_GRID_ERROR = 1e-3
COARSER = 16  # times, the grid on which a quantile is first looked for
LEAST_QUICK = 1e-5  # a smaller chance needs sums that subtract nothing
FINEST_LATTICE = 2e6  # points up to the time that is asked for


@dataclass(frozen=True)
class Joining:
    """The flow of admitted customers by the number ahead of them in the line, who find the server `idle` or `busy`.

    `residual` and `residual_square` weigh the latter by R and its square. `at_steps(n)` yields its first n places for
    a service that has lasted 0, 1, ... steps of a clock of this `rate`. Places from `listed` on are not true ones.

    What they find may instead be a vacation or a setup of the law `under_way`, after which a time may come `then`. The
    `idle` ones set it off.
    """

    idle: Array
    busy: Array
    residual: Array
    residual_square: Array
    at_steps: Callable[[int], Iterator[Array]]
    rate: float
    listed: int | None = None
    under_way: Distribution | None = None
    then: Distribution | None = None


def add_delay_moments(draft: SolutionDraft, *joinings: Joining) -> None:
    """With services of mean m and mean square m2, E[W] = E[R] + m E[K], and

    E[W^2] = E[R^2] + 2 m E[K R] + m^2 E[K (K - 1)] + m2 E[K].
    """
    service = draft.queue.service_law
    mean, square = service.moment(1), service.moment(2)
    admitted = waits = squares = 0.0
    for joining in joinings:
        flow, (residual, residual_square) = added(joining.busy, joining.idle), _before_the_services(joining)
        ahead, pairs_ahead = _moments_ahead(draft.queue.bulk, max(len(flow), len(residual)))
        whole, pairs = ahead[: len(flow)] @ flow, pairs_ahead[: len(flow)] @ flow
        admitted, waits = admitted + flow.sum(), waits + residual.sum() + mean * whole
        crossed = 2 * mean * ahead[: len(residual)] @ residual
        squares += residual_square + crossed + mean**2 * pairs + (square * whole if whole else 0)
    wait = waits / admitted
    draft.add_time_moments("wait", wait, math.inf if wait and square == math.inf else squares / admitted)
    if "var_wait" in draft.metrics:
        draft.metrics["mean_delay"] = wait + mean
        draft.metrics["var_delay"] = draft.metrics["var_wait"] + (service.variance if square < math.inf else math.inf)


def _before_the_services(joining: Joining) -> tuple[Array, float]:
    """The flow times R by the place, and times its square in all. R takes in the time that comes `then`."""
    residual, square = joining.residual, float(joining.residual_square.sum())
    if law := joining.under_way:
        residual = added(residual, law.moment(1) * joining.idle)
        square = square + law.moment(2) * joining.idle.sum() if law.moment(2) < math.inf else math.inf
    if law := joining.then:
        square += 2 * law.moment(1) * residual.sum() + law.moment(2) * joining.busy.sum()
        residual = added(residual, law.moment(1) * joining.busy)
    return residual, square


def _moments_ahead(bulk: Bulk, places: int) -> tuple[Array, Array]:
    """E[K] and E[K (K - 1)] for each place i. K(i) is 0 if the bulk size B is above i, and else 1 + K(i - B)."""
    if bulk.fixed_size:
        ahead = (np.arange(places) // bulk.largest).astype(float)
        return ahead, ahead * (ahead - 1)
    from scipy.signal import lfilter

    renewal = np.append(1, -bulk.masses[1:])
    ahead = lfilter(bulk.masses, renewal, np.ones(places))
    return ahead, lfilter(bulk.masses, renewal, 2 * ahead)


def add_delay_tails(draft: SolutionDraft, *joinings: Joining) -> None:
    """Needs the throughput and `wait_probability`."""
    if not (draft.request.tail or draft.request.quantiles):
        return
    draft.add_means_by_littles_law()
    tails = _Tails(draft, joinings)
    on_a_grid = tails.spacing is None and not tails.in_stages
    for name in ("delay", "wait"):
        survival = partial(tails.survival, name)
        errors = add_tails(
            draft, name, survival, tails.spacing, partial(survival, coarser=COARSER) if on_a_grid else None
        )
        tails.note_errors(name, errors)


class _Tails:
    def __init__(self, draft: SolutionDraft, joinings: tuple[Joining, ...]) -> None:
        self.draft, self.joinings, self.service = draft, joinings, draft.queue.service_law
        self.form = stage_form(self.service)
        self.in_stages = self.form is not None and not any(joining.under_way for joining in joinings)
        setups = [joining.then or (joining.under_way if joining.idle.any() else None) for joining in joinings]
        self.spacing = _lattice(self.service, *setups) or _lattice(self.service)  # of the atoms
        self.on_grids: dict[tuple[str, float], float] = {}  # the error of each
        self._by_step = [np.zeros((0, 0)) for _ in joinings]

    def survival(self, name: str, time: float, coarser: int = 1) -> float:
        metrics, listed = self.draft.metrics, self.joinings[0].listed
        if time == 0:
            waits = metrics["wait_probability"]
            return waits if name == "wait" else 1 - (1 - waits) * self.service.chance_of_zero
        bulk, places = self.draft.queue.bulk, max(max(len(each.busy), len(each.idle)) for each in self.joinings)
        most = most_services_within(self.service, time) + 1
        if listed and most * bulk.largest >= listed:
            raise NoExactSolution(UNLISTED)
        most, parts, late, followed = min(most, places + 1), [], 0.0, 0.0
        for number, joining in enumerate(self.joinings):
            busy, idle = (_by_services(bulk, flow[None], most)[0] for flow in (joining.busy, joining.idle))
            late, followed = late + busy[-1] + idle[-1], followed + busy[:-1].sum() + idle[:-1].sum()
            parts.append((joining, *_following(name, joining, self._steps_by_services(number, most), idle[:-1])))
        late = max(metrics["throughput"] - followed, 0.0) if listed else late
        return float(self._late(name, time, parts, late, coarser) / metrics["throughput"])

    def _steps_by_services(self, number: int, most: int) -> Array:
        """[step, K] for K < `most`."""
        if most > self._by_step[number].shape[1]:
            bulk, rows = self.draft.queue.bulk, list[Array]()
            for flow in self.joinings[number].at_steps(most * bulk.largest):
                rows.append(added(flow, np.zeros(most * bulk.largest)))
                require_entries(3 * len(rows) * most * bulk.largest, "the arrivals at each step of a service")
            self._by_step[number] = _by_services(bulk, np.array(rows), most)[:, :-1]
        return self._by_step[number][:, :most]

    def _late(
        self, name: str, time: float, parts: list[tuple[Joining, Array, Array]], surely: float, coarser: int
    ) -> float:
        exact, others = surely, []
        for joining, by_step, idle in parts:
            if self.form and not joining.under_way:
                found_in = MixedPoisson(self.service, joining.rate).stages_at(len(by_step) + 1)[1:]
                exact += _late_in_stages(self.form, np.outer(idle, self.form[0]) + by_step.T @ found_in, time)
            else:
                times = Times(joining.under_way or self.service, joining.then, self.service)
                others.append((times, joining.rate, np.cumsum(np.pad(by_step, ((1, 0), (0, 0))), axis=0), idle))
        if not others:
            return exact
        throughput = self.draft.metrics["throughput"]
        for quick in (True, False):
            value, error, on_grids = exact, None, []
            for flow in (LateFlow(*part, quick) for part in others):
                if (spacing := _lattice(self.service, flow.times.then)) and time / spacing < FINEST_LATTICE:
                    value += flow.on_lattice(time, spacing)
                else:
                    on_grids.append(flow.on_grids(time, coarser))
            if on_grids:
                coarse, middle, fine = value + np.sum(on_grids, axis=0)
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


def _lattice(*laws: Distribution | None) -> float | None:
    return lattice_spacing(mixture(Part(1, law) for law in dict.fromkeys(laws) if law))


def _following(name: str, joining: Joining, by_step: Array, idle: Array) -> tuple[Array, Array]:
    """With columns that count the whole services after R. At an idle server, the first service stands in for R."""
    own = int(name == "delay")
    idle = np.pad(idle, (own, 0)) if joining.under_way else np.append(idle, 0.0)[1 - own :]
    return np.pad(by_step, ((0, 0), (own, 0))), idle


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
