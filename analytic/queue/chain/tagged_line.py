"""The others in the line of a tagged customer: those who join behind it, and those who abandon."""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_STATES, require
from analytic.queue.chain.dynamics import Dynamics
from queuemodel.arrays import Array, Integers

Links = tuple[Integers, Integers, Array]


class TaggedLine:
    """Its matrices are over `index[level, behind, state, phase]`. On level 0 the customer is in service."""

    def __init__(self, dynamics: Dynamics, levels: int, counts: int, phases: int) -> None:
        self.dynamics, self.counts, self.slotted = dynamics, counts, dynamics.queue.slotted
        self.index = np.arange(levels * counts * dynamics.layout.block * phases).reshape(levels, counts, -1, phases)
        place, behind, held = np.arange(levels)[:, None, None], np.arange(counts)[:, None], dynamics.layout.held
        self.waits = (place > held) & ((place + behind < levels) | (dynamics.patience is None))
        self._links = 0

    def arrivals(self) -> sparse.csr_array:
        """A: those admitted add to `behind`. Once enough are behind, or the service has begun, nothing changes."""
        admission, index = self.dynamics.admission, self.index
        links = [self._unchanged(np.union1d(index[0], index[:, -1]))]
        for first, stop, taken, dropped in admission.stretches if self.counts > 1 else []:
            table = admission.table(taken, dropped)
            for behind in range(self.counts - 1):
                # The batch finds level + behind in the system.
                levels = slice(max(first - behind, 1), None if stop is None else max(stop - behind, 0))
                if len(base := index[levels, behind, :, :1][self.waits[levels, behind]]):
                    links += self._joining(base, behind, table)
        return matrix_of(links, index.size)

    def _joining(self, base: Integers, behind: int, table: Array) -> list[Links]:
        lacking, stride, links = self.counts - 1 - behind, self.index[0, 0].size, []
        rises = np.concatenate([table[:lacking], table[lacking:].sum(axis=0, keepdims=True)])
        rise, old, new = np.nonzero(rises)
        for staying, chance in self._staying(behind) if self.dynamics.while_the_batch_waits else [(behind, 1.0)]:
            self._count(len(base) * len(rise))
            rows, columns = base + old, base + (rise + staying - behind) * stride + new
            links.append((rows.ravel(), columns.ravel(), np.tile(chance * rises[rise, old, new], len(base))))
        return links

    def ahead(self) -> sparse.csr_array:
        """Those ahead abandon. In a slot, this is also where the customer itself may."""
        patience, index = self.dynamics.patience, self.index
        assert patience is not None
        moves, links = patience.behind_the_first(1).tocoo(), [self._unchanged(index[0].ravel())]
        (place, state), new_place = np.divmod(moves.row, index.shape[2]), moves.col // index.shape[2]
        chances = moves.data * (patience.stays if self.slotted else 1.0)
        for behind in range(self.counts):
            used = self.waits[place, behind, state]
            self._count(used.sum() * index.shape[3])
            rows, columns = (index[level[used], behind, state[used]].ravel() for level in (place, new_place))
            links.append((rows, columns, np.repeat(chances[used], index.shape[3])))
        return matrix_of(links, index.size)

    def behind(self) -> sparse.csr_array:
        """Those behind abandon."""
        links = [self._unchanged(self.index[0].ravel())]
        for behind in range(self.counts):
            rows = self.index[:, behind][self.waits[:, behind]].ravel()
            for staying, chance in self._staying(behind):
                self._count(len(rows))
                links.append((rows, rows + (staying - behind) * self.index[0, 0].size, np.full(len(rows), chance)))
        return matrix_of(links, self.index.size)

    def abandoning(self) -> Array:
        """The chance or the rate that the customer does."""
        leaves = self.dynamics.patience.leaves if self.dynamics.patience else 0.0
        return np.repeat(leaves * self.waits, self.index.shape[3])

    def _staying(self, count: int) -> list[tuple[int, float]]:
        assert self.dynamics.patience is not None
        falls = self.dynamics.patience.falls
        row = slice(falls.indptr[count], falls.indptr[count + 1])
        return list(zip(falls.indices[row].tolist(), falls.data[row].tolist(), strict=True))

    def _unchanged(self, states: Integers) -> Links:
        return states, states, np.full(len(states), float(self.slotted))

    def _count(self, links: int) -> None:
        self._links += links
        require(self._links, 10 * MOST_STATES, "or more transitions to follow one customer")


def matrix_of(links: list[Links], size: int) -> sparse.csr_array:
    rows, columns, data = (np.concatenate(part) for part in zip(*links, strict=True))
    return sparse.csr_array((data, (rows, columns)), shape=(size, size))
