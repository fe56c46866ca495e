"""Forces one episode of each rare regime on a short path of its own, and tallies it until the queue has recovered."""

import copy
import math
from dataclasses import replace
from itertools import chain

import numpy as np

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from sim.draws.generators import Stage, generator_for
from sim.estimation.regime_effects import BRIEF, Episode
from sim.queue.draws.streams import Purpose, Streams
from sim.queue.estimation.time_scales import queue_relaxation
from sim.queue.paths import QueuePaths
from sim.queue.regimes.diversions import DivertedChain, DivertedDraws
from sim.queue.regimes.search import Regime, rare_regimes
from sim.queue.tally import Engine, Sum
from sim.tally import Watch

EVENTS_A_PROBE = {"compiled": 3e5, "simpy": 3e3}
REPEATS, MOST_REPEATS = 4, 60
SELDOM = 0.002  # the chance that none of the probes of a rare batch gets in
MOST_CHUNKS = 40
UNSEEN = 3  # so many may well have been expected where none was seen


class Prober:
    """`usual` is the law of the number in the system, and `relaxation` its time scale, as the run has seen them."""

    def __init__(self, paths: QueuePaths, usual: Array, relaxation: float, warm_up: float) -> None:
        options, self.queue = paths.options, paths.model
        engine = "simpy" if options.rules else "compiled"
        self.paths = paths.with_options(engine=engine, watch=Watch(options.watch.tail, floor=options.watch.floor))
        self.relaxation = max(relaxation, 1 / paths.event_rate)
        self.warm_up = self._time(min(warm_up, 3 * self.relaxation + 1.5 * paths.start_up) + self.relaxation / 100)
        self.lowest, self.highest = np.searchsorted(np.cumsum(usual), [0.01, 0.99])
        self.unseen_absences = UNSEEN * _chance_of_running_short(self.queue, usual)
        self.turned_away = _chance_of_being_turned_away(self.queue, usual)
        self.affordable = EVENTS_A_PROBE[engine] + 30 * (self.queue.capacity or 0)

    def episodes(self, time: float, absences: float) -> list[Episode]:
        """Of the regimes that are rare in this much time, in which the servers left so often."""
        paths, rules = self.paths, self.paths.options.rules
        rng = generator_for(paths.options.seed, Stage.PROBE, 0, Purpose.SPLITTING)
        regimes = []
        for regime in rare_regimes(paths.samplers, time, rng, absences + self.unseen_absences):
            repeats = 0 if _rule_behind(regime) in rules.given else self._repeats(regime)
            regimes += [replace(regime, rate=regime.rate / (repeats or 1))] * repeats
        numbers, workers = range(len(regimes)), 1 if rules else paths.options.workers
        label = "Trying rare regimes"
        return list(paths.on_threads(lambda n: self._probe(n, regimes[n]), numbers, math.inf, label, workers))

    def _repeats(self, regime: Regime) -> int:
        """What a brief service or outage does depends on who happens to come, and a batch on whether it gets in."""
        if regime.batch > 1 and self.turned_away > SELDOM:
            return min(math.ceil(math.log(SELDOM) / math.log(min(self.turned_away, 0.99))), MOST_REPEATS)
        brief = regime.source != "arrivals" and regime.duration * self.queue.arrivals.batch_rate < BRIEF
        return REPEATS if brief else 1

    def _probe(self, number: int, regime: Regime) -> Episode:
        shortened = max(self._events_of(regime) / self.affordable, 1.0)
        streams, draws, duration = self._diverted(number, regime, shortened)
        engine = self.paths.engine_on(streams)
        if regime.source != "absence":
            engine.advance(self.warm_up - (1 if self.queue.slotted else self.relaxation / 1000))
        chunk = self._time(max(min(self.relaxation, 4 * queue_relaxation(self.queue)), duration / 4))
        if draws:
            draws.armed = True
        tally = engine.advance(engine.now + self._time(self.relaxation / 10))
        patience = self.affordable / self.paths.event_rate  # the draw of a rule may never be called for
        for doubling in range(MOST_CHUNKS):
            if draws is None or draws.delivered or (regime.key and engine.now > self.warm_up + patience):
                break
            tally = engine.advance(engine.now + self._time(self.relaxation / 10 * 1.5**doubling))
        tally += engine.advance(engine.now + self._time(duration + self._flushing(engine) + chunk))
        for doubling in range(MOST_CHUNKS if regime.source == "absence" else 0):
            if tally.sums[Sum.DEPARTED] or tally.sums[Sum.OFFERED] > self.affordable:
                break
            tally += engine.advance(engine.now + self._time(chunk * 1.5**doubling))
        longest = engine.now + 20 * duration + 10 * self.affordable / self.paths.event_rate + 20 * self.relaxation
        while not (recovered := self.lowest <= engine.in_system <= self.highest) and engine.now < longest:
            tally += engine.advance(engine.now + self._time(max(chunk, tally.sums[Sum.TIME] / 8)))
        tally += engine.advance(engine.now + self._time(self._flushing(engine) + chunk))
        return Episode(regime.cause, regime.rate, duration, tally, shortened, bool(recovered))

    def _diverted(self, number: int, regime: Regime, shortened: float) -> tuple[Streams, DivertedDraws | None, float]:
        """The streams of the probe, those among them that must be armed, and for how long the regime holds."""
        samplers, seed = copy.copy(self.paths.samplers), self.paths.options.seed
        if regime.place and regime.visit:
            visit = regime.visit
            admitted_whole = self.queue.capacity is None or self.queue.admission == "complete_admission"
            size = math.ceil(visit.size / shortened) if admitted_whole else visit.size
            visit = replace(visit, size=size, duration=self._time(visit.duration / shortened))
            diverted = regime.place.rebuilt(DivertedChain(regime.place.chain, visit, self.warm_up))
            setattr(samplers, "traffic" if regime.source == "arrivals" else "switches", diverted)
            return samplers.streams(seed, number, Stage.PROBE), None, visit.duration
        streams, block = samplers.streams(seed, number, Stage.PROBE), int(samplers.event_rate * self.warm_up / 64) + 8
        if regime.source == "bulk":
            draws = DivertedDraws(samplers.bulk, [regime.value], block, streams.generator(Purpose.BULK))
            return replace(streams, bulk_sizes=iter(draws)), draws, 0.0
        if regime.source == "absence":  # from an empty queue, whose servers leave as soon as they can
            key, at_once = (Purpose.CLOSE_DOWN, 0), [np.array([float(self.queue.slotted)])]
            closing = {key: chain(at_once, streams.rule_draws[key])} if key in streams.rule_draws else {}
            return replace(streams, backlog=0, rule_draws=streams.rule_draws | closing), None, 0.0
        time, count = self._time(regime.value / shortened), regime.count
        if regime.key:
            draws = DivertedDraws(
                samplers.rule_samplers[regime.key], [time], min(block, 32), streams.generator(*regime.key)
            )
            return replace(streams, rule_draws=streams.rule_draws | {regime.key: iter(draws)}), draws, time
        if regime.in_a_row:
            time, count = regime.value, math.ceil(min(count / shortened, self.affordable))
        draws = DivertedDraws(samplers.service(), [time] * count, block, streams.generator(Purpose.SERVICE))
        availability = self.queue.interruptions.availability if self.queue.interruptions else 1.0
        return (
            replace(streams, service_times=iter(draws)),
            draws,
            (time * count if regime.in_a_row else time) / availability,
        )

    def _events_of(self, regime: Regime) -> float:
        """About how many events the episode and the recovery from it take."""
        queue, duration, batch = self.queue, regime.duration, regime.batch
        arriving = queue.arrivals.arrival_rate + regime.arrival_rate
        during = duration * (arriving + self.paths.event_rate)
        if queue.room is None:
            return during + (duration * arriving + batch) * _events_to_clear_one(queue)
        return during + batch * (queue.admission == "complete_admission")

    def _flushing(self, engine: Engine) -> float:
        """How long it takes until those who are now there have left."""
        return 1.2 * min(engine.in_system, self.affordable) / self.queue.service_capacity

    def _time(self, time: float) -> float:
        return float(math.ceil(time)) if self.queue.slotted else time


def _chance_of_running_short(queue: Queue, usual: Array) -> float:
    """Of a level from which the servers may leave, beside that of the lowest level seen.

    The law is taken to go on falling at half the rate, on a log scale, at which it fell from its median to there.
    """
    lowest, median = int(np.argmax(usual > 0)), int(np.searchsorted(np.cumsum(usual), 0.5))
    beyond = max(lowest - queue.servers * queue.bulk.largest - queue.bulk.minimum, 0)
    return float(usual[lowest] ** (beyond / max(median - lowest, 1) / 2))


def _chance_of_being_turned_away(queue: Queue, usual: Array) -> float:
    """Of a whole batch, which is dropped or finds no place at all."""
    levels = np.arange(len(usual))
    dropped = queue.drop_chances[np.minimum(levels, len(queue.drop_chances) - 1)]
    return float(usual @ np.where(levels >= (queue.capacity or math.inf), 1, dropped))


def _rule_behind(regime: Regime) -> str:
    """The own rule that would stand in its place."""
    if regime.key:
        return "service" if regime.key[0] == Purpose.SERVICE_BY_SIZE else "vacations"
    return "vacations" if regime.source == "absence" else regime.source


def _events_to_clear_one(queue: Queue) -> float:
    return 2 / max(1 - queue.load_after_drop, 0.01)
