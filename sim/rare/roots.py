"""Plain paths in their steady state, from which the excursions start.

Each root has an anchor: a state of the environment, chosen by importance, at a random event of its window. The
environment's past is drawn backward from there, by the reversed chain, and the queue then runs forward through it.
So a root can lie in a phase or an outage however rare and short that is. Its weight is that of the balance
heuristic (Veach and Guibas, 1995) over the events at which the anchor might have been.
"""

from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import at, kernel, step
from sim.draws.alias import draw_column
from sim.engines.compiled_kernel import Rules
from sim.rare.environment import Chain
from sim.rare.importance import SCALE, Guide
from sim.rare.particles import (
    BUSY,
    IN_SYSTEM,
    STATE,
    WAITING,
    WEIGHT,
    WORTH,
    copy_particle,
    exponential_time,
    meet_event,
    run_gap,
)
from sim.rare.services import Services
from sim.rare.steering import appraise


class RootPlan(NamedTuple):
    """Lengths count events. `favour[state]` is the chance that it is the anchor, over its stationary chance."""

    roots: int
    warm_up: int
    window: int
    backlog: int
    favour: Array


@kernel
def grow_roots(
    rules: Rules,
    chain: Chain,
    services: Services,
    guide: Guide,
    plan: RootPlan,
    anchors: Integers,
    chosen: Array,
    visits: Array,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Fills `chosen[root, part]` with a usual state from each part of the window, picked by its worth.

    Returns the loss in the usual states themselves, and the work done. `visits[level, state]` sums the weights.
    """
    events, parts = plan.warm_up + plan.window, chosen.shape[1]
    states, sizes, particle = np.zeros(events + 1, np.int64), np.zeros(events, np.int64), np.zeros(chosen.shape[2])
    loss = work = 0.0
    row = len(services.ratios) - 1  # the plain one; for a constant, numba would compile the steps a second time
    for root in range(len(anchors)):
        _draw_environment(chain, anchors[root], plan.warm_up + int(rng.random() * plan.window), states, sizes, rng)
        favour = 0.0
        for event in range(plan.warm_up, events):
            favour += plan.favour[at(states[event])]
        particle[IN_SYSTEM] = particle[WAITING] = plan.backlog
        particle[BUSY], particle[STATE], particle[WEIGHT] = 0, states[0], SCALE / favour / plan.roots
        for event in range(events):
            if event >= plan.warm_up:
                level, state = at(particle[IN_SYSTEM]), at(states[event])
                visits[level, state] += particle[WEIGHT]
                if guide.usual[level, state] and appraise(services, guide, particle):
                    loss += particle[WEIGHT] * SCALE * chain.overflow[level, state]
                    _offer(particle, chosen[root, (event - plan.warm_up) * parts // plan.window], rng)
            state = at(states[event + 1])
            afresh = meet_event(rules, chain, particle, sizes[event], states[event + 1])
            gap = exponential_time(chain.rates[state], rules.slotted, rng)
            turns = run_gap(rules, services, particle, gap, chain.available[state], afresh, row, services.rate, rng)
            work += 0.5 + turns * (particle[BUSY] + 4) / 30
    return loss, work


@step
def _draw_environment(
    chain: Chain, anchor: int, place: int, states: Integers, sizes: Integers, rng: np.random.Generator
) -> None:
    """`states[k]` is the state before event k, and `sizes[k]` that event's batch."""
    count = len(chain.rates)
    states[place] = anchor
    for event in range(place - 1, -1, -1):
        sizes[event], states[event] = divmod(draw_column(chain.backward, states[event + 1], rng.random()), count)
    for event in range(place, len(sizes)):
        sizes[event], states[event + 1] = divmod(draw_column(chain.onward, states[event], rng.random()), count)


@step
def _offer(particle: Array, holder: Array, rng: np.random.Generator) -> None:
    """A reservoir of one, whose worth is that of all who were offered. Its weight is raised in proportion."""
    if particle[WORTH] > 0:
        total = holder[WORTH] + particle[WORTH]
        if rng.random() * total <= particle[WORTH]:
            copy_particle(particle, holder)
        holder[WEIGHT] *= total / holder[WORTH]
        holder[WORTH] = total
