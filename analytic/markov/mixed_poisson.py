"""Uniformization over a random time (Jensen, 1953; Lucantoni, 1991): the law of N, the Poisson steps in one service.

For a service time S and steps P = I + Q / r at the rate r,

    P(N = j) = E[exp(-r S) (r S)^j / j!],
    E[exp(Q S)] = sum over j of P(N = j) P^j,    E[integral of exp(Q t) up to S] = sum over j of P(N > j) P^j / r.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solve
from scipy.special import comb

from analytic.limits import require
from analytic.markov.quadrature import quadrature_of
from analytic.markov.series import UNDERFLOW, added, polynomial, tail_sums, times_powers
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.jit.kernels import kernel

MOST_STEPS = 2**20
ORDERS = 4
MOMENT_LEFT_OUT = 1e-11  # relative


@dataclass(frozen=True)
class StepLaw:
    """masses[j] = P(N = j) for j < J, and excess[r] = E[C(N - J, r); N >= J] for r < 4."""

    masses: Array
    excess: Array

    def summed(self) -> "StepLaw":
        """The same for the weights P(N > j): the time spent at each step."""
        beyond = np.append(tail_sums(self.masses)[1:], 0.0) + self.excess[0]
        return StepLaw(beyond, np.append(self.excess[1:], math.nan))


def stage_form(law: Distribution) -> tuple[Array, Array] | None:
    """(a, T), if the law is phase-type in continuous time."""
    return None if law.is_whole else law.phase_type()


class MixedPoisson:
    """The steps of a Poisson process of this rate during a time of this law."""

    def __init__(self, law: Distribution, rate: float) -> None:
        self.law, self.rate = law, rate
        self._stages = stage_form(law)
        self._known: dict[int, StepLaw] = {}

    def first(self, count: int) -> StepLaw:
        require(count, MOST_STEPS, "steps of uniformization, since a service is long beside the fastest phase")
        if count not in self._known:
            self._known[count] = self._by_stages(count) if self._stages else self._by_atoms(count)
        return self._known[count]

    @property
    def has_stages(self) -> bool:
        return self._stages is not None

    def stages_at(self, count: int) -> Array:
        """[j, stage]: the chance that a phase-type service meets its j-th step in that stage, a (r R)^j."""
        assert self._stages is not None
        return times_powers(self._stages[0], self.rate * self._stage_sojourn, count)

    @cached_property
    def _stage_sojourn(self) -> Array:
        assert self._stages is not None
        return np.maximum(np.linalg.inv(self.rate * np.eye(len(self._stages[0])) - self._stages[1]), 0)

    def steps_until(self, negligible: float, most: int) -> int | None:
        """A count that N reaches with at most this chance, if there is one up to `most`.

        At a light load, times that rare may still hold part of the third moment. The count takes those in too.
        """
        count = 64
        while count <= most and math.isfinite((law := self.first(count)).excess[3]):
            third = law.summed().summed().summed()
            left = tail_sums(third.masses) + third.excess[0]
            if law.excess[0] + law.excess[1] <= negligible and third.excess[0] <= MOMENT_LEFT_OUT * left[0]:
                likely = tail_sums(law.masses) + law.excess[0] > negligible
                return int((likely | (left > MOMENT_LEFT_OUT * left[0])).sum()) + 1
            count *= 4
        return None

    def mixed_power(self, step: Array, after: int = 0, timed: bool = False) -> Array:
        """The sum over j >= `after` of P(N = j) step ** (j - after), or of P(N > j) if `timed`."""
        count = self.settling_steps(step, after)
        law = self.first(count).summed() if timed else self.first(count)
        return polynomial(np.append(law.masses[after:], law.excess[0]), step)

    def settling_steps(self, step: Array, after: int = 0, orders: int = 2) -> int:
        """A count past which the powers of the stochastic matrix no longer change, or N hardly goes.

        What is left there must be negligible in that many moments.
        """
        count, power = 1, step
        while True:
            square = power @ power
            square /= square.sum(axis=1, keepdims=True)
            law = self.first(total := max(64, 1 << (after + 2 * count).bit_length()))
            negligible = max((1e-10 if after else 1e-20) * (law.masses[after:].sum() + law.excess[0]), UNDERFLOW)
            if abs(square - power).max() < 1e-14 or law.excess[:orders].sum() < negligible:
                return total
            count, power = 2 * count, square

    def _by_stages(self, count: int) -> StepLaw:
        """For the phase-type law (a, T) with exits t, and R = (r I - T)^-1:

        P(N = j) = a (r R)^j R t,    excess[k] = a (r R)^J (r (-T)^-1)^k 1.
        """
        assert self._stages is not None
        moves = self._stages[1]
        ends = self._stage_sojourn @ exit_chances(moves, discrete=False)
        rows = self.stages_at(count + 1)
        masses, stage = rows[:-1] @ ends, rows[-1]
        excess = np.zeros(ORDERS)
        for order in range(ORDERS):
            excess[order], stage = stage.sum(), self.rate * solve(-moves.T, stage)
        return StepLaw(masses, excess)

    def _by_atoms(self, count: int) -> StepLaw:
        """A mixture of Poisson laws, one for each node of the quadrature."""
        values, chances = quadrature_of(self.law).for_smooth(poisson_breaks(count) / self.rate)
        with np.errstate(over="ignore", invalid="ignore"):
            law = poisson_mixture(values * self.rate, chances, count)
            weighted, cut_short = chances, values[-1] > 1e50 or self.law.has_unlisted_tail
            for order in range(1, ORDERS):  # a heavy tail holds part of a moment beyond any float
                weighted, moment = weighted * values, self.law.moment(order)
                if not math.isfinite(moment):
                    law.excess[order] = math.inf
                elif cut_short and (missing := moment - weighted.sum()) > 1e-12 * moment:
                    law.excess[order] += missing * self.rate**order / math.factorial(order)
        return law


@lru_cache(maxsize=8)
def _shared(law: Distribution, rate: float) -> MixedPoisson:
    """The sizes of a bulk often lengthen one law."""
    return MixedPoisson(law, rate)


class Lengthened(MixedPoisson):
    """The same for the time of that law and a constant more, whose steps B are Poisson and add to the law's, A.

    With X[0] the masses of a count, X[k + 1][j] the sum of X[k] beyond j, and * convolution,

        N[k] = A[0] * B[k] + sum over 1 <= i <= k of E[C(B, k - i)] A[i],    and excess[k] = N[k + 1][J - 1].
    """

    def __init__(self, law: Distribution, rate: float, longer_by: float) -> None:
        super().__init__(law, rate)
        self._alone, self._mean, self._stages = _shared(law, rate), rate * longer_by, None

    def _by_atoms(self, count: int) -> StepLaw:
        own, more = self._alone.first(count), poisson_mixture(np.array([self._mean]), np.ones(1), count)
        masses = np.convolve(own.masses, more.masses[: poisson_reach(self._mean)])[:count]
        excess = np.zeros(ORDERS)
        for order in range(ORDERS):
            more = more.summed()
            moments = [self._mean**lower / math.factorial(lower) for lower in range(order, -1, -1)]
            excess[order] = own.masses @ more.masses[::-1] + own.excess[: order + 1] @ moments
        return StepLaw(masses, excess)


class WholeSteps(MixedPoisson):
    """The same for slots, where N is the time itself, and so many more."""

    def __init__(self, law: Distribution, longer_by: int) -> None:
        super().__init__(law, 1.0)
        self._stages, self._masses = None, np.append(np.zeros(longer_by + 1), law.masses())[1:]

    def settling_steps(self, step: Array, after: int = 0, orders: int = 2) -> int:
        """All of them, since the powers of a slot may be periodic."""
        return max(len(self._masses), after + 1)

    def _by_atoms(self, count: int) -> StepLaw:
        masses, beyond = added(self._masses[:count], np.zeros(count)), self._masses[count:]
        return StepLaw(masses, comb(np.arange(len(beyond)), np.arange(ORDERS)[:, None]) @ beyond)


def poisson_reach(mean: float) -> int:
    """A Poisson count passes this with a chance below 1e-300."""
    return int(mean + 38 * math.sqrt(mean) + 250)


def poisson_breaks(count: int) -> Array:
    """Means between which the Poisson masses up to `count` are smooth."""
    return np.arange(1, math.sqrt(count) + 25) ** 2


def poisson_masses(mean: float, count: int) -> Array:
    return poisson_mixture(np.array([mean]), np.ones(1), count).masses


def poisson_mixture(means: Array, chances: Array, count: int) -> StepLaw:
    masses, excess = np.zeros(count), np.zeros(ORDERS)
    add_poisson_laws(np.ascontiguousarray(means), np.ascontiguousarray(chances), masses, excess, 1e-305)
    return StepLaw(masses, excess)


@kernel
def add_poisson_laws(means: Array, chances: Array, masses: Array, excess: Array, floor: float) -> None:
    """Adds each atom's Poisson law, built outward from its mode by p[j + 1] = p[j] mean / (j + 1), and normalised.

    For a mean far above J = len(masses), with d = mean - J, E[C(N - J, k)] is 1, d, (d^2 + J) / 2 and (d^3 + J (3 d -
    2)) / 6.
    """
    count = len(masses)
    for atom in range(len(means)):
        mean, chance = means[atom], chances[atom]
        spread = 38 * math.sqrt(mean) + 250
        if mean - spread > count:  # surely beyond: the moments about `count` are polynomials
            over = mean - count
            excess[0] += chance
            excess[1] += chance * over
            excess[2] += (chance * over * over + chance * count) / 2
            excess[3] += (chance * over * over * over + chance * count * (3 * over - 2)) / 6
            continue
        low, mode = int(max(mean - spread, 0.0)), int(mean)
        terms = np.zeros(int(mean + spread) - low + 1)
        terms[mode - low] = total = 1.0
        first = last = mode
        least = max(floor, 1e-305 / chance)
        while last + 1 - low < len(terms) and terms[last - low] > least:
            last += 1
            terms[last - low] = terms[last - 1 - low] * mean / last
            total += terms[last - low]
        while first > low and terms[first - low] > least:
            first -= 1
            terms[first - low] = terms[first + 1 - low] * (first + 1) / mean
            total += terms[first - low]
        for j in range(first, last + 1):
            weight = chance * terms[j - low] / total
            if j < count:
                masses[j] += weight
            else:
                for order in range(len(excess)):
                    excess[order] += weight
                    weight *= (j - count - order) / (order + 1)
