"""The compiled engine: feeds blocks of draws to the kernel, and gives it room."""

import math
import threading
from collections.abc import Iterator

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import EPOCHS
from queuemodel.queue import Queue
from sim.draws.streams import Streams
from sim.engines import compiled_kernel as loop
from sim.engines import single_server_kernel
from sim.engines.compiled_kernel import Clock, Count, Need, Rules
from sim.estimation.tally import LONGEST_LIST, RECORD_COLUMNS, Stopped, Sum, Tally, Watch

UNLIMITED = 2**62


def rules_of(queue: Queue, watch: Watch) -> Rules:
    return Rules(
        servers=queue.servers,
        capacity=queue.capacity or UNLIMITED,
        admission=("partial", "complete_rejection", "complete_admission").index(queue.admission),
        departures_first=queue.slot_order == "departures_first",
        minimum=queue.bulk.minimum,
        largest_bulk=queue.bulk.largest,
        draws_bulks=bool(queue.bulk.masses[:-1].any()),
        restart=queue.restarts,
        slotted=queue.slotted,
        has_work=queue.has_work,
        by_phase=bool(watch.by_phase),
        records=bool(watch.records),
        tie=0.0 if queue.slotted else watch.tie,
    )


class CompiledEngine:
    def __init__(self, queue: Queue, streams: Streams, watch: Watch, stop: threading.Event) -> None:
        self.rules, self.streams, self.stop = rules_of(queue, watch), streams, stop
        self.plain = queue.plain_single_server and not (queue.interruptions or watch.by_phase or watch.records)
        self.available = np.array(queue.interruptions.available if queue.interruptions else [True], dtype=np.int64)
        self.clock, self.count = np.zeros(len(Clock)), np.zeros(len(Count), dtype=np.int64)
        self.count[Count.PHASE] = streams.phase * watch.by_phase
        self.count[Count.AVAILABLE] = self.available[streams.interruption_state]
        self.traffic, self.service_times, self.bulk_sizes = next(streams.traffic), np.zeros(0), np.zeros(0)
        self._next_switches()
        self.ring, self.customer_rows = np.zeros((64, 3)), np.full((64 * watch.records, len(RECORD_COLUMNS)), math.nan)
        self.heap, self.servers = np.arange(queue.servers), np.zeros((queue.servers, 4))
        self.carried = np.zeros((queue.servers, min(queue.bulk.largest, 4), 2))
        self.sums, self.tail, self.late = np.zeros(len(Sum)), np.array(watch.tail, float), np.zeros(len(watch.tail))
        self.lengths = np.zeros((64, queue.arrivals.phases if watch.by_phase else 1, len(EPOCHS)))
        self.slots = np.zeros((64, 2))
        if queue.initial.in_system:
            self._begin_with(queue.initial.in_system)

    @property
    def now(self) -> float:
        return float(self.clock[Clock.NOW])

    @property
    def in_system(self) -> int:
        return int(self.count[Count.IN_SYSTEM])

    @property
    def busy(self) -> int:
        return int(self.count[Count.BUSY])

    def advance(self, until: float) -> Tally:
        while need := self._run(float(until)):
            if self.stop.is_set():
                raise Stopped
            if need == Need.TRAFFIC:
                self.traffic, self.count[Count.NEXT_EVENT] = next(self.streams.traffic), 0
            elif need == Need.SWITCHES:
                self._next_switches()
            elif need == Need.SERVICE_TIMES:
                self.service_times = self._topped_up(self.service_times, Count.NEXT_SERVICE, self.streams.service_times)
            elif need == Need.BULK_SIZES:
                self.bulk_sizes = self._topped_up(self.bulk_sizes, Count.NEXT_BULK, self.streams.bulk_sizes)
            else:
                self._make_room(int(self.traffic.sizes[self.count[Count.NEXT_EVENT]]))
        return self._close()

    def records(self) -> Array:
        return self.customer_rows[: self.count[Count.CUSTOMERS]].copy()

    def _run(self, until: float) -> int:
        if self.plain:
            draws = self.traffic.gaps, self.traffic.sizes, self.service_times
            arrays = self.ring, self.servers[0], self.sums, self.lengths[:, 0], self.slots, self.tail, self.late
            return single_server_kernel.advance(self.rules, until, self.clock, self.count, *draws, *arrays)
        return self._run_general(until)

    def _run_general(self, until: float) -> int:
        draws = *self.traffic, self.periods, self.then_available, self.service_times, self.bulk_sizes
        holders = self.ring, self.heap, self.servers, self.carried
        tallies = self.sums, self.lengths, self.slots, self.tail, self.late, self.customer_rows
        return loop.advance(self.rules, until, self.clock, self.count, *draws, *holders, *tallies)

    def _begin_with(self, backlog: int) -> None:
        self._make_room(backlog)
        self.count[[Count.IN_SYSTEM, Count.WAITING]] = backlog
        self.ring[:backlog, loop.NUMBER] = np.arange(backlog)
        if self.rules.records:
            self.count[Count.CUSTOMERS] = backlog
            self.customer_rows[:backlog, :3] = np.column_stack(
                [np.zeros(backlog), np.arange(backlog), np.ones(backlog)]
            )
        if self.rules.has_work or self.plain:
            while len(self.service_times) < backlog:
                self.service_times = np.append(self.service_times, next(self.streams.service_times))
            self.ring[:backlog, loop.SERVICE_TIME] = self.service_times[:backlog]
            self.clock[Clock.WORK] = self.service_times[:backlog].sum() * self.rules.has_work
            self.count[Count.NEXT_SERVICE] = backlog

    def _next_switches(self) -> None:
        events = next(self.streams.switches)
        self.periods, self.then_available, self.count[Count.NEXT_SWITCH] = events.gaps, self.available[events.phases], 0

    def _topped_up(self, block: Array, place: Count, stream: Iterator[Array]) -> Array:
        unused, self.count[place] = block[self.count[place] :], 0
        return np.concatenate([unused, next(stream)]) if len(unused) else next(stream)

    def _make_room(self, batch: int) -> None:
        count = self.count
        self.lengths = _grown(self.lengths, count[Count.IN_SYSTEM] + batch + 1)
        if count[Count.WAITING] + batch + 1 >= len(self.ring):
            self.ring = _grown(np.roll(self.ring, -count[Count.FRONT], axis=0), count[Count.WAITING] + batch + 2)
            count[Count.FRONT] = 0
        if self.rules.records:
            self.customer_rows = _grown(self.customer_rows, count[Count.CUSTOMERS] + batch, math.nan)
        if self.carried.shape[1] < (largest := min(count[Count.WAITING], self.rules.largest_bulk)):
            self.carried = np.ascontiguousarray(_grown(self.carried.transpose(1, 0, 2), largest).transpose(1, 0, 2))
        if self.rules.slotted:
            if self.plain:  # until the work runs out
                longest = (
                    self.clock[Clock.WORK_SINCE] + self.clock[Clock.WORK] - self.ring[count[Count.FRONT], loop.JOINED]
                )
            else:
                longest = self.now - self.carried[self.heap[0], 0, loop.JOINED]
            longest = max(
                longest * (count[Count.IN_SYSTEM] > 0 if self.plain else self.busy > 0), self.clock[Clock.WORK]
            )
            self.slots = _grown(self.slots, int(min(longest + 1, LONGEST_LIST)) + 1)

    def _close(self) -> Tally:
        for differences in (self.lengths[:, :, loop.AT_CUSTOMER], self.slots[:, loop.WORK]):
            np.cumsum(differences, axis=0, out=differences)
        if self.plain:
            self.sums[Sum.BUSY] = self.lengths[1:, 0, loop.IN_SYSTEM].sum()
        counts = {name: self.lengths[:, :, column] for column, name in enumerate(EPOCHS)}
        if self.rules.slotted:
            counts["delay"] = self.slots[:, loop.DELAY, None]
        if self.rules.has_work:
            counts["work"] = self.slots[:, loop.WORK, None]
        used = {
            name: table[: np.flatnonzero(table.any(axis=1)).max(initial=0) + 1].copy() for name, table in counts.items()
        }
        tally = Tally(self.sums.copy(), self.late.copy(), used)
        for table in (self.sums, self.late, self.lengths, self.slots):
            table.fill(0)
        return tally


def _grown(table: Array, rows: int, fill: float = 0.0) -> Array:
    """With at least this many rows. Growth is to a power of two, which the ring needs."""
    if rows <= len(table):
        return table
    larger = np.full((1 << int(rows - 1).bit_length(), *table.shape[1:]), fill)
    larger[: len(table)] = table
    return larger
