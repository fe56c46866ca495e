"""The expected visits of a sparse chain to its states, before it leaves them."""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from analytic.limits import require_entries
from analytic.markov.sojourn import sojourn_matrix
from queuemodel.arrays import Array, Integers

BALANCE = 1e-9
WIDE_LEVEL, DENSE_ROWS, MANY_MOVES, STATES_A_RUN = 100, 10, 50_000, 500


def expected_visits(moves: sparse.csr_array, exits: Array, inflow: Array) -> Array:
    """The row x with x (diag(moves 1 + exits) - moves) = inflow. `moves` is n x n with no diagonal.

    Sparse elimination subtracts, and so loses the way out of a class that is left once in 1e16 steps. Then what leaves
    no longer equals what entered, and each class is solved without subtraction instead.
    """
    classes = connected_components(moves, connection="strong")[1]
    order = np.argsort(classes, kind="stable")  # class by class the system is triangular, and hardly fills in
    moves, exits, inflow, visits = moves[order][:, order], exits[order], inflow[order], np.empty(len(order))
    try:
        found = _solved(sparse.diags_array(moves.sum(axis=1) + exits) - moves, inflow)
    except RuntimeError:  # a pivot was rounded to 0
        found = np.zeros(len(order))
    if not math.isclose(found @ exits, inflow.sum(), rel_tol=BALANCE):
        found = _class_by_class(moves, exits, inflow, classes[order])
    visits[order] = found
    return visits


def level_runs(moves: sparse.csr_array, levels: Integers) -> list[slice]:
    """Of states in the order of their `levels`. Where levels are wide, or lead to many, one system would fill in."""
    narrow = len(levels) < WIDE_LEVEL * (levels[-1] - levels[0] + 1) and moves.nnz < DENSE_ROWS * len(levels)
    if narrow or moves.nnz < MANY_MOVES:
        return [slice(0, len(levels))]
    firsts = np.unique(np.searchsorted(levels, levels[::STATES_A_RUN]))
    return [slice(first, stop) for first, stop in pairwise([*firsts.tolist(), len(levels)])]


def visits_downward(moves: sparse.csr_array, exits: Array, inflow: Array, levels: Integers) -> Array:
    """`expected_visits` of a chain that never moves to a higher level."""
    if len(runs := level_runs(moves, levels)) == 1:
        return expected_visits(moves, exits, inflow)
    visits = inflow.copy()
    for run in reversed(runs):
        falls = (rows := moves[run])[:, : run.start]
        visits[run] = expected_visits(rows[:, run], exits[run] + falls.sum(axis=1), visits[run])
        visits[: run.start] += visits[run] @ falls
    return visits


def _solved(system: sparse.sparray, right: Array) -> Array:
    return splu(sparse.csc_array(system.T), permc_spec="NATURAL", diag_pivot_thresh=0).solve(right)


def _class_by_class(moves: sparse.csr_array, exits: Array, inflow: Array, classes: Integers) -> Array:
    """With N the sojourn times within each class, and E the moves between classes, x (I - E N) = inflow N."""
    links, sizes = moves.tocoo(), np.bincount(classes)
    require_entries(4 * float(sizes @ sizes), "the classes of the tagged customer's chain")
    crossing = classes[links.row] != classes[links.col]
    between = sparse.csr_array((links.data[crossing], (links.row[crossing], links.col[crossing])), shape=moves.shape)
    leaving, ends = between.sum(axis=1) + exits, np.cumsum(sizes)
    blocks = [
        sojourn_matrix(moves[first:stop, first:stop].toarray(), leaving[first:stop])
        if stop > first + 1
        else 1 / leaving[first:stop, None]
        for first, stop in zip(ends - sizes, ends, strict=True)
    ]
    sojourn = sparse.csr_array(sparse.block_diag(blocks))
    return _solved(sparse.eye_array(len(exits)) - between @ sojourn, inflow @ sojourn)
