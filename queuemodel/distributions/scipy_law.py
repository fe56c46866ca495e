"""A frozen scipy.stats distribution as one of ours."""

import math
import warnings
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions.base import LONGEST_TABLE, NEGLIGIBLE, Distribution, atoms_of_masses, require_short_table
from queuemodel.errors import BadInput


class ScipyLaw(Distribution):
    kind: ClassVar[str] = "scipy"
    law: Any

    def _check(self) -> None:
        lowest = self.law.support()[0]
        if not lowest >= 0:
            raise BadInput("", f"this scipy distribution starts at {lowest:g}. Use one with no negative values.")
        if not math.isfinite(self.moment(1)):
            raise BadInput("", "this scipy distribution has no finite mean. Use one that has.")

    def moment(self, order: int) -> float:
        if hasattr(self.law, "pdf") and order >= self._tail_index:  # scipy would return a finite number
            return math.inf
        with warnings.catch_warnings():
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

    def atoms(self) -> tuple[Array, Array] | None:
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

    def to_dict(self, **instead: Any) -> dict[str, Any]:
        raise BadInput("", "a scipy distribution cannot be written to a model file. Use one of bmaplab's own kinds.")
