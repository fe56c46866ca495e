"""Follows a law down through the levels of a `LevelMatrix`, step by step, until it has left level 0."""

import itertools

import numpy as np

from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import added, tail_sums
from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import kernel

GEOMETRIC_WITHIN = (1e-12, 1e-9)  # the looser is for when round-off allows no better
MANY_LEVELS = 16  # that move alike; from there on they are moved together, which is several times faster
REACHING, ABOVE, ENDING, LASTING = range(4)  # the chances that a step reaches level 0, or ends, and of not yet


class Descent:
    """`near` holds the first levels, as one row. `far[state, fall + n]` holds the n-th level above those.

    Its first `fall` columns catch what drops into the near levels. If the start has a geometric tail, only the
    `levels` below that are followed.
    """

    def __init__(self, moves: LevelMatrix, exits: Array, start: Array) -> None:
        self.moves, self.exits, self.fall = moves, exits, max(moves.drops, default=0)
        levels, self.period, self.ratio = _geometric_part(start, moves.listed)
        near = moves.listed if self.ratio or levels >= moves.listed + MANY_LEVELS else levels
        self.near, self.levels = start[:near].flatten(), levels - near
        far = added(start[near:levels], np.zeros((self.levels + self.fall, moves.block))) if self.levels else start[:0]
        self.far = np.ascontiguousarray(np.pad(far, ((self.fall * bool(self.levels), 0), (0, 0))).T)
        self._rows = moves.rows.indptr.astype(np.int64), moves.rows.indices.astype(np.int64), moves.rows.data

    @property
    def cost(self) -> float:
        """Of one step, in operations."""
        rows, block = self.moves.rows, self.moves.block
        near = max(len(self.near), len(self.near) / rows.shape[0] * rows.nnz)
        return float(
            near + (self.levels + 20) * (rows.nnz - rows.indptr[-1 - block] + 3 * block) / 6 * bool(self.levels)
        )

    @property
    def least_steps(self) -> float:
        """Until the top level can have come down."""
        return self.levels / max(self.fall, 1)

    def advance(self, count: int, floor: float) -> Array:
        """A row for each step. Afterwards the top levels are dropped as far as no state of theirs holds `floor`."""
        history, block = np.zeros((count, 4)), self.moves.block
        levels, fall = self.levels, self.fall
        _advance(*self._rows, block, self.exits, self.near, self.far, levels, fall, self.period, self.ratio, history)
        if not self.ratio:
            held = (self.far[:, self.fall : self.fall + self.levels] > floor).any(axis=0)
            self.levels = int(np.flatnonzero(held).max(initial=-1)) + 1
            if not self.levels:
                self.near = self.near[: (np.flatnonzero(self.near > floor).max(initial=0) // block + 1) * block]
        return history


def _geometric_part(start: Array, listed: int) -> tuple[int, int, float]:
    """A level from which start[n + period] = ratio * start[n], with the period and ratio; else the ratio is 0.

    The repeating rows keep such a tail geometric, so only the levels below it need to be followed.
    """
    masses = start.sum(axis=1)
    trusted = len(start) - len(start) // 10  # the last levels miss what was cut off above them
    if len(start) < 2000 + 2 * listed or tail_sums(masses)[trusted] > 1e-17:
        return len(start), 1, 0.0
    for within, period in itertools.product(GEOMETRIC_WITHIN, (1, 2, 3, 4, 60)):
        turns = trusted // 2 // period
        middle = trusted - turns * period
        if not masses[trusted - period : trusted].sum() > 0:
            continue
        far, near = masses[trusted - period : trusted].sum(), masses[middle - period : middle].sum()
        ratio = (far / near) ** (1 / turns)
        turn, offset = np.divmod(np.arange(trusted) - middle, period)
        with np.errstate(over="ignore", invalid="ignore"):
            expected = start[middle + offset] * (ratio**turn)[:, None]
            misfit = ~(abs(start[:trusted] - expected).sum(axis=1) <= within * masses[:trusted])
        first = max(int(np.flatnonzero(misfit).max(initial=0)) + 1, listed) + period
        if first < middle and ratio < 1:
            return first, period, float(ratio)
    return len(start), 1, 0.0


@kernel
def _advance(
    indptr: Integers,
    indices: Integers,
    data: Array,
    block: int,
    exits: Array,
    near: Array,
    far: Array,
    levels: int,
    fall: int,
    period: int,
    ratio: float,
    history: Array,
) -> None:
    """law <- law T for each row of `history`, with the rows of T as CSR."""
    last = (len(indptr) - 1) // block - 1
    moved, moved_far = np.zeros(len(near)), np.zeros((block, levels + 2 * fall if levels else 0))
    for step in range(len(history)):
        if levels:
            history[step, ABOVE] = _move_far(indptr, indices, data, far, moved_far, levels, fall, period, ratio)
            for state in range(block):
                for column in range(fall):
                    moved[len(near) - (fall - column) * block + state] += far[state, column]
        for level in range(len(near) // block - 1, -1, -1):
            if level == 0:
                for state in range(block):
                    history[step, REACHING] += moved[state]
                    history[step, ENDING] += near[state] * exits[state]
            first, shift = min(level, last) * block, max(level - last, 0) * block
            for row in range(first, first + block):
                mass = near[row + shift]
                if mass > 1e-305:
                    for entry in range(indptr[row], indptr[row + 1]):
                        moved[indices[entry] + shift] += mass * data[entry]
        left = history[step, ABOVE]
        for index in range(len(near) - 1, -1, -1):
            if index == block - 1:
                history[step, ABOVE] = left
            near[index], moved[index] = moved[index], 0.0
            left += near[index]
        history[step, LASTING] = left


@kernel
def _move_far(
    indptr: Integers,
    indices: Integers,
    data: Array,
    far: Array,
    moved: Array,
    levels: int,
    fall: int,
    period: int,
    ratio: float,
) -> float:
    """One step of the far levels, and their mass after it.

    With a `ratio`, each level above those followed is that times the one a `period` below. So together they hold
    ratio / (1 - ratio) times the last period.
    """
    block, top = len(far), fall + levels
    first, width = len(indptr) - 1 - block, levels + (fall if ratio else 0)
    for state in range(block):
        law = far[state]
        for column in range(top, fall + width):
            law[column] = ratio * law[column - period]
        source = law[fall : fall + width]
        for entry in range(indptr[first + state], indptr[first + state + 1]):
            drop = first // block - indices[entry] // block
            target, chance = moved[indices[entry] % block, fall - drop :], data[entry]
            for column in range(width):
                target[column] += chance * source[column]
    by_level = np.zeros(top)
    for state in range(block):
        law, landed = far[state], moved[state]
        for column in range(top):
            law[column] = landed[column] if landed[column] > 1e-305 else 0.0
            by_level[column] += law[column]
        for column in range(len(landed)):
            landed[column] = 0.0
    mass = 0.0
    for column in range(fall, top):
        mass += by_level[column] / (1 - ratio if column >= top - period else 1.0)
    return mass
