"""The admission rules, applied to a law over the number in the system."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.limits import require_entries
from analytic.markov.series import product, tail_sums
from queuemodel.arrays import Array, Integers
from queuemodel.queue import Queue

Meanwhile = Callable[[Array], Array]  # moves a law down, between the look that a batch takes and its joining


class Stretch(NamedTuple):
    """The levels from `first` up to `stop` treat batches alike. So many are `taken` of each size, unless `dropped`."""

    first: int
    stop: int | None
    taken: Integers
    dropped: float


class Admission:
    """What the batches of `D[size, phase, phase]` bring into this queue.

    With K the capacity, a batch of k that finds n adds a(n, k): min(k, K - n) under partial admission; k if it fits
    under complete rejection; and k if n < K under complete admission (Dudin et al.). Before that, it is
    dropped whole with the chance for n.
    """

    def __init__(self, queue: Queue, D: Array) -> None:
        self.rule, self.capacity, self.D = queue.admission, queue.capacity, D
        self.largest, self.drop = len(D) - 1, queue.drop_chances

    def admitted(self, found: int | Integers, batch: int | Integers) -> Integers:
        """How many of a batch get in when it finds this many."""
        if self.capacity is None:
            return batch + np.zeros_like(found)
        free = self.capacity - np.asarray(found)
        if self.rule == "partial":
            return np.clip(free, 0, batch)
        if self.rule == "complete_rejection":
            return np.where(batch <= free, batch, 0)
        return np.where(free > 0, batch, 0)

    def dropped(self, found: int | Integers) -> Array:
        return self.drop[np.minimum(found, len(self.drop) - 1)]

    @property
    def top(self) -> int | None:
        """The most that can be in the system."""
        overshoot = self.largest - 1 if self.rule == "complete_admission" else 0
        return None if self.capacity is None else self.capacity + overshoot

    @cached_property
    def stretches(self) -> list[Stretch]:
        changes, found = np.flatnonzero(np.diff(self.drop)) + 1, []
        changes = changes if self.top is None else changes[changes <= self.top]
        for first, stop, taken in self._by_room():
            inside = changes[(changes > first) & (changes < (np.inf if stop is None else stop))].tolist()
            for low, high in zip([first, *inside], [*inside, stop], strict=True):
                found.append(Stretch(low, high, taken, float(self.dropped(low))))
        return found

    def _by_room(self) -> list[tuple[int, int | None, Integers]]:
        sizes = np.arange(self.largest + 1)
        if self.capacity is None:
            return [(0, None, sizes)]
        crowded = self.capacity if self.rule == "complete_admission" else max(self.capacity - self.largest + 1, 0)
        near = [(level, level + 1, self.admitted(level, sizes)) for level in range(crowded, self.capacity)]
        return [*([(0, crowded, sizes)] if crowded else []), *near, (self.capacity, None, 0 * sizes)]

    def table(self, taken: Integers, dropped: float = 0.0) -> Array:
        """The matrices regrouped by the number admitted."""
        kept = int((taken == np.arange(len(taken))).sum())  # every rule admits whole batches up to some size
        table = self.D[:kept].copy()
        if kept < len(taken):
            table[taken[-1]] += self.D[kept:].sum(axis=0)
        if dropped:
            turned_away = dropped * table[1:].sum(axis=0)
            table[1:] *= 1 - dropped
            table[0] += turned_away
        return table

    def table_at(self, level: int) -> Array:
        return self.table(self.admitted(level, np.arange(len(self.D))), float(self.dropped(level)))

    def step_matrix(self, levels: int) -> sparse.csr_array:
        """One move of the arrivals over (level, phase). A batch stops at the last of these levels."""
        order, parts, count = self.D.shape[1], [], 0
        for first, stop, taken, dropped in (each for each in self.stretches if each.first < levels):
            table, level = self.table(taken, dropped), np.arange(first, min(stop or levels, levels))[:, None]
            rise, old, new = np.nonzero(table)
            count += len(level) * len(rise)
            require_entries(3 * count, "the steps of the arrival process")
            landing = np.minimum(level + rise, levels - 1)
            parts.append((level * order + old, landing * order + new, np.tile(table[rise, old, new], len(level))))
        rows, columns, data = (np.concatenate([x.ravel() for x in part]) for part in zip(*parts, strict=True))
        return sparse.csr_array((data, (rows, columns)), shape=(levels * order,) * 2)

    def after_batch(self, law: Array, meanwhile: Meanwhile | None = None) -> Array:
        """`law[level, ..., phase]` after one move of the arrivals: each law[n] D[k] goes to the level n + a(n, k)."""
        return self._spread(law, lambda table: table, meanwhile, self.D.shape[2])

    def positions(self, law: Array, counts: int = 1, meanwhile: Meanwhile | None = None) -> Array:
        """The flow of admitted customers by [place in the system, ..., (behind, phase)]. The first place is 1.

        `behind` counts those of their batch who are admitted after them, up to `counts` - 1, which stands for more too.
        So place n + j gets law[n] D[k] at a(n, k) - j behind.
        """

        def blocks(table: Array) -> Array:
            places = np.zeros((len(table), table.shape[1], min(counts, self.largest), table.shape[2]))
            for behind in range(min(counts, len(table) - 1)):
                places[1 : len(table) - behind, :, behind] = (table if behind < counts - 1 else tail_sums(table))[
                    behind + 1 :
                ]
            return places.reshape(*places.shape[:2], -1)

        return self._spread(law, blocks, meanwhile, min(counts, self.largest) * self.D.shape[2])

    def flows(self, law: Array) -> tuple[float, float]:
        """Customers admitted and lost, per slot or time unit, by batches that find `law[level, phase]`."""
        batches, sizes = self.D.sum(axis=2), np.arange(self.largest + 1)
        admitted = lost = 0.0
        for first, stop, taken, dropped in self.stretches:
            by_size = batches @ law[first:stop].sum(axis=0)
            admitted += (1 - dropped) * taken @ by_size
            lost += (sizes - taken + dropped * taken) @ by_size
        return float(admitted), float(lost)

    def batch_losses(self, law: Array) -> tuple[float, float]:
        """The flows of the batches that lose their first customer, and their last."""
        batches, sizes = self.D.sum(axis=2)[1:], np.arange(1, self.largest + 1)
        first_lost = last_lost = 0.0
        for first, stop, taken, dropped in self.stretches:
            by_size = batches @ law[first:stop].sum(axis=0)
            first_lost += by_size @ np.where(taken[1:] == 0, 1, dropped)
            last_lost += by_size @ np.where(taken[1:] < sizes, 1, dropped)
        return float(first_lost), float(last_lost)

    def flows_by_level(self, levels: int) -> tuple[Array, Array]:
        """The same as `flows`, for each [level, phase]."""
        batches, sizes = self.D.sum(axis=2), np.arange(self.largest + 1)
        admitted, lost = np.zeros((2, levels, self.D.shape[1]))
        for first, stop, taken, dropped in self.stretches:
            admitted[first:stop] = (1 - dropped) * taken @ batches
            lost[first:stop] = (sizes - taken + dropped * taken) @ batches
        return admitted, lost

    def overflow_by_level(self, levels: int) -> Array:
        """Those of the lost who were not dropped."""
        batches, sizes = self.D.sum(axis=2), np.arange(self.largest + 1)
        lost = np.zeros((levels, self.D.shape[1]))
        for first, stop, taken, dropped in self.stretches:
            lost[first:stop] = (1 - dropped) * (sizes - taken) @ batches
        return lost

    def _spread(self, law: Array, blocks: Callable[[Array], Array], meanwhile: Meanwhile | None, width: int) -> Array:
        levels = len(law) + self.largest
        result = np.zeros((levels if self.top is None else min(levels, self.top + 1), *law.shape[1:-1], width))
        for first, stop, taken, dropped in self.stretches:
            if first < len(law):
                part = law[first:stop]
                if meanwhile:
                    part, first = meanwhile(np.concatenate([0 * law[:first], part])), 0
                moved = product(part, blocks(self.table(taken, dropped)))
                result[first : first + len(moved)] += moved
        return result
