"""Departures by level and phase, from the arrivals that cross each level: Theorem 1 of Kim, Chae and Lee (2003).

The levels up to n are left by the customers who find n ahead of them, and entered by those who leave n behind. Within
them the phase moves by the generator Q. So for the law `found`, in either time,

    leaving[n] = joining[n] - (found[0] + ... + found[n]) Q = joining[n] + (found[n + 1] + ...) Q.

The same holds for the number waiting, with starts as the departures (their Remark 4).
"""

import numpy as np

from analytic.markov.series import added, tail_sums
from queuemodel.arrays import Array


def leaving_flow(D: Array, found: Array, joining: Array, whole: bool = True) -> Array:
    """Each level takes the smaller of the two sums, for its digits; the first, unless `found` is the `whole` law."""
    moves = D.sum(axis=0)
    np.fill_diagonal(moves, 0)
    generator = moves - np.diag(moves.sum(axis=1))
    found, joining = added(found, 0 * joining), added(joining, 0 * found)
    below, above = np.cumsum(found, axis=0), np.roll(tail_sums(found), -1, axis=0)
    above[-1] = 0
    far = (below.sum(axis=1, keepdims=True) > 0.5) & whole
    flow = np.maximum(joining + np.where(far, above, -below) @ generator, 0)
    totals = flow.sum(axis=1, keepdims=True)
    # The sum over the phases is known without subtraction.
    return np.where(totals > 0, flow / np.maximum(totals, 1e-305) * joining.sum(axis=1, keepdims=True), joining)
