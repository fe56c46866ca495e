"""Arrival processes whose matrices are given, or nearly so."""

from functools import cached_property
from typing import ClassVar

import numpy as np
from pydantic import PrivateAttr

from queuemodel.arrays import Array
from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.checks import Time
from queuemodel.distributions import Deterministic, SizeDistribution
from queuemodel.fields import Flag, Matrix, MatrixList, NonNegative
from queuemodel.stochastic_matrices import checked_chain, guess_time

SINGLE = Deterministic(value=1)


class BMAP(ArrivalProcess):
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

    @property
    def D_shape(self) -> tuple[int, int]:
        return len(self.D), len(self.D[0])

    def _build(self) -> Array:
        return self._repaired


class MAP(ArrivalProcess):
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

    @cached_property
    def D_shape(self) -> tuple[int, int]:
        return len(self.batch.masses()), len(self.D0)

    def _build(self) -> Array:
        return _with_batches(self._repaired[0], self._repaired[1], self.batch.masses())


class IndependentArrivals(ArrivalProcess):
    """Slotted: each slot brings a number drawn from `count`, independently."""

    kind: ClassVar[str] = "independent"
    only_time: ClassVar[Time | None] = "slotted"
    instead: ClassVar[str] = 'kind = "poisson"'
    count: SizeDistribution

    @cached_property
    def D_shape(self) -> tuple[int, int]:
        return len(self.count.masses()), 1

    def _build(self) -> Array:
        return self.count.masses()[:, None, None]


class PoissonArrivals(ArrivalProcess):
    """Continuous: batches at this `rate`, with sizes drawn from `batch`."""

    kind: ClassVar[str] = "poisson"
    only_time: ClassVar[Time | None] = "continuous"
    instead: ClassVar[str] = 'kind = "independent" with count = {kind = "poisson", mean = ...}'
    rate: NonNegative
    batch: SizeDistribution = SINGLE

    @cached_property
    def D_shape(self) -> tuple[int, int]:
        return len(self.batch.masses()), 1

    def _build(self) -> Array:
        batches = np.array([[self.rate]])
        return _with_batches(-batches, batches, self.batch.masses())


def _with_batches(silent: Array, batches: Array, sizes: Array) -> Array:
    stack = sizes[:, None, None] * batches
    stack[0] += silent
    return stack
