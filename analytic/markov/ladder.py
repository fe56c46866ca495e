"""The stationary law of a Markov random walk that may fall many levels at once, by its ladder heights.

A[k] is the m x m block that moves by k levels, for k >= -b. G[j] is the chance that the walk first gets below its
level by j, and V[k] the chance that its next visit to the levels up to k above it is at k. As in Grassmann and Jain
(1989), which is GTH elimination on the repeating rows,

    V[k] = A[k] + sum over j of V[k + j] G[j]  (for k + j >= 1),    G[j] = (I - V[0])^-1 V[-j].

A pass costs b m^3 for each term of A, where cyclic reduction on groups of b levels costs (b m)^3. Nothing is
subtracted. The levels then follow as in Ramaswami's recursion, with the shares V[k] (I - V[0])^-1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, require_entries
from analytic.markov.classes import long_run_laws
from analytic.markov.cyclic_reduction import first_passage_matrix
from analytic.markov.level_growth import Levels, Listing, grown_levels
from analytic.markov.series import added, product
from analytic.markov.sojourn import sojourn_matrix
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.jit.kernels import kernel
from queuemodel.phases import closed_classes

SETTLED, NOISE = 1e-15, 1e-13  # changes in a row of G
MANY_PHASES = 16  # from there on, matrix products are faster than a compiled loop
REDUCTION_PASSES = 30  # about how many products of its blocks cyclic reduction takes, for each pair of them


@dataclass(frozen=True)
class Boundary:
    """Level n below the floor goes on as source s with the chance `routing[n, s]`.

    A source (i, w) leads to level w + k by `kernels[i][k]`. The floor is `len(routing)`, at least b, and above each w.
    """

    kernels: list[Array]
    sources: list[tuple[int, int]]
    routing: Array


def walk_law(blocks: Array, fall: int, boundary: Boundary, listing: Listing, period: int) -> Levels:
    """The law by [level, phase], where blocks[k] moves by k - `fall` from the floor up. The drift must be downward."""
    order, floor = blocks.shape[1], len(boundary.routing)
    blocks = added(blocks, np.zeros((fall + 2, order, order)))
    ladder = ladder_law(blocks, fall)
    visits = _folded(blocks, ladder)
    sojourn = sojourn_matrix(visits[fall], visits[:fall].sum(axis=(0, 2)))
    padding = np.zeros((floor + fall, order, order))
    folds = [
        _folded(np.concatenate([padding[:fall], added(each, padding)]), ladder)[fall:] for each in boundary.kernels
    ]
    entries = _entries(boundary, folds, ladder)
    censored = np.einsum("sinj,nt->sitj", entries, boundary.routing, optimize=True).reshape(len(entries) * order, -1)
    if len(closed_classes(censored)) > 1:
        raise NoExactSolution("the long run of this queue may depend on its start")
    (regime,) = long_run_laws(sparse.csr_array(censored), np.ones(len(censored)))
    by_source = regime.law.reshape(-1, order)
    inflow = np.zeros((1, order))
    kinds, shifts = np.array(boundary.sources).T
    for index, fold in enumerate(folds):
        shifted = np.zeros((shifts.max() + 1, order))
        np.add.at(shifted, shifts[kinds == index], by_source[kinds == index])
        inflow = added(inflow, product(shifted, fold)[floor:])
    inflow = inflow[: np.flatnonzero(inflow.any(axis=1)).max(initial=0) + 1]
    upper = grown_levels(inflow @ sojourn, visits[fall + 1 :] @ sojourn, listing, period)
    law = np.concatenate([np.tensordot(by_source, entries, 2), upper.law])
    total = float(law.sum()) + upper.beyond
    return Levels(law / total, upper.beyond / total, upper.listed and floor + upper.listed)


def _entries(boundary: Boundary, folds: list[Array], ladder: Array) -> Array:
    """[source, phase, level, phase]: where each source first is below the floor, at once or by a fall from above."""
    (fall, order, _), floor = ladder.shape, len(boundary.routing)
    require_entries(2 * len(boundary.sources) * floor * order**2, "the lowest levels")
    entries = np.zeros((len(boundary.sources), floor, order, order))
    for entry, (kind, shift) in zip(entries, boundary.sources, strict=True):
        direct = boundary.kernels[kind][: floor - shift]
        entry[shift : shift + len(direct)] = direct
        entry[floor - fall :] += product(folds[kind][floor - shift :][:fall], ladder[::-1])[:fall]
    return entries.transpose(0, 2, 1, 3)


def ladder_law(blocks: Array, fall: int) -> Array:
    """G[j - 1], by passes while they are cheaper than cyclic reduction. Slow phases make them crawl."""
    order, groups = blocks.shape[1], len(blocks) / fall + 2
    a_pass = len(blocks) * fall * order**3 / (1 if order < MANY_PHASES else 10) + 2e5
    reduction = REDUCTION_PASSES * groups**2 * (fall * order) ** 3 / 20  # matrix products are that much faster
    ladder = np.cumsum(blocks[:fall], axis=0)[::-1] + 1e-3 * blocks.sum(axis=0) / fall
    ladder, before = ladder / ladder.sum(axis=(0, 2))[:, None], np.inf
    passes = int(min(reduction, MOST_LOOP_OPERATIONS / 4) / a_pass)
    for _ in range(passes if passes > 20 and fall > 1 else 0):
        visits = _folded(blocks, ladder)
        improved = sojourn_matrix(visits[fall], visits[:fall].sum(axis=(0, 2))) @ visits[:fall][::-1]
        change, ladder = abs(improved - ladder).sum(axis=(0, 2)).max(), improved
        if change < SETTLED or before <= change < NOISE:
            return ladder
        before = change
    passage = first_passage_matrix(_grouped(blocks, fall))
    return passage[:order].reshape(order, fall, order).transpose(1, 0, 2)[::-1]


def _grouped(blocks: Array, fall: int) -> Array:
    """The same walk over groups of `fall` levels, in which it falls one group at a time."""
    order, groups = blocks.shape[1], -(-len(blocks) // fall) + 1
    require_entries(4 * groups * (fall * order) ** 2, "the repeating levels")
    padded = np.pad(blocks, ((fall, 3 * fall), (0, 0), (0, 0)))
    group, old, new = np.ogrid[:groups, :fall, :fall]
    return padded[fall + group * fall + new - old].transpose(0, 1, 3, 2, 4).reshape(groups, fall * order, -1)


def _folded(blocks: Array, ladder: Array) -> Array:
    """V[k - b], from blocks[k] = A[k - b]."""
    order = blocks.shape[1]
    rows = np.array(blocks.transpose(1, 0, 2), order="C").reshape(order, -1)
    falls = np.hstack(list(ladder[::-1]))
    if order < MANY_PHASES:
        _fold(rows, falls)
    else:
        for first in range(rows.shape[1] - order, falls.shape[1], -order):
            rows[:, first - falls.shape[1] : first] += rows[:, first : first + order] @ falls
    return rows.reshape(order, -1, order).transpose(1, 0, 2)


@kernel
def _fold(rows: Array, falls: Array) -> None:
    """From the top down, each level above 0 passes what reaches it to the b below.

    Both arrays are [phase, level and phase].
    """
    order, width = falls.shape
    for row in rows:
        for first in range(len(row) - order, width, -order):
            below = row[first - width : first]
            for phase in range(order):
                mass, shares = row[first + phase], falls[phase]
                if mass > 0:
                    for column in range(width):
                        below[column] += mass * shares[column]
