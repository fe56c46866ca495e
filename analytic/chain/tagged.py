"""The chain of one admitted customer, from its arrival to its departure.

Its level is its place in the system. Later arrivals matter only while they are needed to make up the bulk
minimum, so those behind it are counted up to minimum - 1. A state is (level, behind, state of the servers,
arrival phase), and level 0 is the customer's own service, as (stage, interruption state).
"""

import numpy as np
from scipy import sparse

from analytic.admission import Admission
from analytic.chain.dynamics import Dynamics
from analytic.limits import MOST_STATES, require, require_entries
from analytic.markov.absorption_time import AbsorptionTime
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import added
from queuemodel.arrays import Array, Integers

Links = tuple[Integers, Integers, Array]


class TaggedCustomer:
    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, queue = dynamics, dynamics.queue
        self.counts = queue.bulk.minimum
        self.phases = dynamics.phases if self.counts > 1 else 1
        top = dynamics.admission.top
        # With a capacity and a minimum, the room left for later arrivals depends on the level.
        self.levels = top + 1 if top is not None and self.counts > 1 else dynamics.listed + (top is None)
        self.block = self.counts * dynamics.block
        require(self.levels * self.block * self.phases, 2 * MOST_STATES, "states to follow one customer")
        own_moves, own_exits = self._own_service()
        self.start, self.serve = self._starts(), self._serves(own_moves)
        start, serve = (
            sparse.kron(factor.rows, sparse.eye_array(self.phases), "csr") for factor in (self.start, self.serve)
        )
        arrive = self._arrivals()
        exits = np.repeat(added(own_exits, np.zeros(self.block)), self.phases)
        if queue.slotted:
            self.rate = 1.0
            moves = (serve @ arrive if dynamics.departures_first else arrive @ serve) @ start
        else:
            moves = (arrive + serve) @ start
            leaving = added(exits, moves.sum(axis=1))
            self.rate = float(leaving.max())
            moves = moves / self.rate + sparse.diags_array(1 - leaving / self.rate)
        self.absorption = AbsorptionTime(
            LevelMatrix(sparse.csr_array(moves), self.block * self.phases), exits / self.rate
        )

    def admitted(self, found: Array) -> Array:
        """The flow of customers into the chain, when batches find the law `found`."""
        dynamics = self.dynamics
        D = dynamics.admission.D
        admission = Admission(dynamics.queue, D if self.phases > 1 else D.sum(axis=2, keepdims=True))
        require_entries(3 * (len(found) + len(D)) * self.block * self.phases, "the places of admitted customers")
        flows = [admission.positions(found, behind, behind == self.counts - 1) for behind in range(self.counts)]
        flow = np.concatenate(flows, axis=1)
        if dynamics.queue.slotted and not dynamics.departures_first:
            flow = self.serve.moved(flow)
        return self.start.moved(flow).reshape(len(flow), -1)

    def _own_service(self) -> tuple[sparse.coo_array, Array]:
        dynamics, stages = self.dynamics, self.dynamics.stages
        again = sparse.csr_array(np.ones((len(stages), 1))) @ sparse.csr_array(stages.first[None, :])
        restarts = again if dynamics.queue.restarts else sparse.eye_array(len(stages))
        return dynamics.through_interruptions(stages.moves, restarts), np.kron(stages.exits, dynamics.available)

    def _waiting(self, factor: LevelMatrix, behind: int) -> tuple[Integers, Integers, Integers, Integers, Array]:
        """The factor's moves from the states in which the customer waits: level, state, and both afterwards."""
        dynamics = self.dynamics
        links = factor.over(self.levels + behind).tocoo()
        (level, state), (after, then) = np.divmod(links.row, dynamics.block), np.divmod(links.col, dynamics.block)
        kept = level - behind > dynamics.held[state]
        return level[kept] - behind, state[kept], after[kept] - behind, then[kept], links.data[kept]

    def _starts(self) -> LevelMatrix:
        dynamics, kinds = self.dynamics, len(self.dynamics.available)
        own = np.arange(len(dynamics.stages) * kinds)
        links: list[Links] = [(own, own, np.ones(len(own)))]
        for behind in range(self.counts):
            level, state, _, then, chance = self._waiting(dynamics.start, behind)
            base = level * self.block + behind * dynamics.block
            taken = level <= dynamics.held[then]
            links.append(((base + state)[~taken], (base + then)[~taken], chance[~taken]))
            for stage in np.flatnonzero(dynamics.stages.first):
                served = stage * kinds + then[taken] % kinds
                links.append(((base + state)[taken], served, chance[taken] * dynamics.stages.first[stage]))
        return LevelMatrix(_matrix(links, self.levels * self.block), self.block)

    def _serves(self, own: sparse.coo_array) -> LevelMatrix:
        links: list[Links] = [(own.row, own.col, own.data)]
        for behind in range(self.counts):
            level, state, after, then, chance = self._waiting(self.dynamics.serve, behind)
            shift = behind * self.dynamics.block
            links.append((level * self.block + shift + state, after * self.block + shift + then, chance))
        return LevelMatrix(_matrix(links, self.levels * self.block), self.block)

    def _arrivals(self) -> sparse.csr_array:
        """Once enough are behind, or the service has begun, arrivals change nothing."""
        dynamics, phases, size = self.dynamics, self.phases, self.levels * self.block * self.phases
        index = np.arange(size).reshape(self.levels, self.counts, dynamics.block, phases)
        settled = np.union1d(index[0], index[:, -1])
        links: list[Links] = [(settled, settled, np.full(len(settled), float(dynamics.queue.slotted)))]
        count = 0
        for first, stop, taken in dynamics.admission.stretches if self.counts > 1 else []:
            table = dynamics.admission.table(taken)
            for behind in range(self.counts - 1):
                levels = index[max(first - behind, 1) : None if stop is None else max(stop - behind, 0)]
                room = self.counts - 1 - behind
                rises = np.concatenate([table[:room], table[room:].sum(axis=0, keepdims=True)])
                rise, old, new = np.nonzero(rises)
                count += len(levels) * dynamics.block * len(rise)
                require(count, 10 * MOST_STATES, "or more transitions to follow one customer")
                base = levels[:, behind, :, :1]
                rows, columns = base + old, base + rise * dynamics.block * phases + new
                links.append(
                    (rows.ravel(), columns.ravel(), np.broadcast_to(rises[rise, old, new], rows.shape).ravel())
                )
        return _matrix(links, size)


def _matrix(links: list[Links], size: int) -> sparse.csr_array:
    rows, columns, data = (np.concatenate(part) for part in zip(*links, strict=True))
    return sparse.csr_array((data, (rows, columns)), shape=(size, size))
