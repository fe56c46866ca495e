"""A queue with a capacity and service in stages, as one sparse matrix: for what starts from the initial state."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.queue.admission import Admission
from analytic.queue.arrival_moves import arrival_moves
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.stationary import start_law
from analytic.queue.chain.transitions import Transitions
from analytic.queue.multiserver import solver as multiserver
from queuemodel.arrays import Array, Integers
from queuemodel.queue import Queue


@dataclass(frozen=True)
class FlatChain:
    """The phase varies fastest among the states. `losing` is the flow of batches that `flow` was made without."""

    flow: sparse.csr_array
    start: Array
    level: Integers
    admission: Admission
    losing: Array | None


def flat_chain(queue: Queue, negligible: float, lossless: bool = False) -> FlatChain:
    if multiserver.applies(queue):
        chain = multiserver.level_chain(queue, arrival_moves(queue, negligible)[0])
        level, losing = np.repeat(chain.level, queue.arrivals.phases), chain.losing() if lossless else None
        return FlatChain(chain.flow(lossless=lossless), chain.start(*queue.initial_law), level, chain.admission, losing)
    dynamics = Dynamics(queue, negligible)
    assert dynamics.admission.top is not None
    transitions = Transitions(dynamics, dynamics.admission.top + 1)
    start = start_law(transitions, *queue.initial_law)
    nodes = transitions.reachable_nodes(np.flatnonzero(start.any(axis=1)))
    level = np.repeat(nodes // dynamics.layout.block, dynamics.phases)
    losing = transitions.losing(nodes) if lossless else None
    return FlatChain(transitions.among(nodes, nodes, lossless), start[nodes].ravel(), level, dynamics.admission, losing)
