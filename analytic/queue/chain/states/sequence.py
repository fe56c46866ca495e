"""One server whose services are correlated."""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_STATES, require
from analytic.queue.chain.states.job_stages import JobStages
from queuemodel.arrays import Array


class SequenceJobs:
    """In place of JobCounts. The first states are an idle server, one for each state of the next service.

    The others are a size and a stage. A turn of the server adds just a size.
    """

    nobody = 0

    def __init__(self, kinds: JobStages, sizes: list[int]) -> None:
        self.kinds, self.idle = kinds, len(kinds.stationary)
        require(sum(len(kinds.of_size(size)) for size in sizes), MOST_SERVER_STATES, "states of the servers alone")
        jobs = [(size, stage) for size in sizes for stage in kinds.of_size(size)]
        self.states = [*((0, state) for state in range(self.idle)), *jobs]
        self.index = {job: index for index, job in enumerate(self.states)}
        self.held, self._stage = np.array(self.states).T
        self.busy, self.at_starts = np.minimum(self.held, 1), range(len(self.states))

    @staticmethod
    def joined(first: int, second: int) -> int:
        return first + second

    def fresh(self, size: int) -> dict[int, float]:
        return {size: 1.0}

    def begun(self, old: int, size: int) -> dict[int, float]:
        if not size:
            return {old: 1.0}
        return {self.index[size, stage]: chance for stage, chance in self.kinds.fresh(size, old).items()}

    def all_at_once(self, moves: sparse.csr_array, ends: Array) -> sparse.csr_array:
        return self._moved(moves, ends, idle_stays=True)

    def one_at_a_time(self, moves: sparse.csr_array, ends: Array) -> sparse.csr_array:
        return self._moved(moves, ends, idle_stays=False)

    def ending_by_size(self, law: Array) -> Array:
        serving = slice(self.idle, None)
        return np.bincount(self.held[serving], law[serving] * self.kinds.stages.exits[self._stage[serving]])

    def ageing(self) -> Array:
        return np.append(np.zeros(self.idle, dtype=bool), self.kinds.ageing[self._stage[self.idle :]])

    def _moved(self, moves: sparse.csr_array, ends: Array, idle_stays: bool) -> sparse.csr_array:
        stages = self._stage[self.idle :]
        spans = [self.kinds.of_size(size) for size in np.unique(self.held[self.idle :]).tolist()]
        onward = sparse.block_diag([moves[span.start : span.stop, span.start : span.stop] for span in spans])
        ending = sparse.csr_array(self.kinds.ends[stages] * (ends[stages, None] > 0))
        matrix = sparse.block_array([[sparse.eye_array(self.idle) * idle_stays, None], [ending, onward]], format="csr")
        matrix.eliminate_zeros()
        return matrix
