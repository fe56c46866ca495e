"""The MAPs that the literature knows by name, each from the numbers that it is usually given by."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pydantic import PrivateAttr, ValidationInfo, field_validator

from queuemodel.arrays import Array
from queuemodel.arrivals.explicit import SINGLE, ExplicitArrivals, with_batches
from queuemodel.arrivals.moment_matching import matched_map
from queuemodel.checks import checked
from queuemodel.distributions import Distribution, Poisson, SizeDistribution, distribution
from queuemodel.distributions.base import require_short_table
from queuemodel.distributions.phase_type import exit_chances, stages_in_slots
from queuemodel.durations import duration
from queuemodel.errors import BadInput
from queuemodel.fields import Flag, Matrix, NonNegative, Number, Positive, Weights
from queuemodel.stochastic_matrices import checked_chain, guess_time


class ModulatedPoisson(ExplicitArrivals):
    """In slots, the number of batches is Poisson with the mean of the phase in which the slot begins."""

    _sizes: Array = PrivateAttr()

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
    """A Markov-modulated Poisson process: one of `rates` for each phase, which moves by `transitions`."""

    kind: ClassVar[str] = "mmpp"
    rates: Weights
    transitions: Matrix
    batch: SizeDistribution = SINGLE
    normalize: Flag = False
    _repaired: Array = PrivateAttr()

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
    """An interrupted Poisson process: `rate` while it is on, and nothing while it is off. Phase 1 is on."""

    kind: ClassVar[str] = "ipp"
    rate: NonNegative
    mean_on: Positive
    mean_off: Positive
    batch: SizeDistribution = SINGLE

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

    _pair: tuple[Array, Array] = PrivateAttr()
    _sizes: Array = PrivateAttr()

    def _derive(self, silent: Array, batches: Array, batch: Distribution) -> None:
        self._pair, self._sizes = (silent, batches), batch.masses()
        self._check_scale()

    @property
    def _unscaled_shape(self) -> tuple[int, int]:
        return len(self._sizes), len(self._pair[0])

    def _unscaled(self) -> Array:
        return with_batches(*self._pair, self._sizes)


class Renewal(DerivedMAP):
    """Independent gaps of the law `interarrival`: phase-type, or in slotted time any law on whole slots."""

    kind: ClassVar[str] = "renewal"
    interarrival: Distribution
    batch: SizeDistribution = SINGLE

    @field_validator("interarrival", mode="plain")
    @classmethod
    def _read_interarrival(cls, value: Any, info: ValidationInfo) -> Distribution:
        law = distribution(value)
        return duration(law, (info.data.get("time") or _time_of(law)) == "slotted", "a gap")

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
    """A MAP or D-MAP with this `rate` of batches, whose gaps have this `scv` and this `correlation` at lag 1."""

    kind: ClassVar[str] = "moment_map"
    rate: Positive
    scv: NonNegative
    correlation: Number = 0.0
    batch: SizeDistribution = SINGLE

    def _check(self) -> None:
        self._settle("time", self.time or "continuous")
        self._derive(*matched_map(self.rate, self.scv, self.correlation, self.slotted), self.batch)
