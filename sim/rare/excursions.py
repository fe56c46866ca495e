"""One independent estimate of the loss: roots, and the excursions that start from them."""

import threading
from dataclasses import dataclass

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import at, kernel, step
from queuemodel.queue import Queue
from sim.engines.compiled import rules_of
from sim.engines.compiled_kernel import Rules
from sim.estimation.tally import Stopped, Watch
from sim.rare.environment import Chain, Environment
from sim.rare.importance import SCALE, Guide
from sim.rare.particles import IN_SYSTEM, JOBS, PER_JOB, STATE, WEIGHT, WORTH, copy_particle
from sim.rare.roots import RootPlan, grow_roots
from sim.rare.services import Services
from sim.rare.steering import appraise, steered_step

WORK_AT_A_TIME = 2_000_000  # between two looks at whether the run was called off


@dataclass(frozen=True)
class Effort:
    """`warm_up` and `window` count the events of one root. An estimate is given up after `most_work`."""

    roots: int
    warm_up: int
    window: int
    particles: int
    most_work: float


@dataclass(frozen=True)
class Outcome:
    """`foreseen` is the loss that the importance function promised for the roots."""

    loss: float
    foreseen: float
    root_work: float
    excursion_work: float
    finished: bool
    visits: Array


@dataclass(frozen=True)
class Search:
    queue: Queue
    environment: Environment
    services: Services
    guide: Guide
    anchor_shares: Array
    stop: threading.Event

    def estimate(self, effort: Effort, rng: np.random.Generator) -> Outcome:
        environment = self.environment
        model = rules_of(self.queue, Watch()), environment.chain, self.services, self.guide
        width = JOBS + PER_JOB * min(self.queue.servers, environment.levels)
        chosen = np.zeros((effort.roots, int(np.clip(effort.particles // effort.roots, 1, effort.window)), width))
        visits, loss, root_work = np.zeros_like(environment.overflow), 0.0, 0.0
        plan, anchors = self._root_plan(effort, rng)
        at_a_time = max(WORK_AT_A_TIME // (effort.warm_up + effort.window), 1)
        for first in range(0, effort.roots, at_a_time):
            self._heed_stop()
            some = slice(first, first + at_a_time)
            found, work = grow_roots(*model, plan, anchors[some], chosen[some], visits, rng)
            loss, root_work = loss + found, root_work + work

        starts = chosen[chosen[:, :, WORTH] > 0]
        foreseen, count, work = loss + float(starts[:, WORTH].sum()), len(starts), 0.0
        particles = np.zeros((2, max(2 * effort.particles + 2, count), width))
        particles[0, :count] = starts
        while count and work < effort.most_work:
            self._heed_stop()
            count, loss, more = _follow(*model, particles, count, effort.particles, loss, rng)
            work += more
        unit = SCALE * SCALE * environment.customers_per_event
        return Outcome(loss / unit, foreseen / unit, root_work, work, count == 0, visits)

    def _root_plan(self, effort: Effort, rng: np.random.Generator) -> tuple[RootPlan, Array]:
        """The anchors are stratified. Half of them follow the stationary law, which bounds the weights."""
        stationary = self.environment.stationary
        shares = (stationary + self.anchor_shares / self.anchor_shares.sum()) / 2
        cumulative = np.cumsum(shares)
        places = (np.arange(effort.roots) + rng.random()) / effort.roots * cumulative[-1]
        favour = shares / np.maximum(stationary, 1e-300)
        plan = RootPlan(effort.roots, effort.warm_up, effort.window, self.queue.initial.in_system, favour)
        return plan, np.searchsorted(cumulative, places, "right")

    def _heed_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped


@kernel
def _follow(
    rules: Rules,
    chain: Chain,
    services: Services,
    guide: Guide,
    particles: Array,
    count: int,
    wanted: int,
    loss: float,
    rng: np.random.Generator,
) -> tuple[int, float, float]:
    """Moves the first `count` of `particles[0]` on for a while. Returns how many are left, the loss, and the work."""
    work, side = 0.0, 0
    while count and (side or work < WORK_AT_A_TIME):
        count = _resample(particles[side], count, particles[1 - side], wanted, loss, rng)
        side = 1 - side
        for index in range(count):
            particle = particles[side, index]
            work += steered_step(rules, chain, services, guide, particle, rng)
            if appraise(services, guide, particle):
                particle[WORTH] = 0
            else:
                loss += particle[WEIGHT] * SCALE * chain.overflow[at(particle[IN_SYSTEM]), at(particle[STATE])]
    return count, loss, work


@step
def _resample(source: Array, count: int, target: Array, wanted: int, loss: float, rng: np.random.Generator) -> int:
    """Splits those worth more than twice their fair share, and plays roulette with those worth less than half.

    The loss already scored counts towards the shares, so that the population dies out as its work is done.
    """
    total = loss
    for index in range(count):
        total += source[index, WORTH]
    kept, carried = 0, rng.random()
    for index in range(count if total > 0 else 0):
        expected = source[index, WORTH] / total * wanted
        expected = 1.0 if 0.5 < expected < 2 else expected
        carried += expected
        while carried >= 1:
            copy_particle(source[index], target[kept])
            target[kept, WEIGHT] /= expected
            kept, carried = kept + 1, carried - 1
    return kept
