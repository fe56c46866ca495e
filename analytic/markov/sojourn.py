"""The fundamental matrix of a set of transient states (Kemeny and Snell, 1960), without subtraction.

For moves [[A, B], [C, D]], with N the matrix of A alone and M that of D + C N B, it is

    [[N + N B M C N, N B M], [M C N, M]].

Each diagonal is the sum of what leaves the state, as in GTH elimination.
"""

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import kernel


def sojourn_matrix(moves: Array, exits: Array) -> Array:
    """(I - P)^-1, or (-Q)^-1: the time spent in each state before leaving the set.

    `moves` is m x m, and its diagonal is ignored. That follows from `exits`, the chance or rate of leaving from each
    state.
    """
    order = len(moves)
    if order <= 48:
        return small_sojourn_matrix(np.array(moves, dtype=float, order="C"), np.array(exits, dtype=float))
    head, rest = slice(order // 2), slice(order // 2, order)
    first = sojourn_matrix(moves[head, head], exits[head] + moves[head, rest].sum(axis=1))
    onward, back = first @ moves[head, rest], moves[rest, head] @ first
    second = sojourn_matrix(moves[rest, rest] + back @ moves[head, rest], exits[rest] + back @ exits[head])
    across = onward @ second
    return np.block([[first + across @ back, across], [second @ back, second]])


@kernel
def small_sojourn_matrix(moves: Array, exits: Array) -> Array:
    """The same by Gauss-Jordan elimination, which overwrites both arguments."""
    order = len(moves)
    times = np.zeros((order, order))
    for state in range(order):
        times[state, state] = 1.0
    for state in range(order):
        leaving = exits[state]
        for other in range(state + 1, order):
            leaving += moves[state, other]
        leaving = max(leaving, 1e-280)
        exits[state] /= leaving
        for other in range(order):
            moves[state, other] /= leaving
            times[state, other] /= leaving
        for row in range(order):
            through = moves[row, state]
            if row != state and through > 0:
                exits[row] += through * exits[state]
                for other in range(state + 1, order):
                    moves[row, other] += through * moves[state, other]
                for other in range(state + 1):
                    times[row, other] += through * times[state, other]
    return times
