"""A rule as matrices, and how rules combine."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_TRANSITIONS, require
from analytic.markov.level_matrix import LevelMatrix
from queuemodel.arrays import Array


@dataclass(frozen=True)
class Factor:
    """`whole` moves the queue over (level, state), and with it a tagged customer who waits.

    `in_service` moves one who is being served, over (stage, mode); what its rows lack is the end of the service. Both
    hold chances, but rates with no diagonal for a rule that takes time in a continuous-time queue.
    """

    whole: LevelMatrix
    in_service: sparse.csr_array


def in_turn(*factors: Factor) -> Factor:
    """One after another: the product of their chances."""
    return reduce(_product, factors)


def racing(*factors: Factor) -> Factor:
    """Whichever comes first: the sum of their rates."""
    return reduce(_sum, factors)


def by_mode(*terms: tuple[sparse.csr_array, Array]) -> sparse.csr_array:
    """The sum of X (x) Y over the terms (X, Y): the jobs move by X where the mode moves by Y."""
    total = sparse.csr_array(sum(sparse.kron(jobs, sparse.csr_array(modes), format="csr") for jobs, modes in terms))
    total.eliminate_zeros()
    return total


def only_in(modes: Array, moves: sparse.csr_array, chances: bool) -> sparse.csr_array:
    """X (x) diag(modes): the moves in these modes, and none in the others. If they are chances, I is added there."""
    staying = ~modes & chances
    return by_mode((moves, np.diag(1.0 * modes)), (sparse.eye_array(moves.shape[0]), np.diag(1.0 * staying)))


def _written_out(factor: Factor, levels: int) -> sparse.csr_array:
    whole = factor.whole
    entries = whole.rows.nnz + (levels - whole.listed) * whole.rows[-whole.block :].nnz
    require(entries, MOST_SERVER_TRANSITIONS, "transitions of the servers")
    return whole.over(levels)


def _product(first: Factor, second: Factor) -> Factor:
    # A level is like the one below it once the first factor's deepest fall lands among the second's repeating rows.
    levels = max(first.whole.listed, second.whole.listed + max(first.whole.drops, default=0))
    left, right = _written_out(first, levels), _written_out(second, levels)
    require(levels * (left[-first.whole.block :] @ right).nnz, MOST_SERVER_TRANSITIONS, "transitions of the servers")
    return Factor(LevelMatrix(left @ right, first.whole.block), first.in_service @ second.in_service)


def _sum(first: Factor, second: Factor) -> Factor:
    levels = max(first.whole.listed, second.whole.listed)
    whole = LevelMatrix(_written_out(first, levels) + _written_out(second, levels), first.whole.block)
    return Factor(whole, first.in_service + second.in_service)
