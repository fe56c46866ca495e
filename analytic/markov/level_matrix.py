"""A sparse matrix over levels 0, 1, ... that never moves up, and whose rows repeat from some level on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from queuemodel.arrays import Array


@dataclass(frozen=True)
class LevelMatrix:
    """`rows` covers the first levels, of `block` states each. Every higher level moves like the last of them."""

    rows: sparse.csr_array
    block: int

    @property
    def listed(self) -> int:
        return int(self.rows.shape[0]) // self.block

    @cached_property
    def drops(self) -> dict[int, sparse.csr_array]:
        """The repeating rows, by the number of levels that they fall."""
        last = self.rows[-self.block :]
        return {
            self.listed - 1 - int(level): last[:, level * self.block : (level + 1) * self.block]
            for level in np.unique(last.indices // self.block)
        }

    def over(self, levels: int) -> sparse.csr_array:
        """The matrix written out for this many levels."""
        size, extra = levels * self.block, levels - self.listed
        if extra <= 0:
            return self.rows[:size, :size]
        last = self.rows[-self.block :]
        shifts = self.block * np.arange(1, extra + 1)[:, None]
        data = np.append(self.rows.data, np.tile(last.data, extra))
        indices = np.append(self.rows.indices, last.indices + shifts)
        indptr = np.append(self.rows.indptr, self.rows.nnz + np.cumsum(np.tile(np.diff(last.indptr), extra)))
        return sparse.csr_array((data, indices, indptr), shape=(size, size))

    def moved(self, law: Array) -> Array:
        """`law[level, state, phase]` after one move, which leaves the phase alone.

        A level n above those listed adds law[n] drops[d] to the level n - d.
        """
        levels, phases = len(law), law.shape[2]
        listed = min(levels, self.listed)
        result = np.zeros_like(law)
        head = self.rows if listed == self.listed else self.over(listed)
        result[:listed] = (head.T @ law[:listed].reshape(-1, phases)).reshape(listed, self.block, phases)
        if levels > listed:
            by_state = law[listed:].transpose(1, 0, 2).reshape(self.block, -1)
            for drop, moves in self.drops.items():
                landed = (moves.T @ by_state).reshape(self.block, -1, phases)
                result[listed - drop : levels - drop] += landed.transpose(1, 0, 2)
        return result
