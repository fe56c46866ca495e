"""Distributions with a density that are not phase-type in general."""

from __future__ import annotations

import math
from typing import Any, ClassVar

from queuemodel.arrays import Array
from queuemodel.distributions.base import Distribution
from queuemodel.distributions.phase_type import Erlang
from queuemodel.errors import BadInput
from queuemodel.parts.fields import NonNegative, Number, Positive


def _scipy(name: str, *shape: float, **placing: float) -> Any:
    from scipy import stats

    return getattr(stats, name)(*shape, **placing)


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf


class Lognormal(Distribution):
    """The lognormal distribution: that of exp(X), for a normal X. `TwoMoments` makes one from its own mean.

    Parameters
    ----------
    mu, sigma
        The mean and the standard deviation of X.

    Examples
    --------
    >>> import bmaplab as bl
    >>> round(bl.Lognormal(mu=0, sigma=1).moment(1), 4)
    1.6487
    """

    kind: ClassVar[str] = "lognormal"
    mu: Number
    sigma: Positive

    def __init__(self, mu: float, sigma: float) -> None:
        self._set_keys(locals())

    def moment(self, order: int) -> float:
        return _exp(order * self.mu + (order * self.sigma) ** 2 / 2)

    def density_law(self) -> Any:
        return _scipy("lognorm", self.sigma, scale=math.exp(self.mu))


class Uniform(Distribution):
    """The uniform distribution. For a batch, a bulk or a number of slots, it lies on the whole numbers.

    Parameters
    ----------
    low, high
        Its ends, both of which are included.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Uniform(1, 3).moment(1)
    2.0
    """

    kind: ClassVar[str] = "uniform"
    low: NonNegative
    high: NonNegative

    def __init__(self, low: float, high: float) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if self.high <= self.low:
            raise BadInput("high", f"{self.high:g} is not above low = {self.low:g}. Raise it, or use deterministic.")

    def moment(self, order: int) -> float:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def density_law(self) -> Any:
        return _scipy("uniform", loc=self.low, scale=self.high - self.low)


class ScaledDistribution(Distribution):
    """A family given by its `shape` and by either its `scale` or its `mean`."""

    shape: Positive
    scale: Positive | None
    mean: Positive | None

    def __init__(self, shape: float, scale: float | None = None, mean: float | None = None) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if (self.scale is None) == (self.mean is None):
            raise BadInput("mean", "give exactly one of mean and scale.")

    def _unit_moment(self, order: int) -> float:
        raise NotImplementedError

    @property
    def unit(self) -> float:
        """The scale, however it was given."""
        return self.scale or (self.mean or 0) / self._unit_moment(1)

    def moment(self, order: int) -> float:
        return self.unit**order * self._unit_moment(order)


class Gamma(ScaledDistribution):
    """The gamma distribution, with a density proportional to x ** (shape - 1) exp(-x / scale).

    Parameters
    ----------
    shape
        Above 0. A whole shape makes it an Erlang distribution, which is phase-type.
    scale, mean
        Give one of the two.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Gamma(shape=2, mean=1).variance
    0.5
    """

    kind: ClassVar[str] = "gamma"

    def _unit_moment(self, order: int) -> float:
        return math.prod(self.shape + k for k in range(order))

    def density_law(self) -> Any:
        return _scipy("gamma", self.shape, scale=self.unit)

    def phase_type(self) -> tuple[Array, Array] | None:
        return Erlang(stages=int(self.shape), mean=self.moment(1)).phase_type() if self.shape.is_integer() else None


class Weibull(ScaledDistribution):
    """The Weibull distribution: P(X > x) = exp(-(x / scale) ** shape).

    Parameters
    ----------
    shape
        Above 0. Below 1, the tail is heavier than an exponential one.
    scale, mean
        Give one of the two.

    Examples
    --------
    >>> import bmaplab as bl
    >>> round(bl.Weibull(shape=0.5, scale=1).moment(1), 6)
    2.0
    """

    kind: ClassVar[str] = "weibull"

    def _unit_moment(self, order: int) -> float:
        return _exp(math.lgamma(1 + order / self.shape))

    def density_law(self) -> Any:
        return _scipy("weibull_min", self.shape, scale=self.unit)


class Pareto(ScaledDistribution):
    """The Pareto distribution: P(X > x) = (scale / x) ** shape, from x = scale.

    Parameters
    ----------
    shape
        Above 1. Only the moments of a lower order are finite.
    scale, mean
        Give one of the two.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Pareto(shape=1.5, mean=1).variance
    inf
    """

    kind: ClassVar[str] = "pareto"

    def _check(self) -> None:
        super()._check()
        if self.shape <= 1:
            raise BadInput("shape", f"{self.shape:g} gives an infinite mean. Write a shape above 1.")

    def _unit_moment(self, order: int) -> float:
        return self.shape / (self.shape - order) if order < self.shape else math.inf

    def density_law(self) -> Any:
        return _scipy("pareto", self.shape, scale=self.unit)
