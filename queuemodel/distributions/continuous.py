"""Distributions with a density that are not phase-type in general."""

import math
from typing import Any, ClassVar

from queuemodel.arrays import Array
from queuemodel.distributions.base import Distribution
from queuemodel.distributions.phase_type import Erlang
from queuemodel.errors import BadInput
from queuemodel.fields import NonNegative, Number, Positive


def _scipy(name: str, *shape: float, **placing: float) -> Any:
    from scipy import stats

    return getattr(stats, name)(*shape, **placing)


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf


class Lognormal(Distribution):
    """exp(X), for X normal with mean `mu` and standard deviation `sigma`."""

    kind: ClassVar[str] = "lognormal"
    mu: Number
    sigma: Positive

    def moment(self, order: int) -> float:
        return _exp(order * self.mu + (order * self.sigma) ** 2 / 2)

    def density_law(self) -> Any:
        return _scipy("lognorm", self.sigma, scale=math.exp(self.mu))


class Uniform(Distribution):
    """Uniform between `low` and `high`; on the whole numbers between them where those are needed."""

    kind: ClassVar[str] = "uniform"
    low: NonNegative
    high: NonNegative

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
    scale: Positive | None = None
    mean: Positive | None = None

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
    """Density proportional to x ** (shape - 1) exp(-x / scale)."""

    kind: ClassVar[str] = "gamma"

    def _unit_moment(self, order: int) -> float:
        return math.prod(self.shape + k for k in range(order))

    def density_law(self) -> Any:
        return _scipy("gamma", self.shape, scale=self.unit)

    def phase_type(self) -> tuple[Array, Array] | None:
        return Erlang(stages=int(self.shape), mean=self.moment(1)).phase_type() if self.shape.is_integer() else None


class Weibull(ScaledDistribution):
    """P(X > x) = exp(-(x / scale) ** shape)."""

    kind: ClassVar[str] = "weibull"

    def _unit_moment(self, order: int) -> float:
        return _exp(math.lgamma(1 + order / self.shape))

    def density_law(self) -> Any:
        return _scipy("weibull_min", self.shape, scale=self.unit)


class Pareto(ScaledDistribution):
    """P(X > x) = (scale / x) ** shape, from x = scale."""

    kind: ClassVar[str] = "pareto"

    def _check(self) -> None:
        super()._check()
        if self.shape <= 1:
            raise BadInput("shape", f"{self.shape:g} gives an infinite mean. Write a shape above 1.")

    def _unit_moment(self, order: int) -> float:
        return self.shape / (self.shape - order) if order < self.shape else math.inf

    def density_law(self) -> Any:
        return _scipy("pareto", self.shape, scale=self.unit)
