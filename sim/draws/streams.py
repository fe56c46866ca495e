"""One random stream for each replication and purpose."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from sim.draws.laws import Sampler, sampler
from sim.draws.traffic import NEVER, Events, Markov, block_sizes, traffic_of


class Purpose(IntEnum):
    ARRIVALS = 0
    SERVICE = 1
    BULK = 2
    INTERRUPTIONS = 3
    OWN_RULES = 4
    SPLITTING = 5
    BACKLOG = 6


class Stage(IntEnum):
    """Runs that only plan others have streams of their own, so that they cannot bias the results."""

    MAIN = 0
    PILOT = 1
    RARE = 2
    RARE_PILOT = 3
    PROBE = 4
    FIRST_LOSS = 5
    FIRST_LOSS_PILOT = 6


def generator_for(seed: int, stage: Stage, replication: int, purpose: Purpose) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(stage), replication, int(purpose))))


@dataclass(frozen=True)
class Streams:
    """Everything random on one sample path, as endless blocks."""

    phase: int
    traffic: Iterator[Events]
    interruption_state: int
    switches: Iterator[Events]
    service_times: Iterator[Array]
    bulk_sizes: Iterator[Array]
    generator: Callable[[Purpose], np.random.Generator]
    backlog: int


class Samplers:
    """The tables of one queue, built once for all its replications."""

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self.traffic = traffic_of(queue.arrivals, queue.initial.phase_law)
        self.service, self.bulk = sampler(queue.service), sampler(queue.bulk.size)
        self._joint_start = None if queue.initial.joint is None else queue.initial_law[1]
        chain = queue.interruptions
        self.switches = Markov(chain.matrix[None], queue.slotted, chain.stationary) if chain else None

    @property
    def event_rate(self) -> float:
        """About how many events a slot or time unit holds."""
        served = min(self.queue.arrivals.arrival_rate, self.queue.service_capacity)
        redrawn = served * self.queue.bulk.masses[0] / (1 - self.queue.bulk.masses[0])
        return self.traffic.event_rate + served + redrawn + (self.switches.event_rate if self.switches else 0)

    def streams(self, seed: int, replication: int, stage: Stage = Stage.MAIN) -> Streams:
        generator = partial(generator_for, seed, stage, replication)

        def blocks(draw: Sampler, purpose: Purpose) -> Iterator[Array]:
            rng = generator(purpose)
            yield from (draw(rng, count) for count in block_sizes())

        phase, traffic = self.traffic.path(generator(Purpose.ARRIVALS))
        return Streams(
            phase,
            traffic,
            *(self.switches.path(generator(Purpose.INTERRUPTIONS)) if self.switches else (0, iter([NEVER]))),
            service_times=blocks(self.service, Purpose.SERVICE),
            bulk_sizes=blocks(self.bulk, Purpose.BULK),
            generator=generator,
            backlog=self._backlog(phase, generator),
        )

    def _backlog(self, phase: int, generator: Callable[[Purpose], np.random.Generator]) -> int:
        backlogs, chances = self.queue.initial.backlogs
        if len(backlogs) == 1:
            return int(backlogs[0])
        if self._joint_start is not None:
            chances = self._joint_start[:, phase] / self._joint_start[:, phase].sum()
        return int(generator(Purpose.BACKLOG).choice(backlogs, p=chances))
