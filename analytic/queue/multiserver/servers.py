"""The ways to spread the busy servers over the stages, and the moves between them."""

import math

import numpy as np
from scipy import sparse

from analytic.limits import MOST_STATES, require
from analytic.queue.stages import Stages
from queuemodel.arrays import Array, Integers


class Servers:
    """Each row of `counts` has the servers in each stage, in order of their sum, `busy`. `full` is the last sum's rows.

    `add` starts one more service, if a server is free. `moves` and `ends` are the rates at which one changes its stage
    and ends.
    """

    def __init__(self, stages: Stages, count: int) -> None:
        self.count, kinds = count, len(stages)
        require(math.comb(count + kinds, kinds) * kinds, 2 * MOST_STATES, "numbers to list the states of the servers")
        self._ranks = np.array([[math.comb(total + k, k + 1) for total in range(count + 1)] for k in range(kinds)])
        counts = _all_counts(kinds, count)
        self.counts = counts[np.argsort(self._index(counts))]
        self.busy = self.counts.sum(axis=1)
        self.full = slice(self.first_with(count), len(counts))
        one, free = np.eye(kinds, dtype=np.int64), 1.0 * (self.busy < count)
        self.add = self._matrix([(one[new], free * stages.first[new]) for new in range(kinds)])
        self.ends = self._matrix([(-one[old], self.counts[:, old] * stages.exits[old]) for old in range(kinds)])
        links = stages.moves.tocoo()
        changes = zip(links.row, links.col, links.data, strict=True)
        self.moves = self._matrix([(one[new] - one[old], self.counts[:, old] * rate) for old, new, rate in changes])

    def first_with(self, busy: int) -> int:
        return int(np.searchsorted(self.busy, busy))

    @property
    def refills(self) -> sparse.csr_array:
        """Among the full states: a service ends, and the next begins."""
        return sparse.csr_array(self.ends[self.full] @ self.add[:, self.full])

    def _index(self, counts: Integers) -> Integers:
        """By the combinatorial number system: the sum over k of C(s[k] + k, k + 1), for the partial sums s."""
        return self._ranks[np.arange(counts.shape[1]), np.cumsum(counts, axis=1)].sum(axis=1)

    def _matrix(self, changes: list[tuple[Integers, Array]]) -> sparse.csr_array:
        total = sparse.csr_array((len(self.counts),) * 2)
        for change, weights in changes:
            rows = np.flatnonzero(weights)
            total += sparse.csr_array(
                (weights[rows], (rows, self._index(self.counts[rows] + change))), shape=total.shape
            )
        return total


def _all_counts(kinds: int, most: int) -> Integers:
    counts = np.zeros((1, 0), dtype=np.int64)
    for _ in range(kinds):
        choices = most + 1 - counts.sum(axis=1)
        last = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        counts = np.column_stack([np.repeat(counts, choices, axis=0), last])
    return counts
