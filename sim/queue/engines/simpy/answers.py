"""Asks users' own rules for the SimPy engine, checks their answers, and puts their times on its clock."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from queuemodel.ticks import Tick, snapped
from sim.queue.draws.streams import Purpose, Streams
from sim.queue.own_rules import Linger, OwnRules, QueueState, duration_answer, period_answer, time_answer, whole_answer


class Look(NamedTuple):
    """The engine's state, on its own clock."""

    now: float
    in_system: int
    waiting: int
    busy: int
    oldest_wait: float


class Answers:
    """With a `tick`, the engine counts ticks, and the rules still speak in the model's unit of time."""

    def __init__(
        self, rules: OwnRules, slotted: bool, streams: Streams, tick: Tick | None, look: Callable[[], Look]
    ) -> None:
        self.rules, self.slotted, self.tick, self.look = rules.fresh(), slotted, tick, look
        self.rng: np.random.Generator | None = streams.generator(Purpose.OWN_RULES) if rules else None

    def admission(self, size: int) -> int:
        assert self.rules.admission
        return whole_answer("admission", self.rules.admission(self._state(), size), size)

    def bulk(self) -> tuple[int, float]:
        """How many to take, and when to ask again if none."""
        assert self.rules.bulk
        answer = self.rules.bulk(state := self._state())
        if isinstance(answer, Linger):
            return 0, self._moving_the_clock(time_answer("bulk", answer.time, self.slotted))
        return whole_answer("bulk", answer, state.waiting), 1.0 if self.slotted else math.inf

    def periods(self) -> Iterator[tuple[bool, float]]:
        assert self.rules.interruptions
        while True:
            available, time = period_answer(self.rules.interruptions(self._state()), self.slotted)
            yield available, self._on_the_clock(time)

    def service(self, taken: int) -> float:
        assert self.rules.service
        return self._on_the_clock(duration_answer("service", self.rules.service(self._state(), taken), self.slotted))

    def vacation(self, in_a_row: int) -> float:
        """Its time, or 0 for none."""
        assert self.rules.vacations
        answer = self.rules.vacations(self._state(in_a_row))
        if answer is None or (np.isscalar(answer) and answer == 0):
            return 0.0
        return self._moving_the_clock(duration_answer("vacations", answer, self.slotted))

    def _state(self, vacations_taken: int = 0) -> QueueState:
        assert self.rng is not None
        look = self.look()
        now, oldest = (self.tick.time(time) if self.tick else time for time in (look.now, look.oldest_wait))
        return QueueState(now, look.in_system, look.waiting, look.busy, oldest, self.rng, vacations_taken)

    def _moving_the_clock(self, time: float) -> float:
        """However little round-off leaves of the time."""
        return max(self._on_the_clock(time), 2 * math.ulp(self.look().now))

    def _on_the_clock(self, time: float) -> float:
        """A rule's time in ticks. If it ends on a whole tick but for round-off, it does so exactly."""
        if self.tick is None:
            return time
        now, ticks = self.look().now, float(self.tick.ticks(time))
        return float(snapped(now + ticks)) - now or ticks
