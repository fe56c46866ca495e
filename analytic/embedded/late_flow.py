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

import numpy as np

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.mixed_poisson import poisson_breaks, poisson_mixture, poisson_reach
from analytic.markov.quadrature import Quadrature
from analytic.markov.series import tail_sums
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.distributions.phase_type import exit_chances

FEWEST_CELLS, MOST_CELLS = 2**12, 2**14


def most_services_within(service: Distribution, time: float) -> int:
    """More services than this fit into the time with a chance below 1e-14, by Chernoff's bound.

    P(n services end by t) <= exp(s t) E[exp(-s S)]^n  for each s > 0,    and 1e-14 > exp(-33).
    """
    rates = 2.0 ** np.arange(-12, 12) / service.moment(1)
    if form := stage_form(service):
        exits, identity = exit_chances(form[1], discrete=False), np.eye(len(form[0]))
        transform = np.array([form[0] @ np.linalg.solve(rate * identity - form[1], exits) for rate in rates])
    else:
        values, chances = Quadrature(service).atoms(np.zeros(0))
        transform = np.exp(-np.minimum(np.outer(rates, np.minimum(values, 1e200)), 700)) @ chances
    decay = -np.log(np.clip(transform, 1e-300, 1 - 1e-15))
    counts = (rates * min(time, 1e200) + 33) / decay
    return int(min(counts.min(), 1e15)) + 1


def stage_form(service: Distribution) -> tuple[Array, Array] | None:
    return None if service.is_whole else service.phase_type()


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


class LateFlow:
    """`reached[j, k]`: the flow that joins within j steps of a service, with k whole services to follow."""

    def __init__(self, service: Distribution, rate: float, reached: Array, idle: Array) -> None:
        self.service, self.rate, self.reached, self.idle = service, rate, reached, idle
        self.quadrature = Quadrature(service)

    def on_lattice(self, time: float, spacing: float) -> float:
        values, chances = self.quadrature.atoms(np.zeros(0))
        cells = math.floor(time / spacing + 1e-9)
        sums = np.arange(max(cells - math.ceil(min(values[-1] / spacing, 1e15)), 0), cells + 1)
        outlasting, totals = self._outlasting(np.maximum(time - sums * spacing, 0), slack=1e-9 * spacing)
        points = np.rint(np.minimum(values / spacing, cells + 1)).astype(np.int64)  # the last stands for all beyond t
        law = np.bincount(points, chances, cells + 2)
        return self._summed(law, outlasting, totals)

    def on_grids(self, time: float) -> list[float]:
        """Each value is split between its two grid points so that its mean is kept."""
        cells = int(np.clip(2 ** math.ceil(math.log2(64 * time / self.service.moment(1))), FEWEST_CELLS, MOST_CELLS))
        points = np.linspace(0, time, cells + 1)
        outlasting, totals = self._outlasting(points[::-1], slack=0.0)
        values, chances = self.quadrature.atoms(points)
        results = []
        for stride in (4, 2, 1):
            count, inside = cells // stride, values <= time
            cell, part = np.divmod(values[inside] / time * count, 1)
            index = cell.astype(np.int64)
            law = np.bincount(index, (1 - part) * chances[inside], count + 2).astype(float)
            law += np.bincount(index + 1, part * chances[inside], count + 2)
            law[-1] += chances[~inside].sum()
            results.append(self._summed(law, outlasting[::stride], totals))
        return results

    def _outlasting(self, remainders: Array, slack: float) -> tuple[Array, Array]:
        """For each of the falling remainders r, and apart for 0: the flow that waits more than r for the first end."""
        steps, remainders = len(self.reached) - 1, np.append(remainders, 0.0)
        require_entries(len(remainders) * len(self.idle), "the grid")
        require(len(remainders) * self.reached.size, MOST_LOOP_OPERATIONS, "operations on the grid")
        values, chances = self.quadrature.atoms(np.r_[remainders, remainders[0] + poisson_breaks(steps) / self.rate])
        firsts = np.searchsorted(values, remainders + slack, side="right")
        law, result = np.zeros(steps + 1), np.zeros((len(remainders), len(self.idle)))
        before, stop = remainders[0], len(values)
        for row, remainder, first in zip(result, remainders, firsts, strict=True):
            # `law` counts the steps of a service until `remainder` before its end; the last entry holds the rest.
            gap = self.rate * (before - remainder)
            more = poisson_mixture(np.array([gap]), np.ones(1), min(steps, poisson_reach(gap)))
            longer = np.convolve(law, np.trim_zeros(np.append(more.masses, more.excess[0]), "b"))
            with np.errstate(over="ignore"):
                joining = poisson_mixture(self.rate * (values[first:stop] - remainder), chances[first:stop], steps)
            law = np.append(longer[:steps] + joining.masses, longer[steps:].sum() + joining.excess[0])
            row[:] = law @ self.reached + law.sum() * self.idle
            before, stop = remainder, first
        return result[:-1], result[-1] + self.service.chance_of_zero * self.idle

    def _summed(self, law: Array, outlasting: Array, totals: Array) -> float:
        """`law` is one service on the points up to t, then beyond. `outlasting` covers the last of the points."""
        points, support = len(law) - 1, np.flatnonzero(law[:-1])
        sparse_law = len(support) < points / 20
        work = len(self.idle) * points * (10 * len(support) if sparse_law else points / 4)
        require(work, MOST_LOOP_OPERATIONS / 4, "operations to add up the services")
        overshoot = tail_sums(law)[:0:-1]  # the chance that one more service leads from each point past t
        within, beyond, late = np.eye(1, points)[0], 0.0, 0.0  # the law of S(k) up to t, and P(S(k) > t)
        for services, total in enumerate(totals):
            late += within[-len(outlasting) :] @ outlasting[:, services] + beyond * total
            beyond += within @ overshoot
            if sparse_law:
                longer = np.zeros(points)
                for point in support:
                    longer[point:] += law[point] * within[: points - point]
                within = longer
            else:
                within = np.convolve(within, law[: support[-1] + 1])[:points]
            within[within < 1e-305] = 0
        return float(late)
