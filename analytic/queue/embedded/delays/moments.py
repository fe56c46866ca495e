"""A time X as the three terms E[X^k / k!], or in slots E[C(X, k)], which multiply as a series when times add up.

With N the steps of rate r in a time S, and W one step, E[S^k / k!; the state at its end] is

    the sum over n of C(n, k) P(N = n) W^(n - k) / r^k,    and in slots of C(n, k) P(N = n) W^n.
"""

import math

import numpy as np
from scipy.special import comb

from analytic.limits import require_entries
from analytic.markov.series import polynomial, times_powers
from analytic.markov.sojourn import sojourn_matrix
from analytic.queue.embedded.delays.axis import Kernel
from analytic.queue.embedded.uniformized import INFINITE, Duration
from queuemodel.arrays import Array

TERMS = 3


class Moments:
    """The arrivals are followed for `reach` steps of a remainder. Beyond those, they must change nothing."""

    shape = 1, TERMS

    def __init__(self, rate: float, slotted: bool, reach: int) -> None:
        self.rate, self.slotted, self.reach = rate, slotted, reach

    def timed(self, duration: Duration, window: Array) -> Kernel:
        return _kernel(self.terms(duration, window))

    def terms(self, duration: Duration, window: Array) -> Array:
        count = duration.steps.settling_steps(window, orders=TERMS) if len(window) > 1 else 64
        law, terms = duration.steps.first(count), []
        for k in range(TERMS):
            rest = sum(math.comb(count, k - lower) * law.excess[lower] for lower in range(k + 1))
            weights = np.append(comb(np.arange(count), k) * law.masses, rest) / self.rate**k
            terms.append(polynomial(np.minimum(weights[self._idle_steps(k) :], INFINITE), window))
        return np.array(terms)

    def gathering(self, window: Array, below: int) -> Kernel:
        one_step = np.array([1.0, 1.0, 0.0] if self.slotted else [1.0, 1 / self.rate, 1 / self.rate**2])
        step = one_step[:, None, None] * window[:below]
        return _kernel(_product(_renewals(step), step * (np.arange(len(window)) >= below)))

    def renewals(self, duration: Duration, window: Array, below: int) -> Kernel:
        return _kernel(_renewals(self.terms(duration, window)[:, :below]))

    def remainders(self, duration: Duration, steps: int) -> tuple[Array, Array]:
        """By (k, n): one who joins in step j, with n steps to follow, has the weight C(n, k) P(N = j + 1 + n)."""
        require_entries(2 * TERMS * (self.reach + 1) * steps, "the arrivals before and after one customer")
        law = duration.steps.first(1 << (steps + self.reach).bit_length())
        following, weights = np.arange(self.reach)[:, None], np.zeros((TERMS, self.reach + 1, steps))
        rests, summed = [], law
        for k in range(TERMS):
            rests.append((summed := summed.summed()).masses[self.reach :][:steps])
            weights[k, :-1] = comb(following, k) * law.masses[np.arange(steps) + 1 + following]
            weights[k, -1] = sum(math.comb(self.reach, k - lower) * rest for lower, rest in enumerate(rests))
            weights[k] /= self.rate ** (k + 1)
        return np.minimum(weights, INFINITE).reshape(-1, steps), np.zeros(steps)

    def ended(self, joined: Array, window: Array) -> Array:
        rows = times_powers(np.eye(joined.shape[2], len(window)), window, self.reach + 1)
        joined, mass = joined.reshape(TERMS, self.reach + 1, *joined.shape[1:]), []
        for k in range(TERMS):
            idle = self._idle_steps(k)
            mass.append(np.tensordot(joined[k, idle:], rows[: len(rows) - idle], ([0, 2], [0, 1])))
        return np.array([mass])

    def mean_and_square(self, mass: Array) -> tuple[float, float]:
        flow, first, second = (float(term) for term in mass.reshape(TERMS))
        return first / flow, math.inf if second > math.sqrt(INFINITE) else (2 * second + first * self.slotted) / flow

    def _idle_steps(self, order: int) -> int:
        """In continuous time, so many of the steps stand for the power of the time, and move nothing."""
        return 0 if self.slotted else order


def _renewals(terms: Array) -> Array:
    """(I - K)^-1 among the states that have rows, from U[k] = (sum over 0 < i <= k of U[k - i] K[i]) U[0]."""
    below = terms.shape[1]
    series = [sojourn_matrix(terms[0, :, :below], terms[0, :, below:].sum(axis=1))]
    for k in range(1, TERMS):
        series.append(sum(series[k - i] @ terms[i, :, :below] for i in range(1, k + 1)) @ series[0])
    return np.array(series)


def _kernel(terms: Array) -> Kernel:
    return lambda mass: (_product(mass[0], terms)[None], 0.0)


def _product(left: Array, right: Array) -> Array:
    """Only its first terms, since the others may overflow."""
    return np.array([sum(left[i] @ right[k - i] for i in range(k + 1)) for k in range(TERMS)])
