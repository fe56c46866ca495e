"""The compiled engine: feeds blocks of draws to the event loop, and gives it room."""

import math
import threading

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import TIMES
from queuemodel.queue import Queue
from sim.draws.traffic import NEVER
from sim.estimation.histogram import BINS
from sim.queue.draws.streams import Streams
from sim.queue.engines.compiled.blocks import Blocks, Used, empty_pool, refilled, topped_up
from sim.queue.engines.compiled.calendar import FIRST, calendar_of, doubled
from sim.queue.engines.compiled.counter import ADMITTED, ARRIVAL, FOUND, Counter, Epochs, Keeps, Served, Sums
from sim.queue.engines.compiled.loop import Need, Outside, Passed, SamplePath, event_loop
from sim.queue.engines.compiled.station import PATIENCE, SPARE_PLACES, empty_station, idle_servers, row_of
from sim.queue.engines.compiled.tallying import close_tally
from sim.queue.tally import RECORD_COLUMNS, Mode
from sim.tally import LONGEST_LIST, Stopped, Tally, Watch

FIRST_ROOM = 64


class CompiledEngine:
    def __init__(self, queue: Queue, streams: Streams, watch: Watch, stop: threading.Event) -> None:
        self.streams, self.stop, self.tallied = streams, stop, 0.0
        self.available = np.array(queue.interruptions.available if queue.interruptions else [True])
        self.station = empty_station(queue, min(_power_of_two(queue.servers), FIRST_ROOM), FIRST_ROOM, streams)
        self.station.state.available = self.available[streams.interruption_state]
        self.outside = Outside(Passed.one(), *NEVER, NEVER.gaps, self.available)
        self._next_traffic()
        self._next_switches()
        self.rule_draws = {
            row_of(key, self.station.dependent.rules.vacations): each for key, each in streams.rule_draws.items()
        }
        self.blocks = Blocks(Used.one(), np.zeros(0), np.zeros(0), empty_pool(max(self.rule_draws, default=0) + 1))
        phases = queue.arrivals.phases if watch.by_phase else 1
        self.counter = Counter(
            keeps=Keeps(
                work=queue.has_work,
                phases=bool(watch.by_phase),
                records=bool(watch.records),
                first_loss=watch.first_loss,
            ),
            sums=Sums.one(),
            lengths=Epochs.zeros(FIRST_ROOM * phases),
            lines=Epochs.zeros(FIRST_ROOM * phases),
            abandonments=np.zeros((FIRST_ROOM if queue.patience else 1, phases)),
            time_in=np.zeros(len(Mode)),
            served=Served.zeros(len(self.station.servers), min(queue.bulk.largest, 4)),
            bulks=np.zeros(min(queue.bulk.largest, 4) + 1),
            delays=np.zeros(FIRST_ROOM, np.int64),
            waits=np.zeros(FIRST_ROOM, np.int64),
            works=np.zeros(FIRST_ROOM, np.int64),
            tail=np.array(watch.tail, dtype=float),
            late=np.zeros((len(TIMES), len(watch.tail))),
            histograms=np.zeros((len(TIMES), BINS * bool(watch.floor), 2)),
            records=np.full((FIRST_ROOM * watch.records, len(RECORD_COLUMNS)), math.nan),
            phases=phases,
            tie=0.0 if queue.slotted else watch.tie,
            floor=watch.floor,
            watches_times=bool(watch.tail or watch.floor),
        )
        self.counter.sums.first_loss = math.inf
        self.counter.sums.phase = streams.phase * watch.by_phase
        if streams.backlog:
            self._begin_with(streams.backlog)

    @property
    def now(self) -> float:
        return float(self.station.state.now)

    @property
    def in_system(self) -> int:
        return int(self.station.state.in_system)

    @property
    def busy(self) -> int:
        return int(self.station.state.busy)

    @property
    def mode(self) -> Mode:
        return Mode(self.station.state.mode)

    def advance(self, until: float) -> Tally:
        loop = event_loop(self.station.has, self.counter.keeps)
        while need := loop(SamplePath(self.station, self.outside, self.blocks, self.counter), float(until)):
            if self.stop.is_set():
                raise Stopped
            if need == Need.TRAFFIC:
                self._next_traffic()
            elif need == Need.SWITCHES:
                self._next_switches()
            else:
                self._supply(int(self.outside.sizes[self.outside.passed.arrivals]))
        elapsed, self.tallied = self.now - self.tallied, self.now
        return close_tally(self.station, self.counter, elapsed)

    def records(self) -> Array:
        return self.counter.records[: self.counter.sums.customers].copy()

    def _next_traffic(self) -> None:
        events, passed = next(self.streams.traffic), self.outside.passed
        self.outside = self.outside._replace(gaps=events.gaps, sizes=events.sizes, phases=events.phases)
        passed.arrivals, passed.next_arrival = 0, self.now + events.gaps[0]

    def _next_switches(self) -> None:
        events, passed = next(self.streams.switches), self.outside.passed
        self.outside = self.outside._replace(periods=events.gaps, then_available=self.available[events.phases])
        passed.switches, passed.next_switch = 0, self.now + events.gaps[0]

    def _begin_with(self, backlog: int) -> None:
        self._supply(backlog)
        state, counter = self.station.state, self.counter
        state.in_system = state.waiting = backlog
        if counter.keeps.records:
            counter.sums.customers, rows = backlog, counter.records[:backlog]
            self.station.line["number"][:backlog] = rows[:, FOUND] = np.arange(backlog)
            rows[:, ARRIVAL], rows[:, ADMITTED] = 0, 1
        if self.station.dependent.rules.by_row:
            state.offered, self.station.line["number"][:backlog] = backlog, np.arange(backlog)
        if self.station.dependent.rules.patience:
            self.blocks.pool.wanted[PATIENCE] = backlog
            self._refill()
            draws, first, _ = self.blocks.pool
            self._set_deadlines(draws[PATIENCE, first[PATIENCE] :][:backlog])
            first[PATIENCE] += backlog
        if counter.keeps.work:
            self.blocks = topped_up(self.blocks, self.streams, times_wanted=backlog)
            counter.sums.work_left = self.blocks.service_times[:backlog].sum()

    def _supply(self, batch: int) -> None:
        """The draws that ran out, and room for whatever can happen up to the arrival of this batch."""
        room = self.in_system + int(self.station.state.gaps) + batch + SPARE_PLACES
        self.blocks = topped_up(self.blocks, self.streams)
        if self.rule_draws:
            self._refill()
        if room > len(self.station.line):
            self._make_room(_power_of_two(room))
        self._lengthen_tables(batch)

    def _refill(self) -> None:
        self.blocks = self.blocks._replace(pool=refilled(self.blocks.pool, self.rule_draws))

    def _set_deadlines(self, from_the_front: Array) -> None:
        """Of a line whose front is the first place of its ring."""
        deadlines = calendar_of(_padded(from_the_front, len(self.station.line), fill=math.inf))
        self.station = self.station._replace(dependent=self.station.dependent._replace(deadlines=deadlines))

    def _make_room(self, room: int) -> None:
        """For a line of this many places, which is a power of two."""
        station, counter = self.station, self.counter
        rules, calendar = station.rules, station.calendar
        line = _padded(np.roll(station.line, -station.state.front), room)
        deadlines = np.roll(station.dependent.deadlines.ends[len(station.line) :], -station.state.front)
        station.state.front = 0
        while len(calendar.ends) < 2 * min(rules.servers, room):
            calendar = doubled(calendar)
        servers = idle_servers(len(calendar.ends) // 2)
        servers[: len(station.servers)] = station.servers
        self.station = station._replace(line=line, servers=servers, calendar=calendar)
        self.counter = counter._replace(
            lengths=_padded(counter.lengths, room * counter.phases),
            lines=_padded(counter.lines, room * counter.phases),
            served=_padded(counter.served, len(servers), counter.served.shape[1]),
        )
        if station.dependent.rules.patience:
            self._set_deadlines(deadlines)
            self.counter = self.counter._replace(abandonments=_padded(counter.abandonments, room, counter.phases))

    def _lengthen_tables(self, batch: int) -> None:
        station, counter = self.station, self.counter
        if (bulk := min(int(station.state.waiting) + batch, station.rules.largest_bulk)) > counter.served.shape[1]:
            served = _padded(counter.served, len(counter.served), _power_of_two(bulk))
            counter = counter._replace(served=served, bulks=_padded(counter.bulks, served.shape[1] + 1))
        if counter.keeps.records and (rows := int(counter.sums.customers) + batch) > len(counter.records):
            counter = counter._replace(records=_padded(counter.records, 2 * rows, len(RECORD_COLUMNS), fill=math.nan))
        if station.has.slots and station.state.busy:
            oldest = counter.served[station.calendar.servers[FIRST], 0]
            longest = station.calendar.ends[FIRST] - oldest.joined
            counter = counter._replace(
                delays=_reaching(counter.delays, longest), waits=_reaching(counter.waits, longest)
            )
        if counter.keeps.work:
            counter = counter._replace(works=_reaching(counter.works, counter.sums.work_left + 1))
        self.counter = counter


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _padded(table: Array, *shape: int, fill: float = 0.0) -> Array:
    larger = np.full(shape, fill) if fill else np.zeros(shape, table.dtype)
    larger[tuple(map(slice, table.shape))] = table
    return larger


def _reaching(table: Array, slots: float) -> Array:
    """With an entry for this many slots, or else for the most that are listed."""
    last = int(min(max(slots, 0), LONGEST_LIST))
    return table if last < len(table) else _padded(table, min(2 * last, LONGEST_LIST + 1))
