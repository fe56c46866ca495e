"""A chain that may be killed, given that it is not: the h-transform of Doob (1957).

With T the moves and t the exits, h = t + T h is the chance of reaching an exit. Given that, the chain moves by
T[i, j] h[j] / h[i], and exits by t[i] / h[i].
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from analytic.markov.classes import reachable
from analytic.markov.visits import level_runs
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

LEAST_CHANCE, BALANCE = 1e-290, 1e-8


class Conditioned(NamedTuple):
    moves: sparse.csr_array
    exits: Array
    chances: Array


def given_an_exit(moves: sparse.csr_array, exits: Array, killed: Array, block: int) -> Conditioned:
    """Each row of `moves` sums to 1 with its entries of `exits` and `killed`. It never leads to a higher block."""
    used = reachable(sparse.csr_array(moves.T), np.flatnonzero(exits))
    rows = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))[used]
    leaving, among = rows.sum(axis=1) + exits[used] + killed[used], rows[:, used]
    lost = killed[used] + rows @ np.isin(np.arange(len(exits)), used, invert=True)
    outcomes = np.column_stack([exits[used], lost])
    for run in level_runs(among, used // block):
        own = among[run]
        outcomes[run] = _solved(own[:, run], leaving[run], outcomes[run] + own[:, : run.start] @ outcomes[: run.start])
    if not (abs(outcomes.sum(axis=1) - 1) < BALANCE).all():
        raise NoExactSolution("round-off spoils the chance that a waiting customer is served")
    served = outcomes[:, 0]
    chances = np.zeros(len(exits))
    chances[used] = served * (served > LEAST_CHANCE)
    inverse = np.divide(1, chances, out=np.zeros(len(exits)), where=chances > 0)
    conditioned = sparse.csr_array(sparse.diags_array(inverse) @ moves @ sparse.diags_array(chances))
    conditioned.eliminate_zeros()
    return Conditioned(conditioned, exits * inverse, chances)


def _solved(moves: sparse.csr_array, leaving: Array, right: Array) -> Array:
    """Class by class the system is triangular, and hardly fills in. It is 0 if a pivot was rounded to 0."""
    order = np.argsort(connected_components(moves, connection="strong")[1], kind="stable")
    system, found = sparse.diags_array(leaving[order]) - moves[order][:, order], np.zeros_like(right)
    with suppress(RuntimeError):
        found[order] = splu(sparse.csc_array(system), permc_spec="NATURAL", diag_pivot_thresh=0).solve(right[order])
    return found
