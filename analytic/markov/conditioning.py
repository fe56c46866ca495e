"""A chain that may be killed, given that it is not: the h-transform of Doob (1957).

With T the moves and t the exits, h = t + T h is the chance of reaching an exit. Given that, the chain moves by
T[i, j] h[j] / h[i], and exits by t[i] / h[i].
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from analytic.markov.classes import reachable
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

LEAST_CHANCE, BALANCE = 1e-290, 1e-8


class Conditioned(NamedTuple):
    moves: sparse.csr_array
    exits: Array
    chances: Array


def given_an_exit(moves: sparse.csr_array, exits: Array, killed: Array) -> Conditioned:
    """Each row of `moves` sums to 1 with its entries of `exits` and `killed`."""
    elsewhere = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
    used = reachable(sparse.csr_array(moves.T), np.flatnonzero(exits))
    # Class by class the system is triangular, and hardly fills in.
    used = used[np.argsort(connected_components(elsewhere[used][:, used], connection="strong")[1], kind="stable")]
    rows = elsewhere[used]
    system = sparse.diags_array(rows.sum(axis=1) + exits[used] + killed[used]) - rows[:, used]
    lost = killed[used] + rows @ np.isin(np.arange(len(exits)), used, invert=True)
    try:
        factors = splu(sparse.csc_array(system), permc_spec="NATURAL", diag_pivot_thresh=0)
        served, not_served = factors.solve(exits[used]), factors.solve(lost)
    except RuntimeError:  # a pivot was rounded to 0
        served = not_served = np.zeros(len(used))
    if not (abs(served + not_served - 1) < BALANCE).all():
        raise NoExactSolution("round-off spoils the chance that a waiting customer is served")
    chances = np.zeros(len(exits))
    chances[used] = served * (served > LEAST_CHANCE)
    inverse = np.divide(1, chances, out=np.zeros(len(exits)), where=chances > 0)
    conditioned = sparse.csr_array(sparse.diags_array(inverse) @ moves @ sparse.diags_array(chances))
    conditioned.eliminate_zeros()
    return Conditioned(conditioned, exits * inverse, chances)
