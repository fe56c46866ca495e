"""Whether a queue can reach its steady state within the time that a simulation has."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from analytic.limits import require
from analytic.markov.classes import long_run_laws
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.stationary import start_law
from analytic.queue.chain.transitions import Transitions
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue

MOST_STATES = 200_000


def unsettled_share(queue: Queue, horizon: float) -> float:
    """The total variation between the long-run law of the queue length and its law over about `horizon` from the start.

    The latter weighs time t by exp(-t / h), which takes one linear system: x (I / h - Q) = start / h, with Q = P - I in
    slots.
    """
    dynamics = Dynamics(queue, 1e-16)
    if (top := dynamics.admission.top) is None:
        raise NoExactSolution("the time to settle is known only with a capacity")
    transitions = Transitions(dynamics, top + 1)
    start = start_law(transitions, *queue.initial_law)
    nodes = transitions.reachable_nodes(np.flatnonzero(start.any(axis=1)))
    require(len(nodes) * dynamics.phases, MOST_STATES, "states")
    flow, first = transitions.among(nodes, nodes), start[nodes].ravel()
    late = np.sum([chance * law for chance, law, _ in long_run_laws(flow, first)], axis=0)  # refuses a wide chain
    early = spsolve((sparse.diags_array(flow.sum(axis=1) + 1 / horizon) - flow).T.tocsc(), first / horizon)
    return float(abs(np.bincount(np.repeat(nodes // dynamics.layout.block, dynamics.phases), early - late)).sum() / 2)
