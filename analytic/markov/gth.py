"""Stationary laws by the elimination of Grassmann, Taksar and Heyman (1985), on a band matrix.

To solve pi P = pi, or pi Q = 0, the states k = n - 1, ..., 1 are taken out in turn, and then put back:

    s[k] = sum over j < k of P[k, j],    P[i, j] += P[i, k] P[k, j] / s[k]  for i, j < k,
    pi[k] = sum over i < k of pi[i] P[i, k] / s[k].

Nothing is subtracted, so the smallest probabilities keep their digits.
"""

import math

import numpy as np
from scipy import sparse

from analytic.limits import MOST_ENTRIES, MOST_LOOP_OPERATIONS, require, require_entries
from queuemodel.arrays import Array
from queuemodel.jit.kernels import kernel


def stationary_law(flow: sparse.csr_array) -> Array:
    """The stationary law of an irreducible chain, from its chances or rates. The diagonal is ignored."""
    return band_law(as_band(flow), bandwidths(flow)[0])


def as_band(flow: sparse.csr_array) -> Array:
    """band[i, below + k] is the move from i to i + k."""
    states, links, (below, above) = flow.shape[0], flow.tocoo(), bandwidths(flow)
    require_entries(states * (below + above + 1), f"the chain of {states:,} states")
    require(elimination_work(flow), MOST_LOOP_OPERATIONS, f"operations to solve the chain of {states:,} states")
    band = np.zeros((states, below + above + 1))
    band[links.row, links.col.astype(np.int64) - links.row + below] = links.data
    return band


def bandwidths(flow: sparse.csr_array) -> tuple[int, int]:
    """How far the entries reach below and above the diagonal."""
    offsets = flow.indices - np.repeat(np.arange(flow.shape[0]), np.diff(flow.indptr))
    return -int(offsets.min(initial=0)), int(offsets.max(initial=0))


def elimination_work(flow: sparse.csr_array) -> float:
    """In operations; infinite if the band would not fit."""
    states, (below, above) = flow.shape[0], bandwidths(flow)
    return states * below * above / 4 if states * (below + above + 1) <= MOST_ENTRIES else math.inf


def band_law(band: Array, below: int) -> Array:
    """The stationary law from a band, which it overwrites."""
    states, above = len(band), band.shape[1] - below - 1
    leaving = np.ones(states)
    stride = max(1, int(2e8 / (1 + below * above)))  # short calls, so that Ctrl-C is heard
    for last in range(states - 1, 0, -stride):
        _eliminate(band, below, above, leaving, last, max(last - stride, 0))
    weights = _substitute(band, below, above, leaving)
    return weights / weights.sum()


@kernel
def _eliminate(band: Array, below: int, above: int, leaving: Array, last: int, stop: int) -> None:
    for state in range(last, stop, -1):
        width = min(below, state)
        onward = band[state, below - width : below]
        total = 0.0
        for column in range(width):
            total += onward[column]
        leaving[state] = max(total, 1e-305)
        for column in range(width):
            onward[column] /= leaving[state]
        for distance in range(1, min(above, state) + 1):
            through = band[state - distance, below + distance]
            if through > 0:
                target = band[state - distance, below + distance - width : below + distance]
                for column in range(width):
                    target[column] += through * onward[column]


@kernel
def _substitute(band: Array, below: int, above: int, leaving: Array) -> Array:
    weights = np.zeros(len(band))
    weights[0] = 1.0
    first = 0
    for state in range(1, len(band)):
        inflow = 0.0
        for distance in range(1, min(above, state) + 1):
            inflow += weights[state - distance] * band[state - distance, below + distance]
        if inflow > 1e30 * leaving[state]:  # an overloaded queue would overflow the floats
            for earlier in range(first, state):
                weights[earlier] *= leaving[state] / inflow
            while first < state and weights[first] == 0:
                first += 1
            weights[state] = 1.0
        else:
            weights[state] = inflow / leaving[state]
    return weights
