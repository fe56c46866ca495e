"""Arrival processes whose matrices are given, or nearly so."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import PrivateAttr

from queuemodel.arrays import Array
from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.arrivals.scaling import enlarged, enlargement_note, more_often
from queuemodel.checks import Time, checked
from queuemodel.distributions import Deterministic, Distribution, Poisson, SizeDistribution
from queuemodel.distributions.base import require_short_table
from queuemodel.fields import Flag, Matrix, MatrixList, NonNegative
from queuemodel.stochastic_matrices import checked_chain, guess_time

SINGLE = Deterministic(value=1)


class ExplicitArrivals(ArrivalProcess):
    """In continuous time `scale` multiplies every rate. In slots it multiplies the chance of each batch."""

    @property
    def _unscaled_shape(self) -> tuple[int, int]:
        raise NotImplementedError

    def _unscaled(self) -> Array:
        raise NotImplementedError

    @property
    def _chance_factor(self) -> float:
        return self.scale if self.slotted else 1.0

    @cached_property
    def _enlargement(self) -> float:
        return more_often(self._unscaled(), self._chance_factor)[1] if self._chance_factor > 1 else 1.0

    def _check_scale(self) -> None:
        if self._enlargement > 1:
            checked("scale", require_short_table, self._unscaled_shape[0] * self._enlargement)
            self._notes.append(enlargement_note(self._enlargement))

    @property
    def D_shape(self) -> tuple[int, int]:
        count, order = self._unscaled_shape
        return math.ceil((count - 1) * self._enlargement) + 1, order

    def _build(self) -> Array:
        if not self.slotted:
            return self.scale * self._unscaled()
        return self._unscaled() if self._chance_factor == 1 else enlarged(*more_often(self._unscaled(), self.scale))


class BMAP(ExplicitArrivals):
    """`D` = [D0, D1, ..., DK]: rates of a BMAP, or probabilities of a D-BMAP."""

    kind: ClassVar[str] = "matrices"
    D: MatrixList
    normalize: Flag = False
    _repaired: Array = PrivateAttr()

    def _check(self) -> None:
        time = self.time or guess_time(self.D)
        self._settle("time", time)
        names = [f"D[{k}]" for k in range(len(self.D))]
        self._repaired = checked_chain(self.D, names, time, self.normalize, self._notes)
        self._check_scale()

    @property
    def _unscaled_shape(self) -> tuple[int, int]:
        return len(self.D), len(self.D[0])

    def _unscaled(self) -> Array:
        return self._repaired


class MAP(ExplicitArrivals):
    """Each transition in `D1` brings a batch whose size is drawn from `batch`."""

    kind: ClassVar[str] = "map"
    D0: Matrix
    D1: Matrix
    batch: SizeDistribution = SINGLE
    normalize: Flag = False
    _repaired: Array = PrivateAttr()

    def _check(self) -> None:
        time = self.time or guess_time([self.D0, self.D1])
        self._settle("time", time)
        self._repaired = checked_chain([self.D0, self.D1], ["D0", "D1"], time, self.normalize, self._notes)
        self._check_scale()

    @cached_property
    def _unscaled_shape(self) -> tuple[int, int]:
        return len(self.batch.masses()), len(self.D0)

    def _unscaled(self) -> Array:
        return with_batches(self._repaired[0], self._repaired[1], self.batch.masses())


class IndependentArrivals(ExplicitArrivals):
    """Slotted: each slot brings a number drawn from `count`, independently."""

    kind: ClassVar[str] = "independent"
    only_time: ClassVar[Time | None] = "slotted"
    instead: ClassVar[str] = 'kind = "poisson"'
    count: SizeDistribution

    def _check(self) -> None:
        super()._check()
        checked("scale", lambda count: count.masses(), self._count)
        self._check_scale()

    @cached_property
    def _count(self) -> Distribution:
        """A Poisson count stays one at any scale."""
        return Poisson(mean=self.count.mean * self.scale) if isinstance(self.count, Poisson) else self.count

    @property
    def _chance_factor(self) -> float:
        return 1.0 if isinstance(self.count, Poisson) else self.scale

    @cached_property
    def _unscaled_shape(self) -> tuple[int, int]:
        return len(self._count.masses()), 1

    def _unscaled(self) -> Array:
        return self._count.masses()[:, None, None]


class PoissonArrivals(ExplicitArrivals):
    """Continuous: batches at this `rate`, with sizes drawn from `batch`."""

    kind: ClassVar[str] = "poisson"
    only_time: ClassVar[Time | None] = "continuous"
    instead: ClassVar[str] = 'kind = "independent" with count = {kind = "poisson", mean = ...}'
    rate: NonNegative
    batch: SizeDistribution = SINGLE

    @cached_property
    def _unscaled_shape(self) -> tuple[int, int]:
        return len(self.batch.masses()), 1

    def _unscaled(self) -> Array:
        batches = np.array([[self.rate]])
        return with_batches(-batches, batches, self.batch.masses())


def with_batches(silent: Array, batches: Array, sizes: Array) -> Array:
    stack = sizes[:, None, None] * batches
    stack[0] += silent
    return stack
