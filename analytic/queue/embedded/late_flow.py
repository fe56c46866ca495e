"""The flow of customers who are later than t at one server in continuous time, with any service law.

A delay or a wait is what remains of the service under way, plus whole services. The first part is exact. The sum of
whole services is exact for a law that is phase-type or sits on a lattice. For others it is taken on a grid, with an
error estimate.

With R that remainder and S(k) the sum of the k services to follow,

    P(R + S(k) > t) = sum over k and over s <= t of P(S(k) = s) P(R > t - s, k), plus P(S(k) > t) P(k).

Grids of widths h, 2 h and 4 h have errors in h^2, which Richardson's extrapolation takes out and estimates.
"""

import math
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_OPERATIONS, require, require_entries
from analytic.markov.mixed_poisson import add_poisson_laws, poisson_breaks, stage_form
from analytic.markov.quadrature import quadrature_of
from analytic.markov.series import tail_sums
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.jit.kernels import kernel

FEWEST_CELLS, MOST_CELLS = 2**12, 2**14
ROWS_AT_ONCE = 512


def most_services_within(service: Distribution, time: float) -> int:
    """More services than this fit into the time with a chance below 1e-14, by Chernoff's bound.

    P(n services end by t) <= exp(s t) E[exp(-s S)]^n  for each s > 0,    and 1e-14 > exp(-33).
    """
    rates, decay = _transform_logs(service)
    return int(min(((rates * min(time, 1e200) + 33) / decay).min(), 1e15)) + 1


@lru_cache(maxsize=4)
def _transform_logs(service: Distribution) -> tuple[Array, Array]:
    """Some values of s, and -log E[exp(-s S)] at each."""
    rates = 2.0 ** np.arange(-12, 12) / service.moment(1)
    if form := stage_form(service):
        exits, identity = exit_chances(form[1], discrete=False), np.eye(len(form[0]))
        transform = np.array([form[0] @ np.linalg.solve(rate * identity - form[1], exits) for rate in rates])
    else:
        values, chances = quadrature_of(service).atoms(np.zeros(0))
        transform = np.exp(-np.minimum(np.outer(rates, np.minimum(values, 1e200)), 700)) @ chances
    return rates, -np.log(np.clip(transform, 1e-300, 1 - 1e-15))


def lattice_spacing(service: Distribution) -> float | None:
    """The largest step of which every value is a multiple, if it is not too fine."""
    if (atoms := service.atoms()) is None:
        return None
    values, parts = atoms[0][atoms[0] > 0], 1
    for ratio in values[:10_000] / values[0]:
        parts = math.lcm(parts, Fraction(ratio).limit_denominator(100_000).denominator)
        if parts > 100_000:
            return None
    multiples = values / values[0] * parts
    return float(values[0] / parts) if (abs(multiples - np.rint(multiples)) < 1e-13 * multiples).all() else None


class Times(NamedTuple):
    """The laws of what is under way, of the time that comes `then`, if any, and of the services that follow."""

    under_way: Distribution
    then: Distribution | None
    service: Distribution


class LateFlow:
    """`reached[j, k]`: the flow that joins within j steps of a service, with k whole services to follow.

    A `quick` one adds up the services by fast Fourier transforms, and so has an absolute error of about 1e-14. What
    is under way may have another law than a service, and a further time may come between it and the services.
    """

    def __init__(self, times: Times, rate: float, reached: Array, idle: Array, quick: bool) -> None:
        self.times, self.rate, self.reached, self.idle, self.quick = times, rate, reached, idle, quick
        self.quadrature = quadrature_of(times.under_way)
        self.summed = [quadrature_of(law) for law in (times.service, times.then) if law]

    def on_lattice(self, time: float, spacing: float) -> float:
        longest, cells = self.quadrature.atoms(np.zeros(0))[0][-1], math.floor(time / spacing + 1e-9)
        sums = np.arange(max(cells - math.ceil(min(longest, 1e15 * spacing) / spacing), 0), cells + 1)
        outlasting, totals = self._outlasting(np.maximum(time - sums * spacing, 0), slack=1e-9 * spacing)
        laws = []
        for values, chances in (each.atoms(np.zeros(0)) for each in self.summed):
            points = np.rint(np.minimum(values / spacing, cells + 1)).astype(np.int64)  # the last is all beyond t
            laws.append(np.bincount(points, chances, cells + 2))
        return self._summed(outlasting, totals, *laws)

    def on_grids(self, time: float, coarser: int = 1) -> list[float]:
        """Each value is split between its two grid points so that its mean is kept."""
        cells = int(
            np.clip(2 ** math.ceil(math.log2(64 * time / self.times.service.moment(1))), FEWEST_CELLS, MOST_CELLS)
        )
        cells //= coarser
        points = np.linspace(0, time, cells + 1)
        outlasting, totals = self._outlasting(points[::-1], slack=0.0)
        atoms = [each.atoms(points) for each in self.summed]
        return [
            self._summed(outlasting[::stride], totals, *(_on_the_grid(*each, time, cells // stride) for each in atoms))
            for stride in (4, 2, 1)
        ]

    def _outlasting(self, remainders: Array, slack: float) -> tuple[Array, Array]:
        """For each of the falling remainders r, and apart for 0: the flow that waits more than r for the first end."""
        steps, remainders = len(self.reached) - 1, np.append(remainders, 0.0)
        require_entries(len(remainders) * len(self.idle), "the grid")
        require(len(remainders) * self.reached.size, MOST_OPERATIONS, "operations on the grid")
        values, chances = self.quadrature.atoms(np.r_[remainders, remainders[0] + poisson_breaks(steps) / self.rate])
        firsts = np.searchsorted(values, remainders + slack, side="right")
        law, result = np.zeros(steps + 1), np.zeros((len(remainders), len(self.idle)))
        gaps, stops = self.rate * -np.diff(remainders, prepend=remainders[0]), np.append(len(values), firsts[:-1])
        with np.errstate(over="ignore"):
            ends, floor = self.rate * values, 1e-22 if self.quick else 1e-305
        for first in range(0, len(remainders), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            laws = _steps_before(
                law, gaps[rows], self.rate * remainders[rows], ends, chances, firsts[rows], stops[rows], floor
            )
            result[rows], law = laws @ (self.reached + self.idle), laws[-1]
        return result[:-1], result[-1] + self.times.under_way.chance_of_zero * self.idle

    def _summed(self, outlasting: Array, totals: Array, law: Array, first: Array | None = None) -> float:
        """`law` is one service on the points up to t, then beyond. `outlasting` covers the last of the points.

        `first` is likewise the time that comes before the services.
        """
        points, support = len(law) - 1, np.flatnonzero(law[:-1])
        by_terms, by_transform = 10 * len(support), 100 if self.quick else math.inf
        work = len(self.idle) * points * min(by_terms, by_transform, points / 4)
        require(work, MOST_LOOP_OPERATIONS / 4, "operations to add up the services")
        size = fft.next_fast_len(points + support.max(initial=0), real=True)
        transform = fft.rfft(law[: support.max(initial=0) + 1], size)
        overshoot = tail_sums(law)[:0:-1].copy()  # the chance that one more service leads from each point past t
        within, beyond, late = np.eye(1, points)[0], 0.0, 0.0  # the law of S(k) up to t, and P(S(k) > t)
        if first is not None:
            within, beyond = first[:-1].copy(), float(first[-1])
        for by_point, total in zip(np.ascontiguousarray(outlasting.T), totals, strict=True):
            late += within[-len(by_point) :] @ by_point + beyond * total
            beyond += within @ overshoot
            if by_terms <= min(by_transform, points / 2):
                longer = np.zeros(points)
                for point in support:
                    longer[point:] += law[point] * within[: points - point]
                within = longer
            elif self.quick:
                within = fft.irfft(fft.rfft(within, size) * transform, size)[:points]
            else:
                within = np.convolve(within, law[: support[-1] + 1])[:points]
            within[abs(within) < 1e-305] = 0
        return float(late)


def _on_the_grid(values: Array, chances: Array, time: float, count: int) -> Array:
    """The chances of the points 0 to `count`, which is t, and then that of all beyond."""
    inside = values <= time
    cell, part = np.divmod(values[inside] / time * count, 1)
    index = cell.astype(np.int64)
    law = np.bincount(index, (1 - part) * chances[inside], count + 2).astype(float)
    law += np.bincount(index + 1, part * chances[inside], count + 2)
    law[-1] += chances[~inside].sum()
    return law


@kernel
def _steps_before(
    law: Array,
    gaps: Array,
    remainders: Array,
    ends: Array,
    chances: Array,
    firsts: Integers,
    stops: Integers,
    floor: float,
) -> Array:
    """Row i counts the steps of a service until `remainders[i]` before its end. Its last entry holds all beyond.

    Times are in mean steps. From one row to the next, the services counted so far last a gap longer, and those from
    `firsts[i]` to `stops[i]` join them.
    """
    count = len(law) - 1
    laws, excess = np.zeros((len(gaps), count + 1)), np.zeros(4)
    for row in range(len(gaps)):
        more, longer = np.zeros(count), laws[row]
        excess[0] = 0.0
        add_poisson_laws(gaps[row : row + 1], np.ones(1), more, excess, floor)
        longer[count], passing = law[count], 0.0
        for steps in range(count):
            longer[count] += law[steps] * excess[0]
            if steps:
                passing += law[count - steps]
            if more[steps] > 0:
                longer[count] += more[steps] * passing
                target = longer[steps:count]
                for before in range(count - steps):
                    target[before] += more[steps] * law[before]
        excess[0] = 0.0
        joining = slice(firsts[row], stops[row])
        add_poisson_laws(
            np.maximum(ends[joining] - remainders[row], 0.0), chances[joining], longer[:count], excess, floor
        )
        longer[count] += excess[0]
        law = longer
    return laws
