"""Distributions, and how a number, a table or a scipy.stats object becomes one."""

import datetime
import numbers
from typing import Annotated, Any, Protocol

from queuemodel.checks import non_negative
from queuemodel.distributions.base import Distribution, require_short_table
from queuemodel.distributions.continuous import Gamma, Lognormal, Pareto, Uniform, Weibull
from queuemodel.distributions.discrete import Deterministic, Empirical, Geometric, Pmf, Poisson
from queuemodel.distributions.phase_type import Erlang, Exponential, Hyperexponential, PhaseType
from queuemodel.distributions.scipy_law import RandomVariable, ScipyLaw
from queuemodel.distributions.two_moments import TwoMoments
from queuemodel.errors import BadInput
from queuemodel.numerals import number_of
from queuemodel.parts.fields import Table, by
from queuemodel.parts.model_part import ModelPart, build_kind


class FrozenScipyDistribution(Protocol):
    def rvs(self, *arguments: Any, **keywords: Any) -> Any: ...


class ScipyRandomVariable(Protocol):
    def iccdf(self, *arguments: Any, **keywords: Any) -> Any: ...


# As users may give one. A number is that constant.
DistributionLike = Distribution | float | datetime.timedelta | Table | FrozenScipyDistribution | ScipyRandomVariable

KINDS: tuple[type[Distribution], ...] = (
    Deterministic,
    Pmf,
    Geometric,
    Poisson,
    Exponential,
    Erlang,
    Hyperexponential,
    Lognormal,
    Gamma,
    Weibull,
    Uniform,
    Pareto,
    PhaseType,
    Empirical,
    TwoMoments,
)


def distribution(value: Any) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if hasattr(value, "rvs") and (hasattr(value, "dist") or getattr(value, "numargs", None) == 0):
        return ScipyLaw(law=value)
    if hasattr(value, "iccdf") and not isinstance(value, type):
        return ScipyLaw(law=RandomVariable.of(value))
    if isinstance(value, numbers.Real | datetime.timedelta) or (
        isinstance(value, str) and number_of(value) is not None
    ):
        return Deterministic(value=non_negative(value))
    if isinstance(value, ModelPart):
        raise BadInput("", f"{type(value).__name__} is no distribution. Give one, such as Exponential(mean=1).")
    return build_kind(KINDS, value, '{kind = "exponential", mean = 1}, or a number for a constant')


def whole_distribution(value: Any) -> Distribution:
    """A law on the whole numbers."""
    law = distribution(value)
    if isinstance(law, Uniform) and law.low.is_integer() and law.high.is_integer():
        require_short_table(law.high)
        return Empirical(values=tuple(range(int(law.low), int(law.high) + 1)))
    if isinstance(law, TwoMoments) and law.start is None:
        return law.replace(start=1)
    if not law.is_whole:
        what = "T holds rates, so this law" if isinstance(law, PhaseType) else f"this {law.kind} law"
        raise BadInput(
            "",
            f"{what} has values that are not whole numbers, and whole slots or customers are needed here. "
            "Use deterministic, pmf, geometric or a discrete phase_type, with whole values.",
        )
    return law


def tabulated_distribution(value: Any) -> Distribution:
    """A law on the whole numbers that is short enough to list."""
    law = whole_distribution(value)
    law.masses()
    return law


SizeDistribution = Annotated[Distribution, by(tabulated_distribution)]
