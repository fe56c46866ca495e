"""The matrix G of a chain of M/G/1 type, by the cyclic reduction of Bini and Meini (1996).

With A[k] the m x m block that moves by k - 1 levels, G is the least solution of

    G = A[0] + A[1] G + A[2] G^2 + ...

Each pass watches the chain at every second level. For A(z) = even(z^2) + z odd(z^2), and the row B(z) of the level that
we start from, at first A[1] + A[2] z + ...,

    A'(z) = z odd(z) + even(z) (I - odd(z))^-1 even(z),
    B'(z) = B_even(z) + B_odd(z) (I - odd(z))^-1 even(z).

Once B has only its constant term left, G = (I - B[0])^-1 A[0], with the first A[0].
"""

import numpy as np

from analytic.limits import MOST_OPERATIONS, require, require_entries
from analytic.markov.series import added, cut_product, sizes, trimmed
from analytic.markov.sojourn import sojourn_matrix
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

NEGLIGIBLE = 1e-19
MOST_HALVINGS = 80
NOT_CONVERGED = "cyclic reduction did not converge: the load is too close to 1"


def first_passage_matrix(blocks: Array) -> Array:
    """G[i, j]: the chance that the chain, in phase i, first reaches the level below in phase j.

    blocks[k] holds the chances or rates of a move by k - 1 levels. The drift must be downward.
    """
    order = blocks.shape[1]
    if order == 1:
        return np.ones((1, 1))
    blocks = added(blocks, np.zeros((3, order, order)))
    require(150 * order**3, MOST_OPERATIONS, f"operations to reduce a chain with {order:,} states a level")
    # Watched only when the level changes, the chain has the same G, and chances even if it was given rates.
    leaves = blocks.sum(axis=2)
    jumps = sojourn_matrix(blocks[1], leaves[0] + leaves[2:].sum(axis=0)) @ blocks
    jumps[1] = 0
    if len(jumps) == 3:
        return _of_three_blocks(jumps[0], jumps[2])
    inner = trimmed(jumps, NEGLIGIBLE, least=2)  # A
    down, lowest = inner[0].copy(), inner[1:]  # A[0] and B
    spent = 0.0
    for _ in range(MOST_HALVINGS):
        if sizes(lowest[1:]).sum() < 100 * NEGLIGIBLE:
            passage = sojourn_matrix(lowest[0], down.sum(axis=1)) @ down
            return passage / passage.sum(axis=1, keepdims=True)
        spent += order**3 * len(inner) ** 2
        require(spent, MOST_OPERATIONS, "operations to reduce the chain")
        even, odd = inner[::2], inner[1::2]
        crossing = _leave_odd_levels(even, odd)
        z_odd = np.concatenate([np.zeros_like(odd[:1]), odd])
        inner = added(z_odd, cut_product(even, crossing, NEGLIGIBLE))
        lowest = added(lowest[::2], cut_product(lowest[1::2], crossing, NEGLIGIBLE))
        inner, lowest = trimmed(inner, NEGLIGIBLE, least=2), trimmed(lowest, NEGLIGIBLE)
    raise NoExactSolution(NOT_CONVERGED)


def _of_three_blocks(down: Array, up: Array) -> Array:
    """The same for a quasi-birth-death chain, whose series never grow (Latouche and Ramaswami, 1993)."""
    passage, climbing = down.copy(), up
    for _ in range(MOST_HALVINGS):
        if climbing.sum(axis=1).max() < 100 * NEGLIGIBLE:
            return passage / passage.sum(axis=1, keepdims=True)
        twice_down, twice_up = down @ down, up @ up
        sojourn = sojourn_matrix(down @ up + up @ down, (twice_down + twice_up).sum(axis=1))
        down, up = sojourn @ twice_down, sojourn @ twice_up
        passage += climbing @ down
        climbing = climbing @ up
    raise NoExactSolution(NOT_CONVERGED)


def _leave_odd_levels(even: Array, odd: Array) -> Array:
    """The series X(z) = (I - odd(z))^-1 even(z), term by term:

    X[n] = (I - odd[0])^-1 (even[n] + odd[1] X[n - 1] + ... + odd[n] X[0]).
    """
    order = even.shape[1]
    sojourn = sojourn_matrix(odd[0], even.sum(axis=(0, 2)) + odd[1:].sum(axis=(0, 2)))
    direct, onward = sojourn @ even, sojourn @ odd[1:]
    reach, count = len(onward), 0
    onward_sizes, earliest_first = sizes(onward)[::-1], onward[::-1].transpose(1, 0, 2).reshape(order, -1)
    terms, term_sizes = np.zeros((reach + 2 * len(direct), order, order)), np.zeros(reach + 2 * len(direct))
    while count < len(direct) or term_sizes[count : count + reach].sum() > NEGLIGIBLE:
        if reach + count == len(terms):
            require_entries(2 * len(terms) * max(order**2, 2000), "a series of matrices")
            terms, term_sizes = np.concatenate([terms, 0 * terms]), np.concatenate([term_sizes, 0 * term_sizes])
        term = terms[reach + count]  # after `reach` zeros, which stand for the terms before the first
        if count < len(direct):
            term += direct[count]
        used = np.flatnonzero(onward_sizes * term_sizes[count : count + reach] > NEGLIGIBLE / 100 / max(reach, 1))
        if len(used):
            first, stop = used[0], used[-1] + 1
            earlier = terms[count + first : count + stop].reshape(-1, order)
            term += earliest_first[:, first * order : stop * order] @ earlier
        term_sizes[reach + count] = term.sum(axis=1).max()
        count += 1
    return terms[reach : reach + count]
