"""A shortcut for services of one slot, which need no state for each server."""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_STATES, require
from queuemodel.arrays import Array


class OneSlotTotals:
    """In place of JobCounts. Every service is over before the next start, so the state is the total in service."""

    nobody = 0

    def __init__(self, most_held: int) -> None:
        require(most_held + 1, MOST_SERVER_STATES, "states of the servers alone")
        self.states = self.index = range(most_held + 1)
        self.held = np.arange(most_held + 1)
        self.at_starts, self.busy = [self.nobody], np.zeros(1, dtype=np.int64)

    @staticmethod
    def joined(first: int, second: int) -> int:
        return first + second

    def fresh(self, size: int) -> dict[int, float]:
        return {size: 1.0}

    def begun(self, old: int, new: int) -> dict[int, float]:
        return {old + new: 1.0}

    def all_at_once(self, moves: sparse.csr_array, ends: Array) -> sparse.csr_array:
        """Either every job ends, or none does and the total stays."""
        totals = 0 * self.held if ends.all() else self.held
        return sparse.csr_array((np.ones(len(totals)), (self.held, totals)), shape=(len(totals),) * 2)
