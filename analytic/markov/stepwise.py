"""The time to absorption of a chain that may be killed first, where a step is too dense to write out.

A step T is a product of sparse factors. With the start a and the exits t, and given that the chain is not killed,

    P(N = k) = a T^(k - 1) t / sum over j of a T^(j - 1) t.

What is still under way bounds the rest of that sum, and the steps go on until it is below round-off.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import matmul

import numpy as np
from scipy import sparse

from analytic.markov.absorption_time import Steps
from analytic.markov.series import UNDERFLOW, tail_sums
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

MOST_OPERATIONS = 6e9
ROUND_OFF = 1e-12
FOR_THE_MOMENTS = 1e-6


class Factors:
    """`spent` counts the operations, for all the starts that are followed through them."""

    def __init__(self, factors: Sequence[sparse.csr_array], exits: Array) -> None:
        self.exits, self.spent = exits, 0.0
        self.on_level_0 = reduce(matmul, (factor[: len(exits), : len(exits)] for factor in factors))
        self.cost = sum(factor.nnz + factor.shape[0] for factor in factors)
        self._transposed = [sparse.csr_array(factor.T) for factor in factors]

    def moved(self, law: Array) -> Array:
        self.spent += self.cost
        for factor in self._transposed:
            law = factor @ law
        return law

    @property
    def states(self) -> int:
        return int(self._transposed[0].shape[0])


class Stepwise:
    """From `start[level, state]`. The first `len(exits)` states are level 0, where the chain is no longer killed."""

    def __init__(self, factors: Factors, start: Array) -> None:
        self.factors, self._block = factors, len(factors.exits)
        self._law = np.pad(start.ravel(), (0, factors.states - start.size)) / start.sum()
        self._reaching, self._ending = [float(self._law[: self._block].sum())], [0.0]

    @cached_property
    def served(self) -> float:
        """The chance of not being killed."""
        if not self._settled(FOR_THE_MOMENTS, 0):
            raise NoExactSolution(f"it would take over {MOST_OPERATIONS:.0e} operations to follow one customer")
        return sum(self._reaching)

    @property
    def share_that_waits(self) -> float:
        return float(self.steps(FOR_THE_MOMENTS, 0)[0].survival[0])

    def factorial_moments(self) -> tuple[Array, Array]:
        """E[N] and E[N (N + 1)], for the steps before level 0 is reached and for all steps."""
        wait, delay = (law.masses for law in self.steps(FOR_THE_MOMENTS, 0))
        steps = np.arange(len(wait))
        weights = np.array([steps, steps * (steps + 1)])
        return weights @ wait, weights @ delay

    def steps(self, negligible: float, at_least: int) -> list[Steps]:
        """The laws of both: right to round-off for `at_least` steps, and for as long as `negligible` is left."""
        served, complete, laws = self.served, self._settled(negligible, at_least), []
        for under_way, masses in zip(self._under_way(), (self._reaching, self._ending), strict=True):
            survival = tail_sums(np.append(masses[1:], under_way))
            known = None if complete else max(int((ROUND_OFF * survival >= under_way).sum()), 1)
            laws.append(Steps(np.array(masses[:known]) / served, survival[:known] / served, complete))
        return laws

    def _settled(self, negligible: float, at_least: int) -> bool:
        """Takes the steps that this needs, as far as the budget goes."""
        while not all(
            under_way <= UNDERFLOW + ROUND_OFF * min(negligible * sum(masses), sum(masses[at_least + 1 :]))
            for under_way, masses in zip(self._under_way(), (self._reaching, self._ending), strict=True)
        ):
            if self.factors.spent > MOST_OPERATIONS:
                return False
            for _ in range(1 + len(self._ending) // 32):
                self._step()
        return True

    def _under_way(self) -> tuple[float, float]:
        above = float(self._law[self._block :].sum())
        return above, above + float(self._law[: self._block].sum())

    def _step(self) -> None:
        own = self._law[: self._block].copy()
        self._ending.append(float(own @ self.factors.exits))
        self._law[: self._block] = 0
        self._law = self.factors.moved(self._law)
        self._reaching.append(float(self._law[: self._block].sum()))
        self._law[: self._block] += own @ self.factors.on_level_0
