"""The slot rules as SimPy processes. Slot k runs from time k - 1 to time k.

Events that fall on one instant run in the order of the steps at the end of a slot and the start of the next.
Continuous time uses the same processes.
"""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import simpy
from simpy.events import EventPriority

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from queuemodel.ticks import Tick
from sim.draws.traffic import Events
from sim.queue.draws.streams import Purpose, Streams
from sim.queue.engines.simpy.answers import Answers, Look
from sim.queue.engines.simpy.observer import Customer, Observer
from sim.queue.engines.simpy.vacations import Modes, by_own_rule, by_the_table
from sim.queue.own_rules import OwnRules
from sim.queue.tally import RECORD_COLUMNS, Mode
from sim.tally import Stopped, Tally, Watch

Process = Generator[simpy.Event, Any, None]

EARLY_ABANDONMENT, EARLY_DEPARTURE, ARRIVAL, LATE_ABANDONMENT, LATE_DEPARTURE = map(EventPriority, range(2, 7))
SWITCH, TIMER, START, OBSERVATION = map(EventPriority, range(7, 11))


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
    """With a `tick`, the streams count ticks, and users' rules still speak in the model's unit of time.

    It and its observer each keep fewer than 30 attributes, beyond which CPython looks them all up more slowly.
    """

    def __init__(
        self, queue: Queue, streams: Streams, watch: Watch, rules: OwnRules, stop: threading.Event, tick: Tick | None
    ) -> None:
        self.queue, self.stop = queue, stop
        self.env, self.observer = simpy.Environment(0.0), Observer(queue, watch)
        self.observer.has_work = queue.has_work and not rules.change_the_service
        self.observer.has_bulks = not queue.bulk.one_by_one or rules.bulk is not None
        self.service_times, self.bulk_sizes = self._values(streams.service_times), self._values(streams.bulk_sizes)
        self.rule_draws = {key: self._values(blocks) for key, blocks in streams.rule_draws.items()}
        self.own = Answers(rules, queue.slotted, streams, tick, self._look)
        self.departure_turn = EARLY_DEPARTURE if queue.slot_order == "departures_first" else LATE_DEPARTURE
        self.servers, self.capacity = queue.servers, queue.capacity or math.inf
        self.minimum = 1 if rules.bulk else queue.bulk.minimum
        self.linger, self.per_customer = math.inf if rules.bulk else streams.linger, streams.per_customer
        self.laws_by_size = len(queue.service_times.by_size)
        self.drop = queue.drop_chances.tolist() if queue.drops else None
        self.times_by_row, self.offered, self.services_ended = streams.times_by_row, 0, 0
        self.modes = self._modes()
        self.in_system, self.phase, self.available = 0, streams.phase * watch.by_phase, True
        self.waiting: deque[Customer] = deque()
        self.idle: list[Server] = []
        self.serving: dict[Server, None] = {}  # in the order of their starts
        self.customers: list[Customer] = []
        self.restored, self.start_due = self.env.event(), math.inf
        self._join(0.0, streams.backlog, streams.backlog)
        self.env.process(self._arrivals(streams.traffic))
        self.env.process(self._interruptions(self.own.periods() if rules.interruptions else self._periods(streams)))

    @property
    def now(self) -> float:
        return self.env.now

    @property
    def busy(self) -> int:
        return len(self.serving)

    @property
    def mode(self) -> Mode:
        return self.observer.mode

    def draw(self, purpose: Purpose, index: int = 0) -> float:
        return next(self.rule_draws[purpose, index])

    def wake_after(self, time: float) -> float:
        if (end := self.now + time) > self.now:
            Step(self.env, time, TIMER).callbacks.append(lambda _: self._call_for_start())
        return end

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

    def _modes(self) -> Modes | None:
        if self.own.rules.vacations:
            return by_own_rule(self.own.vacation, self, lambda: self.services_ended)
        enough = 1 if self.own.rules.bulk else self.queue.bulk.enough
        return by_the_table(self.queue, enough, self, self.observer.servers_leave) if self.queue.vacations else None

    def _enough_wait(self) -> bool:
        waiting = self.waiting
        return len(waiting) >= self.minimum or (bool(waiting) and self.env.now >= waiting[0].arrival + self.linger)

    def _call_for_start(self, delay: float = 0.0) -> None:
        ready = self.modes or (self.available and len(self.serving) < self.servers and self._enough_wait())
        if ready and (due := self.env.now + delay) < self.start_due:
            self.start_due = due
            Step(self.env, delay, START).callbacks.append(self._answer_call)

    def _answer_call(self, _: simpy.Event) -> None:
        if self.env.now == self.start_due:  # else an earlier call has replaced this one
            self._start_services(self._observe())

    def _start_services(self, now: float) -> None:
        """Step 2: the mode changes. If it is on, each free server in turn draws a bulk size and takes the oldest."""
        self.start_due = retry = math.inf
        if self.modes:
            self.observer.mode = next(self.modes)
            if self.observer.mode != Mode.ON:
                return
        waiting, free = self.waiting, (self.servers - len(self.serving)) * self.available
        while free and self._enough_wait():
            free -= 1
            size, again = self.own.bulk() if self.own.rules.bulk else (next(self.bulk_sizes), 1.0)
            if size == 0:
                retry = min(retry, again)
                continue
            server = self.idle.pop() if self.idle else self._new_server()
            bulk = server.bulk
            while waiting and len(bulk) < size:
                waiting[0].start = now
                bulk.append(waiting.popleft())
                if self.observer.watch.by_phase:
                    self.observer.customer_starts(len(waiting), self.phase)
            server.remaining = bulk[0].service_time if self.observer.has_work else self._service_time(bulk)
            self.serving[server] = None
            if server.call:
                server.call.succeed()
        if retry < math.inf:
            self._call_for_start(retry)

    def _service_time(self, bulk: list[Customer]) -> float:
        if self.own.rules.service:
            return self.own.service(len(bulk))
        added = self.per_customer * len(bulk)
        if self.times_by_row is not None:
            return added + max(customer.service_time for customer in bulk)
        if self.laws_by_size > 1:
            return added + self.draw(Purpose.SERVICE_BY_SIZE, min(len(bulk), self.laws_by_size) - 1)
        return added + next(self.service_times)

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
                server.remaining = self._service_time(server.bulk) if self.queue.restarts else left
                continue
            now = self._observe()
            for customer in server.bulk:
                self.in_system -= 1
                customer.departure = now
                self.observer.customer_leaves(customer, self.in_system, self.phase)
            if self.observer.has_bulks:
                self.observer.service_ends(len(server.bulk))
            self.services_ended += 1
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
            self.phase = phase * self.observer.watch.by_phase
            if size:
                admitted = self._admitted(size)
                self.observer.batch_arrives(self.in_system, len(self.waiting), self.phase, size, admitted)
                self._join(now, size, admitted)
                self._call_for_start()

    def _admitted(self, size: int) -> int:
        if self.drop and self.draw(Purpose.DROP) < self.drop[min(self.in_system, len(self.drop) - 1)]:
            return 0
        if self.own.rules.admission:
            size = self.own.admission(size)
        free = self.capacity - self.in_system
        if size <= free:
            return size
        if self.queue.admission == "partial":
            return int(free)
        return size if self.queue.admission == "complete_admission" and free > 0 else 0

    def _join(self, now: float, size: int, admitted: int) -> None:
        batch = [Customer(now, found) for found in range(self.in_system, self.in_system + admitted)]
        self.waiting += batch
        if self.observer.watch.records:
            self.customers += batch
            self.customers += [Customer(now, self.in_system + place, admitted=False) for place in range(admitted, size)]
        self.in_system += admitted
        if self.observer.has_work:
            for customer in batch:
                customer.service_time = next(self.service_times)
            self.observer.work_arrives(now, sum(customer.service_time for customer in batch))
        if self.times_by_row is not None:
            for row, customer in enumerate(batch, self.offered):
                customer.service_time = float(self.times_by_row[row])
            self.offered += size
        if batch and self.linger < math.inf:
            self.wake_after(self.linger)
        for customer in batch if self.queue.patience else ():
            turn = EARLY_ABANDONMENT if self.departure_turn == EARLY_DEPARTURE else LATE_ABANDONMENT
            deadline = Step(self.env, self.draw(Purpose.PATIENCE), turn)
            deadline.callbacks.append(partial(self._lose_patience, customer))

    def _lose_patience(self, customer: Customer, _: simpy.Event) -> None:
        """Step 4: it leaves, unless its service has started."""
        if math.isnan(customer.start):
            customer.abandonment = self._observe()
            self.waiting.remove(customer)
            self.in_system -= 1
            self.observer.customer_abandons(customer, self.in_system, self.phase)
            self._call_for_start()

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

    def _look(self) -> Look:
        """For a user's rule, which may be asked again and again while no block of draws runs out."""
        self._heed_stop()
        oldest = self.env.now - self.waiting[0].arrival if self.waiting else 0.0
        return Look(self.env.now, self.in_system, len(self.waiting), len(self.serving), oldest)

    def _events(self, blocks: Iterator[Events]) -> Iterator[tuple[float, int, int]]:
        for block in blocks:
            for event in zip(block.gaps.tolist(), block.sizes.tolist(), block.phases.tolist(), strict=True):
                if self.stop.is_set():
                    raise Stopped
                yield event

    def _values(self, blocks: Iterator[Array]) -> Iterator[float]:
        def listed(block: Array) -> list[float]:
            self._heed_stop()
            return block.tolist()

        return chain.from_iterable(map(listed, blocks))

    def _heed_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped
