"""Draws from rows of finite laws in constant time, by the alias method (Walker, 1977; Vose, 1991).

A row of n entries has n equally likely cells. Cell i gives entry i with the chance keep[i], and else alias[i].
"""

from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.intrinsics import either
from queuemodel.jit.kernels import at, lean_kernel, step


class AliasArrays(NamedTuple):
    """An alias table as a kernel takes it."""

    starts: Integers
    keep: Array
    alias: Integers
    columns: Integers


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


@step
def draw_column(table: AliasArrays, row: int, uniform: float) -> int:
    entry = draw_entry(table.keep, table.alias, table.starts[at(row)], table.starts[at(row + 1)], uniform)
    return table.columns[at(entry)]


@step
def draw_entry(keep: Array, alias: Integers, first: int, stop: int, uniform: float) -> int:
    """The whole part of the scaled number picks a cell of the row, and its fraction keeps that or takes its alias."""
    scaled = uniform * (stop - first)
    cell = int(scaled)
    return either(scaled - cell < keep[at(first + cell)], first + cell, alias[at(first + cell)])


@lean_kernel
def _pair(starts: Integers, keep: Array, alias: Integers, small: Integers, large: Integers) -> None:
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
