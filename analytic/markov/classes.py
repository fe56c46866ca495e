"""Where a chain that need not be irreducible ends up."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import spsolve

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.gth import stationary_law
from queuemodel.fields import Array, Integers
from queuemodel.phases import closed_classes


def reachable(flow: sparse.csr_array, seeds: Integers) -> Integers:
    """The states that some seed leads to, in increasing order."""
    states = flow.shape[0]
    links = sparse.csr_array(flow > 0)
    indices, indptr = np.append(links.indices, seeds), np.append(links.indptr, links.nnz + len(seeds))
    rooted = sparse.csr_array(
        (np.ones(len(indices)), indices.astype(np.int32), indptr.astype(np.int32)), shape=(states + 1, states + 1)
    )
    return np.sort(breadth_first_order(rooted, states, return_predecessors=False)[1:]).astype(np.int64)


def long_run_laws(flow: sparse.csr_array, start: Array) -> list[tuple[float, Array]]:
    """For each closed class that `start` leads to: the chance of ending in it, and its stationary law."""
    seen = reachable(flow, np.flatnonzero(start))
    within = flow[seen][:, seen]
    classes = closed_classes(within)
    chances = _absorption(within, start[seen], classes) if len(classes) > 1 else np.ones(1)
    laws = []
    for chance, members in zip(chances, classes, strict=True):
        law = np.zeros(len(start))
        law[seen[members]] = stationary_law(within[members][:, members])
        laws.append((float(chance), law))
    return laws


def long_run_laws_skipping(flow: sparse.csr_array, start: Array, skipped: Array) -> list[tuple[float, Array]]:
    """The same for a slotted chain with no cycle among the states `skipped`, in which it does not start.

    The chain watched only in the other states is much smaller.
    """
    kept, between = np.flatnonzero(~skipped), np.flatnonzero(skipped)
    leaving, onward, back = flow[kept][:, between], flow[between][:, between], flow[between][:, kept]
    watched, under_way, work = flow[kept][:, kept], leaving, 0.0
    while under_way.nnz:
        work += under_way.nnz * (1 + onward.nnz / len(between)) + len(between)
        require(10 * work, MOST_LOOP_OPERATIONS, f"or more operations to solve the chain of {len(start):,} states")
        require_entries(3 * under_way.nnz, f"the chain of {len(start):,} states")
        watched, under_way = watched + under_way @ back, under_way @ onward
    laws = []
    for chance, part in long_run_laws(sparse.csr_array(watched), start[kept]):
        law, visits = np.zeros(len(start)), part @ leaving
        law[kept] = part
        while visits.any():
            law[between] += visits
            visits = visits @ onward
        laws.append((chance, law / law.sum()))
    return laws


def _absorption(flow: sparse.csr_array, start: Array, classes: list[Integers]) -> Array:
    passing = np.setdiff1d(np.arange(len(start)), np.concatenate(classes))
    arriving = start.copy()
    if len(passing):
        moves = sparse.csr_array(flow - sparse.diags_array(flow.diagonal()))[passing]
        leaving = sparse.diags_array(moves.sum(axis=1)) - moves[:, passing]
        arriving += np.maximum(np.atleast_1d(spsolve(leaving.T.tocsc(), start[passing])), 0) @ moves
    chances = np.array([arriving[members].sum() for members in classes])
    return chances / chances.sum()
