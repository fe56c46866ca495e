"""The long-run law of the chain over finitely many levels."""

from dataclasses import dataclass

import numpy as np

from analytic.markov.classes import long_run_laws, long_run_laws_skipping
from analytic.markov.series import added
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.states.layout import Layout
from analytic.queue.chain.transitions import Transitions
from queuemodel.arrays import Array, Integers

LONG_SERVICE = 8  # slots


@dataclass(frozen=True)
class LongRun:
    """`law` is [level, state, phase], at the moment at which `Dynamics` watches the chain.

    `error` is the estimated relative error of a law that was iterated or extended. The levels from `listed` on
    are stand-ins.
    """

    law: Array
    classes: int
    method: str
    left_out: float = 0.0
    error: float | None = None
    listed: int | None = None


def up_to_level(dynamics: Dynamics, top: int, backlogs: Integers, chances: Array) -> LongRun:
    """The long-run law from this initial law, on the states that it can reach up to the level `top`."""
    layout, phases, modes = dynamics.layout, dynamics.phases, len(dynamics.layout.modes)
    transitions = Transitions(dynamics, top + 1)
    start = start_law(transitions, backlogs, chances)
    nodes = transitions.reachable_nodes(np.flatnonzero(start.any(axis=1)))
    flow = transitions.among(nodes, nodes)
    # A group holds the states that differ only in their jobs, which is what changes fastest.
    level, state = np.divmod(nodes, layout.block)
    groups = ((level * modes + state % modes)[:, None] * phases + np.arange(phases)).ravel()
    if (ageing := layout.ageing()).any() and _longest_by_age(layout) >= LONG_SERVICE:
        # While no service or timer has just begun, all grow older, so those states hold no cycle.
        skipped = np.repeat(ageing[state // modes], phases)
        regimes = long_run_laws_skipping(flow, start[nodes].ravel(), groups, skipped)
    else:
        regimes = long_run_laws(flow, start[nodes].ravel(), groups)
    law = np.zeros_like(start)
    law[nodes] = np.sum([regime.chance * regime.law for regime in regimes], axis=0).reshape(len(nodes), -1)
    error = max((regime.error for regime in regimes if regime.error is not None), default=None)
    method = f"{len(groups):,} states, by {'GTH elimination' if error is None else 'iterative aggregation'}"
    return LongRun(law.reshape(top + 1, dynamics.layout.block, -1), len(regimes), method, error=error)


def _longest_by_age(layout: Layout) -> int:
    """About the most slots that such states last on end."""
    services = max(layout.kinds.ageing[span].sum() for span in layout.kinds.spans.values())
    return 1 + int(max(services * layout.modes.serving.all(), layout.absence.ageing.sum()))


def start_law(transitions: Transitions, backlogs: Integers, chances: Array) -> Array:
    law = transitions.watched(transitions.dynamics.initial_law(backlogs, chances))
    return added(law, np.zeros((transitions.levels, *law.shape[1:]))).reshape(transitions.size, -1)
