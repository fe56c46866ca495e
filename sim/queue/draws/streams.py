"""What a queue draws, with a stream for each purpose."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import Trace
from queuemodel.distributions import Deterministic, Distribution
from queuemodel.queue import Queue
from queuemodel.queue.vacations import Vacations
from sim.draws.generators import Stage, generator_for
from sim.draws.laws import Sampler, quick_sampler, sampler
from sim.draws.pcg64 import uniforms
from sim.draws.traffic import NEVER, Events, InBins, Markov, Traffic, block_sizes, traffic_of
from sim.queue.draws.sequences import continuing, source_of


class Purpose(IntEnum):
    ARRIVALS = 0
    SERVICE = 1
    BULK = 2
    INTERRUPTIONS = 3
    OWN_RULES = 4
    SPLITTING = 5
    BACKLOG = 6
    DROP = 7
    PATIENCE = 8
    CLOSE_DOWN = 9
    SETUP = 10
    VACATION = 11
    SERVICE_BY_SIZE = 12


Key = tuple[Purpose, int]  # with the place in its list of laws


def rule_laws(queue: Queue) -> dict[Key, Distribution]:
    """The times of the state-dependent rules. Each has a stream of its own, beside that of the services."""
    vacations, by_size = queue.vacations or Vacations(), queue.service_times.by_size
    lists: dict[Purpose, list[Distribution | None]] = {
        Purpose.PATIENCE: [queue.patience],
        Purpose.CLOSE_DOWN: [vacations.close_down],
        Purpose.SETUP: [vacations.setup],
        Purpose.VACATION: list(vacations.in_a_row),
        Purpose.SERVICE_BY_SIZE: list(by_size) if len(by_size) > 1 else [],
    }
    return {(purpose, index): law for purpose, laws in lists.items() for index, law in enumerate(laws) if law}


@dataclass(frozen=True)
class Streams:
    """Everything random on one sample path, as endless blocks, and the model's fixed times on that path's clock.

    `times_by_row` has the customers of a trace that keep their own service times, in the order of their arrival.
    """

    phase: int
    traffic: Iterator[Events]
    interruption_state: int
    switches: Iterator[Events]
    service_times: Iterator[Array]
    bulk_sizes: Iterator[Array]
    generator: Callable[..., np.random.Generator]
    backlog: int
    rule_draws: dict[Key, Iterator[Array]]
    linger: float
    per_customer: float
    times_by_row: Array | None


class Samplers:
    """The tables of one queue, built once for all its replications.

    If these are for the `long_run`, all but the first begin a trace of service times at a random row. If not, each
    places the arrivals of a trace of bins anew.
    """

    def __init__(self, queue: Queue, long_run: bool = True) -> None:
        self.queue, self.long_run, times = queue, long_run, queue.service_times
        bins = queue.arrivals.spread_bins if isinstance(queue.arrivals, Trace) and not long_run else None
        self.traffic: Traffic = InBins(*bins) if bins else traffic_of(queue.arrivals, queue.initial.phase_law)
        self.bulk, self._sequence = sampler(queue.bulk.size), None
        if queue.times_by_row is not None:
            self._service = sampler(Deterministic(value=0))
        elif times.sequence:
            self._sequence = source_of(times.sequence)
        else:
            self._service = sampler(times.by_size[-1])
        self.rule_samplers = {key: quick_sampler(law) for key, law in rule_laws(queue).items()}
        if queue.drops:
            self.rule_samplers[Purpose.DROP, 0] = uniforms
        self._joint_start = None if queue.initial.joint is None else queue.initial_law[1]
        chain = queue.interruptions
        self.switches = Markov(chain.matrix[None], queue.slotted, chain.stationary) if chain else None

    @property
    def event_rate(self) -> float:
        """About how many events a slot or time unit holds."""
        served = min(self.queue.arrivals.arrival_rate, self.queue.service_capacity)
        redrawn = served * self.queue.bulk.masses[0] / (1 - self.queue.bulk.masses[0])
        usual = self.traffic.event_rate + served + redrawn + (self.switches.event_rate if self.switches else 0)
        return usual + self._rule_event_rate

    @property
    def _rule_event_rate(self) -> float:
        """Of the customers who abandon, and of the vacations that follow one another."""
        queue, rate = self.queue, 0.0
        if queue.patience:
            rate += max(queue.arrivals.arrival_rate - queue.service_capacity, 0)
        if queue.vacations and queue.vacations.repeats:
            rate += max(1 - queue.load, 0.1) / queue.vacations.in_a_row[-1].moment(1)
        return rate

    def service(self, anywhere: bool = False) -> Sampler:
        """For one path."""
        return continuing(self._sequence, anywhere) if self._sequence else self._service

    def streams(self, seed: int, replication: int, stage: Stage = Stage.MAIN) -> Streams:
        generator = partial(generator_for, seed, stage, replication)

        def blocks(draw: Sampler, purpose: Purpose) -> Iterator[Array]:
            rng = generator(purpose)
            yield from (draw(rng, count) for count in block_sizes())

        def rule_blocks(key: Key) -> Iterator[Array]:
            rng = generator(*key)
            yield from (self.rule_samplers[key](rng, count) for count in block_sizes())

        phase, traffic = self.traffic.path(generator(Purpose.ARRIVALS))
        backlog, bulk, by_row = self._backlog(phase, generator), self.queue.bulk, self.queue.times_by_row
        anywhere = self.long_run and replication > 0 and stage not in (Stage.FIRST_LOSS, Stage.FIRST_LOSS_PILOT)
        if by_row is not None and backlog:  # these have no rows, and borrow the first times
            by_row = np.append(np.resize(by_row, backlog), by_row)
        return Streams(
            phase,
            traffic,
            *(self.switches.path(generator(Purpose.INTERRUPTIONS)) if self.switches else (0, iter([NEVER]))),
            service_times=blocks(self.service(anywhere), Purpose.SERVICE),
            bulk_sizes=blocks(self.bulk, Purpose.BULK),
            generator=generator,
            backlog=backlog,
            rule_draws={key: rule_blocks(key) for key in self.rule_samplers},
            linger=bulk.linger if bulk.linger is not None and bulk.lingers else math.inf,
            per_customer=bulk.per_customer,
            times_by_row=by_row,
        )

    def _backlog(self, phase: int, generator: Callable[[Purpose], np.random.Generator]) -> int:
        backlogs, chances = self.queue.initial.backlogs
        if len(backlogs) == 1:
            return int(backlogs[0])
        if self._joint_start is not None:
            chances = self._joint_start[:, phase] / self._joint_start[:, phase].sum()
        return int(generator(Purpose.BACKLOG).choice(backlogs, p=chances))
