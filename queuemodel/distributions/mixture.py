"""One of several laws, chosen by chance and lengthened by a constant. No model file has it: it sums up the services."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions.base import Distribution
from queuemodel.distributions.discrete import merged_atoms


class Part(NamedTuple):
    chance: float
    law: Distribution
    added: float = 0.0

    def moment(self, order: int) -> float:
        """E[(X + c)^n], by the binomial theorem."""
        lower = range(order if self.added else 0)
        terms = (math.comb(order, k) * self.added ** (order - k) * (self.law.moment(k) if k else 1) for k in lower)
        return self.law.moment(order) + sum(terms)


class Mixture(Distribution):
    kind: ClassVar[str] = "mixture"
    parts: tuple[Part, ...]

    def __init__(self, parts: tuple[Part, ...]) -> None:
        self._set_keys(locals())

    def moment(self, order: int) -> float:
        return float(sum(part.chance * part.moment(order) for part in self.parts))

    @property
    def is_whole(self) -> bool:
        return all(part.law.is_whole and part.added % 1 == 0 for part in self.parts)

    @property
    def chance_of_zero(self) -> float:
        return float(sum(part.chance * part.law.chance_of_zero for part in self.parts if not part.added))

    def atoms(self) -> tuple[Array, Array] | None:
        values, chances = [], []
        for chance, law, added in self.parts:
            if (atoms := law.atoms()) is None:
                return None
            values.append(atoms[0] + added)
            chances.append(chance * atoms[1])
        return merged_atoms(np.concatenate(values), np.concatenate(chances))

    def chance_above(self, value: float) -> float:
        return float(
            sum(chance * (value < added or law.chance_above(value - added)) for chance, law, added in self.parts)
        )


def mixture(parts: Iterable[Part]) -> Distribution:
    """The chances are scaled to sum to 1."""
    likely = [part for part in parts if part.chance > 0]
    if len(likely) == 1 and not likely[0].added:
        return likely[0].law
    total = sum(part.chance for part in likely)
    return Mixture(parts=tuple(part._replace(chance=float(part.chance / total)) for part in likely))


def parts_of(law: Distribution) -> tuple[Part, ...]:
    return law.parts if isinstance(law, Mixture) else (Part(1.0, law),)
