"""The arrivals and the interruptions as one chain of events, with the overflow that each event is expected to cause."""

from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.errors import BadInput
from queuemodel.jit.kernels import lean_kernel
from queuemodel.queue import Queue
from sim.draws.alias import AliasArrays, AliasTable
from sim.queue.engines.compiled.station import Rules, rules_of
from sim.queue.engines.compiled.steps import admitted_of

MOST_OUTCOMES = 30_000_000


class Chain(NamedTuple):
    """What the kernels need of the environment. An outcome is batch size * states + the other state.

    `onward` draws the outcome that follows a state, and `backward` the one that led to it. A gap is an exponential
    time with the state's rate, rounded up in slotted time.
    """

    onward: AliasArrays
    backward: AliasArrays
    rates: Array
    available: Array
    overflow: Array  # [level, state]


class Environment:
    """A state is arrival phase * interruption states + interruption state. An event changes it, or brings a batch.

    `chances[state, size, next state]` is the law of an event, and `stationary` that of the state before one.
    Levels run up to the most that can be in the system.
    """

    def __init__(self, queue: Queue) -> None:
        assert queue.capacity is not None
        outages, arrivals = queue.interruptions, queue.arrivals
        self.levels = queue.capacity + 1 + (arrivals.max_batch - 1) * (queue.admission == "complete_admission")
        if not is_small_enough(queue):
            raise BadInput(
                "rare",
                f"it needs a table of levels x batch sizes x phases x phases of at most {MOST_OUTCOMES:,} entries, "
                "and this model's is larger. Leave it out, or make the model smaller.",
            )
        moves = _joint_moves(queue)
        self.states, self.leaving = len(moves), moves.sum(axis=(1, 2))
        self.available = np.tile(outages.available if outages else [True], arrivals.phases)
        self.in_time = np.kron(arrivals.stationary, outages.stationary if outages else [1.0])
        self.event_rate = float(self.in_time @ self.leaving)
        self.stationary = self.in_time * self.leaving / self.event_rate
        self.longest_gap = 1 / float(self.leaving[self.stationary > 0].min())
        self.customers_per_event = arrivals.arrival_rate / self.event_rate
        chances = moves / np.where(self.leaving > 0, self.leaving, 1)[:, None, None]

        sizes = np.arange(chances.shape[1])
        admitted = np.zeros((self.levels, len(sizes)), dtype=np.int64)
        _fill_admitted(rules_of(queue), admitted)
        self.dropped = queue.drop_chances[np.minimum(np.arange(self.levels), len(queue.drop_chances) - 1)]
        lost = sizes - admitted + self.dropped[:, None] * admitted
        self.overflow = np.ascontiguousarray(lost @ chances.sum(axis=2).T)
        self.beyond_the_capacity = np.ascontiguousarray((sizes - admitted) @ chances.sum(axis=2).T)
        alike = min(self.levels, len(sizes) - 1)  # from this size on, batches differ only in their overflow
        self.chances = np.concatenate([chances[:, :alike], chances[:, alike:].sum(axis=1, keepdims=True)], axis=1)
        self.admitted = admitted[:, : alike + 1]

        with np.errstate(divide="ignore"):
            rates = -np.log1p(-np.minimum(self.leaving, 1)) if queue.slotted else self.leaving
        flows = self.stationary[:, None, None] * self.chances
        onward, backward = (
            AliasTable(table.reshape(self.states, -1)).arrays for table in (self.chances, flows.transpose(2, 1, 0))
        )
        self.chain = Chain(onward, backward, rates, self.available, self.overflow)


def is_small_enough(queue: Queue) -> bool:
    arrivals, capacity = queue.arrivals, queue.capacity or 0
    levels = capacity + 1 + (arrivals.max_batch - 1) * (queue.admission == "complete_admission")
    outage_states = len(queue.interruptions.available) if queue.interruptions else 1
    return levels * arrivals.matrix_entries * outage_states <= MOST_OUTCOMES


def _joint_moves(queue: Queue) -> Array:
    """[state, size, next state], without the moves that change nothing."""
    D = np.array(queue.arrivals.matrices)
    switches = queue.interruptions.matrix if queue.interruptions else np.full((1, 1), float(queue.slotted))
    if queue.slotted:
        moves = np.kron(D, switches)
    else:
        moves = np.kron(D, np.eye(len(switches)))
        moves[0] += np.kron(np.eye(D.shape[1]), switches)
    np.fill_diagonal(moves[0], 0)
    return moves.transpose(1, 0, 2)


@lean_kernel
def _fill_admitted(rules: Rules, table: Integers) -> None:
    for found in range(table.shape[0]):
        for size in range(table.shape[1]):
            table[found, size] = admitted_of(rules, found, size)
