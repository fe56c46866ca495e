"""Where a chain that need not be irreducible ends up (Kemeny and Snell, 1960, chapter 3).

A `flow` is a sparse n x n matrix of chances or rates, and a `start` a law over its n states. The long-run law is the
sum over the closed classes of the chance of ending in each, times its stationary law.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.aggregation import iterated_law
from analytic.markov.gth import elimination_work, stationary_law
from queuemodel.arrays import Array, Integers
from queuemodel.phases import closed_classes

QUICK_ELIMINATION = 1e9  # operations


class Regime(NamedTuple):
    """A closed class: the chance of ending in it, and its stationary law. An iterated law has an `error`."""

    chance: float
    law: Array
    error: float | None = None


def reachable(flow: sparse.csr_array, seeds: Integers) -> Integers:
    """The states that some seed leads to, in increasing order."""
    states = flow.shape[0]
    links = sparse.csr_array(flow > 0)
    # One more state leads to all the seeds, so that a single search finds everything.
    indices, indptr = np.append(links.indices, seeds), np.append(links.indptr, links.nnz + len(seeds))
    rooted = sparse.csr_array(
        (np.ones(len(indices)), indices.astype(np.int32), indptr.astype(np.int32)), shape=(states + 1, states + 1)
    )
    return np.sort(breadth_first_order(rooted, states, return_predecessors=False)[1:]).astype(np.int64)


def long_run_laws(flow: sparse.csr_array, start: Array, groups: Integers | None = None) -> list[Regime]:
    """One for each closed class that `start` leads to. `groups` labels the states, and allows iteration."""
    seen = reachable(flow, np.flatnonzero(start))
    within = flow[seen][:, seen]
    classes = closed_classes(within)
    chances = _absorption(within, start[seen], classes) if len(classes) > 1 else np.ones(1)
    regimes = []
    for chance, members in zip(chances, classes, strict=True):
        law, states = np.zeros(len(start)), seen[members]
        law[states], error = _class_law(within[members][:, members], None if groups is None else groups[states])
        regimes.append(Regime(float(chance), law, error))
    return regimes


def _class_law(flow: sparse.csr_array, groups: Integers | None) -> tuple[Array, float | None]:
    work, iterated = elimination_work(flow), None
    if groups is not None and work > QUICK_ELIMINATION:
        iterated = iterated_law(flow, groups, min(work, MOST_LOOP_OPERATIONS / 2))
    return iterated or (stationary_law(flow), None)


def long_run_laws_skipping(flow: sparse.csr_array, start: Array, groups: Integers, skipped: Array) -> list[Regime]:
    """The same for a slotted chain with no cycle among the states `skipped`, S, in which it does not start.

    The chain watched only in the others, K, is much smaller. Both series end, since P[S, S] is nilpotent:

        P' = P[K, K] + P[K, S] (I + P[S, S] + P[S, S]^2 + ...) P[S, K],
        pi[S] = pi[K] P[K, S] (I + P[S, S] + P[S, S]^2 + ...).
    """
    kept, between = np.flatnonzero(~skipped), np.flatnonzero(skipped)
    leaving, onward, back = flow[kept][:, between], flow[between][:, between], flow[between][:, kept]
    watched, under_way, work = flow[kept][:, kept], leaving, 0.0
    while under_way.nnz:
        work += under_way.nnz * (1 + onward.nnz / len(between)) + len(between)
        require(10 * work, MOST_LOOP_OPERATIONS, f"or more operations to solve the chain of {len(start):,} states")
        require_entries(3 * under_way.nnz, f"the chain of {len(start):,} states")
        watched, under_way = watched + under_way @ back, under_way @ onward
    regimes = []
    for chance, part, error in long_run_laws(sparse.csr_array(watched), start[kept], groups[kept]):
        law, visits = np.zeros(len(start)), part @ leaving
        law[kept] = part
        while visits.any():
            law[between] += visits
            visits = visits @ onward
        regimes.append(Regime(chance, law / law.sum(), error))
    return regimes


def _absorption(flow: sparse.csr_array, start: Array, classes: list[Integers]) -> Array:
    """The chance of ending in each class.

    With M the moves and T the passing states, the time x spent in those solves x (diag(M[T] 1) - M[T, T]) = start[T],
    and start + x M[T] enters the classes.
    """
    passing = np.setdiff1d(np.arange(len(start)), np.concatenate(classes))
    arriving = start.copy()
    if len(passing):
        moves = sparse.csr_array(flow - sparse.diags_array(flow.diagonal()))[passing]
        leaving = sparse.diags_array(moves.sum(axis=1)) - moves[:, passing]
        times = np.atleast_1d(spsolve(leaving.T.tocsc(), start[passing]))
        arriving += np.maximum(times, 0) @ moves
    chances = np.array([arriving[members].sum() for members in classes])
    return chances / chances.sum()
