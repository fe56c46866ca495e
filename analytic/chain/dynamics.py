"""The slot rules as matrices. A state is (number in the system, jobs and interruption state, arrival phase)."""

from functools import cached_property

import numpy as np
from scipy import sparse

from analytic.admission import Admission
from analytic.arrival_moves import arrival_moves
from analytic.chain.servers import Servers, busy, held, merged
from analytic.limits import MOST_STATES, require
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import tail_sums
from analytic.stages import service_stages
from queuemodel.arrays import Array
from queuemodel.queue import Queue


class Dynamics:
    """`start` is step 2 of a slot; `serve` is step 3, the departures and the next interruption state.

    In continuous time `serve` and the arrivals hold rates, with no diagonal. A law is an array
    [level, state, phase], where `state` runs over the jobs and, faster, the interruption state.
    """

    def __init__(self, queue: Queue, negligible: float, largest_batch: int | None = None) -> None:
        self.queue, self.stages = queue, service_stages(queue)
        D, self.kept_phases = arrival_moves(queue, negligible, largest_batch)
        self.admission = Admission(queue, D)
        self.servers = Servers(queue, self.stages, self.admission.top)
        chain = queue.interruptions
        self.available = np.array(chain.available if chain else [True])
        self.switches = np.array(chain.matrix) if chain else np.ones((1, 1))
        if not queue.slotted:
            np.fill_diagonal(self.switches, 0)
        self.held = np.repeat([held(jobs) for jobs in self.servers.states], len(self.available))
        self.block, self.phases = len(self.held), self.admission.D.shape[1]
        # From here on, a full set of departures and starts finds enough waiting: the rows repeat.
        self.regular = 2 * int(self.servers.most_held) + queue.bulk.minimum
        top = self.admission.top
        self.listed = self.regular + 1 if top is None else min(self.regular, top) + 1
        require(self.listed * self.block, 2 * MOST_STATES, "states of the servers and the queue")

    @property
    def start(self) -> LevelMatrix:
        return self._starts[0]

    @cached_property
    def _starts(self) -> tuple[LevelMatrix, Array]:
        servers, bulk, count = self.servers, self.queue.bulk, len(self.servers.states)
        parts, services = [], np.zeros((self.listed, count))
        for index, jobs in enumerate(servers.states):
            free, lowest = self.queue.servers - busy(jobs), held(jobs)
            if servers.single_slot and jobs:
                continue  # over before the next start
            alike = min(lowest + free * bulk.largest + bulk.minimum, self.listed - 1)
            links = []
            for level in range(lowest, alike + 1):
                for new, chance in servers.started(free, level - lowest).items():
                    links.append((level, servers.index_of(merged(jobs, new)), chance, servers.services_in(new)))
            table = np.array(links)
            last = table[table[:, 0] == alike]
            repeated = np.tile(last, (self.listed - 1 - alike, 1))
            repeated[:, 0] += np.repeat(np.arange(1, self.listed - alike), len(last))
            table = np.concatenate([table, repeated])
            levels = table[:, 0].astype(np.int64)
            services[:, index] = np.bincount(levels, table[:, 2] * table[:, 3], self.listed)
            parts.append((levels * count + index, levels * count + table[:, 1].astype(np.int64), table[:, 2]))
        rows, columns, chances = (np.concatenate(column) for column in zip(*parts, strict=True))
        starts = sparse.csr_array((chances, (rows, columns)), shape=(self.listed * count,) * 2)
        idle = sparse.kron(sparse.eye_array(self.listed * count), np.diag(1.0 * ~self.available), format="csr")
        matrix = sparse.kron(starts, np.diag(1.0 * self.available), format="csr") + idle
        matrix.eliminate_zeros()
        return LevelMatrix(sparse.csr_array(matrix), self.block), np.kron(services, self.available)

    def through_interruptions(self, progress: sparse.csr_array, restarts: sparse.csr_array) -> sparse.coo_array:
        """A move of the jobs, made only while available, together with a move of the interruption state."""
        up, same = self.available, sparse.eye_array(progress.shape[0])
        stopping = self.switches * np.outer(up, ~up)
        if self.queue.slotted:
            terms = [
                (progress, self.switches * np.outer(up, up)),
                (progress @ restarts, stopping),
                (same, self.switches * ~up[:, None]),
            ]
        else:
            terms = [(progress, np.diag(1.0 * up)), (restarts, stopping), (same, self.switches - stopping)]
        total = sparse.csr_array(sum(sparse.kron(jobs, sparse.csr_array(chain), format="csr") for jobs, chain in terms))
        total.eliminate_zeros()
        return total.tocoo()

    @cached_property
    def _service_moves(self) -> sparse.coo_array:
        restarts = self.servers.restarts() if self.queue.restarts else sparse.eye_array(len(self.servers.states))
        return self.through_interruptions(self.servers.progress(), restarts)

    @cached_property
    def serve(self) -> LevelMatrix:
        moves = self._service_moves
        listed = min(self.listed, int(self.servers.most_held) + 1)
        require(listed * moves.nnz, 20 * MOST_STATES, "transitions of the servers")
        level, entry = np.nonzero(np.arange(listed)[:, None] >= self.held[moves.row])
        row, column = moves.row[entry], moves.col[entry]
        placed = level * self.block + row, (level - self.held[row] + self.held[column]) * self.block + column
        return LevelMatrix(sparse.csr_array((moves.data[entry], placed), shape=(listed * self.block,) * 2), self.block)

    def initial_law(self, level: int) -> Array:
        """Before the first start."""
        law = np.zeros((level + 1, self.block, self.phases))
        chain = self.queue.interruptions
        law[level, : len(self.available)] = np.outer(
            chain.stationary if chain else 1.0, self.queue.initial_phase[self.kept_phases]
        )
        return law

    @property
    def departures_first(self) -> bool:
        return self.queue.slotted and self.queue.slot_order == "departures_first"

    def found_by_batch(self, started: Array) -> Array:
        return self.serve.moved(started) if self.departures_first else started

    def departures(self, started: Array) -> Array:
        """The flow of departing customers, by [number left behind, phase]."""
        law = self.admission.after_batch(started) if self.queue.slotted and not self.departures_first else started
        moves = self._service_moves
        leaving = self.held[moves.row] - self.held[moves.col]
        at_least = tail_sums(
            sparse.coo_array((moves.data, (leaving, moves.row)), (leaving.max() + 1, self.block)).toarray()
        )
        flow = np.zeros((len(law), self.phases))
        for place in range(1, min(len(at_least), len(law))):
            flow[:-place] += at_least[place] @ law[place:]
        return flow

    def utilization(self, observed: Array, started: Array) -> float:
        if self.servers.single_slot:
            services = self._starts[1][np.minimum(np.arange(len(observed)), self.listed - 1)]
            return float((services * observed.sum(axis=2)).sum()) / self.queue.servers
        working = np.kron([busy(jobs) for jobs in self.servers.states], self.available)
        return float(working @ started.sum(axis=(0, 2))) / self.queue.servers
