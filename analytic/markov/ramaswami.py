"""The stationary law of a chain of M/G/1 type, by the recursion of Ramaswami (1988).

A[k] is the m x m block that moves by k - 1 levels, B[k] leads from the boundary to level k, and G is the first passage
one level down. With A*[k] = A[k] + A[k + 1] G + ..., and B*[k] likewise,

    x[n] = (x[0] B*[n] + sum over 0 < j < n of x[j] A*[n + 1 - j]) (I - A*[1])^-1,

and x[0] is stationary for the boundary's own moves plus B*[1] G. Nothing is subtracted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.limits import MOST_ENTRIES, MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.classes import long_run_laws
from analytic.markov.series import added, folded
from analytic.markov.sojourn import sojourn_matrix
from queuemodel.arrays import Array
from queuemodel.jit.kernels import kernel


@dataclass(frozen=True)
class LevelLaw:
    """A law on the boundary states and on levels 1, 2, ...; at most `left_out` of it lies beyond the last."""

    boundary: Array
    levels: Array
    left_out: float
    classes: int


def level_law(
    boundary: sparse.csr_array, upward: Array, blocks: Array, passage: Array, start: Array, negligible: float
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
    growth = np.hstack(list(shares))
    descendants = np.linalg.solve(np.eye(order) - shares.sum(axis=0), np.ones(order))  # a unit's mass with all it adds
    laws = long_run_laws(censored, start)
    mixed_boundary, mixed_levels, left_out = np.zeros(states), np.zeros((1, order)), 0.0
    for chance, law, _ in laws:
        inflow = folded(law[states - upward.shape[1] :] @ upward, passage) @ sojourn
        levels, beyond = _grow(inflow, growth, abs(descendants), negligible)
        scale = chance / (1 + levels.sum() + beyond)
        mixed_boundary += scale * law
        mixed_levels = added(mixed_levels, scale * levels)
        left_out += scale * beyond
    return LevelLaw(mixed_boundary, mixed_levels, left_out, len(laws))


def _grow(inflow: Array, growth: Array, descendants: Array, negligible: float) -> tuple[Array, float]:
    """Each level, once complete, adds its share to those above. What is pending bounds the rest exactly."""
    order = len(growth)
    reach = max(growth.shape[1] // order, len(inflow))
    levels, done = added(inflow, np.zeros((2 * reach + 256, order))), 0
    total = 1 + float((inflow @ descendants).sum())
    beyond, checked, before = total, 0, total
    while (beyond := float((levels[done : done + reach] @ descendants).sum())) > negligible * total:
        if done - checked > 20_000:  # the decay has settled: refuse now what would not fit later
            decay = min(np.log(beyond / before), -1e-15) / (done - checked)
            needed = done + np.log(negligible * total / beyond) / decay
            require(needed * order, MOST_ENTRIES / 4, "states to list the queue length at this load")
            require(needed * growth.size, MOST_LOOP_OPERATIONS, "operations to list the queue length at this load")
            checked, before = done, beyond
        stride = max(8, min(done // 8, int(1e8 / growth.size)))
        if done + stride + reach >= len(levels):
            require_entries(2 * levels.size, "the queue length at this load")
            levels = np.concatenate([levels, np.zeros_like(levels)])
        _push(levels.reshape(-1), growth, done, done + stride)
        done += stride
    return levels[:done], beyond


@kernel
def _push(levels: Array, growth: Array, first: int, stop: int) -> None:
    order, width = growth.shape
    for level in range(first, stop):
        above = levels[(level + 1) * order : (level + 1) * order + width]
        for phase in range(order):
            mass, shares = levels[level * order + phase], growth[phase]
            if mass > 0:
                for column in range(width):
                    above[column] += mass * shares[column]
