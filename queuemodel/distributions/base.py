"""What every distribution tells about itself. Drawing from one is the simulator's job."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.errors import BadInput
from queuemodel.parts.model_part import ModelPart

NEGLIGIBLE = 1e-300  # endless supports are cut where this much is left
LONGEST_TABLE = 1_000_000


class Distribution(ModelPart):
    """The law of a service time, a batch size or a bulk size."""

    _public: ClassVar[tuple[str, ...]] = ("moment", "variance")

    def moment(self, order: int) -> float:
        """E[X ** order], which may be infinite."""
        raise NotImplementedError

    @property
    def variance(self) -> float:
        """Var(X), which may be infinite."""
        return max(self.moment(2) - self.moment(1) ** 2, 0.0)

    @property
    def is_whole(self) -> bool:
        """Whether every value is a whole number."""
        return False

    @property
    def chance_of_zero(self) -> float:
        return 0.0

    def atoms(self) -> tuple[Array, Array] | None:
        """Increasing values with their probabilities; None for a law with a density."""
        return None

    @property
    def has_unlisted_tail(self) -> bool:
        """Whether `atoms` ends where the chance beyond is negligible, but its share of the moments may not be."""
        return False

    def density_law(self) -> Any:
        """A law with a density, as an object with scipy's `pdf`, `sf` and `isf`."""
        raise NotImplementedError

    def phase_type(self) -> tuple[Array, Array] | None:
        """(alpha, T), if the law is phase-type by construction: discrete when `is_whole`."""
        return None

    def chance_above(self, value: float) -> float:
        """P(X > value)."""
        if (form := self.phase_type()) is not None:
            from scipy.linalg import expm

            lasting = np.linalg.matrix_power(form[1], int(value)) if self.is_whole else expm(form[1] * value)
            return float(abs(form[0] @ lasting).sum())
        if (atoms := self.atoms()) is not None:
            return float(atoms[1][atoms[0] > value].sum())
        return float(self.density_law().sf(value))

    def masses(self) -> Array:
        """P(X = 0), P(X = 1), ... of a law on the whole numbers."""
        atoms = self.atoms()
        assert atoms is not None and self.is_whole
        values, probabilities = atoms
        require_short_table(values[-1])
        return np.bincount(values.astype(np.int64), probabilities)

    def expect(self, function: Callable[[float], Array]) -> Array:
        """E[function(X)] of a bounded function, to about 1e-12."""
        if (atoms := self.atoms()) is not None:
            return np.sum([p * function(x) for x, p in zip(*atoms, strict=True) if p > 1e-20], axis=0)
        from scipy.integrate import quad_vec

        law = self.density_law()
        # The variable is -log P(X > x), which spreads out the tail.
        return quad_vec(lambda y: math.exp(-y) * function(law.isf(math.exp(-y))), 0, 40, epsabs=1e-14, epsrel=1e-12)[0]


class AtomicDistribution(Distribution):
    """A law that `atoms` describes in full."""

    def atoms(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def moment(self, order: int) -> float:
        values, probabilities = self.atoms()
        return float(probabilities @ values**order)

    @property
    def variance(self) -> float:
        values, probabilities = self.atoms()
        return float(probabilities @ (values - self.moment(1)) ** 2)

    @property
    def is_whole(self) -> bool:
        values = self.atoms()[0]
        return bool((values == np.floor(values)).all())

    @property
    def chance_of_zero(self) -> float:
        values, probabilities = self.atoms()
        return float(probabilities[0]) if values[0] == 0 else 0.0


def require_short_table(length: float) -> None:
    if not length <= LONGEST_TABLE:
        raise BadInput(
            "",
            f"this law reaches beyond {LONGEST_TABLE:,}, the longest table of whole values. "
            "Use a larger unit, or a pmf with a shorter tail.",
        )


def atoms_of_masses(masses: Array) -> tuple[Array, Array]:
    values = np.flatnonzero(masses > NEGLIGIBLE)
    return values.astype(float), masses[values] / masses[values].sum()
