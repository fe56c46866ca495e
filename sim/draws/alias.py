"""Draws from rows of finite laws in constant time, by the alias method (Walker, 1977; Vose, 1991).

A row of n entries has n equally likely cells. Cell i gives entry i with the chance keep[i], and else alias[i].
"""

from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.intrinsics import either, expect_short_loops
from queuemodel.jit.kernels import at, lean_kernel, step

MIXED = -1
GUIDE_ENTRIES, FINEST_GUIDE = 65_536, 2_048


class AliasArrays(NamedTuple):
    """An alias table as a kernel takes it."""

    starts: Integers
    keep: Array
    alias: Integers
    columns: Integers


class Guide(NamedTuple):
    """Each row of an alias table has `parts` places here, one for each equal part of [0, 1) (Chen and Asau, 1974).

    `entries` has the entry that every uniform number in that part picks, or MIXED. For a walk from row to row, `onward`
    has the first place of the row that is that entry's column.
    """

    parts: int
    entries: Integers
    onward: Integers


class AliasTable:
    """Row i of `weights` is one law over the columns. A draw is an index into `columns`."""

    def __init__(self, weights: Array) -> None:
        weights = np.where(weights > 1e-20 * weights.sum(axis=1, keepdims=True), weights, 0)  # no float would hit them
        weights[~weights.any(axis=1), 0] = 1
        rows, self.columns = np.nonzero(weights)
        self.starts = np.searchsorted(rows, np.arange(len(weights) + 1))
        self.keep = (weights * (np.diff(self.starts) / weights.sum(axis=1))[:, None])[rows, self.columns]
        self.alias = np.arange(len(rows))
        _pair(self.starts, self.keep, self.alias, np.zeros_like(self.alias), np.zeros_like(self.alias))

    @property
    def arrays(self) -> AliasArrays:
        return AliasArrays(self.starts, self.keep, self.alias, np.ascontiguousarray(self.columns))

    def draw(self, uniforms: Array, rows: Integers | int = 0) -> Integers:
        """The columns that these uniform numbers pick."""
        scaled = uniforms * (self.starts[rows + 1] - self.starts[rows])
        cell = scaled.astype(np.int64)
        entry = self.starts[rows] + cell
        return self.columns[np.where(scaled - cell < self.keep[entry], entry, self.alias[entry])]


def guide_table(table: AliasArrays) -> Guide:
    """Small enough for the processor's cache, and for 16 bits. Where many parts would be MIXED, there is only one."""
    cells = np.diff(table.starts)[:, None]
    parts = min(FINEST_GUIDE, 1 << (max(GUIDE_ENTRIES // len(cells), 1).bit_length() - 1))
    if 8 * cells.mean() > parts:
        return Guide(1, np.full(len(cells), MIXED, np.int16), np.zeros(len(cells), np.uint16))
    edges = np.arange(parts + 1) / parts
    low, high = edges[:-1] * cells, (edges[1:] - 2.0**-53) * cells  # the least and the greatest number, scaled
    cell = low.astype(np.int64)
    entry = table.starts[:-1, None] + cell
    always_kept = high - cell < np.minimum(table.keep[entry], 1)
    never_kept = (low - cell >= table.keep[entry]) & (high - cell < 1)
    entries = np.select([always_kept, never_kept], [entry, table.alias[entry]], MIXED).ravel()
    return Guide(parts, entries.astype(np.int16), (table.columns[entries] * parts).astype(np.uint16))


@step
def draw_column(table: AliasArrays, row: int, uniform: float) -> int:
    return table.columns[at(draw_entry(table, row, uniform))]


@step
def draw_entry(table: AliasArrays, row: int, uniform: float) -> int:
    """The whole part of the scaled number picks a cell of the row, and its fraction keeps that or takes its alias."""
    first = table.starts[at(row)]
    scaled = uniform * (table.starts[at(row + 1)] - first)
    cell = int(scaled)
    return either(scaled - cell < table.keep[at(first + cell)], first + cell, table.alias[at(first + cell)])


@lean_kernel
def _pair(starts: Integers, keep: Array, alias: Integers, small: Integers, large: Integers) -> None:
    expect_short_loops()
    for row in range(len(starts) - 1):
        smalls = larges = 0
        for entry in range(starts[row], starts[row + 1]):
            if keep[entry] < 1:
                small[smalls], smalls = entry, smalls + 1
            else:
                large[larges], larges = entry, larges + 1
        while smalls and larges:
            smalls -= 1
            short, donor = small[smalls], large[larges - 1]
            alias[short] = donor
            keep[donor] -= 1 - keep[short]
            if keep[donor] < 1:
                small[smalls], smalls, larges = donor, smalls + 1, larges - 1
