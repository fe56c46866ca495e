"""The stationary law of a finite chain that falls one level at a time.

This is the recursion of Klimenok and Dudin, as in Theorems 1 and 2 of Dudin et al. P[i, l] is the m x m block from
level i to level l. R[i, l], `reaching`, is the same with the time above l cut out, and G[l], `passage`, the first
passage from l + 1 to l. From the top down, and then from the bottom up:

    R[i, l] = P[i, l] + R[i, l + 1] G[l],    G[i - 1] = (I - R[i, i])^-1 P[i, i - 1],
    pi[0] = pi[0] R[0, 0],    pi[l] = (sum over i < l of pi[i] R[i, l]) (I - R[l, l])^-1.

The cost is linear in the number of levels.
"""

import math

import numpy as np

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.series import added
from analytic.markov.sojourn import small_sojourn_matrix
from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import kernel
from queuemodel.phases import stationary_phases

LEAST_FALL = 1e-270  # keeps the chain irreducible where the chance of falling underflows


def stationary_levels(top: int, bottom: Array, border: Array) -> Array:
    """The law over [level 0 to `top`, phase].

    bottom[l] leads from level 0 to level l. border[-1 - i, -1 - j] leads from level top - i to level
    top - 1 - j, and the columns left of those are copies of the first, shifted along the diagonal.
    """
    order, reach = bottom.shape[1], len(border)
    require_entries(3 * top * order**2, "the first-passage matrices")
    require(top * reach * order**3, MOST_LOOP_OPERATIONS, "operations to solve the chain")
    border = np.ascontiguousarray(border)
    passage, sojourn = np.zeros((top, order, order)), np.zeros((top + 1, order, order))
    stride = max(1, int(1e8 / (reach * order**3)))
    for highest in range(top, 0, -stride):
        _descend(top, border, passage, sojourn, highest, max(highest - stride, 0))
    reaching = added(bottom, np.zeros((2, order, order)))
    for level in range(len(reaching) - 2, -1, -1):
        reaching[level] += reaching[level + 1] @ passage[level]
    law, exponents = np.zeros((top + 1, order)), np.zeros(top + 1, dtype=np.int64)
    law[0] = stationary_phases(reaching[0])
    law[1 : len(reaching)] = law[0] @ reaching[1:]
    _ascend(top, border, passage, sojourn, law, exponents, max(reach, len(reaching)))
    shifts = np.maximum(exponents - exponents[-1], -2000).astype(np.int32)
    law = np.ldexp(law, shifts[:, None])
    return law / law.sum()


@kernel
def _place(top: int, rows: int, columns: int, level: int, target: int) -> tuple[int, int]:
    """Where the block from `level` to `target` is in the border; a negative row if it is zero."""
    row, column = rows - 1 - (top - level), columns - (top - target)
    return (row - column, 0) if column < 0 else (row, column)


@kernel
def _descend(top: int, border: Array, passage: Array, sojourn: Array, highest: int, stop: int) -> None:
    """Fills `sojourn[i]` = (I - R[i, i])^-1 and `passage[i - 1]`, for i from `highest` down to `stop` + 1."""
    rows, columns, order, _ = border.shape
    for level in range(highest, stop, -1):
        reaching, next_lower = np.zeros((order, order)), np.zeros((order, order))
        for target in range(min(top - 1, level + rows), level - 1, -1):
            row, column = _place(top, rows, columns, level, target)
            for i in range(order):
                for j in range(order):
                    next_lower[i, j] = border[row, column, i, j] if row >= 0 else 0.0
                for k in range(order):
                    for j in range(order):
                        next_lower[i, j] += reaching[i, k] * passage[target, k, j]
            reaching, next_lower = next_lower, reaching
        row, column = _place(top, rows, columns, level, level - 1)
        exits = np.zeros(order)
        for i in range(order):
            for j in range(order):
                next_lower[i, j] = (border[row, column, i, j] if row >= 0 else 0.0) + LEAST_FALL
                exits[i] += next_lower[i, j]
        times = small_sojourn_matrix(reaching, exits)
        for i in range(order):
            for k in range(order):
                sojourn[level, i, k] = times[i, k]
                for j in range(order):
                    passage[level - 1, i, j] += times[i, k] * next_lower[k, j]


@kernel
def _ascend(
    top: int, border: Array, passage: Array, sojourn: Array, law: Array, exponents: Integers, reach: int
) -> None:
    """Each level l, once complete, adds pi[l] R[l, k] to those above. The true pi[l] is law[l] 2^exponents[l]."""
    rows, columns, order, _ = border.shape
    for level in range(1, top + 1):
        here, total = np.zeros(order), 0.0
        for i in range(order):
            for j in range(order):
                here[j] += law[level, i] * sojourn[level, i, j]
        for j in range(order):
            law[level, j] = here[j]
            total += here[j]
        exponents[level] = exponents[level - 1]
        if total > 1e6:  # an overloaded queue would overflow the floats
            shift = int(math.log2(total))
            exponents[level] += shift
            for above in range(level, min(level + reach + 1, top + 1)):
                for j in range(order):
                    law[above, j] *= 0.5**shift
        reaching, next_lower = np.zeros(order), np.zeros(order)
        for target in range(min(top - 1, level + rows), level, -1):
            row, column = _place(top, rows, columns, level, target)
            for j in range(order):
                inflow = 0.0
                for i in range(order):
                    inflow += reaching[i] * passage[target, i, j]
                    if row >= 0:
                        inflow += law[level, i] * border[row, column, i, j]
                next_lower[j] = inflow
                law[target, j] += inflow
            reaching, next_lower = next_lower, reaching
