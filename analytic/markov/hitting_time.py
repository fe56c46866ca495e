"""The mean time until a chain leaves its states, by GTH elimination on a band matrix.

With P the moves among the states and e the exits, the mean times solve h = 1 + P h. Taking out state k, with s[k] all
that leaves it, adds P[i, k] / s[k] of its moves, its exit and its time to each state i (Heyman and Reeves, 1989).
Nothing is subtracted, so a time of 1e100 keeps its digits.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require
from analytic.markov.classes import reachable
from analytic.markov.gth import as_band, bandwidths, elimination_work
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.jit.kernels import kernel


def mean_time_to_exit(flow: sparse.csr_array, exits: Array, start: Array, stays: Array | None = None) -> float:
    """`flow` and `exits` hold chances or rates, and the diagonal is ignored. `stays` is the mean length of each step.

    It is infinite if the chain may never leave.
    """
    seen = reachable(flow, np.flatnonzero(start))
    flow, exits, start = flow[seen][:, seen], exits[seen], start[seen]
    stays = np.ones(len(seen)) if stays is None else stays[seen]
    if len(reachable(sparse.csr_array(flow.T), np.flatnonzero(exits))) < len(seen):
        return math.inf
    if elimination_work(flow) > MOST_LOOP_OPERATIONS / 4:
        return _by_sparse_elimination(flow, exits, start, stays)
    (below, above), band, total = bandwidths(flow), as_band(flow), 0.0
    stride = max(1, int(2e8 / (1 + below * above)))  # short calls, so that Ctrl-C is heard
    for last in range(len(seen) - 1, -1, -stride):
        total += _eliminate(band, below, above, exits, stays, start, last, max(last - stride, -1))
    return total if total < 1e290 else math.inf


def _by_sparse_elimination(flow: sparse.csr_array, exits: Array, start: Array, stays: Array) -> float:
    """This subtracts, so it is trusted only if what leaves equals what entered."""
    require(len(start), MOST_STATES / 4, "states")
    moves = flow - sparse.diags_array(flow.diagonal())
    visits = spsolve(sparse.csc_array((sparse.diags_array(moves.sum(axis=1) + exits) - moves).T), start)
    if not math.isclose(visits @ exits, start.sum(), rel_tol=1e-8):
        raise NoExactSolution("round-off spoils so long a time in so wide a chain")
    return float(visits @ stays)


@kernel
def _eliminate(
    band: Array, below: int, above: int, exits: Array, stays: Array, start: Array, last: int, stop: int
) -> float:
    """Returns the time that the start spends in the states taken out, before it reaches the others."""
    total = 0.0
    for state in range(last, stop, -1):
        width = min(below, state)
        onward, leaving = band[state, below - width : below], exits[state]
        for column in range(width):
            leaving += onward[column]
        leaving = max(leaving, 1e-305)
        ending, time = exits[state] / leaving, min(stays[state] / leaving, 1e300)
        total += start[state] * time
        for column in range(width):
            onward[column] /= leaving
            start[state - width + column] += start[state] * onward[column]
        for distance in range(1, min(above, state) + 1):
            through = band[state - distance, below + distance]
            if through > 0:
                exits[state - distance] += through * ending
                stays[state - distance] += through * time
                target = band[state - distance, below + distance - width : below + distance]
                for column in range(width):
                    target[column] += through * onward[column]
    return total
