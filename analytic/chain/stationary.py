"""The long-run law of the chain over finitely many levels."""

from dataclasses import dataclass

import numpy as np

from analytic.chain.dynamics import Dynamics
from analytic.chain.transitions import Transitions
from analytic.markov.classes import long_run_laws, long_run_laws_skipping
from analytic.markov.series import added
from queuemodel.arrays import Array

LONG_SERVICE = 8  # slots


@dataclass(frozen=True)
class LongRun:
    """`law` is [level, state, phase], at the moment at which `Transitions` watches the chain.

    `error` is the estimated relative error of a law that was iterated or extended.
    """

    law: Array
    classes: int
    method: str
    left_out: float = 0.0
    error: float | None = None


def up_to_level(dynamics: Dynamics, top: int, backlog: int) -> LongRun:
    transitions, kinds, phases = Transitions(dynamics, top + 1), len(dynamics.available), dynamics.phases
    start = start_law(transitions, backlog)
    nodes = transitions.reachable_nodes(np.flatnonzero(start.any(axis=1)))
    flow = transitions.among(nodes, nodes)
    # A group holds the states that differ only in their jobs, which is what changes fastest.
    groups = ((nodes // dynamics.block * kinds + nodes % kinds)[:, None] * phases + np.arange(phases)).ravel()
    if dynamics.stages.masses is not None and len(dynamics.stages) >= LONG_SERVICE and dynamics.available.all():
        # While no service has just begun, all grow older, so those states hold no cycle.
        ageing = [bool(jobs) and min(stage for (_, stage), _ in jobs) > 0 for jobs in dynamics.servers.states]
        skipped = np.repeat(ageing, kinds)[nodes % dynamics.block]
        regimes = long_run_laws_skipping(flow, start[nodes].ravel(), groups, np.repeat(skipped, phases))
    else:
        regimes = long_run_laws(flow, start[nodes].ravel(), groups)
    law = np.zeros_like(start)
    law[nodes] = np.sum([regime.chance * regime.law for regime in regimes], axis=0).reshape(len(nodes), -1)
    error = max((regime.error for regime in regimes if regime.error is not None), default=None)
    method = f"{len(groups):,} states, by {'GTH elimination' if error is None else 'iterative aggregation'}"
    return LongRun(law.reshape(top + 1, dynamics.block, -1), len(regimes), method, error=error)


def start_law(transitions: Transitions, backlog: int) -> Array:
    law = transitions.watched(transitions.dynamics.initial_law(backlog))
    return added(law, np.zeros((transitions.levels, *law.shape[1:]))).reshape(transitions.size, -1)
