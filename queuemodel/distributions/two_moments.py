"""A law from its mean and its squared coefficient of variation."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions.base import Distribution, atoms_of_masses, require_short_table
from queuemodel.distributions.continuous import Gamma, Lognormal
from queuemodel.distributions.discrete import Deterministic, Geometric, Pmf
from queuemodel.distributions.phase_type import Erlang, Exponential, Hyperexponential, PhaseType
from queuemodel.errors import BadInput
from queuemodel.parts.fields import NonNegative, Positive

MOST_STAGES = 200
LARGEST_SCV = 1e12
CLOSE = 1e-12


class TwoMoments(Distribution):
    """A distribution with a given mean and variability, for when nothing more is known.

    Parameters
    ----------
    mean
        Its mean.
    scv
        Its squared coefficient of variation: the variance over the squared mean.
    family
        Which kind to build. The phase-type one has the fewest stages that will do.
    start
        Puts it on the whole numbers from this one on. Where those are needed, it starts at 1 unless told.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.TwoMoments(mean=2, scv=0.25).law
    Erlang(stages=4, mean=2)
    """

    kind: ClassVar[str] = "two_moments"
    mean: Positive
    scv: NonNegative
    family: Literal["phase_type", "gamma", "lognormal"]
    start: Literal[0, 1] | None
    _public: ClassVar[tuple[str, ...]] = ("law",)

    def __init__(
        self,
        mean: float,
        scv: float,
        family: Literal["phase_type", "gamma", "lognormal"] = "phase_type",
        start: Literal[0, 1] | None = None,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if self.scv > LARGEST_SCV or not 1e-100 < self.mean < 1e100:
            key = "scv" if self.scv > LARGEST_SCV else "mean"
            raise BadInput(key, f"{getattr(self, key):g} is out of range. Write one nearer to 1.")
        if self.start is None:
            return
        if self.family != "phase_type":
            raise BadInput("family", f"a {self.family} law has values that are not whole numbers. Leave it out.")
        if self.mean < self.start or (self.mean == self.start and self.scv):
            raise BadInput(
                "mean", f"{self.mean:g} is too small for a law that starts at 1. Raise it, or set start = 0."
            )
        if self.scv * self.mean**2 < least_variance(self.mean) * (1 - 1e-9):
            least = least_variance(self.mean) / self.mean**2
            raise BadInput("scv", f"whole numbers with the mean {self.mean:g} have at least {least:.6g}. Raise it.")

    @cached_property
    def law(self) -> Distribution:
        """The law of a common kind that it stands for."""
        if self.start is not None:
            return _from_zero(self.mean, self.variance) if self.start == 0 else whole_law(self.mean, self.variance)
        if self.scv == 0:
            return Deterministic(value=self.mean)
        if self.family == "lognormal":
            square = math.log1p(self.scv)
            return Lognormal(mu=math.log(self.mean) - square / 2, sigma=math.sqrt(square))
        if self.family == "gamma" or self.scv < 1 / MOST_STAGES:
            return Gamma(shape=1 / self.scv, mean=self.mean)
        return stage_law(self.mean, self.scv)

    def moment(self, order: int) -> float:
        return self.mean if order == 1 else self.law.moment(order)

    @property
    def variance(self) -> float:
        return self.scv * self.mean**2

    @property
    def is_whole(self) -> bool:
        return self.law.is_whole

    @property
    def chance_of_zero(self) -> float:
        return self.law.chance_of_zero

    def atoms(self) -> tuple[Array, Array] | None:
        return self.law.atoms()

    def density_law(self) -> Any:
        return self.law.density_law()

    def phase_type(self) -> tuple[Array, Array] | None:
        return self.law.phase_type()


def least_variance(mean: float) -> float:
    """Of whole numbers with this mean."""
    return mean % 1 * (1 - mean % 1)


def stage_law(mean: float, scv: float) -> Distribution:
    """The phase-type law with the fewest stages (Tijms, 2003, appendix B).

    Above 1, two exponential branches each carry half the mean, with the chances (1 +- sqrt((c - 1) / (c + 1))) / 2.
    Below, with 1 / k <= c < 1 / (k - 1), k equal stages, of which the first is skipped with the chance

        p = (k c - sqrt(k (1 + c) - k^2 c)) / (1 + c).
    """
    if abs(scv - 1) < CLOSE:
        return Exponential(mean=mean)
    if scv > 1:
        rare = _rare_branch((scv - 1) / 2)
        return Hyperexponential(probabilities=(1 - rare, rare), means=(mean / 2 / (1 - rare), mean / 2 / rare))
    stages, skip = _stages_and_skip(scv)
    if not skip:
        return Erlang(stages=stages, mean=mean)
    moves = (stages - skip) / mean * (np.eye(stages, k=1) - np.eye(stages))
    return _in_a_row(stages, skip, moves)


def whole_law(mean: float, variance: float) -> Distribution:
    """The same on 1, 2, ..., with geometric stages (after Adan, van Eenige and Resing, 1995).

    Geometric stages of the total mean m have the variance of exponential ones, less m. So their number is the one that
    `stage_law` has for the variance v + m.
    """
    geometric = mean * (mean - 1)
    if variance <= least_variance(mean) * (1 + 1e-9) + CLOSE:
        low = float(math.floor(mean))
        return Pmf(values=(low, low + 1), probabilities=(1 - mean % 1, mean % 1))
    if abs(variance - geometric) < CLOSE * geometric:
        return Geometric(mean=mean)
    if variance > geometric:  # what the branches add to 1 is balanced, so neither mean falls below 1
        rare = _rare_branch((variance - geometric) / 2 / (mean - 1) ** 2)
        beyond = (mean - 1) / 2 / np.array([1 - rare, rare])
        return PhaseType(alpha=(1 - rare, rare), T=np.diag(beyond / (1 + beyond)).tolist())
    stages, skip = _stages_and_skip((variance + mean) / mean**2)
    ending = min((stages - skip) / mean, 1.0)
    if stages > MOST_STAGES:
        return _listed(stages, skip, ending)
    return _in_a_row(stages, skip, ending * np.eye(stages, k=1) + (1 - ending) * np.eye(stages))


def _stages_and_skip(scv: float) -> tuple[int, float]:
    stages = math.ceil(1 / scv * (1 - CLOSE))
    if abs(stages * scv - 1) < CLOSE:
        return stages, 0.0
    root = math.sqrt(max(stages * (1 - (stages - 1) * scv), 0))
    return stages, min(max((stages * scv - root) / (1 + scv), 0.0), 1.0)


def _rare_branch(between: float) -> float:
    """Of two branches that each carry half the mean, and whose means have this squared variation: the lesser chance."""
    return 0.5 / (1 + between) / (1 + math.sqrt(between / (1 + between)))


def _in_a_row(stages: int, skip: float, moves: Array) -> PhaseType:
    return PhaseType(alpha=(1 - skip, skip, *[0.0] * (stages - 2))[:stages], T=moves.tolist())


def _listed(stages: int, skip: float, ending: float) -> Pmf:
    from scipy.stats import nbinom

    length = stages / ending + 40 * math.sqrt(stages) / ending
    require_short_table(length)
    slots = np.arange(int(length) + 1)
    masses = sum(chance * nbinom.pmf(slots - k, k, ending) for chance, k in ((1 - skip, stages), (skip, stages - 1)))
    values, chances = atoms_of_masses(np.asarray(masses))
    return Pmf(values=values.tolist(), probabilities=chances.tolist())


def _from_zero(mean: float, variance: float) -> Pmf:
    atoms = whole_law(mean + 1, variance).atoms()
    assert atoms is not None
    return Pmf(values=(atoms[0] - 1).tolist(), probabilities=atoms[1].tolist())
