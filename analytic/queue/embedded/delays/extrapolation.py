"""The laws of the wait and of the delay in continuous time, from three grids.

Grids of the steps h, 2 h and 4 h have errors in h^2, which Richardson's extrapolation takes out
and estimates. The step divides every constant time of the model, if it can. The atoms are then exact, and the rest of
the law is smooth between the multiples of their spacing, so it is interpolated there.
"""

import math

import numpy as np

from analytic.limits import require
from analytic.markov.series import UNDERFLOW, tail_sums
from analytic.queue.embedded.delays.grid import ON_A_POINT, Grid
from analytic.queue.embedded.delays.path import Law
from analytic.queue.embedded.delays.reach import MOST_WORK, USUAL_WORK, Reach
from analytic.queue.embedded.delays.spacing import FINER_FOR_ATOMS, spacing_for
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.measures.tails import TIE

FEWEST_POINTS, USUAL_POINTS, MOST_POINTS, FINEST_LATTICE = 128, 2**11, 2**14, 2**21
INTERPOLATED = 8  # points
SKETCH, COARSE, FINE = 1 / 16, 1 / 4, 1  # shares of the points
# Each way to add up times has the least chance that it serves, whether it is quick, and the flow that it leaves out.
PRECISIONS = ((1e-5, True, 1e-17), (1e-16, False, 1e-30), (0.0, False, 1e-300))


class _Curve:
    """P(X > t) on one grid. It is smooth over each `piece` of so many steps."""

    def __init__(self, law: Law, flow: float, grid: Grid, piece: int) -> None:
        self.step, self.slack, self.piece = grid.step, grid.slack, piece
        self.atoms = np.append(tail_sums(law.mass[0])[1:], 0.0) / flow  # beyond each point
        self.rest = (tail_sums(law.mass[1]) + law.late) / flow

    def __call__(self, time: float) -> float:
        point = math.floor((place := time / self.step) * (1 + self.slack) + ON_A_POINT)
        low = point // self.piece * self.piece
        high = min(low + self.piece, len(self.rest) - 2)
        first = max(min(point + 1 - INTERPOLATED // 2, high + 1 - INTERPOLATED), low)
        points = np.arange(first, min(first + INTERPOLATED, high + 1))
        others = ~np.eye(len(points), dtype=bool)
        shares = np.divide(place - points, points[:, None] - points, out=np.ones(others.shape), where=others)
        return float(self.atoms[point] + shares.prod(axis=1) @ self.rest[points])


class Extrapolated:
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
        self.spacing = spacing_for(tagged.durations, horizon, points, 2 * points if rough else max(most, points))
        step, piece, _, slack, _ = self.spacing
        finer = min(usual, 4 * wanted * (FINER_FOR_ATOMS if self.spacing.splits_atoms else 1))
        self.is_finest = share == FINE or (not rough and finer < 2 * horizon / step)
        count, self.curves = math.ceil(horizon / step / 4) + 4, list[list[_Curve]]()
        for wider in (1,) if rough else (1, 2, 4):
            grid = Grid(wider * step, 4 * count // wider, tagged.arrivals.clock.rate, False, self.quick, 1.01 * slack)
            laws = reach.laws(tagged, grid, floor)
            self.curves.append([_Curve(law, flow, grid, piece // wider) for law in laws])

    def survival(self, which: int, time: float) -> tuple[float, float]:
        """With its error. An error in the exponent of a small tail is what goes with h^2, so logarithms are used."""
        values = [curves[which](time) for curves in self.curves]
        if len(values) == 1 or min(values) <= 0:
            return max(values[0], 0.0), max(values) - min(values)
        fine, middle, coarse = values
        value, rougher = fine * (fine / middle) ** (1 / 3), middle * (middle / coarse) ** (1 / 3)
        error = max(abs(value - rougher), abs(value - fine) * (not self.spacing.aligned))
        rest, point = self.curves[0][which].rest, int(time / self.spacing.step)
        return value, error + self.spacing.slack * point * abs(rest[point] - rest[point + 1]) + 1e-14 * self.quick

    def time_with(self, which: int, chance: float) -> tuple[float, float]:
        """The least t at which P(X > t) is at most that chance, and its error. It must lie within the horizon."""
        from scipy.optimize import brentq

        def excess(time: float) -> float:
            return self.survival(which, time)[0] - chance * (1 + TIE)

        step, _, _, slack, splits_atoms = self.spacing
        low, high = 0, math.ceil(self.horizon / step)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if excess(middle * step) > 0 else (low, middle)
        before, after = low * step, (high - 10 * ON_A_POINT) * step * (1 - 2 * slack)
        if (left := excess(after)) > 0:  # it is the atom, unless that is too small to tell
            sure = min(left, -excess(high * step)) > self.survival(which, high * step)[1]
            time = float(f"{high * step:.13g}")
            if sure:
                return time, slack * time
        elif excess(before) <= 0:
            time = before
        else:
            time = float(brentq(excess, before, after, xtol=1e-300, rtol=1e-13))
        density = (excess(before) - excess(after)) / step
        error = self.survival(which, time)[1] / max(density, UNDERFLOW)
        near_an_atom = splits_atoms and error > step / 100
        return time, error + 4 * step * near_an_atom
