"""Identical on/off sources in slotted time. The phase is the number that are on."""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.arrivals.scaling import enlarged, enlargement_note
from queuemodel.checks import Time
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Chance, Count, Positive

MOST_ENLARGED = 100  # sources, and times the size of their batches


class OnOff(ArrivalProcess):
    """Identical on/off sources in slotted time. The phase is the number that are on.

    Parameters
    ----------
    sources
        How many there are.
    mean_on, mean_off
        The mean lengths of a source's two periods, in slots.
    emit
        The chance that a source sends a customer in a slot in which it is on.
    switching
        Whether each source switches by itself, or at most one of them does in a slot.
    time
        "slotted", which need not be said.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.OnOff(sources=8, mean_on=10, mean_off=30, emit=0.25).arrival_rate
    0.5
    """

    kind: ClassVar[str] = "on_off"
    only_time: ClassVar[Time | None] = "slotted"
    instead: ClassVar[str] = 'kind = "sources" with a two-phase map as its source'
    sources: Count
    mean_on: Positive
    mean_off: Positive
    emit: Chance
    switching: Literal["independent", "one_at_a_time"]

    def __init__(
        self,
        sources: int,
        mean_on: float,
        mean_off: float,
        emit: float,
        switching: Literal["independent", "one_at_a_time"] = "independent",
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        super()._check()
        for key, mean in (("mean_on", self.mean_on), ("mean_off", self.mean_off)):
            if mean < 1:
                raise BadInput(key, f"{mean:g} is less than one slot. Give the mean length in slots, not a rate.")
            if self.switching == "one_at_a_time" and mean < self.sources:
                raise BadInput(
                    key,
                    f"with one switch a slot, {self.sources} sources would switch with chance "
                    f'{self.sources / mean:.3g}. Make it at least {self.sources}, or set switching = "independent".',
                )
        if self.enlargement > 1:
            if self.sources >= MOST_ENLARGED or self.enlargement > MOST_ENLARGED:
                raise BadInput(
                    "scale", f"it takes emit to {self.enlargement:.4g}, above 1. Write at most {1 / self.emit:.6g}."
                )
            self._notes.append(enlargement_note(self.enlargement))

    @property
    def chance(self) -> float:
        """`emit` at this scale."""
        return min(self.emit * self.scale, 1.0)

    @property
    def enlargement(self) -> float:
        """The part of the scale that `emit` has no room for."""
        return self.emit * self.scale if self.emit * self.scale > 1 + 1e-14 else 1.0

    @property
    def D_shape(self) -> tuple[int, int]:
        return math.ceil(self.sources * self.enlargement) + 1, self.sources + 1

    @property
    def share_on(self) -> float:
        return self.mean_on / (self.mean_on + self.mean_off)

    @cached_property
    def stationary(self) -> Array:
        return binomial_masses(self.sources, self.share_on)

    @cached_property
    def arrival_rate(self) -> float:
        return self.sources * self.share_on * self.emit * self.scale

    @property
    def batch_rate(self) -> float:
        with np.errstate(divide="ignore"):
            return float(-np.expm1(self.sources * np.log1p(-self.share_on * self.chance)))

    @cached_property
    def relaxation_time(self) -> float:
        return 1 / (1 / self.mean_on + 1 / self.mean_off)

    def _build(self) -> Array:
        everyone = np.arange(self.phases)
        return enlarged(self.matrices_among(everyone, self.sources), self.enlargement)

    def matrices_among(self, phases: np.ndarray, largest_batch: int) -> Array:
        """The part of the matrices for these phases and for batches up to this size."""
        emitted = np.zeros((largest_batch + 1, len(phases)))
        for row, on in enumerate(phases):
            masses = binomial_masses(on, self.chance)[: largest_batch + 1]
            emitted[: len(masses), row] = masses
        return emitted[:, :, None] * np.array([self._switches(on)[phases] for on in phases])

    def _switches(self, on: int) -> Array:
        off = self.sources - on
        if self.switching == "independent":
            return np.convolve(binomial_masses(on, 1 / self.mean_on)[::-1], binomial_masses(off, 1 / self.mean_off))
        down, up = on / self.mean_on, off / self.mean_off
        row = np.zeros(self.phases + 2)
        row[on : on + 3] = down, max(1 - down - up, 0), up
        return row[1:-1]


def binomial_masses(trials: int, chance: float) -> Array:
    from scipy.special import gammaln, xlog1py, xlogy

    k = np.arange(trials + 1)
    ways = gammaln(trials + 1) - gammaln(k + 1) - gammaln(trials - k + 1)
    masses = np.exp(ways + xlogy(k, chance) + xlog1py(trials - k, -chance))
    return masses / masses.sum()
