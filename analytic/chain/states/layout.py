"""How the states are numbered: by level, then the servers' jobs, then their mode, then the arrival phase.

The level is the number in the system. Jobs and mode together are the `state` of a law[level, state, phase].
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.chain.states.jobs import JobCounts
from analytic.chain.states.one_slot import OneSlotTotals
from analytic.limits import MOST_SERVER_TRANSITIONS, MOST_STATES, require
from analytic.markov.level_matrix import LevelMatrix
from analytic.stages import Stages
from queuemodel.arrays import Array
from queuemodel.queue import Queue


@dataclass(frozen=True)
class Modes:
    """What governs all servers together.

    For each mode: whether services advance, whether they may start, and its chance at time 0.
    """

    serving: Array
    starting: Array
    first: Array

    def __len__(self) -> int:
        return len(self.first)


def modes_of(queue: Queue) -> Modes:
    """The state of the interruptions. Any further part of the mode must vary faster than that."""
    chain = queue.interruptions
    available = np.array(chain.available if chain else [True])
    return Modes(serving=available, starting=available, first=chain.stationary if chain else np.ones(1))


class Layout:
    """A level has `block` states, each of which has `held` customers in service. `top` is the highest level, if any.

    From the level `regular` on, a full set of departures and starts finds enough waiting, so the rules act alike on
    all levels. They are written out for the first `listed`.
    """

    def __init__(self, queue: Queue, stages: Stages, top: int | None) -> None:
        self.queue, self.stages, self.modes = queue, stages, modes_of(queue)
        self.most_held = queue.servers * queue.bulk.largest
        if top is not None:
            self.most_held = min(self.most_held, top)
        self.one_slot = queue.slotted and stages.moves.nnz == 0
        self.jobs = OneSlotTotals(self.most_held) if self.one_slot else JobCounts(queue, stages, self.most_held)
        self.held = np.repeat(self.jobs.held, len(self.modes))
        self.block = len(self.held)
        self.regular = 2 * self.most_held + queue.bulk.minimum
        self.listed = 1 + (self.regular if top is None else min(self.regular, top))
        require(self.listed * self.block, 2 * MOST_STATES, "states of the servers and the queue")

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
