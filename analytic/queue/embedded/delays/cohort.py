"""Groups of waiting customers, and the passing of time for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from analytic.queue.embedded.delays.axis import Kernel, TimeAxis
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.embedded.uniformized import Duration
from queuemodel.arrays import Array, Integers


class Cohort(NamedTuple):
    """mass[stream, term, one of `ahead`, state of the next service, state of a window].

    Each window has `counts` levels, and starts at the level `lowest`.
    """

    ahead: Integers
    lowest: Integers
    counts: int
    mass: Array

    @property
    def levels(self) -> Integers:
        """[one of `ahead`, 1, state of a window]."""
        return self.lowest[:, None, None] + np.repeat(np.arange(self.counts), self.mass.shape[-1] // self.counts)

    def holding(self, mass: Array) -> "Cohort":
        return self._replace(mass=mass)

    def rows(self, rows: slice | Array) -> "Cohort":
        return Cohort(self.ahead[rows], self.lowest[rows], self.counts, self.mass[:, :, rows])

    def split(self, level: int) -> tuple["Cohort", "Cohort"]:
        """The part below that level, and the rest."""
        return self.holding(self.mass * (self.levels < level)), self.holding(self.mass * (self.levels >= level))

    def with_windows(self, lowest: Integers, counts: int) -> "Cohort":
        """Their last level takes all above it. A window of one level has no phase."""
        if counts == 1:
            return Cohort(self.ahead, lowest, 1, self.mass.sum(axis=-1, keepdims=True))
        if counts == self.counts and (lowest == self.lowest).all():
            return self
        old = self.mass.reshape(*self.mass.shape[:-1], self.counts, -1)
        new = np.zeros((*old.shape[:-2], counts, old.shape[-1]))
        for row, shift in enumerate(self.lowest - lowest):
            used = old[:, :, row, :, max(-shift, 0) :]
            kept = min(counts - 1 - max(shift, 0), used.shape[-2])
            new[:, :, row, :, max(shift, 0) :][..., :kept, :] = used[..., :kept, :]
            new[:, :, row, :, -1] = used[..., kept:, :].sum(axis=-2)
        return Cohort(self.ahead, lowest, counts, new.reshape(*self.mass.shape[:-1], -1))


class Timing:
    """`late` is the flow of the customers whose time has passed the end of the axis."""

    def __init__(self, tagged: TaggedCustomer, axis: TimeAxis) -> None:
        self.tagged, self.axis, self.late = tagged, axis, 0.0
        self.window = lru_cache(maxsize=4)(tagged.window)
        self._kernels = cache(self._kernel), lru_cache(maxsize=len(tagged.drawn) + 3)(self._kernel)

    @contextmanager
    def nobody_late(self) -> Iterator[None]:
        """For a time whose late customers are counted on another path."""
        late = self.late
        yield
        self.late = late

    def last_slot(self, cohort: Cohort) -> Cohort:
        """Of a service, where departures come first. Its batch finds the bulk gone."""
        return self.timed(cohort, self.tagged.one_slot) if self.tagged.arrivals.departures_first else cohort

    def timed(self, cohort: Cohort, duration: Duration) -> Cohort:
        mass = np.zeros_like(cohort.mass)
        for rows, lowest in self.alike(cohort.lowest, cohort.counts) if cohort.mass.any() else ():
            kernel = self._kernels[cohort.counts > 1](duration, lowest, cohort.counts)
            mass[:, :, rows] = self.through(cohort.mass[:, :, rows], kernel)
        return cohort.holding(mass)

    def _kernel(self, duration: Duration, lowest: int, counts: int) -> Kernel:
        return self.axis.timed(duration, self.window(lowest, counts))

    def through(self, mass: Array, kernel: Kernel) -> Array:
        moved, late = kernel(mass.reshape(*self.axis.shape, -1, mass.shape[-1]))
        self.late += late
        return moved.reshape(*mass.shape[:-1], -1)

    def alike(self, lowest: Integers, counts: int) -> list[tuple[slice, int]]:
        """The runs of rows that have one window, with a level at which it starts."""
        if counts == 1:
            return [(slice(None), 0)]
        alike = self.tagged.alike(lowest, counts)
        firsts = np.flatnonzero(np.diff(alike, prepend=-1)).tolist()
        return [(slice(a, b), int(alike[a])) for a, b in zip(firsts, [*firsts[1:], len(alike)], strict=True)]
