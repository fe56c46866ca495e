"""Distributions on separate values."""

import math
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from queuemodel.arrays import Array
from queuemodel.distributions.base import (
    LONGEST_TABLE,
    NEGLIGIBLE,
    AtomicDistribution,
    atoms_of_masses,
    require_short_table,
)
from queuemodel.errors import BadInput
from queuemodel.fields import Flag, NonNegative, Weights, weights
from queuemodel.readers.matrix_files import ASK
from queuemodel.readers.matrix_input import given_array
from queuemodel.stochastic_matrices import checked_probabilities


class Deterministic(AtomicDistribution):
    """Always `value`."""

    kind: ClassVar[str] = "deterministic"
    value: NonNegative

    def atoms(self) -> tuple[Array, Array]:
        return np.array([self.value]), np.ones(1)


class Pmf(AtomicDistribution):
    """Each of `values` with its probability."""

    kind: ClassVar[str] = "pmf"
    values: Weights
    probabilities: Weights
    normalize: Flag = False

    def _check(self) -> None:
        if len(self.values) != len(self.probabilities):
            raise BadInput(
                "probabilities",
                f"there are {len(self.probabilities)} for {len(self.values)} values. Give one for each value.",
            )
        checked_probabilities(self.probabilities, "probabilities", self.normalize, self._notes)

    def atoms(self) -> tuple[Array, Array]:
        return self._merged

    @cached_property
    def _merged(self) -> tuple[Array, Array]:
        return merged_atoms(np.array(self.values), np.array(self.probabilities))


class Empirical(AtomicDistribution):
    """One of the observed `values`, each equally likely. `header` says whether a file of them begins with one."""

    kind: ClassVar[str] = "empirical"
    by_name_only: ClassVar[tuple[str, ...]] = ("header",)
    header: Flag | None = None
    values: tuple[float, ...]

    @field_validator("values", mode="plain")
    @classmethod
    def _read_values(cls, value: Any, info: ValidationInfo) -> tuple[float, ...]:
        header = info.data.get("header")
        return weights(given_array(value, "values", 1, ASK if header is None else header))

    def _check(self) -> None:
        self._settle("header", None)  # the values have taken the file's place

    def atoms(self) -> tuple[Array, Array]:
        return self._merged

    @cached_property
    def _merged(self) -> tuple[Array, Array]:
        return merged_atoms(np.array(self.values), np.ones(len(self.values)))


class Geometric(AtomicDistribution):
    """Geometric on `start`, `start` + 1, ... with this mean."""

    kind: ClassVar[str] = "geometric"
    mean: NonNegative
    start: Literal[0, 1] = 1

    def _check(self) -> None:
        if self.mean < self.start:
            raise BadInput(
                "mean",
                f"{self.mean:g} is below 1, where this law starts. Give the mean, not the chance of success, "
                "or set start = 0.",
            )

    @property
    def success(self) -> float:
        """The chance of stopping at each value."""
        return 1 / (1 + self.mean - self.start)

    @property
    def is_whole(self) -> bool:
        return True

    @property
    def chance_of_zero(self) -> float:
        return 0.0 if self.start else self.success

    def moment(self, order: int) -> float:
        odds = self.mean - self.start
        from_zero = [1.0]  # X is 0, or else 1 + X again
        for n in range(1, order + 1):
            from_zero.append(odds * sum(math.comb(n, k) * from_zero[k] for k in range(n)))
        return sum(math.comb(order, k) * from_zero[k] * self.start ** (order - k) for k in range(order + 1))

    def atoms(self) -> tuple[Array, Array]:
        if self.success == 1:
            return np.array([float(self.start)]), np.ones(1)
        decay = -math.log1p(-self.success)
        require_short_table(40 / decay)
        steps = np.arange(min(math.ceil(-math.log(NEGLIGIBLE) / decay), LONGEST_TABLE), dtype=float)
        return steps + self.start, self.success * np.exp(-decay * steps)

    def phase_type(self) -> tuple[Array, Array] | None:
        return (np.ones(1), np.array([[(self.mean - 1) / self.mean]])) if self.start else None


class Poisson(AtomicDistribution):
    """Poisson on 0, 1, ... with this mean."""

    kind: ClassVar[str] = "poisson"
    mean: NonNegative

    def atoms(self) -> tuple[Array, Array]:
        from scipy.special import gammaln, xlogy

        length = self.mean + 40 * math.sqrt(self.mean) + 200
        require_short_table(length)
        k = np.arange(int(length))
        return atoms_of_masses(np.exp(xlogy(k, self.mean) - self.mean - gammaln(k + 1)))


def pooled_law(sample: Array, most_values: int) -> Pmf:
    """The sample's own law. Too many values are pooled, in classes of one relative width that keep their mean."""
    values, counts = np.unique(sample, return_counts=True)
    if len(values) > most_values:
        edges = np.geomspace(values[values > 0][0], values[-1], most_values)
        firsts = np.unique(np.append(0, np.searchsorted(values, edges)).clip(max=len(values) - 1))
        whole, totals = not (values % 1).any(), np.add.reduceat(values * counts, firsts)
        counts = np.add.reduceat(counts, firsts)
        values = np.rint(totals / counts) if whole else totals / counts
    return Pmf(values=tuple(values.tolist()), probabilities=tuple((counts / counts.sum()).tolist()))


def merged_atoms(values: Array, chances: Array) -> tuple[Array, Array]:
    distinct, index = np.unique(values[chances > 0], return_inverse=True)
    merged = np.bincount(index, chances[chances > 0])
    return distinct, merged / merged.sum()
