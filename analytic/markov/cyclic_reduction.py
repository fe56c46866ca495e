"""The matrix G of a chain of M/G/1 type, by the cyclic reduction of Bini and Meini."""

import numpy as np

from analytic.limits import MOST_OPERATIONS, require, require_entries
from analytic.markov.series import added, cut_product, sizes, trimmed
from analytic.markov.sojourn import sojourn_matrix
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

NEGLIGIBLE = 1e-19
MOST_HALVINGS = 80


def first_passage_matrix(blocks: Array) -> Array:
    """G[i, j]: the chance that the chain, in phase i, first reaches the level below in phase j.

    blocks[k] holds the chances or rates of a move by k - 1 levels. The drift must be downward.
    """
    order = blocks.shape[1]
    blocks = added(blocks, np.zeros((3, order, order)))
    require(150 * order**3, MOST_OPERATIONS, f"operations to reduce a chain with {order:,} states a level")
    leaves = blocks.sum(axis=2)
    jumps = sojourn_matrix(blocks[1], leaves[0] + leaves[2:].sum(axis=0)) @ blocks
    jumps[1] = 0
    # Each pass watches the chain at every second level. `lowest` is the row of the level that we start from.
    inner = trimmed(jumps, NEGLIGIBLE, least=2)
    down, lowest = inner[0].copy(), inner[1:]
    spent = 0.0
    for _ in range(MOST_HALVINGS):
        if sizes(lowest[1:]).sum() < 100 * NEGLIGIBLE:
            passage = sojourn_matrix(lowest[0], down.sum(axis=1)) @ down
            return passage / passage.sum(axis=1, keepdims=True)
        spent += order**3 * len(inner) ** 2
        require(spent, MOST_OPERATIONS, "operations to reduce the chain")
        even, odd = inner[::2], inner[1::2]
        crossing = _leave_odd_levels(even, odd)
        inner = added(np.concatenate([np.zeros_like(odd[:1]), odd]), cut_product(even, crossing, NEGLIGIBLE))
        lowest = added(lowest[::2], cut_product(lowest[1::2], crossing, NEGLIGIBLE))
        inner, lowest = trimmed(inner, NEGLIGIBLE, least=2), trimmed(lowest, NEGLIGIBLE)
    raise NoExactSolution("cyclic reduction did not converge: the load is too close to 1")


def _leave_odd_levels(even: Array, odd: Array) -> Array:
    """The series (I - odd(z))^-1 even(z)."""
    order = even.shape[1]
    sojourn = sojourn_matrix(odd[0], even.sum(axis=(0, 2)) + odd[1:].sum(axis=(0, 2)))
    direct, onward = sojourn @ even, sojourn @ odd[1:]
    onward_sizes = sizes(onward)
    terms: list[Array] = []
    term_sizes: list[float] = []
    while len(terms) < len(direct) or (len(onward) and sum(term_sizes[-len(onward) :]) > NEGLIGIBLE):
        require_entries(len(terms) * max(order**2, 2000), "a series of matrices")
        term = direct[len(terms)] if len(terms) < len(direct) else np.zeros((order, order))
        if order < 48 and (count := min(len(onward), len(terms))):
            term = term + (onward[:count] @ np.array(terms[: -count - 1 : -1])).sum(axis=0)
        elif order >= 48:
            for k in range(min(len(onward), len(terms))):
                if onward_sizes[k] * term_sizes[-1 - k] > NEGLIGIBLE / 100:
                    term = term + onward[k] @ terms[-1 - k]
        terms.append(term)
        term_sizes.append(term.sum(axis=1).max())
    return np.array(terms)
