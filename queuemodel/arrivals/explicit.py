"""Arrival processes whose matrices are given, or nearly so."""

from __future__ import annotations

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.arrivals.scaling import enlarged, enlargement_note, more_often
from queuemodel.checks import Time, checked
from queuemodel.distributions import Deterministic, Distribution, DistributionLike, Poisson, SizeDistribution
from queuemodel.distributions.base import require_short_table
from queuemodel.parts.fields import Flag, Matrix, MatrixLike, MatrixList, NonNegative
from queuemodel.parts.stochastic_matrices import checked_chain, guess_time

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
    """A batch Markovian arrival process (BMAP), or in slotted time a D-BMAP, from its matrices.

    Parameters
    ----------
    D
        [D0, D1, ..., DK]. `Dk[i][j]` is the rate, or in slotted time the probability, of a move from phase i to phase j
        that brings k customers. As lists, arrays, a string in MATLAB's style, or the name of a file.
    normalize
        Repair rows that miss their sum by more than rounding explains.
    time
        "slotted" or "continuous". If left out, it follows from the matrices.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> arrivals = bl.BMAP([[[-3, 1], [1, -1]], [[1, 0], [0, 0]], [[1, 0], [0, 0]]])
    >>> arrivals.time, arrivals.batch_rate, arrivals.arrival_rate
    ('continuous', 1.0, 1.5)
    """

    kind: ClassVar[str] = "matrices"
    D: MatrixList
    normalize: Flag
    _repaired: Array

    def __init__(
        self,
        D: MatrixLike,
        normalize: bool = False,
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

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
    """A Markovian arrival process (MAP), or in slotted time a D-MAP, whose arrivals may be batches.

    As the `service` of a queue, its successive gaps are the service times.

    Parameters
    ----------
    D0
        The rates, or in slotted time the probabilities, of the moves of the phase that bring nobody. As lists, an
        array, a string in MATLAB's style, or the name of a file.
    D1
        Those of the moves that bring a batch.
    batch
        The distribution of the number of customers in a batch, or that number.
    normalize
        Repair rows that miss their sum by more than rounding explains.
    time
        "slotted" or "continuous". If left out, it follows from the matrices.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bursty = bl.MAP(D0="[-3.1 0.1; 0.05 -0.35]", D1=[[3, 0], [0, 0.3]])
    >>> round(bursty.arrival_rate, 3), round(bursty.autocorrelation(lag=1), 3)
    (1.2, 0.312)
    """

    kind: ClassVar[str] = "map"
    D0: Matrix
    D1: Matrix
    batch: SizeDistribution
    normalize: Flag
    _repaired: Array

    def __init__(
        self,
        D0: MatrixLike,
        D1: MatrixLike,
        batch: DistributionLike = 1,
        normalize: bool = False,
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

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
    """Arrivals in slotted time, independent from slot to slot: Geo or Geo^X in Kendall's notation.

    Parameters
    ----------
    count
        The distribution of the number that arrive in one slot.
    time
        "slotted", which need not be said.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bernoulli = bl.IndependentArrivals(bl.Pmf([0, 1], [0.7, 0.3]))
    >>> bl.Queue(bernoulli, bl.Geometric(mean=2)).kendall
    'Geo/Geo/1'
    """

    kind: ClassVar[str] = "independent"
    only_time: ClassVar[Time | None] = "slotted"
    instead: ClassVar[str] = 'kind = "poisson"'
    count: SizeDistribution

    def __init__(self, count: DistributionLike, *, time: Time | None = None, scale: float = 1.0) -> None:
        self._set_keys(locals())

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
    """A Poisson process in continuous time: M, or with batches M^X, in Kendall's notation.

    Parameters
    ----------
    rate
        Batches per unit of time.
    batch
        The distribution of the number of customers in a batch, or that number.
    time
        "continuous", which need not be said. In slots, use `IndependentArrivals(Poisson(mean))`.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.PoissonArrivals(rate=0.5, batch=3).arrival_rate
    1.5
    """

    kind: ClassVar[str] = "poisson"
    only_time: ClassVar[Time | None] = "continuous"
    instead: ClassVar[str] = 'kind = "independent" with count = {kind = "poisson", mean = ...}'
    rate: NonNegative
    batch: SizeDistribution

    def __init__(
        self, rate: float, batch: DistributionLike = 1, *, time: Time | None = None, scale: float = 1.0
    ) -> None:
        self._set_keys(locals())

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
