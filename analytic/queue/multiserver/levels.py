"""The chain of BMAP/PH/c over the levels up to a top.

Its nodes are the states of the servers, and then the full ones again for each level above. With U the arrival of one
customer, S the services, and a(k) those admitted from a batch of k, the rates are

    Q = S (x) I + sum over k of U^a(k) (x) D[k].
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from analytic.limits import MOST_STATES, require
from analytic.queue.admission import Admission
from analytic.queue.multiserver.servers import Servers
from queuemodel.arrays import Array, Integers

MOST_TRANSITIONS = 20_000_000


class LevelChain:
    """`level` is that of each node, and `ending` its rate of departures.

    A batch that would pass the top stops there. Each who waits abandons at the rate `leaves`.
    """

    def __init__(self, servers: Servers, admission: Admission, top: int, leaves: float = 0.0) -> None:
        self.servers, self.admission, self.top = servers, admission, top
        full, above = servers.full, top - servers.count
        self.width = full.stop - full.start
        require((full.stop + above * self.width) * admission.D.shape[1], MOST_STATES, "states")
        self.level = np.append(servers.busy, np.repeat(servers.count + 1 + np.arange(above), self.width))
        self.size, ending = len(self.level), servers.ends.sum(axis=1)
        self.ending = np.append(ending, np.tile(ending[full], above))
        crowded = np.arange(full.start, self.size)
        next_level = np.where(self.level[crowded] < top, crowded + self.width, crowded)
        waits = sparse.csr_array((np.ones(len(crowded)), (crowded, next_level)), shape=(self.size,) * 2)
        self.up = self._placed(servers.add, 0, 0) + waits
        each = sparse.eye_array(above or 1) * bool(above)
        self.serve = self._placed(servers.moves + servers.ends, 0, 0)
        if above:
            self.serve += self._placed(sparse.kron(each, servers.moves[full][:, full]), full.stop, full.stop)
            self.serve += self._placed(sparse.kron(each, servers.refills), full.stop, full.start)
        if above and leaves:
            rates = leaves * (self.level[full.stop :] - servers.count)
            self.serve += self._placed(sparse.diags_array(rates), full.stop, full.start)

    def flow(self, whole_batches: bool = False, lossless: bool = False) -> sparse.csr_array:
        """Over (node, phase). It can leave out the batches that would pass the top, or those that lose somebody."""
        D = self.admission.D
        order, parts, count = D.shape[1], [sparse.kron(self.serve, sparse.eye_array(D.shape[1]), format="coo")], 0
        links = [(parts[0].row, parts[0].col, parts[0].data)]
        for size, rise in self._rises():
            if size > self.top and (whole_batches or lossless):
                break
            moves = D[size] if size <= self.top else D[size:].sum(axis=0)
            level = self.level[rise.row]
            admitted = self.admission.admitted(level, size)
            kept = level + size <= self.top if whole_batches else (admitted == size) | (not lossless)
            if order == 1:  # nothing happens
                kept &= admitted > 0
            row, column = rise.row[kept], np.where(admitted > 0, rise.col, rise.row)[kept]
            old, new = np.nonzero(moves)
            require(count := count + len(row) * len(old), MOST_TRANSITIONS, "or more transitions")
            shares = 1 - self.admission.dropped(level[kept]) if size else 1.0
            rates = np.outer(rise.data[kept] * shares, moves[old, new])
            links.append(((order * row[:, None] + old).ravel(), (order * column[:, None] + new).ravel(), rates.ravel()))
        if self.admission.drop.any() and not lossless:
            dropped = sparse.kron(
                sparse.diags_array(self.admission.dropped(self.level)), D[1:].sum(axis=0), format="coo"
            )
            links.append((dropped.row, dropped.col, dropped.data))
        rows, columns, rates = (np.concatenate(part) for part in zip(*links, strict=True))
        return sparse.csr_array((rates, (rows, columns)), shape=(self.size * order,) * 2)

    def losing(self) -> Array:
        """By (node, phase): the rate of batches that lose somebody."""
        rates, batches = np.zeros((self.top + 1, self.admission.D.shape[1])), self.admission.D.sum(axis=2)
        for first, stop, taken, dropped in self.admission.stretches:
            rates[first:stop] = np.where(taken < np.arange(len(taken)), 1, dropped)[1:] @ batches[1:]
        return rates[self.level].ravel()

    def start(self, backlogs: Integers, chances: Array) -> Array:
        """By (node, phase), from `chances[backlog, phase]`."""
        servers, law = self.servers, np.zeros((self.size, chances.shape[1]))
        stages, busy, forward = np.eye(1, len(servers.busy))[0], 0, sparse.csr_array(servers.add.T)
        for backlog, by_phase in zip(backlogs, chances, strict=True):
            while busy < min(backlog, servers.count):
                stages, busy = forward @ stages, busy + 1
            law[self.level == backlog] = np.outer(stages[servers.busy == busy], by_phase)
        return law.ravel()

    def filling(self) -> tuple[int, Array]:
        """The first state that one batch can fill; and from there on, the law of the full state that each leads to."""
        servers = self.servers
        lowest = max(servers.count - self.admission.largest, 0)
        first = servers.first_with(lowest)
        require(len(servers.busy[first:]) * self.width, 20 * MOST_STATES, "numbers to fill the servers")
        laws = np.eye(servers.full.stop - first, self.width, first - servers.full.start)
        if self.width == 1:
            return first, np.ones_like(laws)
        for busy in range(servers.count - 1, lowest - 1, -1):
            rows = slice(servers.first_with(busy), servers.first_with(busy + 1))
            laws[rows.start - first : rows.stop - first] = servers.add[rows][:, first:] @ laws
        return first, laws

    def _rises(self) -> Iterator[tuple[int, sparse.coo_array]]:
        """U^k for each size of batch. The last may stand for all that are larger than the levels."""
        power, D = sparse.eye_array(self.size, format="csr"), self.admission.D
        for size in range(min(len(D), self.top + 2)):
            if size > self.top or D[size].any():
                yield size, power.tocoo()
            power = power @ self.up

    def _placed(self, part: sparse.sparray, row: int, column: int) -> sparse.csr_array:
        links = part.tocoo()
        return sparse.csr_array((links.data, (links.row + row, links.col + column)), shape=(self.size,) * 2)
