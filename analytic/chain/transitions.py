"""The transition matrix of the whole chain, over the states that it can reach."""

import numpy as np
from scipy import sparse

from analytic.chain.dynamics import Dynamics
from analytic.limits import MOST_STATES, require
from analytic.markov.classes import reachable
from queuemodel.arrays import Array, Integers

MOST_TRANSITIONS = 30_000_000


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
        landing = np.concatenate([self._landing(nodes, size) for size in self.batches] + [nodes[:0]])
        arrive = sparse.csr_array(
            (np.ones(len(landing)), (np.tile(nodes, len(self.batches)), landing)), shape=(self.size,) * 2
        )
        factors = [*self.before, arrive, *self.after]
        layers: list[list[object]] = [[None] * len(factors) for _ in factors]
        for index, factor in enumerate(factors):
            layers[index][(index + 1) % len(factors)] = factor
        layers[0][0] = self.without_batch
        found = reachable(sparse.block_array(layers, format="csr"), seeds)
        return found[found < self.size]

    def among(self, rows: Integers, columns: Integers, lossless: bool = False) -> sparse.csr_array:
        """From these nodes to those, each with all its phases. If `lossless`, only by batches that lose nobody."""
        D, phases = self.dynamics.admission.D, self.dynamics.phases
        require(len(rows) * phases, MOST_STATES, "states")
        leading, parts, count = self._leading(rows), [], 0
        for size, moves in self._distinct_batches(D):
            landing = self._landing(leading.indices, size)
            chances = leading.data * self._fits(leading.indices, size) if lossless else leading.data
            nodes = sparse.csr_array((chances, landing, leading.indptr), shape=leading.shape, copy=True)
            for factor in self.after:
                nodes = nodes @ factor
            count += nodes.nnz * np.count_nonzero(moves)
            require(count, MOST_TRANSITIONS, f"or more transitions between {len(rows) * phases:,} states")
            parts.append(sparse.kron(nodes[:, columns], sparse.coo_array(moves), format="coo"))
        if self.without_batch is not None:
            parts.append(sparse.kron(self.without_batch[rows][:, columns], sparse.eye_array(phases), format="coo"))
        data, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
        return sparse.csr_array((data, (row, column)), shape=parts[0].shape)

    def losing(self, rows: Integers) -> Array:
        """The chance or rate of a batch that loses somebody, from these nodes with all their phases."""
        leading, nodes = self._leading(rows), np.arange(self.size)
        batches = self._distinct_batches(self.dynamics.admission.D)
        return np.sum(
            [np.kron(leading @ ~self._fits(nodes, size), moves.sum(axis=1)) for size, moves in batches], axis=0
        )

    def _leading(self, rows: Integers) -> sparse.csr_array:
        leading = sparse.eye_array(self.size, format="csr")[rows]
        for factor in self.before:
            leading = leading @ factor
        return leading

    def _fits(self, nodes: Integers, size: int) -> Array:
        return self.dynamics.admission.admitted(nodes // self.dynamics.layout.block, size) == size

    def _distinct_batches(self, D: Array) -> list[tuple[int, Array]]:
        """Batches larger than all the levels act alike."""
        small = [(size, D[size]) for size in self.batches if size < self.levels]
        return [*small, (self.levels, D[self.levels :].sum(axis=0))] if len(D) > self.levels else small

    def _landing(self, nodes: Integers, size: int) -> Integers:
        level = nodes // self.dynamics.layout.block
        rise = np.minimum(self.dynamics.admission.admitted(level, size), self.levels - 1 - level)
        return nodes + rise * self.dynamics.layout.block
