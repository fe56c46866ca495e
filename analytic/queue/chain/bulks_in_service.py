"""The number in the system, where the chain has only the number waiting and the stages of the busy servers.

Mark j of the services under way, and let h be the customers that they hold. The expected number of ways to do so, x[j],
obeys the chain's own balance equations, except that a marked service may not end and that each start may be marked:

    x[j] (the rates out of each state - the moves in which no marked service ends) = the starts marked from x[j - 1].

Where every service is marked, the number in the system is h and the number waiting. A state in which a server is about
to start is passed at once, so its entry is a flow. Arrays are [waiting, unmarked, marked, phase, h].
"""

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from analytic.limits import MOST_STATES, require, require_entries
from analytic.markov.series import tail_sums
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.states.jobs import JobCounts
from queuemodel.arrays import Array, Integers


class BulksInService:
    """From the long-run law[level, jobs, phase]. `by_size` is the flow of services by the number that they take."""

    def __init__(self, dynamics: Dynamics, law: Array) -> None:
        jobs, stages = dynamics.layout.jobs, dynamics.layout.stages
        assert isinstance(jobs, JobCounts)
        self.queue, self.busy, self.levels, self.phases = dynamics.queue, jobs.busy, len(law), dynamics.phases
        self.progress = jobs.one_at_a_time(stages.moves, stages.exits)
        self.arrivals = dynamics.admission.step_matrix(self.levels)
        self.one_more = np.zeros((len(self.busy),) * 2)
        for old in np.flatnonzero(self.busy < self.queue.servers).tolist():
            for new, chance in jobs.fresh(1).items():
                self.one_more[old, jobs.index[jobs.joined(jobs.states[old], new)]] = chance
        self.unmarked = np.zeros((self.levels, len(self.busy), 1, self.phases, 1))
        for state, busy in enumerate(self.busy):
            self.unmarked[: self.levels - busy, state, 0, :, 0] = law[busy:, state]
        passed, moves, _ = self._balance(0)
        inflow, within = (self.unmarked.ravel() @ moves)[passed], moves[passed][:, passed]
        self.unmarked.reshape(-1)[passed] = _solved(np.ones(len(inflow)), within, inflow)
        starts = (self.unmarked * passed.reshape(self.unmarked.shape)).sum(axis=(1, 2, 3, 4))
        masses, sizes = self.queue.bulk.masses, min(self.queue.bulk.largest + 1, self.levels)
        self.by_size = (
            masses[:sizes] * (tail_sums(starts) - starts)[:sizes] + tail_sums(masses)[:sizes] * starts[:sizes]
        )

    def in_system(self) -> Array:
        """By [number in the system, phase]."""
        law, ways = np.zeros((self.levels + self.queue.servers * self.queue.bulk.largest, self.phases)), self.unmarked
        for marked in range(self.queue.servers + 1):
            passed, moves, leaving = self._balance(marked)
            if marked:
                ways = _solved(leaving, moves, ways.reshape(len(leaving), -1)).reshape(ways.shape)
            passed = passed.reshape(*ways.shape[:-1], 1)
            for held, by_waiting in enumerate(np.moveaxis((ways * ~passed)[:, 0].sum(axis=1), 2, 0)):
                law[held : held + self.levels] += by_waiting
            if marked < self.queue.servers:
                ways = self._marked_starts(ways * passed, marked)
        return law[: self.levels]

    def _sets(self, marked: int) -> tuple[Integers, Integers]:
        """The jobs that can be unmarked, and those that can be marked."""
        return np.flatnonzero(self.busy <= self.queue.servers - marked), np.flatnonzero(self.busy == marked)

    def _balance(self, marked: int) -> tuple[Array, sparse.csr_array, Array]:
        """Which states are passed at once, the moves, and all that leaves each state."""
        (plain, special), bulk, rates = self._sets(marked), self.queue.bulk, self.progress.sum(axis=1)
        shape = self.levels, len(plain), len(special), self.phases
        require(np.prod(shape, dtype=float), MOST_STATES, "states to count the customers in service")
        waiting, first, second, phase = np.indices(shape).reshape(4, -1)
        passed = (waiting >= bulk.minimum) & (self.busy[plain][first] + marked < self.queue.servers)
        # The arrivals move the first axis and the last, so they are built in another order.
        order = np.arange(len(phase)).reshape(shape).transpose(0, 3, 1, 2).ravel().argsort()
        arriving = sparse.csr_array(sparse.kron(self.arrivals, sparse.eye_array(len(plain) * len(special))))[order][
            :, order
        ]
        serving = _on_axes(shape, {1: self.progress[plain][:, plain]}) + _on_axes(
            shape, {2: self.progress[special][:, special]}
        )
        line, sizes = np.meshgrid(np.arange(self.levels), np.flatnonzero(bulk.masses))
        left = line.ravel(), np.maximum(line - sizes, 0).ravel()
        taking = sparse.csr_array((bulk.masses[sizes].ravel(), left), shape=(self.levels,) * 2)
        starting = _on_axes(shape, {0: taking, 1: sparse.csr_array(self.one_more[np.ix_(plain, plain)])})
        moves = sparse.diags_array(1.0 * ~passed) @ (arriving + serving) + sparse.diags_array(1.0 * passed) @ starting
        leaving = np.where(passed, 1.0, arriving.sum(axis=1) + rates[plain][first] + rates[special][second])
        return passed, sparse.csr_array(moves), leaving

    def _marked_starts(self, starts: Array, marked: int) -> Array:
        (plain, special), bulk = self._sets(marked + 1), self.queue.bulk
        held, shape = starts.shape[-1], (self.levels, len(plain), len(special), self.phases)
        require_entries(4 * np.prod(shape, dtype=float) * (held + bulk.largest), "the customers in service")
        starts = np.einsum(
            "wumph,mn->wunph", starts[:, : len(plain)], self.one_more[np.ix_(self._sets(marked)[1], special)]
        )
        inflow = np.zeros((*shape, held + bulk.largest))
        for size, at_least in enumerate(tail_sums(bulk.masses)[: self.levels]):
            inflow[0, ..., size : size + held] += at_least * starts[size]
            if bulk.masses[size]:
                inflow[1 : self.levels - size, ..., size : size + held] += bulk.masses[size] * starts[size + 1 :]
        return inflow


def _on_axes(shape: tuple[int, ...], matrices: dict[int, sparse.csr_array]) -> sparse.csr_array:
    factors = (matrices.get(axis, sparse.eye_array(size)) for axis, size in enumerate(shape))
    return sparse.csr_array(reduce(lambda left, right: sparse.kron(left, right, format="csr"), factors))


def _solved(leaving: Array, moves: sparse.csr_array, inflow: Array) -> Array:
    """Without pivoting, only the diagonal of such a matrix is found by subtraction."""
    system = sparse.csc_array((sparse.diags_array(leaving) - moves).T)
    factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.maximum(factors.solve(inflow), 0)
