"""The stationary law of a chain of M/G/1 type, by the recursion of Ramaswami (1988).

A[k] is the m x m block that moves by k - 1 levels, B[k] leads from the boundary to level k, and G is the first passage
one level down. With A*[k] = A[k] + A[k + 1] G + ..., and B*[k] likewise,

    x[n] = (x[0] B*[n] + sum over 0 < j < n of x[j] A*[n + 1 - j]) (I - A*[1])^-1,

and x[0] is stationary for the boundary's own moves plus B*[1] G. Nothing is subtracted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.markov.classes import long_run_laws
from analytic.markov.level_growth import Listing, grown_levels
from analytic.markov.series import added, folded
from analytic.markov.sojourn import sojourn_matrix
from queuemodel.arrays import Array


@dataclass(frozen=True)
class LevelLaw:
    """A law on the boundary states and on levels 1, 2, ...; at most `left_out` of it lies beyond the last."""

    boundary: Array
    levels: Array
    left_out: float
    classes: int
    listed: int | None  # of the levels, if the rest are stand-ins


def level_law(
    boundary: sparse.csr_array, upward: Array, blocks: Array, passage: Array, start: Array, listing: Listing
) -> LevelLaw:
    """Level 0 is the last states of `boundary`; upward[k] leads from the last of those to level k + 1.

    From levels 1 and up, blocks[k] moves by k - 1 levels, and `passage` is their matrix G.
    """
    states, order = boundary.shape[0], blocks.shape[1]
    returning = sparse.coo_array(folded(upward, passage)[0] @ passage)
    placed = (returning.row + states - upward.shape[1], returning.col + states - order)
    censored = sparse.csr_array(boundary + sparse.coo_array((returning.data, placed), shape=boundary.shape))
    first_at = folded(added(blocks, np.zeros((3, order, order)))[1:], passage)  # A*[1], A*[2], ...
    sojourn = sojourn_matrix(first_at[0], blocks[0].sum(axis=1))
    shares = first_at[1:] @ sojourn  # what a level adds to those 1, 2, ... above it
    laws = long_run_laws(censored, start)
    mixed_boundary, mixed_levels, left_out, cuts = np.zeros(states), np.zeros((1, order)), 0.0, list[int]()
    for chance, law, _ in laws:
        inflow = folded(law[states - upward.shape[1] :] @ upward, passage) @ sojourn
        levels = grown_levels(inflow, shares, listing)
        scale = chance / (1 + levels.law.sum() + levels.beyond)
        mixed_boundary += scale * law
        mixed_levels = added(mixed_levels, scale * levels.law)
        left_out += scale * levels.beyond
        cuts += [levels.listed] if levels.listed else []
    return LevelLaw(mixed_boundary, mixed_levels, left_out, len(laws), min(cuts, default=None))
