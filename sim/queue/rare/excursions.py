"""One independent estimate of the loss: roots, and the excursions that start from them."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.intrinsics import reference
from queuemodel.jit.kernels import at, lean_kernel, step
from queuemodel.queue import Queue
from sim.queue.rare.environment import Chain, Environment
from sim.queue.rare.importance import SCALE, Guide
from sim.queue.rare.lines import particle_station
from sim.queue.rare.particles import (
    Exposure,
    ExposureCounter,
    Population,
    Setting,
    copy_particle,
    particle_of,
    specialised,
)
from sim.queue.rare.roots import KEPT, RootPlan, root_grower
from sim.queue.rare.services import Services
from sim.queue.rare.steering import appraise, steered_step
from sim.tally import Stopped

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
    absence_rate: float  # for each event of the roots
    absences_followed: int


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
        empty = particle_station(self.queue, environment.levels)
        exposure, grow_roots = Exposure.one(), root_grower(empty.has.dependent)
        model = Setting(empty, self.services, ExposureCounter(exposure), rng), environment.chain, self.guide
        plan = self._root_plan(effort, rng)
        count = KEPT + effort.roots * plan.parts
        particles = Population.of(2 * max(2 * effort.particles + 2, count), empty)
        visits = np.zeros_like(environment.overflow)
        at_a_time = max(WORK_AT_A_TIME // (effort.warm_up + effort.window), 1)
        loss = root_work = work = 0.0
        for first in range(0, effort.roots, at_a_time):
            self._heed_stop()
            found, more = grow_roots(*model, plan, particles, first, min(first + at_a_time, effort.roots), visits)
            loss, root_work = loss + found, root_work + more

        absence_rate, exposure.absences = exposure.absences / effort.roots / effort.window, 0
        particles.marks["worth"][:KEPT] = 0  # what is worth nothing is not copied on
        foreseen = loss + float(particles.marks["worth"][:count].sum())
        while count and work < effort.most_work:
            self._heed_stop()
            count, loss, more = _follower(empty.has.dependent)(*model, particles, count, effort.particles, loss)
            work += more
        unit = SCALE * SCALE * environment.customers_per_event
        return Outcome(
            loss / unit, foreseen / unit, root_work, work, count == 0, visits, absence_rate, int(exposure.absences)
        )

    def _root_plan(self, effort: Effort, rng: np.random.Generator) -> RootPlan:
        """The anchors are stratified. Half of them follow the stationary law, which bounds the weights."""
        stationary = self.environment.stationary
        shares = (stationary + self.anchor_shares / self.anchor_shares.sum()) / 2
        cumulative = np.cumsum(shares)
        places = (np.arange(effort.roots) + rng.random()) / effort.roots * cumulative[-1]
        return RootPlan(
            anchors=np.searchsorted(cumulative, places, "right"),
            warm_up=effort.warm_up,
            window=effort.window,
            parts=int(np.clip(effort.particles // effort.roots, 1, effort.window)),
            backlog=self.queue.initial.largest_backlog,
            favour=shares / np.maximum(stationary, 1e-300),
            states=np.zeros(effort.warm_up + effort.window + 1, np.int64),
            sizes=np.zeros(effort.warm_up + effort.window, np.int64),
        )

    def _heed_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped


@cache
def _follower(dependent: bool) -> Callable[..., tuple[int, float, float]]:
    @lean_kernel
    def follow(
        setting: Setting, chain: Chain, guide: Guide, particles: Population, count: int, wanted: int, loss: float
    ) -> tuple[int, float, float]:
        """Moves the first `count` particles on for a while. Returns how many are left, the loss, and the work.

        Each generation is copied from one half of the rows to the other, and the last lies in the first half.
        """
        shared, population = specialised(setting, dependent), reference(particles)
        environment, worths = reference(chain), reference(guide)
        work, first, half = 0.0, 0, len(particles.marks) // 2
        while count and (first or work < WORK_AT_A_TIME):
            count = _resample(population, first, count, half - first, wanted, loss, setting.rng)
            first = half - first
            for row in range(first, first + count):
                particle = particle_of(shared, population, row)
                work += steered_step(environment, worths, particle)
                mark, level = particle.mark, particle.station.state.in_system
                if appraise(worths, particle):
                    mark.worth = 0.0
                else:
                    loss += mark.weight * SCALE * environment.overflow[at(level), at(mark.environment)]
        return count, loss, work

    return follow


@step
def _resample(
    particles: Population, first: int, count: int, target: int, wanted: int, loss: float, rng: np.random.Generator
) -> int:
    """Copies `count` rows from `first` on to the rows from `target` on, and returns how many they become.

    Those worth more than twice their fair share are split, and those worth less than half play roulette. The loss
    already scored counts towards the shares, so that the population dies out as its work is done.
    """
    marks, total = particles.marks, loss
    for row in range(first, first + count):
        total += marks[at(row)].worth
    kept, carried = 0, rng.random()
    if not total > 0:
        return 0
    for row in range(first, first + count):
        expected = marks[at(row)].worth / total * wanted
        expected = 1.0 if 0.5 < expected < 2 else expected
        carried += expected
        while carried >= 1:
            copy_particle(particles, row, target + kept)
            marks[at(target + kept)].weight /= expected
            kept, carried = kept + 1, carried - 1
    return kept
