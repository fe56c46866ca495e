"""The MAPs that the literature knows by name, each from the numbers that it is usually given by."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals.explicit import SINGLE, ExplicitArrivals, with_batches
from queuemodel.arrivals.moment_matching import matched_map
from queuemodel.checks import Time, checked
from queuemodel.distributions import Distribution, DistributionLike, Poisson, SizeDistribution, distribution
from queuemodel.distributions.base import require_short_table
from queuemodel.distributions.durations import duration
from queuemodel.distributions.phase_type import exit_chances, stages_in_slots
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Flag, Matrix, MatrixLike, NonNegative, Number, Positive, VectorLike, Weights
from queuemodel.parts.stochastic_matrices import checked_chain, guess_time


class ModulatedPoisson(ExplicitArrivals):
    """In slots, the number of batches is Poisson with the mean of the phase in which the slot begins."""

    _sizes: Array

    def _modulation(self) -> tuple[Array, Array]:
        """The rate in each phase, and the moves of the phase."""
        raise NotImplementedError

    def _check_batches(self, batch: Distribution, rates_key: str) -> None:
        if self.slotted and batch != SINGLE:
            raise BadInput("batch", "in slotted time the count of a slot is its batch. Leave it out.")
        self._sizes = batch.masses()
        if self.slotted:
            checked(rates_key, require_short_table, 2 * self.scale * self._modulation()[0].max())

    @property
    def _chance_factor(self) -> float:
        return 1.0  # a Poisson count stays one at any scale

    @cached_property
    def _counts(self) -> list[Array]:
        return [Poisson(mean=rate * self.scale).masses() for rate in self._modulation()[0].tolist()]

    @cached_property
    def _unscaled_shape(self) -> tuple[int, int]:
        return max(map(len, self._counts)) if self.slotted else len(self._sizes), len(self._modulation()[0])

    def _unscaled(self) -> Array:
        rates, moves = self._modulation()
        if not self.slotted:
            return with_batches(moves - np.diag(rates), np.diag(rates), self._sizes)
        counts = np.zeros(self._unscaled_shape)
        for phase, masses in enumerate(self._counts):
            counts[: len(masses), phase] = masses
        return counts[:, :, None] * moves


class MMPP(ModulatedPoisson):
    """A Markov-modulated Poisson process: its rate follows a Markov chain of phases.

    Parameters
    ----------
    rates
        The rate of batches in each phase. In slotted time, the mean of the Poisson number that a slot brings.
    transitions
        The generator of the phases, or in slotted time their stochastic matrix.
    batch
        The distribution of the number of customers in a batch, or that number. Only in continuous time.
    normalize
        Repair rows that miss their sum by more than rounding explains.
    time
        "slotted" or "continuous". If left out, it follows from the matrices.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.MMPP(rates=[3, 1], transitions=[[-0.1, 0.1], [0.1, -0.1]]).arrival_rate
    2.0
    """

    kind: ClassVar[str] = "mmpp"
    rates: Weights
    transitions: Matrix
    batch: SizeDistribution
    normalize: Flag
    _repaired: Array

    def __init__(
        self,
        rates: VectorLike,
        transitions: MatrixLike,
        batch: DistributionLike = 1,
        normalize: bool = False,
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        time = self.time or ("continuous" if self.transitions == ((0.0,),) else guess_time([self.transitions]))
        self._settle("time", time)
        self._repaired = checked_chain([self.transitions], ["transitions"], time, self.normalize, self._notes)[0]
        if len(self.rates) != len(self.transitions):
            raise BadInput(
                "rates",
                f"there are {len(self.rates)} for {len(self.transitions)} rows of transitions. Give one for each.",
            )
        self._check_batches(self.batch, "rates")

    def _modulation(self) -> tuple[Array, Array]:
        return np.array(self.rates), self._repaired


class IPP(ModulatedPoisson):
    """An interrupted Poisson process: one source that is on (phase 1) and off (phase 0) by turns.

    Parameters
    ----------
    rate
        The rate of batches while it is on.
    mean_on, mean_off
        The mean lengths of the two periods, which are exponential, or in slotted time geometric.
    batch
        The distribution of the number of customers in a batch, or that number. Only in continuous time.
    time
        "continuous" if left out, or "slotted".
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.IPP(rate=4, mean_on=1, mean_off=3).arrival_rate
    1.0
    """

    kind: ClassVar[str] = "ipp"
    rate: NonNegative
    mean_on: Positive
    mean_off: Positive
    batch: SizeDistribution

    def __init__(
        self,
        rate: float,
        mean_on: float,
        mean_off: float,
        batch: DistributionLike = 1,
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        self._settle("time", self.time or "continuous")
        for key, mean in (("mean_on", self.mean_on), ("mean_off", self.mean_off)):
            if mean < (1 if self.slotted else 1e-100):
                raise BadInput(
                    key, f"{mean:g} is too short. Give the mean length, in slots if slotted, and not a rate."
                )
        self._check_batches(self.batch, "rate")

    def _modulation(self) -> tuple[Array, Array]:
        moves = np.array([[-1 / self.mean_off, 1 / self.mean_off], [1 / self.mean_on, -1 / self.mean_on]])
        return np.array([0, self.rate]), moves + self.slotted * np.eye(2)


class DerivedMAP(ExplicitArrivals):
    """One whose D0 and D1 follow from its keys."""

    _pair: tuple[Array, Array]
    _sizes: Array

    def _derive(self, silent: Array, batches: Array, batch: Distribution) -> None:
        self._pair, self._sizes = (silent, batches), batch.masses()
        self._check_scale()

    @property
    def _unscaled_shape(self) -> tuple[int, int]:
        return len(self._sizes), len(self._pair[0])

    def _unscaled(self) -> Array:
        return with_batches(*self._pair, self._sizes)


class Renewal(DerivedMAP):
    """A renewal process, whose gaps are independent: GI in Kendall's notation.

    Parameters
    ----------
    interarrival
        The distribution of a gap: phase-type, or in slotted time any on whole slots.
    batch
        The distribution of the number of customers in a batch, or that number.
    time
        "slotted" or "continuous". If left out, slotted for a geometric or discrete phase-type gap.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Queue(bl.Renewal(bl.Erlang(stages=4, mean=2)), bl.Exponential(mean=1)).kendall
    'E4/M/1'
    """

    kind: ClassVar[str] = "renewal"
    interarrival: Distribution
    batch: SizeDistribution

    def __init__(
        self,
        interarrival: DistributionLike,
        batch: DistributionLike = 1,
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

    def _read_interarrival(self, value: Any) -> Distribution:
        if (law := distribution(value)).chance_of_zero == 1:
            raise BadInput("", "it is always 0, so time would stand still. Give gaps with a mean above 0.")
        return duration(law, (self.time or _time_of(law)) == "slotted", "a gap")

    def _check(self) -> None:
        law = self.interarrival
        self._settle("time", self.time or _time_of(law))
        first, moves = checked("interarrival", self._stages, law)
        self._derive(moves, np.outer(exit_chances(moves, self.slotted), first), self.batch)

    def _stages(self, law: Distribution) -> tuple[Array, Array]:
        if self.slotted:
            return stages_in_slots(law)
        if (form := law.phase_type()) is None or law.is_whole:
            raise BadInput(
                "",
                f"this {law.kind} law is not phase-type. Use one that is, such as "
                f'{{kind = "two_moments", mean = {law.moment(1):.4g}, scv = {_usable_scv(law):.4g}}}'
                + (', or set time = "slotted".' if law.is_whole else "."),
            )
        return form


def _time_of(law: Distribution) -> str:
    return "slotted" if law.is_whole and law.phase_type() else "continuous"


def _usable_scv(law: Distribution) -> float:
    return float(np.clip(law.variance / law.moment(1) ** 2, 0.01, 100))


class MomentMAP(DerivedMAP):
    """A MAP or D-MAP that is built from three statistics, for when there are no matrices and no trace.

    Parameters
    ----------
    rate
        Batches per unit of time.
    scv
        The squared coefficient of variation of the gaps between batches: their variance over their squared mean.
    correlation
        That of two successive gaps. One that cannot be reached is refused, with the feasible range.
    batch
        The distribution of the number of customers in a batch, or that number.
    time
        "continuous" if left out, or "slotted".
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bursty = bl.MomentMAP(rate=0.8, scv=4, correlation=0.3)
    >>> bursty.phases, round(bursty.autocorrelation(lag=2), 3)
    (2, 0.24)
    """

    kind: ClassVar[str] = "moment_map"
    rate: Positive
    scv: NonNegative
    correlation: Number
    batch: SizeDistribution

    def __init__(
        self,
        rate: float,
        scv: float,
        correlation: float = 0.0,
        batch: DistributionLike = 1,
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        self._settle("time", self.time or "continuous")
        self._derive(*matched_map(self.rate, self.scv, self.correlation, self.slotted), self.batch)
