"""Tails and quantiles of the wait and of the delay, from their laws on a grid.

In continuous time, grids of the steps h, 2 h and 4 h have errors in h^2, which Richardson's extrapolation takes out
and estimates. The step divides every constant time of the model, if it can. The atoms are then exact, and the rest of
the law is smooth between the multiples of their spacing, so it is interpolated there.
"""

import math
from fractions import Fraction
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from analytic.limits import require
from analytic.markov.absorption_time import Steps
from analytic.markov.quadrature import most_services_within, quadrature_of
from analytic.markov.series import UNDERFLOW, tail_sums
from analytic.queue.embedded.delays.grid import FEW_POINTS, ON_A_POINT, Grid, Instant
from analytic.queue.embedded.delays.path import Law, Paths
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.measures.delays import NAMES
from analytic.queue.measures.solution_draft import WORST_ERROR, SolutionDraft
from analytic.queue.measures.tails import TIE, UNLISTED, add_pairs, usual_time
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

FEWEST_POINTS, USUAL_POINTS, MOST_POINTS, FINEST_LATTICE = 128, 2**11, 2**14, 2**21
USUAL_WORK, MOST_WORK, MOST_NUMBERS = 1e9, 4e10, 2e7  # the work is in nanoseconds, roughly
WORST_GRID_ERROR = 1e-3
INTERPOLATED = 8  # points
SKETCH, COARSE, FINE = 1 / 16, 1 / 4, 1  # shares of the points
# Each way to add up times has the least chance that it serves, whether it is quick, and the flow that it leaves out.
PRECISIONS = ((1e-5, True, 1e-17), (1e-16, False, 1e-30), (0.0, False, 1e-300))


class Reach(NamedTuple):
    """The places that are followed for some horizon, and the flow of those who find more ahead, and are late."""

    places: int
    late: float

    @staticmethod
    def of(tagged: TaggedCustomer, horizon: float, floor: float) -> "Reach":
        flow, slot = tagged.by_place, float(tagged.arrivals.departures_first)
        durations = (kind.during.duration for kind, _ in tagged.drawn)
        most = max((most_services_within(law, more + slot, horizon) for law, more, _ in durations), default=0)
        places = (most + 1) * tagged.queue.bulk.largest
        if tagged.listed and places >= tagged.listed:
            raise NoExactSolution(UNLISTED)
        if tagged.listed:  # only the levels that are listed are true ones
            total = tagged.queue.arrivals.arrival_rate if tagged.arrivals.queue.capacity else flow.sum()
            return Reach(min(places, len(flow)), max(total - flow[:places].sum(), 0.0))
        places = min(places, max(int((tail_sums(flow) > floor * flow.sum()).sum()), 1))
        return Reach(places, float(flow[places:].sum()))

    def laws(self, tagged: TaggedCustomer, grid: Grid, floor: float) -> list[Law]:
        return [Law(law.mass, law.late + self.late) for law in Paths(tagged, grid, self.places, floor).wait_and_delay()]

    def affordable(self, tagged: TaggedCustomer, quick: bool, work: float) -> int:
        """The points of a grid that takes about this much work, and fits into memory."""
        order, threshold, states = tagged.arrivals.order, tagged.absence.threshold, len(tagged.services.moves)
        counted, width = int((tagged.counted < self.places).sum()), tagged.counts * order
        short, wide = threshold - 1, (threshold + tagged.counts) * order * (threshold > 1)
        windows = len(set(tagged.alike(tagged.counted[:counted] + 1, tagged.counts).tolist()))
        numbers = states * (self.places + counted * width + 2 * short * wide)
        products = states * (self.places + counted * width**2 + 4 * short * wide**2)
        matrices = windows * width**2 + 3 * wide**2
        few = all((atoms := law.atoms()) and len(atoms[0]) <= FEW_POINTS for law, _, _ in tagged.durations)
        if few:
            matrices = wide**2
        each = 100 * numbers + products / 2 + matrices * (60 + max(width, wide) / 8) + 2000 * len(tagged.durations)
        points = work / each
        if not quick and not (few and threshold == 1):
            points = min(points, math.sqrt(2 * work / products))
        return int(min(points, MOST_NUMBERS / 2 / (numbers + 3 * min(matrices, max(width, wide) ** 2))))


class SlottedLaws:
    def __init__(self, tagged: TaggedCustomer, floor: float) -> None:
        self.tagged, self.floor = tagged, floor

    def within(self, slots: int) -> list[Law]:
        reach = Reach.of(self.tagged, slots, self.floor)
        require(slots, max(reach.affordable(self.tagged, False, MOST_WORK), 1), "slots to follow one customer")
        return reach.laws(self.tagged, Grid(1.0, slots, 1.0, slotted=True, quick=False), self.floor)

    def steps(self, negligible: float, at_least: int) -> list[Steps]:
        """Until `negligible` is left and `at_least` are listed, as far as the limits allow."""
        flow, laws, complete = self.tagged.by_place.sum(), list[Law](), False
        longest = max(each.law.moment(1) + each.longer_by for each in self.tagged.durations)
        slots = int(4 * longest) + 32
        while not complete:
            try:
                laws = self.within(slots)
            except NoExactSolution:
                if laws and slots <= 2 * len(laws[1].mass[0]):
                    break
                if not (slots := slots // 2):
                    raise
                continue
            mass, late = laws[1].mass[0], laws[1].late
            complete = late <= self.floor * flow or (late <= negligible * flow and slots > at_least)
            decay = math.log1p(mass[slots // 2 :].sum() / max(late, UNDERFLOW)) / (slots / 2)
            needed = math.log(max(late / negligible / flow, 1.0)) / max(decay, UNDERFLOW)
            slots = int(np.clip(max(slots + 1.1 * needed, at_least + 1), 1.3 * slots, 4 * slots))
        masses = [np.maximum(law.mass[0], 0) / flow for law in laws]
        ended = laws[1].late <= self.floor * flow
        lates = [max(law.late, 0.0) / flow for law in laws]
        return [
            Steps(each, tail_sums(np.append(each[1:], late)), ended) for each, late in zip(masses, lates, strict=True)
        ]


class _Curve:
    """P(X > t) on one grid. It is smooth over each `piece` of so many steps."""

    def __init__(self, law: Law, flow: float, step: float, piece: int) -> None:
        self.step, self.piece = step, piece
        self.atoms = np.append(tail_sums(law.mass[0])[1:], 0.0) / flow  # beyond each point
        self.rest = (tail_sums(law.mass[1]) + law.late) / flow

    def __call__(self, time: float) -> float:
        point = math.floor((place := time / self.step) + ON_A_POINT)
        low = point // self.piece * self.piece
        high = min(low + self.piece, len(self.rest) - 2)
        first = max(min(point + 1 - INTERPOLATED // 2, high + 1 - INTERPOLATED), low)
        points = np.arange(first, min(first + INTERPOLATED, high + 1))
        others = ~np.eye(len(points), dtype=bool)
        shares = np.divide(place - points, points[:, None] - points, out=np.ones(others.shape), where=others)
        return float(self.atoms[point] + shares.prod(axis=1) @ self.rest[points])


class _Extrapolated:
    """The laws of the wait and of the delay up to the `horizon`, from three grids."""

    def __init__(self, tagged: TaggedCustomer, flow: float, horizon: float, precision: int, share: float) -> None:
        self.horizon, (_, self.quick, floor) = horizon, PRECISIONS[precision]
        reach = Reach.of(tagged, horizon, floor)
        require(FEWEST_POINTS, reach.affordable(tagged, self.quick, MOST_WORK), "points of a grid for so many states")
        usual = max(reach.affordable(tagged, self.quick, USUAL_WORK), FEWEST_POINTS)
        shortest = min(each.law.moment(1) + each.longer_by for each in tagged.durations)
        wanted, rough = share * np.clip(64 * horizon / shortest, USUAL_POINTS, MOST_POINTS), share == SKETCH
        points = min(usual / (4 if rough else 1), wanted)
        most = min(reach.affordable(tagged, self.quick, 4 * USUAL_WORK), FINEST_LATTICE)
        step, piece, self.aligned = _step(tagged, horizon, points, 2 * points if rough else max(most, points))
        self.is_finest = share == FINE or (not rough and min(usual, 4 * wanted) < 2 * horizon / step)
        count, self.curves = math.ceil(horizon / step / 4) + 4, list[list[_Curve]]()
        for wider in (1,) if rough else (1, 2, 4):
            grid = Grid(wider * step, 4 * count // wider, tagged.arrivals.clock.rate, False, self.quick)
            laws = reach.laws(tagged, grid, floor)
            self.curves.append([_Curve(law, flow, grid.step, piece // wider) for law in laws])

    def survival(self, which: int, time: float) -> tuple[float, float]:
        """With its error. An error in the exponent of a small tail is what goes with h^2, so logarithms are used."""
        values = [curves[which](time) for curves in self.curves]
        if len(values) == 1 or min(values) <= 0:
            return max(values[0], 0.0), max(values) - min(values)
        fine, middle, coarse = values
        value, rougher = fine * (fine / middle) ** (1 / 3), middle * (middle / coarse) ** (1 / 3)
        return value, max(abs(value - rougher), abs(value - fine) * (not self.aligned)) + 1e-14 * self.quick

    def time_with(self, which: int, chance: float) -> tuple[float, float]:
        """The least t at which P(X > t) is at most that chance, and its error. It must lie within the horizon."""
        from scipy.optimize import brentq

        def excess(time: float) -> float:
            return self.survival(which, time)[0] - chance * (1 + TIE)

        step = self.curves[0][which].step
        low, high = 0, math.ceil(self.horizon / step)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if excess(middle * step) > 0 else (low, middle)
        before, after = low * step, (high - 10 * ON_A_POINT) * step
        if (left := excess(after)) > 0:  # it is the atom, unless that is too small to tell
            sure = min(left, -excess(high * step)) > self.survival(which, high * step)[1]
            time = float(f"{high * step:.13g}")
            if sure:
                return time, 0.0
        elif excess(before) <= 0:
            time = before
        else:
            time = float(brentq(excess, before, after, xtol=1e-300, rtol=1e-13))
        density = (excess(before) - excess(after)) / step
        return time, self.survival(which, time)[1] / max(density, UNDERFLOW)


def _step(tagged: TaggedCustomer, horizon: float, points: float, most: float) -> tuple[float, int, bool]:
    """Of a grid of about so many points; the steps in a smooth piece; and whether all corners lie on the grid."""
    corners = [(quadrature_of(law).corners + more, law.atoms() is not None) for law, more, _ in tagged.durations]
    for atoms_only in (False, True):
        values = np.concatenate([np.zeros(1), *(each for each, atomic in corners if atomic or not atoms_only)])
        if not len(values := values[(values > 0) & (values < 2 * horizon)]):
            return horizon / points, 4 * FINEST_LATTICE, not atoms_only
        if (spacing := lattice_spacing(values)) and 4 * horizon / spacing <= most:
            wanted = max(points * spacing / horizon, min(4 * INTERPOLATED, most * spacing / horizon - 3))
            piece = 4 * math.ceil(wanted / 4)
            return spacing / piece, piece, not atoms_only
    return horizon / points, 4 * FINEST_LATTICE, False


def lattice_spacing(values: Array) -> float | None:
    """The largest step of which every value is a multiple, if it is not too fine."""
    least, parts = values.min(), 1
    for ratio in np.unique(values)[:10_000] / least:
        parts = math.lcm(parts, Fraction(ratio).limit_denominator(100_000).denominator)
        if parts > 100_000:
            return None
    multiples = values / least * parts
    return float(least / parts) if (abs(multiples - np.rint(multiples)) < 1e-13 * multiples).all() else None


def add_grid_tails(draft: SolutionDraft, tagged: TaggedCustomer) -> None:
    """In continuous time. Needs the throughput and `wait_probability`."""
    if draft.request.tail or draft.request.quantiles:
        draft.add_means_by_littles_law()
        tails = _Tails(draft, tagged)
        for name in reversed(NAMES):  # the longer horizons then serve the wait too
            add_pairs(draft, name, partial(tails.survival, name), partial(tails.time_with, name))


class _Tails:
    def __init__(self, draft: SolutionDraft, tagged: TaggedCustomer) -> None:
        self.draft, self.tagged, self.known = draft, tagged, list[tuple[tuple[int, float], _Extrapolated]]()

    def survival(self, name: str, time: float) -> float:
        if time == 0:
            return self._above_zero[name]
        which, precision = NAMES.index(name), 0
        while self._covering(time, precision, SKETCH).survival(which, time)[0] < PRECISIONS[precision][0]:
            precision += 1
        for share in (COARSE, FINE)[bool(precision) :]:
            value, error = (laws := self._covering(time, precision, share)).survival(which, time)
            if laws.is_finest or error <= WORST_ERROR * value:
                break
        self._note(f"{name}_tail", f"P({name} > {time:g})", value, error)
        return value

    def time_with(self, name: str, chance: float) -> float:
        if self._above_zero[name] <= chance * (1 + TIE):
            return 0.0
        which, time = NAMES.index(name), usual_time(self.draft, name)
        precision = next(number for number, (least, _, _) in enumerate(PRECISIONS) if chance >= least)
        for share in (SKETCH, COARSE, FINE):
            while True:
                laws = self._covering(time, precision, share)
                if laws.survival(which, laws.horizon)[0] > chance * (1 + TIE):
                    time = (2.5 if share == SKETCH else 1.3) * laws.horizon
                    continue
                time, error = laws.time_with(which, chance)
                if time >= laws.horizon / 5 or laws.horizon < 1e-200:
                    break
                time = max(time, laws.horizon / 100)
            if share != SKETCH and (laws.is_finest or error <= WORST_ERROR * time):
                break
        self._note(f"{name}_quantiles", f"The {1 - chance:.15g} quantile of the {name}", time, error)
        return time

    @cached_property
    def _above_zero(self) -> dict[str, float]:
        waits = self.draft.metrics["wait_probability"]
        if not any(each.law.chance_of_zero for each in self.tagged.durations):
            return {"wait": waits, "delay": 1.0}
        flow = self.tagged.by_place
        late = Paths(self.tagged, Instant(), len(flow), 0.0).wait_and_delay()[1]
        return {"wait": waits, "delay": 1 - late.mass.sum() / self.draft.metrics["throughput"]}

    def _covering(self, time: float, precision: int, share: float) -> _Extrapolated:
        for kind, laws in self.known:
            if kind == (precision, share) and laws.horizon / 3 <= time <= laws.horizon:
                return laws
        laws = _Extrapolated(self.tagged, self.draft.metrics["throughput"], 1.05 * time, precision, share)
        self.known.append(((precision, share), laws))
        return laws

    def _note(self, measure: str, words: str, value: float, error: float) -> None:
        if error > WORST_GRID_ERROR * value and value > UNDERFLOW:
            raise NoExactSolution("the finest grid leaves it with fewer than three digits")
        self.draft.error_bounds[measure] = max(float(error), self.draft.error_bounds.get(measure, 0.0))
        if error > WORST_ERROR * value:
            self.draft.notes.append(f"{words} is an approximation on a grid, good to about {error:.1g}.")
