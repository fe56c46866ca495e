"""How the states are numbered: by level, then what the servers do, then their mode, then the arrival phase.

The level is the number in the system. What the servers do is the `crew`: their jobs or, with none, a state of absence.
Crew and mode together are the `state` of a law[level, state, phase].
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_TRANSITIONS, MOST_STATES, require
from analytic.markov.level_matrix import LevelMatrix
from analytic.queue.chain.states.absence import Absence
from analytic.queue.chain.states.job_stages import job_stages
from analytic.queue.chain.states.jobs import JobCounts
from analytic.queue.chain.states.one_slot import OneSlotTotals
from analytic.queue.chain.states.sequence import SequenceJobs
from queuemodel.arrays import Array
from queuemodel.queue import Queue


@dataclass(frozen=True)
class Modes:
    """The states of the interruptions: whether services advance, whether they may start, and the chance at time 0."""

    serving: Array
    starting: Array
    first: Array

    def __len__(self) -> int:
        return len(self.first)


def modes_of(queue: Queue) -> Modes:
    """The state of the interruptions. Any other part of the mode must vary faster than that."""
    chain = queue.interruptions
    available = np.array(chain.available if chain else [True])
    return Modes(serving=available, starting=available, first=chain.stationary if chain else np.ones(1))


class Layout:
    """A level has `block` states, each of which has `held` customers in service. `top` is the highest level, if any.

    From the level `regular` on, a full set of departures and starts finds enough waiting, and the drop has its last
    chance, so the rules act alike on all levels. Those of the servers are written out for the first `listed`.

    If it `forgets_sizes`, each service counts as one customer, so the level is the number waiting and the busy servers.

    `idle[state of the absence, state of the next service]` is the crew with no jobs.
    """

    def __init__(self, queue: Queue, top: int | None, forgets_sizes: bool = False) -> None:
        self.queue, self.modes, self.absence, bulk = queue, modes_of(queue), Absence(queue), queue.bulk
        self.most_held = queue.servers * bulk.largest
        if top is not None:
            self.most_held = min(self.most_held, top)
        possible = range(1, min(bulk.largest, self.most_held) + 1)
        sizes = [size for size in possible if size >= bulk.minimum or bulk.masses[size]]
        alike, self.forgets_sizes = 2 * self.most_held + queue.threshold, forgets_sizes
        if forgets_sizes:
            sizes, self.most_held = [1], queue.servers
        self.kinds = job_stages(queue, sizes)
        self.stages, states = self.kinds.stages, len(self.kinds.stationary)
        self.one_slot = queue.slotted and self.stages.moves.nnz == 0 and states == 1
        self.jobs: JobCounts | OneSlotTotals | SequenceJobs
        if self.one_slot:
            self.jobs = OneSlotTotals(self.most_held)
        elif states > 1:
            self.jobs = SequenceJobs(self.kinds, sizes)
        else:
            self.jobs = JobCounts(self.kinds, sizes, queue.servers, self.most_held)
        self.away = (len(self.absence) - 1) * states
        self.crews = len(self.jobs.states) + self.away
        self.idle = np.append(np.arange(states), np.arange(len(self.jobs.states), self.crews)).reshape(-1, states)
        self.held = np.repeat(np.pad(self.jobs.held, (0, self.away)), len(self.modes))
        self.block = len(self.held)
        self.regular = max(alike, self.most_held + len(queue.drop_chances))
        self.listed = 1 + (alike if top is None else min(alike, top))
        require(self.listed * self.block, 2 * MOST_STATES, "states of the servers and the queue")

    def with_the_absent(self, jobs: sparse.csr_array, chances: bool) -> sparse.csr_array:
        """Moves of the jobs as moves of the crew. If they are chances, absent servers stay as they are."""
        if not self.away:
            return jobs
        return sparse.csr_array(sparse.block_diag([jobs, sparse.eye_array(self.away) * chances]))

    def of_idle_servers(self, moves: sparse.csr_array, others_stay: bool) -> sparse.csr_array:
        """Moves of the absence as moves of the state."""
        links, serving = moves.tocoo(), np.setdiff1d(np.arange(self.crews), self.idle)[: None if others_stay else 0]
        old, new = (np.append(self.idle[states], serving) for states in (links.row, links.col))
        chances = np.append(np.repeat(links.data, self.idle.shape[1]), np.ones(len(serving)))
        crew = sparse.csr_array((chances, (old, new)), shape=(self.crews,) * 2)
        crew.eliminate_zeros()
        return sparse.csr_array(sparse.kron(crew, sparse.eye_array(len(self.modes)), format="csr"))

    def ageing(self) -> Array:
        """Which crews last for one slot, and form no cycle among themselves."""
        found = np.zeros(self.crews, dtype=bool)
        found[self.idle] = self.absence.ageing[:, None]
        if not isinstance(self.jobs, OneSlotTotals) and self.modes.serving.all():
            found[: len(self.jobs.states)] = self.jobs.ageing()
        return found

    def on_every_level(self, moves: sparse.csr_array) -> LevelMatrix:
        """From moves[state, state] that do not depend on the level. It falls by those who leave the servers."""
        links, block, held = moves.tocoo(), self.block, self.held
        levels = min(self.listed, self.most_held + 1)
        require(levels * links.nnz, MOST_SERVER_TRANSITIONS, "transitions of the servers")
        level, link = np.nonzero(np.arange(levels)[:, None] >= held[links.row])
        old, new = links.row[link], links.col[link]
        landing = level - held[old] + held[new]
        places = level * block + old, landing * block + new
        return LevelMatrix(sparse.csr_array((links.data[link], places), shape=(levels * block,) * 2), block)
