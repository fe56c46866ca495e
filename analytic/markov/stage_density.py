"""The density of a phase-type law (a, T) at many times at once: a exp(T x) t, with the exits t.

The time is split into its binary digits, each of which has its own matrix, so far values keep their digits.
"""

import math

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances

TERMS = 24  # of the series for less than one step of uniformization


class StageDensity:
    """With what `Quadrature` needs of a scipy law. `edges` are the first of its panels."""

    def __init__(self, first: Array, moves: Array) -> None:
        self.first, self.exits = first, exit_chances(moves, discrete=False)
        self.rate = float(-np.diag(moves).min())
        step = np.eye(len(first)) + moves / self.rate
        terms = np.array([np.linalg.matrix_power(step, k) / math.factorial(k) for k in range(TERMS)])
        self._start, self._digits = first @ terms, [terms.sum(axis=0) / math.e]
        while (first @ self._digits[-1]).sum() > 1e-300:
            self._digits.append(self._digits[-1] @ self._digits[-1])
        self.edges = np.exp2(np.arange(-60.0, len(self._digits))) / self.rate

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf

    def logpdf(self, values: Array) -> Array:
        return np.log(self._stages(values.ravel()) @ self.exits).reshape(values.shape)

    def cdf(self, least: float) -> float:
        """Of a time that is short beside every stage."""
        return float(self.first @ self.exits) * least

    def _stages(self, values: Array) -> Array:
        whole, part = np.divmod(values * self.rate, 1)
        stages = np.exp(-part)[:, None] * (np.vander(part, TERMS, increasing=True) @ self._start)
        for matrix in self._digits:
            odd = np.flatnonzero(whole % 2)
            stages[odd] = stages[odd] @ matrix
            if not (whole := whole // 2).any():
                break
        return stages
