"""The chain of one admitted customer, from its arrival to its departure, built from the factors of the queue's chain.

Its level is its place in the system: it moves as a queue of that length would, and is served once the jobs hold as
many. Later arrivals matter only while they are needed to make up the bulk minimum, so those behind it are counted up
to minimum - 1. A state is (level, behind, state of the servers, arrival phase), and level 0 is the customer's own
service, as (stage, mode). The delay is the time until this chain ends, and the wait that until level 0.
"""

import numpy as np
from scipy import sparse

from analytic.admission import Admission
from analytic.chain.dynamics import Dynamics
from analytic.chain.rules.factor import Factor
from analytic.limits import MOST_STATES, require, require_entries
from analytic.markov.absorption_time import AbsorptionTime
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import added
from queuemodel.arrays import Array, Integers

Links = tuple[Integers, Integers, Array]


class TaggedCustomer:
    """With B, S and A as in `Dynamics`, a step is A S B or S A B, since the chain is watched after the starts.

    In continuous time the rates Q = (A + S) B are uniformized: a step is I + (Q - diag(Q 1 + exits)) / `rate`.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.layout, queue = dynamics, dynamics.layout, dynamics.queue
        self.counts = queue.bulk.minimum
        self.phases = dynamics.phases if self.counts > 1 else 1
        top = dynamics.admission.top
        if top is None:
            self.levels = self.layout.listed + 1
        else:  # with a minimum, the room left for later arrivals depends on the level
            self.levels = top + 1 if self.counts > 1 else self.layout.listed
        self.block = self.counts * self.layout.block
        require(self.levels * self.block * self.phases, 2 * MOST_STATES, "states to follow one customer")
        self.start, self.serve = self._followed(dynamics.start), self._followed(dynamics.serve)
        start, serve = (
            sparse.kron(factor.rows, sparse.eye_array(self.phases), "csr") for factor in (self.start, self.serve)
        )
        arrive = self._arrivals()
        own_exits = np.kron(self.layout.stages.exits, self.layout.modes.serving)
        exits = np.repeat(added(own_exits, np.zeros(self.block)), self.phases)
        if queue.slotted:
            self.rate = 1.0
            moves = (serve @ arrive if dynamics.departures_first else arrive @ serve) @ start
        else:
            moves = (arrive + serve) @ start
            leaving = added(exits, moves.sum(axis=1))
            self.rate = float(leaving.max())
            moves = moves / self.rate + sparse.diags_array(1 - leaving / self.rate)
        steps = LevelMatrix(sparse.csr_array(moves), self.block * self.phases)
        self.absorption = AbsorptionTime(steps, exits / self.rate)

    def admitted(self, found: Array) -> Array:
        """The flow of customers into the chain by [level, state], when batches find the law `found`."""
        dynamics = self.dynamics
        D = dynamics.admission.D
        admission = Admission(dynamics.queue, D if self.phases > 1 else D.sum(axis=2, keepdims=True))
        require_entries(3 * (len(found) + len(D)) * self.block * self.phases, "the places of admitted customers")
        flows = [admission.positions(found, behind, behind == self.counts - 1) for behind in range(self.counts)]
        flow = np.concatenate(flows, axis=1)
        if dynamics.queue.slotted and not dynamics.departures_first:
            flow = self.serve.moved(flow)
        return self.start.moved(flow).reshape(len(flow), -1)

    def _followed(self, factor: Factor) -> LevelMatrix:
        """The factor as the customer meets it, over (level, behind, state)."""
        layout, modes, first = self.layout, len(self.layout.modes), self.layout.stages.first
        own = factor.in_service.tocoo()
        links: list[Links] = [(own.row, own.col, own.data)]
        for behind in range(self.counts):
            moves = factor.whole.over(self.levels + behind).tocoo()
            (length, state), (new_length, new_state) = (
                np.divmod(node, layout.block) for node in (moves.row, moves.col)
            )
            place, new_place = length - behind, new_length - behind
            source = place * self.block + behind * layout.block + state
            target = new_place * self.block + behind * layout.block + new_state
            waits, waits_on = place > layout.held[state], new_place > layout.held[new_state]
            kept, taken = waits & waits_on, waits & ~waits_on
            links.append((source[kept], target[kept], moves.data[kept]))
            for stage in np.flatnonzero(first):
                served = stage * modes + new_state[taken] % modes
                links.append((source[taken], served, moves.data[taken] * first[stage]))
        return LevelMatrix(_matrix(links, self.levels * self.block), self.block)

    def _arrivals(self) -> sparse.csr_array:
        """A: those admitted add to `behind`. Once enough are behind, or the service has begun, nothing changes."""
        admission, states, phases = self.dynamics.admission, self.layout.block, self.phases
        size = self.levels * self.block * phases
        index = np.arange(size).reshape(self.levels, self.counts, states, phases)
        settled = np.union1d(index[0], index[:, -1])
        links: list[Links] = [(settled, settled, np.full(len(settled), float(self.dynamics.queue.slotted)))]
        count = 0
        for first, stop, taken in admission.stretches if self.counts > 1 else []:
            table = admission.table(taken)
            for behind in range(self.counts - 1):
                # The batch finds level + behind in the system.
                levels = index[max(first - behind, 1) : None if stop is None else max(stop - behind, 0)]
                lacking = self.counts - 1 - behind
                rises = np.concatenate([table[:lacking], table[lacking:].sum(axis=0, keepdims=True)])
                rise, old, new = np.nonzero(rises)
                count += len(levels) * states * len(rise)
                require(count, 10 * MOST_STATES, "or more transitions to follow one customer")
                base = levels[:, behind, :, :1]
                rows, columns = base + old, base + rise * states * phases + new
                chances = np.broadcast_to(rises[rise, old, new], rows.shape)
                links.append((rows.ravel(), columns.ravel(), chances.ravel()))
        return _matrix(links, size)


def _matrix(links: list[Links], size: int) -> sparse.csr_array:
    rows, columns, data = (np.concatenate(part) for part in zip(*links, strict=True))
    return sparse.csr_array((data, (rows, columns)), shape=(size, size))
