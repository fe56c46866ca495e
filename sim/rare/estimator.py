"""Tunes the search for a rare loss on pilot runs, then repeats it independently for an interval."""

import math
from dataclasses import replace

import numpy as np

from queuemodel.fields import Array
from queuemodel.queue import Queue
from sim.draws.streams import Purpose, Stage
from sim.heavy_tails import HEAVY, chance_beyond
from sim.paths import Paths
from sim.plan import REPLICATIONS
from sim.rare.events import EventChain
from sim.rare.excursions import Effort, Outcome, one_estimate, roots
from sim.rare.importance import Importance, Sketch
from sim.rare.particles import Mover
from sim.statistic import SKEWED, Statistic, spread
from sim.time_scales import drift_time, model_memory

PRECISION = 0.03
USUAL_STEPS, PRECISION_STEPS = 2.5e8, 6e8  # of one particle, in all
ROOT_STEPS, EXCURSION_STEPS = 600_000, 600_000  # in one replication
PILOTS = 4


class RareLoss:
    def __init__(self, paths: Paths) -> None:
        self.paths, self.queue = paths, paths.queue
        self.events = events = EventChain(paths.samplers)
        warm_up = _warm_up_events(paths)
        window = max(warm_up // 2, 100)
        self.effort = Effort(int(np.clip(ROOT_STEPS // (warm_up + window), 64, 4096)), warm_up, window, 4000)
        # Before anything is known, look at gaps as short as a service.
        self.haste = np.clip(events.traffic.leaving / (self.queue.service_capacity or 1e-300), 1e-12, 1)
        mover = self._mover(Stage.RARE_PILOT, 0)
        sketch, usual, slope = Sketch.measured(self.queue, events, mover, self.haste), self._usual_levels(mover), 0.0
        climb = max(events.levels - float(events.stationary @ usual.sum(axis=0)), 1.0)
        self.importance = Importance(events, sketch, usual)
        for number in range(1, PILOTS + 1):
            pilot = self._estimate(Stage.RARE_PILOT, number)
            self._learn(pilot)
            if pilot.loss > 0 and abs(miss := math.log(pilot.foreseen / pilot.loss)) > 1 and number < PILOTS:
                slope += miss / climb
                self.importance = Importance(events, sketch, usual, slope)

    def statistic(self) -> Statistic | None:
        options, outcomes = self.paths.options, list[Outcome]()
        budget = options.budget or (PRECISION_STEPS if options.precision else USUAL_STEPS)
        wanted = max(options.replications or REPLICATIONS, 2)
        while True:
            numbers = range(len(outcomes), wanted)
            outcomes += self.paths.on_threads(
                self._replicate, numbers, math.inf, "Following rare losses", options.workers
            )
            losses = np.array([outcome.loss for outcome in outcomes])
            if not losses.any():
                return None
            error, skew = spread(losses)
            found = Statistic(min(float(losses.mean()), 1.0), error, len(losses), skew, probability=True)
            growth = (found.quantile(0.975) * error / found.value / (options.precision or PRECISION)) ** 2
            growth = max(growth, 1.5 * (found.warning == SKEWED))
            steps = sum(outcome.steps for outcome in outcomes)
            wanted = int(len(outcomes) * min(1.2 * growth, 4, budget / steps))
            if growth <= 1 or wanted <= len(outcomes) or (options.replications and not options.precision):
                return replace(found, flaw=_flaw(self.queue, found, steps))

    def _mover(self, stage: Stage, number: int) -> Mover:
        streams = self.paths.samplers.streams(self.paths.options.seed, number, stage)
        return Mover(self.paths.samplers, streams.generator(Purpose.SPLITTING))

    def _estimate(self, stage: Stage, number: int) -> Outcome:
        mover, backlog = self._mover(stage, number), self.queue.initial.in_system
        return one_estimate(self.importance, self.haste, mover, self.effort, backlog, self.paths.stop)

    def _replicate(self, number: int) -> Outcome:
        return self._estimate(Stage.RARE, number)

    def _usual_levels(self, mover: Mover) -> Array:
        """Up to the median in each phase, so that excursions are short in every phase."""
        events, counts = self.events, np.zeros((self.events.levels, self.events.phases))
        everywhere = 1 / np.maximum(events.stationary, 1e-300)
        for root in roots(events, mover, everywhere, self.effort, self.queue.initial.in_system, self.paths.stop):
            np.add.at(counts, (root.levels, root.phases), 1)
        counts += counts.sum(axis=1, keepdims=True) / counts.sum()
        return np.cumsum(counts, axis=0) - counts < counts.sum(axis=0) / 2

    def _learn(self, pilot: Outcome) -> None:
        """The gaps on the way to a loss (the cross-entropy rule), and how many particles are affordable."""
        effort, scales = self.effort, self.events.traffic.scales
        seen = (pilot.gaps[0] > 1e-3 * pilot.gaps[0].max()) & (scales > 0)
        mean = pilot.gaps[1, seen] / pilot.gaps[0, seen]
        if self.queue.slotted:
            mean = -1 / np.log1p(-1 / np.maximum(mean, 1.001))
        self.haste[seen] = np.clip(mean / scales[seen], 1e-12, 1)
        steps = max(pilot.steps - effort.roots * (effort.warm_up + effort.window), 1)
        self.effort = replace(effort, particles=int(np.clip(effort.particles * EXCURSION_STEPS / steps, 4000, 100_000)))


def estimate_loss(paths: Paths) -> Statistic | None:
    """None where no loss is possible or none was reached; the plain estimate then stands."""
    if paths.queue.capacity is None or paths.queue.arrivals.arrival_rate == 0:
        return None
    return RareLoss(paths).statistic()


def _warm_up_events(paths: Paths) -> int:
    """Phases start stationary, so only the queue must forget its start, which a short buffer does quickly."""
    queue, rate = paths.queue, paths.samplers.traffic.event_rate
    assert queue.capacity is not None
    service = queue.service.moment(1) * (1 + min(queue.service.variance / queue.service.moment(1) ** 2, 100))
    crossing = (2 * queue.capacity**2 + 50) * max(1, rate * service)
    outages = 10 * rate * queue.interruptions.relaxation_time if queue.interruptions else 0
    return int(max(min(rate * (20 * model_memory(queue) + 2 * drift_time(queue)), crossing), outages, 200))


def _flaw(queue: Queue, found: Statistic, steps: float) -> str | None:
    """Service times are not tilted, so a loss that one very long service would explain may have been missed."""
    if found.relative_error > 0.25:
        return "the splitting has not settled"
    assert queue.capacity is not None
    filling = chance_beyond(queue.service, queue.capacity / queue.arrivals.arrival_rate) ** queue.servers
    return HEAVY if filling > found.value / 100 and filling * steps < 1000 else None
