"""A time as a law on a grid of equal steps h, or in slots.

Stream 0 has its atoms, at the points i h. Stream 1 has the rest, by the cells from i h to (i + 1) h. A value between
two points is split between them so that its mean is kept, which makes an error in h^2. The arrivals over one step are
exact. So are all results in slots, and where every time is a multiple of h and later arrivals do not matter.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from analytic.limits import require_entries
from analytic.markov.level_growth import pushed
from analytic.markov.mixed_poisson import ORDERS, add_poisson_laws, poisson_breaks, poisson_masses, poisson_reach
from analytic.markov.quadrature import quadrature_of
from analytic.markov.series import added, polynomial, product, tail_sums, times_powers, trimmed_levels
from analytic.queue.embedded.delays.axis import Kernel
from analytic.queue.embedded.uniformized import Duration
from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import kernel

FEW_POINTS = 32  # so few are added one by one
NEGLIGIBLE = 1e-24  # a chance that a quick grid leaves out
ON_A_POINT = 1e-9  # in steps


class OnGrid(NamedTuple):
    """A law: its `masses` at the points up to the end of the grid, and by how much its other values pass that."""

    masses: Array
    inside: tuple[Array, Array]  # the values that those came from, in steps, with their chances
    excesses: Array
    chances: Array
    is_atomic: bool  # with all its atoms on points

    @property
    def lasting(self) -> Array:
        """The chance of passing each point."""
        return np.append(tail_sums(self.masses)[1:], 0.0) + self.chances.sum()


class Grid:
    """`rate` is that of the steps of the arrivals. A `quick` grid adds times by Fourier transforms, and so has an
    absolute error of about 1e-14. An atom that misses a point by at most the share `slack` of its time is put on it.
    """

    def __init__(self, step: float, points: int, rate: float, slotted: bool, quick: bool, slack: float = 0.0) -> None:
        self.step, self.points, self.rate, self.slotted, self.quick = step, points, rate, slotted, quick
        self.shape = 1 if slotted else 2, points
        self.slack, self.on_grid = slack, cache(self._on_grid)

    def timed(self, duration: Duration, window: Array) -> Kernel:
        law = self.on_grid(duration)
        return self._by_law(law.masses, law.lasting, law.is_atomic, self._over(1.0, window))

    def gathering(self, window: Array, below: int) -> Kernel:
        stopped = np.vstack([window[:below], np.eye(len(window))[below:]])
        step = self._over(1.0, stopped)[:below]
        staying = times_powers(np.eye(below), step[:, :below], self.points)
        terms = np.pad(staying @ step[:, below:], ((1, 0), (0, 0), (below, 0)))  # by the step in which they leave
        lasting = np.vstack([np.ones(below), staying @ step[:, :below].sum(axis=1)])
        if self.slotted:
            return self._applying(_Series(self, terms, lasting))
        from_a_cell = _Series(self, (terms[:-1] + terms[1:]) / 2, (lasting[:-1] + lasting[1:]) / 2)
        return self._applying(from_a_cell, _Series(self, terms[1:], lasting[1:]))

    def renewals(self, duration: Duration, window: Array, below: int) -> Kernel:
        """u = 1 / (1 - g) is the scalar renewal sequence, since the arrivals never lead back below."""
        law = self.on_grid(duration)
        start, shares = np.eye(len(law.masses), 1) / law.lasting[0], law.masses[1:, None, None] / law.lasting[0]
        begun = pushed(start, trimmed_levels(shares, 0.0))[:, 0]
        return self._by_law(begun, 0 * begun, True, self._over(1.0, window)[:below, :below])

    def remainders(self, duration: Duration, steps: int) -> tuple[Array, Array]:
        require_entries(2 * self.points * steps, "the arrivals at each step of a service")
        law = self.on_grid(duration)
        one_step, (places, chances) = self._counts(1.0), law.inside
        cells, chances = np.ceil(places[places > 0]).astype(np.int64) - 1, chances[places > 0]
        if self.slotted:
            longer = np.bincount(np.minimum(law.excesses, steps).astype(np.int64), law.chances, steps + 1).astype(float)
            past_the_end, late = longer[:steps], tail_sums(longer)[1:]
            in_the_first = np.outer(np.bincount(cells, chances, self.points), one_step)
        else:
            near = self.rate * law.excesses < steps + 12 * steps**0.5 + 60  # the others surely outlast all the steps
            (longer,) = _poisson_laws(
                self.rate * law.excesses[near], law.chances[near], np.array([0, near.sum()]), steps + 1
            )
            past_the_end, late = longer[:steps], (tail_sums(longer)[1:] + law.chances[~near].sum()) / self.rate
            means, firsts = (
                (places[places > 0] - cells) * self.step * self.rate,
                np.searchsorted(cells, np.arange(self.points + 1)),
            )
            in_the_first = _poisson_laws(means, chances, firsts, min(len(one_step), steps + 1))
        return _by_remainder(in_the_first, past_the_end, one_step, tail_sums(one_step)[1:]) / self.rate, late

    def ended(self, joined: Array, window: Array) -> Array:
        """A remainder in a cell counts as lying in its middle."""
        mass = np.zeros((*self.shape, joined.shape[1], len(window)))
        if len(window) == 1:
            mass[-1] = joined
            return mass
        first = np.eye(len(window)) if self.slotted else self._over(0.5, window)
        mass[-1] = joined @ times_powers(first[: joined.shape[2]], self._over(1.0, window), self.points)
        return mass

    def _on_grid(self, duration: Duration) -> OnGrid:
        law, longer_by, _ = duration
        end = self.points * self.step
        breaks = np.append(self.step * np.arange(self.points), end + poisson_breaks(2**14) / self.rate)
        values, chances = quadrature_of(law).atoms(breaks - longer_by)
        values, chances = values[chances > NEGLIGIBLE * self.quick], chances[chances > NEGLIGIBLE * self.quick]
        places = np.minimum(values + longer_by, 1e200) / self.step
        nearest = np.rint(places)
        places = np.where(abs(places - nearest) < ON_A_POINT + self.slack * places * bool(law.atoms()), nearest, places)
        inside = places <= self.points
        (point, part), likely = np.divmod(places[inside], 1), chances[inside]
        masses = np.bincount(point.astype(np.int64), (1 - part) * likely, self.points + 2).astype(float)
        masses += np.bincount(point.astype(np.int64) + 1, part * likely, self.points + 2)
        is_atomic = law.atoms() is not None and not part.any()
        return OnGrid(
            masses[:-1],
            (places[inside], likely),
            (places[~inside] - self.points) * self.step,
            chances[~inside],
            is_atomic,
        )

    def _counts(self, share: float) -> Array:
        """The law of the steps of the arrivals in this share of a step of the grid."""
        if self.slotted:
            return np.array([0.0, 1.0])
        mean = share * self.step * self.rate
        counts = poisson_masses(mean, poisson_reach(mean))
        return counts[: max(len(trimmed_levels(counts, 1e-20 if self.quick else 1e-40)), 2)]

    def _over(self, share: float, window: Array) -> Array:
        return window if len(window) == 1 else polynomial(self._counts(share), window)

    def _by_law(self, masses: Array, lasting: Array, is_atomic: bool, step: Array) -> Kernel:
        times = np.flatnonzero(masses)
        if is_atomic and len(times) <= FEW_POINTS:
            terms = np.array([masses[time] * np.linalg.matrix_power(step, time) for time in times])
            return self._applying(_Series(self, terms.reshape(-1, *step.shape), lasting[:, None], times))
        count = times.max(initial=0) + 1
        terms = masses[:count, None, None] * times_powers(np.eye(len(step)), step, count)
        if is_atomic:
            return self._applying(_Series(self, terms, lasting[:, None]))
        # From a point, what was put on a point lies in the cells on both sides of it.
        in_cells = added(terms, terms[1:]) / 2
        in_cells[0] += terms[0] / 2
        from_a_point = _Series(self, in_cells, (lasting[:-1, None] + lasting[1:, None]) / 2)
        return self._applying(_Series(self, terms, lasting[:, None]), from_a_point)

    def _applying(self, series: "_Series", from_a_point: "_Series | None" = None) -> Kernel:
        """Without a series of their own, atoms stay atoms."""

        def apply(mass: Array) -> tuple[Array, float]:
            moved, late = np.zeros((*mass.shape[:-1], series.terms.shape[2])), 0.0
            for stream, part in enumerate(mass):
                if part.any():
                    used, target = (from_a_point, 1) if from_a_point and not stream else (series, stream)
                    late += used.add(part, moved[target])
            return moved, late

        return apply


class Instant(Grid):
    """The grid of one point in continuous time, which only tells a time of 0 from any other."""

    def __init__(self) -> None:
        super().__init__(1.0, 1, 1.0, slotted=True, quick=False)

    def _on_grid(self, duration: Duration) -> OnGrid:
        at_once = 0.0 if duration.longer_by else duration.law.chance_of_zero
        return OnGrid(
            np.array([at_once, 0.0]), (np.zeros(0), np.zeros(0)), np.ones(1), np.array([1 - at_once]), is_atomic=True
        )


class _Series:
    """A time, with the move of the state in it: `terms` at the steps `times`, and the chance of `lasting` past each."""

    def __init__(self, grid: Grid, terms: Array, lasting: Array, times: Integers | None = None) -> None:
        self.terms, self.times, self.quick, self.points = terms, times, grid.quick, grid.points
        self.lasting = lasting[: grid.points][::-1]

    def add(self, mass: Array, target: Array) -> float:
        """Returns the flow that ends beyond the grid."""
        if self.times is not None:
            for time, term in zip(self.times, self.terms, strict=True):
                target[time:] += _times(mass[: self.points - time], term)
        elif self.quick:
            moved = fft.rfft(mass, self._size, axis=0)
            moved = moved * self._transform if self.terms[0].size == 1 else moved @ self._transform
            target += fft.irfft(moved, self._size, axis=0)[: self.points]
        else:
            used = np.flatnonzero(mass.any(axis=(1, 2)))
            moved = product(mass[used[0] : used[-1] + 1], self.terms[: self.points - used[0]])[: self.points - used[0]]
            target[used[0] :][: len(moved)] += moved
        return float((mass.sum(axis=1) * self.lasting).sum())

    @cached_property
    def _size(self) -> int:
        return int(fft.next_fast_len(self.points + len(self.terms), real=True))

    @cached_property
    def _transform(self) -> Array:
        return fft.rfft(self.terms, self._size, axis=0)


def _times(mass: Array, matrix: Array) -> Array:
    return (mass.reshape(-1, len(matrix)) @ matrix).reshape(*mass.shape[:-1], matrix.shape[1])


@kernel
def _poisson_laws(means: Array, chances: Array, firsts: Integers, count: int) -> Array:
    """Row i is the mixture of those from `firsts[i]` on. Its last entry takes all beyond."""
    laws = np.zeros((len(firsts) - 1, count))
    for row in range(len(laws)):
        excess, some = np.zeros(ORDERS), slice(firsts[row], firsts[row + 1])
        add_poisson_laws(means[some], chances[some], laws[row], excess, 1e-30)
        laws[row, -1] += excess[0]
    return laws


@kernel
def _by_remainder(in_the_first: Array, past_the_end: Array, one_step: Array, within: Array) -> Array:
    """Row i counts the steps of the arrivals, by their number j, while what remains of a time lies in the cell i.

    A time that begins in that cell leaves it after steps with the law `in_the_first[i]`. With y the law of j of the
    longer ones as they enter it, they leave with y * one_step, and count y * within, where * is convolution.
    """
    steps = len(past_the_end)
    weights, law, following = np.zeros((len(in_the_first), steps)), past_the_end.copy(), np.zeros(steps)
    for cell in range(len(weights) - 1, -1, -1):
        row, beyond = weights[cell], 0.0
        for step in range(in_the_first.shape[1] - 1, -1, -1):
            if step < steps:
                row[step], following[step] = beyond, in_the_first[cell, step]
            beyond += in_the_first[cell, step]
        for more in range(min(len(one_step), steps)):
            share, chance = within[more] if more < len(within) else 0.0, one_step[more]
            later, next_later = row[more:], following[more:]
            for step in range(steps - more):
                later[step] += share * law[step]
                next_later[step] += chance * law[step]
        for step in range(steps):
            law[step], following[step] = following[step] if following[step] > 1e-305 else 0.0, 0.0
    return weights
