"""Distributions on separate values."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions.base import (
    LONGEST_TABLE,
    NEGLIGIBLE,
    AtomicDistribution,
    atoms_of_masses,
    require_short_table,
)
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Flag, NonNegative, VectorLike, Weights, weights
from queuemodel.parts.stochastic_matrices import checked_probabilities
from queuemodel.readers.matrix_input import given_array


class Deterministic(AtomicDistribution):
    """A constant: D in Kendall's notation. A bare number means the same.

    Parameters
    ----------
    value
        The constant.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Queue(bl.PoissonArrivals(0.4), bl.Deterministic(2)) == bl.Queue(bl.PoissonArrivals(0.4), 2)
    True
    """

    kind: ClassVar[str] = "deterministic"
    value: NonNegative

    def __init__(self, value: float) -> None:
        self._set_keys(locals())

    def atoms(self) -> tuple[Array, Array]:
        return np.array([self.value]), np.ones(1)


class Pmf(AtomicDistribution):
    """Any distribution on finitely many values, from its probability mass function.

    Parameters
    ----------
    values
        The values, none of them negative.
    probabilities
        One for each value.
    normalize
        Scale probabilities that do not sum to 1.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Pmf(values=[1, 5], probabilities=[0.75, 0.25]).moment(1)
    2.0
    """

    kind: ClassVar[str] = "pmf"
    values: Weights
    probabilities: Weights
    normalize: Flag

    def __init__(self, values: VectorLike, probabilities: VectorLike, normalize: bool = False) -> None:
        self._set_keys(locals())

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
    """The distribution of a sample: each draw is one of the observed values, all equally likely.

    Parameters
    ----------
    values
        The observations, or the name of a file of them.
    header
        Whether that file begins with a heading, if it leaves that open.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Empirical([1, 1, 2, 4]).moment(1)
    2.0
    """

    kind: ClassVar[str] = "empirical"
    header: Flag | None
    values: tuple[float, ...]

    def __init__(self, values: VectorLike, *, header: bool | None = None) -> None:
        self._set_keys(locals())

    def _read_values(self, value: Any) -> tuple[float, ...]:
        notes = list[str]()
        values = weights(given_array(value, "values", 1, self.header, notes))
        self._notes += [f"values: {note}" for note in notes]
        return values

    def _check(self) -> None:
        self._settle("header", None)  # the values have taken the file's place

    def atoms(self) -> tuple[Array, Array]:
        return self._merged

    @cached_property
    def _merged(self) -> tuple[Array, Array]:
        return merged_atoms(np.array(self.values), np.ones(len(self.values)))


class Geometric(AtomicDistribution):
    """The geometric distribution: Geo in Kendall's notation.

    Parameters
    ----------
    mean
        Its mean, and not the chance of success.
    start
        Its least value.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Geometric(mean=4).variance
    12.0
    """

    kind: ClassVar[str] = "geometric"
    mean: NonNegative
    start: Literal[0, 1]

    def __init__(self, mean: float, start: Literal[0, 1] = 1) -> None:
        self._set_keys(locals())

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

    @property
    def variance(self) -> float:
        return (self.mean - self.start) / self.success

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
    """The Poisson distribution of a count, on 0, 1, ... For the Poisson process, see `PoissonArrivals`.

    Parameters
    ----------
    mean
        Its mean.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Queue(bl.IndependentArrivals(bl.Poisson(mean=0.8)), service=1).kendall
    'Geo^X/D/1'
    """

    kind: ClassVar[str] = "poisson"
    mean: NonNegative

    def __init__(self, mean: float) -> None:
        self._set_keys(locals())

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
