"""What every arrival process is: matrices D0, D1, ..., and the statistics that follow from them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.checks import Time, positive
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.parts.fields import by
from queuemodel.parts.model_part import ModelPart
from queuemodel.phases import relaxation_time, stationary_phases

MOST_MATRIX_ENTRIES = 50_000_000


def _scale(value: Any) -> float:
    if not 1e-100 <= (result := positive(value)) <= 1e100:
        raise BadInput("", f"{result:g} is not allowed. Write a factor between 1e-100 and 1e100.")
    return result


class ArrivalProcess(ModelPart):
    """A D-BMAP in slotted time, or a BMAP in continuous time. `scale` multiplies its arrival rate."""

    only_time: ClassVar[Time | None] = None
    instead: ClassVar[str] = ""
    time: Time | None
    scale: Annotated[float, by(_scale)]
    _public: ClassVar[tuple[str, ...]] = (
        "arrival_rate",
        "batch_rate",
        "squared_variation",
        "autocorrelation",
        "count_autocorrelation",
        "dispersion",
        "stationary",
        "matrices",
        "phases",
        "max_batch",
        "slotted",
    )

    def _check(self) -> None:
        if self.only_time and self.time not in (None, self.only_time):
            raise BadInput(
                "kind",
                f'"{self.kind}" is for {self.only_time} time. Set time = "{self.only_time}", or use {self.instead}.',
            )
        self._settle("time", self.time or self.only_time)

    @property
    def slotted(self) -> bool:
        """Whether time passes in slots."""
        return self.time == "slotted"

    @property
    def phases(self) -> int:
        """How many there are."""
        return self.D_shape[1]

    @property
    def max_batch(self) -> int:
        """No batch is larger; an endless law ends where 1e-300 of it is left."""
        return self.D_shape[0] - 1

    @property
    def D_shape(self) -> tuple[int, int]:
        """At most how many matrices there are, and their order, without building them."""
        raise NotImplementedError

    @property
    def matrix_entries(self) -> int:
        count, order = self.D_shape
        return count * order**2

    def _build(self) -> Array:
        raise NotImplementedError

    @cached_property
    def matrices(self) -> Array:
        """D[k, i, j]: the chance, or rate, that a batch of k arrives as the phase moves from i to j."""
        if self.matrix_entries > MOST_MATRIX_ENTRIES:
            count, order = self.D_shape
            raise NoExactSolution(
                f"the arrivals need {count:,} matrices over {order:,} states, "
                f"and the limit is {MOST_MATRIX_ENTRIES:,} entries"
            )
        stack = self._build()
        stack = np.concatenate([stack, np.zeros_like(stack[:1])])  # D1 exists even without traffic
        stack = stack[: np.flatnonzero(stack.max(axis=(1, 2)) > 1e-300).max(initial=1) + 1]
        stack.flags.writeable = False
        return stack

    @cached_property
    def stationary(self) -> Array:
        """The long-run law of the phase."""
        return stationary_phases(self.matrices.sum(axis=0))

    @cached_property
    def arrival_rate(self) -> float:
        """Customers per slot or time unit."""
        return float(np.arange(len(self.matrices)) @ self._batch_rates)

    @cached_property
    def batch_rate(self) -> float:
        """Non-empty batches per slot or time unit."""
        return float(self._batch_rates[1:].sum())

    @cached_property
    def relaxation_time(self) -> float:
        """How long the phase is remembered."""
        return relaxation_time(self.matrices.sum(axis=0), self.slotted)

    @property
    def squared_variation(self) -> float:
        """Variance over squared mean of the time between batches; NaN without traffic."""
        return self._gap_covariance(0) * self.batch_rate**2

    def autocorrelation(self, lag: int = 1) -> float:
        """The correlation of two times between batches, `lag` batches apart."""
        return _correlation(self._gap_covariance(lag), self._gap_covariance(0), self.batch_rate)

    def count_autocorrelation(self, lag: int = 1) -> float:
        """The correlation of the numbers that arrive in two slots, `lag` slots apart."""
        if not self.slotted:
            raise BadInput("time", "counts per slot need slotted time. Use autocorrelation().")
        return _correlation(self._count_covariance(abs(lag)), self._count_covariance(0), 1 / (self.arrival_rate or 1))

    def dispersion(self, window: float) -> float:
        """Variance over mean of the number that arrive in a window of this many slots or time units.

        That number has the generating function p exp(D(z) t) 1, or p D(z)^t 1. Its first three terms about z = 1 are
        the first row of the same function of a block Toeplitz matrix of the terms of D.
        """
        from scipy.linalg import expm

        if self.arrival_rate == 0:
            return math.nan
        sizes, order = np.arange(len(self.matrices)), self.phases
        terms = np.tensordot([np.ones(len(sizes)), sizes, sizes * (sizes - 1) / 2], self.matrices, 1)
        step = np.sum([np.kron(np.eye(3, k=k), term) for k, term in enumerate(terms)], axis=0)
        moments = np.linalg.matrix_power(step, round(window)) if self.slotted else expm(step * window)
        total, mean, pairs = (self.stationary @ moments[:order]).reshape(3, order).sum(axis=1)
        return max(float(2 * pairs / mean + 1 - mean / total), 0.0)

    @property
    def batch_sizes(self) -> Array:
        """The law of the size of a batch; in slotted time, of the number in a slot."""
        return self._batch_rates if self.slotted else np.append(0, self._batch_rates[1:] / (self.batch_rate or 1))

    @property
    def _batch_rates(self) -> Array:
        return self.matrices.sum(axis=2) @ self.stationary

    def _count_covariance(self, lag: int) -> float:
        """p K D^(lag - 1) K 1 - rate^2, with K = D[1] + 2 D[2] + ... and D the sum of the matrices."""
        sizes = np.arange(len(self.matrices))
        if lag == 0:
            return float((sizes - self.arrival_rate) ** 2 @ self._batch_rates)
        weighted = np.tensordot(sizes, self.matrices, 1)
        between = np.linalg.matrix_power(self.matrices.sum(axis=0), lag - 1)
        return float(self.stationary @ weighted @ between @ weighted.sum(axis=1)) - self.arrival_rate**2

    def _gap_covariance(self, lag: int) -> float:
        """With N = (-D[0])^-1, or (I - D[0])^-1, and P = N (D[1] + D[2] + ...), for the phase q after a batch (Neuts,
        1989):

            E[X0 Xk] = q N P^k N 1,    E[X^2] = 2 q N N 1, less E[X] in slots.
        """
        if self.arrival_rate == 0:
            return math.nan
        live = np.flatnonzero(self.stationary > 0)
        stack = self.matrices[:, live][:, :, live]
        batches = stack[1:].sum(axis=0)
        sojourn = np.linalg.inv(self.slotted * np.eye(len(live)) - stack[0])
        mean = 1 / self.batch_rate
        weighted = self.stationary[live] * mean  # the phase after a batch, times the sojourn
        if lag == 0:
            return float(2 * weighted @ sojourn.sum(axis=1)) - self.slotted * mean - mean**2
        steps = np.linalg.matrix_power(sojourn @ batches, abs(lag))
        return float(weighted @ steps @ sojourn.sum(axis=1)) - mean**2


def _correlation(covariance: float, variance: float, rate: float) -> float:
    """Zero for a constant, whose variance is round-off beside its squared mean, 1 / rate ** 2."""
    return 0.0 if variance * rate**2 < 1e-13 else covariance / variance
