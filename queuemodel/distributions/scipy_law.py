"""A scipy.stats distribution, frozen or of the newer kind, as one of ours."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions.base import LONGEST_TABLE, NEGLIGIBLE, Distribution, atoms_of_masses, require_short_table
from queuemodel.errors import BadInput


class RandomVariable:
    """One of scipy's newer objects, such as `stats.Uniform(a=1, b=2)`, under the names that frozen ones have."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable

    @staticmethod
    def of(variable: Any) -> RandomVariable:
        discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(variable).__mro__)
        return (_WholeVariable if discrete else _VariableWithDensity)(variable)

    def support(self) -> Any:
        return self.variable.support()

    def moment(self, order: int) -> Any:
        return self.variable.moment(order, kind="raw")

    def sf(self, values: Any) -> Any:
        return self.variable.ccdf(np.asarray(values, dtype=float))

    def rvs(self, size: int, random_state: np.random.Generator) -> Any:
        return self.variable.sample(size, rng=random_state)

    def __repr__(self) -> str:
        return repr(self.variable)


class _WholeVariable(RandomVariable):
    def pmf(self, values: Any) -> Any:
        return self.variable.pmf(np.asarray(values, dtype=float))


class _VariableWithDensity(RandomVariable):
    def pdf(self, values: Any) -> Any:
        return self.variable.pdf(np.asarray(values, dtype=float))

    def logpdf(self, values: Any) -> Any:
        return self.variable.logpdf(np.asarray(values, dtype=float))

    def cdf(self, values: Any) -> Any:
        return self.variable.cdf(np.asarray(values, dtype=float))

    def median(self) -> Any:
        return self.variable.median()

    def ppf(self, chances: Any) -> Any:
        return self._inverse("icdf", chances)

    def isf(self, chances: Any) -> Any:
        return self._inverse("iccdf", chances)

    def _inverse(self, name: str, chances: Any) -> Any:
        """scipy 1.17 fails on small chances where it has only the other inverse in closed form."""
        try:
            return getattr(self.variable, name)(np.asarray(chances, dtype=float))
        except (RecursionError, TypeError):
            return getattr(self.variable, name)(np.asarray(chances, dtype=float), method="inversion")


class ScipyLaw(Distribution):
    kind: ClassVar[str] = "scipy"
    law: Any

    def __init__(self, law: Any) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if np.ndim(lowest := self.law.support()[0]):
            raise BadInput("", "this is an array of scipy distributions. Give one, with a number for each parameter.")
        if not lowest >= 0:
            raise BadInput("", f"this scipy distribution starts at {lowest:g}. Use one with no negative values.")
        if not math.isfinite(self.moment(1)):
            raise BadInput("", "this scipy distribution has no finite mean. Use one that has.")

    def moment(self, order: int) -> float:
        if hasattr(self.law, "pdf") and order >= self._tail_index:  # scipy would return a finite number
            return math.inf
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            value = float(self.law.moment(order))
        return value if value >= 0 else math.inf

    @cached_property
    def _tail_index(self) -> float:
        """The power at which the far tail falls, where it falls like a power."""
        with np.errstate(all="ignore"):
            near, middle, far = np.log(self.law.isf([1e-9, 1e-11, 1e-13]))
            first, second = np.log(100) / np.array([middle - near, far - middle])
            return float(second * 0.999) if abs(second / first - 1) < 0.01 else math.inf

    @property
    def is_whole(self) -> bool:
        values = self._listed_values()
        return hasattr(self.law, "pmf") and bool((values == np.floor(values)).all())

    @property
    def chance_of_zero(self) -> float:
        return float(self.law.pmf(0)) if hasattr(self.law, "pmf") else 0.0

    def _listed_values(self) -> Array:
        """All the values of a law built from a list of them; else the lowest."""
        listed = np.asarray(getattr(getattr(self.law, "dist", self.law), "xk", [0]), dtype=float)
        return listed - listed[0] + self.law.support()[0]

    @property
    def has_unlisted_tail(self) -> bool:
        return self._atoms is not None and self._atoms[0][-1] > LONGEST_TABLE / 2 and self.law.support()[1] == math.inf

    def atoms(self) -> tuple[Array, Array] | None:
        return self._atoms

    @cached_property
    def _atoms(self) -> tuple[Array, Array] | None:
        if not hasattr(self.law, "pmf"):
            return None
        listed = self._listed_values()
        if len(listed) > 1:
            probabilities = np.asarray(getattr(self.law, "dist", self.law).pk, dtype=float)
            return listed[probabilities > 0], probabilities[probabilities > 0]
        length = 64
        while self.law.sf(listed[0] + length) > NEGLIGIBLE and length < LONGEST_TABLE / 2:
            length *= 2
        if self.law.sf(listed[0] + length) > 1e-15:
            require_short_table(math.inf)
        steps, probabilities = atoms_of_masses(self.law.pmf(listed[0] + np.arange(length + 1)))
        return listed[0] + steps, probabilities

    def density_law(self) -> Any:
        return self.law

    def as_table(self, **instead: Any) -> dict[str, Any]:
        raise BadInput("", "a scipy distribution cannot be written to a model file. Use one of bmaplab's own kinds.")
