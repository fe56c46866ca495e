"""Plain paths in their steady state, from which the excursions start.

Each root has an anchor: a state of the environment, chosen by importance, at a random event of its window. The
environment's past is drawn backward from there, by the reversed chain, and the queue then runs forward through it.
So a root can lie in a phase or an outage however rare and short that is. Its weight is that of the balance
heuristic (Veach and Guibas, 1995) over the events at which the anchor might have been.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.intrinsics import reference
from queuemodel.jit.kernels import at, lean_kernel, step
from sim.draws.alias import draw_column
from sim.queue.engines.compiled.patience import set_deadlines
from sim.queue.engines.compiled.station import has_patience
from sim.queue.rare.environment import Chain
from sim.queue.rare.importance import SCALE, Guide
from sim.queue.rare.particles import (
    Population,
    Setting,
    Steering,
    copy_particle,
    meet_event,
    particle_of,
    run_gap,
    specialised,
)
from sim.queue.rare.services import PLAIN
from sim.queue.rare.steering import appraise
from sim.queue.rare.tilted_draws import exponential_time

EMPTY, RUNNING, KEPT = range(3)  # rows of the population; from KEPT on, one for each part of each root's window


class RootPlan(NamedTuple):
    """Lengths count events. `favour[state]` is the chance that it is the anchor, over its stationary chance.

    For the root under way, `states[k]` is the state before event k, and `sizes[k]` that event's batch.
    """

    anchors: Integers
    warm_up: int
    window: int
    parts: int
    backlog: int
    favour: Array
    states: Integers
    sizes: Integers


@cache
def root_grower(dependent: bool) -> Callable[..., tuple[float, float]]:
    @lean_kernel
    def grow_roots(
        setting: Setting,
        chain: Chain,
        guide: Guide,
        plan: RootPlan,
        roots: Population,
        first: int,
        stop: int,
        visits: Array,
    ) -> tuple[float, float]:
        """Runs the roots from `first` up to `stop`, and keeps a usual state from each part of each one's window.

        Returns the loss in the usual states themselves, and the work done. `visits[level, state]` sums the weights.
        """
        shared, population = specialised(setting, dependent), reference(roots)
        environment, worths, lengths = reference(chain), reference(guide), reference(plan)
        loss = work = 0.0
        for root in range(first, stop):
            _draw_environment(environment, lengths, plan.anchors[root], setting.rng)
            copy_particle(population, EMPTY, RUNNING)
            found, more = _grow(shared, environment, worths, lengths, population, KEPT + root * plan.parts, visits)
            loss, work = loss + found, work + more
        return loss, work

    return grow_roots


@step
def _grow(
    setting: Setting, chain: Chain, guide: Guide, plan: RootPlan, roots: Population, first_row: int, visits: Array
) -> tuple[float, float]:
    particle, states = particle_of(setting, roots, RUNNING), plan.states
    station, mark, services = particle.station, particle.mark, setting.services
    favour = loss = work = 0.0
    for event in range(plan.warm_up, len(plan.sizes)):
        favour += plan.favour[at(states[event])]
    mark.row, service_states = PLAIN, len(services.states.credits)
    if service_states > 1:
        mark.service_state = draw_column(services.states.table, (PLAIN + 1) * service_states, setting.rng.random())
    if has_patience(station):
        set_deadlines(station, plan.backlog, particle.draws)
    station.state.in_system = station.state.waiting = plan.backlog
    station.state.available = chain.available[at(states[0])]
    mark.environment, mark.weight = states[0], SCALE / favour / len(plan.anchors)
    exposure, absences = setting.counter.exposure, setting.counter.exposure.absences
    for event in range(len(plan.sizes)):
        if event == plan.warm_up:  # those of the warm-up do not count
            exposure.absences = absences
        if event >= plan.warm_up:
            level, state = at(station.state.in_system), at(states[event])
            visits[level, state] += mark.weight
            may_be_usual = guide.usual[level, state] or guide.floor[state] > 0 or services.fluid.held > 0
            if may_be_usual and appraise(guide, particle):
                loss += mark.weight * SCALE * chain.overflow[level, state]
                _offer(roots, first_row + (event - plan.warm_up) * plan.parts // plan.window, setting.rng)
        meet_event(particle, plan.sizes[event], states[event + 1])
        state = at(mark.environment)
        gap = exponential_time(chain.rates[state], station.has.slots, setting.rng)
        stretches = run_gap(particle, gap, chain.available[state], Steering(PLAIN, 0.0, 0.0, 1.0))
        work += 0.5 + stretches * (station.state.busy + 4) / 30
    return loss, work


@step
def _draw_environment(chain: Chain, plan: RootPlan, anchor: int, rng: np.random.Generator) -> None:
    """Fills the plan's `states` and `sizes`, with the anchor at a random event of the window."""
    states, sizes, count = plan.states, plan.sizes, len(chain.rates)
    place = plan.warm_up + int(rng.random() * plan.window)
    states[place] = anchor
    for event in range(place - 1, -1, -1):
        sizes[event], states[event] = divmod(draw_column(chain.backward, states[event + 1], rng.random()), count)
    for event in range(place, len(sizes)):
        sizes[event], states[event + 1] = divmod(draw_column(chain.onward, states[event], rng.random()), count)


@step
def _offer(roots: Population, row: int, rng: np.random.Generator) -> None:
    """That row is a reservoir of one, whose worth is that of all who were offered. Its weight rises in proportion."""
    offered, holder = roots.marks[RUNNING], roots.marks[row]
    if offered.worth > 0:
        total = holder.worth + offered.worth
        if rng.random() * total <= offered.worth:
            copy_particle(roots, RUNNING, row)
        holder.weight *= total / holder.worth
        holder.worth = total
