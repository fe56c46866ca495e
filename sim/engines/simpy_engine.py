"""The slot rules as SimPy processes. Slot k runs from time k - 1 to time k.

Events that fall on one instant run in the order of the steps at the end of a slot and the start of the next.
Continuous time uses the same processes.
"""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import simpy
from simpy.events import EventPriority

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from queuemodel.ticks import Tick, snapped
from sim.draws.streams import Purpose, Streams
from sim.draws.traffic import Events
from sim.engines.simpy_observer import Customer, Observer
from sim.estimation.tally import RECORD_COLUMNS, Stopped, Tally, Watch
from sim.own_rules import Linger, OwnRules, QueueState, period_answer, time_answer, whole_answer

Process = Generator[simpy.Event, Any, None]

EARLY_DEPARTURE, ARRIVAL, LATE_DEPARTURE, SWITCH, START, OBSERVATION = map(EventPriority, range(2, 8))


class Step(simpy.Event):
    """A timeout that takes its turn among the events of its instant."""

    def __init__(self, env: simpy.Environment, delay: float, turn: EventPriority) -> None:
        self.env, self.callbacks, self._ok, self._value = env, [], True, None
        env.schedule(self, turn, delay)


@dataclass(eq=False, slots=True)
class Server:
    """`call` wakes its process when it has been handed a bulk while idle."""

    bulk: list[Customer] = field(default_factory=list)
    remaining: float = 0.0
    call: simpy.Event | None = None
    process: simpy.Process | None = None


class SimpyEngine:
    """With a `tick`, the streams count ticks, and users' rules still speak in the model's unit of time."""

    def __init__(
        self, queue: Queue, streams: Streams, watch: Watch, rules: OwnRules, stop: threading.Event, tick: Tick | None
    ) -> None:
        self.queue, self.watch, self.rules, self.stop, self.tick = queue, watch, rules.fresh(), stop, tick
        self.env, self.observer = simpy.Environment(0.0), Observer(queue, watch)
        self.observer.has_work = queue.has_work and not (rules.bulk or rules.interruptions)
        self.observer.has_bulks = not queue.bulk.one_by_one or rules.bulk is not None
        self.service_times, self.bulk_sizes = self._values(streams.service_times), self._values(streams.bulk_sizes)
        self.rng = streams.generator(Purpose.OWN_RULES) if rules else None
        self.departure_turn = EARLY_DEPARTURE if queue.slot_order == "departures_first" else LATE_DEPARTURE
        self.servers, self.capacity = queue.servers, queue.capacity or math.inf
        self.restarts = queue.restarts
        self.minimum = 1 if rules.bulk else queue.bulk.minimum
        self.in_system, self.phase, self.available = 0, streams.phase * watch.by_phase, True
        self.waiting: deque[Customer] = deque()
        self.idle: list[Server] = []
        self.serving: dict[Server, None] = {}  # in the order of their starts
        self.customers: list[Customer] = []
        self.restored, self.start_due = self.env.event(), math.inf
        self._join(0.0, streams.backlog, streams.backlog)
        self.env.process(self._arrivals(streams.traffic))
        self.env.process(self._interruptions(self._own_periods() if rules.interruptions else self._periods(streams)))

    @property
    def now(self) -> float:
        return self.env.now

    @property
    def busy(self) -> int:
        return len(self.serving)

    def advance(self, until: float) -> Tally:
        self.env.run(until=Step(self.env, max(until - self.now, 0), OBSERVATION))
        self._observe()
        return self.observer.close()

    def records(self) -> Array:
        rows = [[getattr(customer, name) for name in RECORD_COLUMNS] for customer in self.customers]
        return np.array(rows, dtype=float).reshape(-1, len(RECORD_COLUMNS))

    def _observe(self) -> float:
        """Step 1: the state has held since the last event. Returns the time."""
        now = self.env.now
        self.observer.time_passes(
            now, self.in_system, len(self.waiting), self.phase, len(self.serving) * self.available
        )
        return now

    def _call_for_start(self, delay: float = 0.0) -> None:
        ready = self.available and len(self.serving) < self.servers and len(self.waiting) >= self.minimum
        if ready and (due := self.env.now + delay) < self.start_due:
            self.start_due = due
            Step(self.env, delay, START).callbacks.append(self._answer_call)

    def _answer_call(self, _: simpy.Event) -> None:
        if self.env.now == self.start_due:  # else an earlier call has replaced this one
            self._start_services(self._observe())

    def _start_services(self, now: float) -> None:
        """Step 2: each free server in turn draws a bulk size and takes the oldest customers."""
        self.start_due = retry = math.inf
        waiting, free = self.waiting, (self.servers - len(self.serving)) * self.available
        while free and len(waiting) >= self.minimum:
            free -= 1
            size, again = self._own_bulk() if self.rules.bulk else (next(self.bulk_sizes), 1.0)
            if size == 0:
                retry = min(retry, again)
                continue
            server = self.idle.pop() if self.idle else self._new_server()
            while waiting and len(server.bulk) < size:
                waiting[0].start = now
                server.bulk.append(waiting.popleft())
                self.observer.customer_starts(len(waiting), self.phase)
            server.remaining = server.bulk[0].service_time if self.observer.has_work else next(self.service_times)
            self.serving[server] = None
            if server.call:
                server.call.succeed()
        if retry < math.inf:
            self._call_for_start(retry)

    def _new_server(self) -> Server:
        server = Server()
        server.process = self.env.process(self._server(server))
        return server

    def _server(self, server: Server) -> Process:
        """Step 3: a service advances while the servers are available. Step 4: its customers leave."""
        env = self.env
        while True:
            if not server.bulk:
                server.call = env.event()
                yield server.call
                server.call = None
            end = env.now + server.remaining
            try:
                yield Step(env, server.remaining, self.departure_turn)
            except simpy.Interrupt:
                left = end - env.now
                yield self.restored
                server.remaining = next(self.service_times) if self.restarts else left
                continue
            now = self._observe()
            for customer in server.bulk:
                self.in_system -= 1
                customer.departure = now
                self.observer.customer_leaves(customer, self.in_system, self.phase)
            self.observer.service_ends(len(server.bulk))
            server.bulk.clear()
            del self.serving[server]
            self.idle.append(server)
            if env.peek() > now:  # nothing else happens at this instant, so the starts need not wait their turn
                self._start_services(now)
            else:
                self._call_for_start()

    def _arrivals(self, traffic: Iterator[Events]) -> Process:
        """Step 4: the batch arrives. Step 5: the phase takes its next value."""
        for gap, size, phase in self._events(traffic):
            yield Step(self.env, gap, ARRIVAL)
            now = self._observe()
            self.phase = phase * self.watch.by_phase
            if size:
                admitted = self._admitted(size)
                self.observer.batch_arrives(self.in_system, len(self.waiting), self.phase, size, admitted)
                self._join(now, size, admitted)
                self._call_for_start()

    def _admitted(self, size: int) -> int:
        if self.rules.admission:
            size = whole_answer("admission", self.rules.admission(self._state(), size), size)
        free = self.capacity - self.in_system
        if size <= free:
            return size
        if self.queue.admission == "partial":
            return int(free)
        return size if self.queue.admission == "complete_admission" and free > 0 else 0

    def _join(self, now: float, size: int, admitted: int) -> None:
        batch = [Customer(now, found) for found in range(self.in_system, self.in_system + admitted)]
        self.waiting += batch
        if self.watch.records:
            self.customers += batch
            self.customers += [Customer(now, self.in_system + place, admitted=False) for place in range(admitted, size)]
        self.in_system += admitted
        if self.observer.has_work:
            for customer in batch:
                customer.service_time = next(self.service_times)
            self.observer.work_arrives(now, sum(customer.service_time for customer in batch))

    def _interruptions(self, periods: Iterator[tuple[bool, float]]) -> Process:
        """Step 5: the interruption state takes its next value, for all servers."""
        for available, length in periods:
            self._observe()
            if self.available and not available:
                for server in self.serving:
                    assert server.process
                    server.process.interrupt()
            elif available and not self.available:
                self.restored.succeed()
                self.restored = self.env.event()
            self.available = available
            self._call_for_start()
            yield Step(self.env, length, SWITCH)

    def _periods(self, streams: Streams) -> Iterator[tuple[bool, float]]:
        available = self.queue.interruptions.available if self.queue.interruptions else (True,)
        state = streams.interruption_state
        for length, _, following in self._events(streams.switches):
            yield available[state], length
            state = following

    def _own_periods(self) -> Iterator[tuple[bool, float]]:
        assert self.rules.interruptions
        while True:
            self._heed_stop()
            available, time = period_answer(self.rules.interruptions(self._state()), self.queue.slotted)
            yield available, self._on_the_clock(time)

    def _own_bulk(self) -> tuple[int, float]:
        """How many to take, and when to ask again if none."""
        assert self.rules.bulk
        self._heed_stop()
        answer = self.rules.bulk(self._state())
        if isinstance(answer, Linger):  # the clock must move, however little round-off leaves of the time
            return 0, max(
                self._on_the_clock(time_answer("bulk", answer.time, self.queue.slotted)), 2 * math.ulp(self.env.now)
            )
        return whole_answer("bulk", answer, len(self.waiting)), 1.0 if self.queue.slotted else math.inf

    def _state(self) -> QueueState:
        assert self.rng is not None
        oldest = self.env.now - self.waiting[0].arrival if self.waiting else 0.0
        now, oldest = (self.tick.time(time) if self.tick else time for time in (self.env.now, oldest))
        return QueueState(now, self.in_system, len(self.waiting), len(self.serving), oldest, self.rng)

    def _on_the_clock(self, time: float) -> float:
        """A rule's time in ticks. If it ends on a whole tick but for round-off, it does so exactly."""
        if self.tick is None:
            return time
        ticks = float(self.tick.ticks(time))
        return float(snapped(self.env.now + ticks)) - self.env.now or ticks

    def _events(self, blocks: Iterator[Events]) -> Iterator[tuple[float, int, int]]:
        for block in blocks:
            for event in zip(block.gaps.tolist(), block.sizes.tolist(), block.phases.tolist(), strict=True):
                self._heed_stop()
                yield event

    def _values(self, blocks: Iterator[Array]) -> Iterator[float]:
        for block in blocks:
            self._heed_stop()
            yield from block.tolist()

    def _heed_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped
