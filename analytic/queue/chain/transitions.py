"""The transition matrix of the whole chain, over the states that it can reach."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from analytic.limits import MOST_STATES, require
from analytic.markov.classes import reachable
from analytic.queue.chain.dynamics import Dynamics
from queuemodel.arrays import Array, Integers

MOST_TRANSITIONS, MOST_MERGED = 30_000_000, 200_000_000


class Transitions:
    """The first `levels` levels; a batch that would pass them stops at the last. A node is level * block + state.

    With F the factors `before` the batch, G those `after` it, and U[k] the rise by those admitted from a batch of k,

        P = sum over k of (F U[k] G) (x) D[k],

    and in continuous time also `without_batch` (x) I. The slot is cut where `Dynamics` watches the chain.
    """

    def __init__(self, dynamics: Dynamics, levels: int) -> None:
        self.dynamics, self.levels, self.size = dynamics, levels, levels * dynamics.layout.block
        require(self.size * dynamics.phases, 10 * MOST_STATES, "states, reachable or not")
        D = dynamics.admission.D
        self.batches = [int(size) for size in np.flatnonzero(D.any(axis=(1, 2)))]
        require(self.size * len(self.batches), 2 * MOST_TRANSITIONS, "transitions")
        start, serve = dynamics.start.whole.over(levels), dynamics.serve.whole.over(levels)
        self.before: list[sparse.csr_array] = []
        self.after: list[sparse.csr_array] = []
        if dynamics.patience and dynamics.queue.slotted:
            self.before.append(dynamics.patience.whole.over(levels))
        elif dynamics.patience:
            serve = serve + dynamics.patience.whole.over(levels)
        if dynamics.queue.slotted:
            (self.before if dynamics.departures_first else self.after).append(serve)
        if dynamics.watched_before_starts:
            self.before.insert(0, start)
        else:
            self.after.append(start)
        self.without_batch = None if dynamics.queue.slotted else serve @ start

    def watched(self, law: Array) -> Array:
        """A law before the starts, as the chain is watched."""
        return law if self.dynamics.watched_before_starts else self.dynamics.start.whole.moved(law)

    def reachable_nodes(self, seeds: Integers) -> Integers:
        """Whatever the phases allow. The search runs through the factors, whose product could be large."""
        nodes = np.arange(self.size)
        sizes, level = [*self.batches, *[0] * self.dynamics.queue.drops], nodes // self.dynamics.layout.block
        landing = np.concatenate([self._landing(nodes, level, size) for size in sizes] + [nodes[:0]])
        arrive = sparse.csr_array(
            (np.ones(len(landing)), (np.tile(nodes, len(sizes)), landing)), shape=(self.size,) * 2
        )
        factors = [*self.before, arrive, *self.after]
        layers: list[list[object]] = [[None] * len(factors) for _ in factors]
        for index, factor in enumerate(factors):
            layers[index][(index + 1) % len(factors)] = factor
        layers[0][0] = self.without_batch
        if self.dynamics.while_the_batch_waits:  # it found more than now stay, so fewer of it may have got in
            block, joined = self.dynamics.layout.block, (len(self.before) + 1) % len(factors)
            waiting = level > self.dynamics.layout.held[nodes % block]
            layers[joined][joined] = sparse.diags_array(1.0 * waiting[block:], offsets=-block)
        found = reachable(sparse.block_array(layers, format="csr"), seeds)
        return found[found < self.size]

    def among(self, rows: Integers, columns: Integers, lossless: bool = False) -> sparse.csr_array:
        """From these nodes to those, each with all its phases. If `lossless`, only by batches that lose nobody."""
        phases = self.dynamics.phases
        require(len(rows) * phases, MOST_STATES, "states")
        leading, parts, count, work = self._leading(rows), list[sparse.coo_array](), 0, 0
        found, merge_at = self._found(rows, leading), MOST_TRANSITIONS / 4
        for size, moves, shares, whole in self._outcomes(found):
            landing, chances = self._landing(leading.indices, found, size), leading.data * shares
            chances = chances * whole if lossless else chances
            nodes = sparse.csr_array((chances, landing, leading.indptr), shape=leading.shape, copy=True)
            for factor in self.after:
                nodes = nodes @ factor
            count += (more := nodes.nnz * np.count_nonzero(moves))
            work += more
            if self.dynamics.patience and parts and count > merge_at and work < MOST_MERGED:
                parts = [_summed(parts).tocoo()]  # different batches and abandonments often lead to one level
                count, merge_at = parts[0].nnz + more, max(2 * parts[0].nnz, merge_at)
            require(count, MOST_TRANSITIONS, f"or more transitions between {len(rows) * phases:,} states")
            parts.append(sparse.kron(nodes[:, columns], sparse.coo_array(moves), format="coo"))
        if self.without_batch is not None:
            parts.append(sparse.kron(self.without_batch[rows][:, columns], sparse.eye_array(phases), format="coo"))
        return _summed(parts)

    def losing(self, rows: Integers) -> Array:
        """The chance or rate of a batch that loses somebody, from these nodes with all their phases."""
        leading = self._leading(rows)
        flows = []
        for _, moves, shares, whole in self._outcomes(self._found(rows, leading)):
            chances = sparse.csr_array((leading.data * shares * ~whole, leading.indices, leading.indptr), leading.shape)
            flows.append(np.kron(chances.sum(axis=1), moves.sum(axis=1)))
        return np.sum(flows, axis=0)

    def _leading(self, rows: Integers) -> sparse.csr_array:
        leading = sparse.eye_array(self.size, format="csr")[rows]
        for factor in self.before:
            leading = leading @ factor
        return leading

    def _found(self, rows: Integers, leading: sparse.csr_array) -> Integers:
        """The level that the batch finds, for each entry of `leading`."""
        nodes = np.repeat(rows, np.diff(leading.indptr)) if self.dynamics.while_the_batch_waits else leading.indices
        return nodes // self.dynamics.layout.block

    def _outcomes(self, found: Integers) -> Iterator[tuple[int, Array, Array | float, Array]]:
        """Each size that comes to the admission, with its matrix, its share by the level, and whether it loses nobody.

        Batches larger than all the levels act alike, and so do those that are dropped.
        """
        admission, drops = self.dynamics.admission, self.dynamics.queue.drops
        D, dropped = admission.D, admission.dropped(found) if drops else 0.0
        batches = [(size, D[size]) for size in self.batches if size < self.levels]
        if len(D) > self.levels:
            batches.append((self.levels, D[self.levels :].sum(axis=0)))
        for size, moves in batches:
            yield size, moves, 1 - dropped if size else 1.0, admission.admitted(found, size) == size
        if drops:
            yield 0, D[1:].sum(axis=0), dropped, np.zeros(len(found), dtype=bool)

    def _landing(self, nodes: Integers, found: Integers, size: int) -> Integers:
        block = self.dynamics.layout.block
        return nodes + block * np.minimum(
            self.dynamics.admission.admitted(found, size), self.levels - 1 - nodes // block
        )


def _summed(parts: list[sparse.coo_array]) -> sparse.csr_array:
    data, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return sparse.csr_array((data, (row, column)), shape=parts[0].shape)
