"""Counts what happens on an ordinary path."""

from typing import NamedTuple

from queuemodel.arrays import Array
from queuemodel.jit.kernels import at, step, view
from queuemodel.jit.records import Record
from sim.engines.compiled.calendar import FIRST
from sim.engines.compiled.station import Station, in_line, is_available
from sim.estimation.tally import LONGEST_LIST, RECORD_COLUMNS

ARRIVAL, FOUND, ADMITTED, START, DEPARTURE = range(len(RECORD_COLUMNS))


class Keeps(NamedTuple):
    """What is counted beyond the usual."""

    work: bool
    phases: bool
    records: bool


class Sums(Record):
    """Those of a tally that do not follow from its counts, and what the counter must remember."""

    lost: int
    busy: float
    delay: float
    delay_squared: float
    wait: float
    wait_squared: float
    work: float
    work_squared: float
    phase: int
    customers: int  # rows of the records
    work_left: float  # at the time `work_since`
    work_since: float


class Epochs(Record):
    """The counts of one number in the system and phase."""

    in_system: float
    at_batch_arrival: int
    at_customer_arrival: int  # as the difference from the number below, so that a batch costs two entries
    at_departure: int


class Served(Record):
    joined: float
    wait: float
    number: int


class Counter(NamedTuple):
    """`lengths[n * phases + phase]` are Epochs, and `served[server, place]` the customers in service.

    `delays` and `works` count slots, the latter as differences. A delay is `late` for a time in `tail` if it is longer
    by more than `tie` times the clock.
    """

    keeps: Keeps
    sums: Sums
    lengths: Array
    served: Array
    delays: Array
    works: Array
    tail: Array
    late: Array
    records: Array
    phases: int
    tie: float

    def can_count_departure(self, station: Station) -> bool:
        if not station.has.slots or len(self.delays) >= LONGEST_LIST:
            return True
        oldest = self.served[at(station.calendar.servers[FIRST]), 0]
        return station.calendar.ends[FIRST] - oldest.joined < len(self.delays)

    def time_passes(self, station: Station, elapsed: float) -> None:
        state, sums = station.state, self.sums
        _epochs(self, state.in_system).in_system += elapsed
        if is_available(station):
            sums.busy += state.busy * elapsed

    def batch_arrives(self, station: Station, size: int, admitted: int) -> None:
        state, sums = station.state, self.sums
        found = _epochs(self, state.in_system)
        found.at_batch_arrival += size > 0
        found.at_customer_arrival += 1
        _epochs(self, state.in_system + size).at_customer_arrival -= 1
        sums.lost += size - admitted
        if self.keeps.records:
            for place in range(size):
                row = sums.customers + place
                self.records[at(row), ARRIVAL] = state.now
                self.records[at(row), FOUND] = state.in_system + place
                self.records[at(row), ADMITTED] = place < admitted
                in_line(station, state.waiting + place).number = row
            sums.customers += size

    def service_starts(self, station: Station, server: int, taken: int) -> None:
        state = station.state
        for place in range(taken):
            waiting, served = in_line(station, place), self.served[at(server), at(place)]
            served.joined, served.wait = waiting.joined, state.now - waiting.joined
            if self.keeps.records:
                served.number = waiting.number
                self.records[at(waiting.number), START] = state.now

    def service_ends(self, station: Station, server: int, taken: int) -> None:
        state, sums = station.state, self.sums
        for place in range(taken):
            served, left_behind = self.served[at(server), at(place)], state.in_system - 1 - place
            delay = state.now - served.joined
            _epochs(self, left_behind).at_departure += 1
            sums.delay += delay
            sums.delay_squared += delay * delay
            sums.wait += served.wait
            sums.wait_squared += served.wait * served.wait
            if station.has.slots:
                self.delays[at(int(delay) if delay < LONGEST_LIST else LONGEST_LIST - 1)] += 1
            for index in range(len(self.tail)):
                self.late[index] += delay > self.tail[index] + self.tie * state.now
            if self.keeps.records:
                self.records[at(served.number), DEPARTURE] = state.now


@view
def _epochs(counter: Counter, in_system: int) -> Epochs:
    return counter.lengths[at(in_system * counter.phases + counter.sums.phase if counter.keeps.phases else in_system)]


@step
def count_work(counter: Counter, now: float) -> None:
    """Counts the slots since the last call. The work fell by one in each, from w until it ran out.

    The f slots in which it fell saw w - f + 1, ..., w, with mean m: these sum to f m, and their squares to
    f (m^2 + (f^2 - 1) / 12).
    """
    sums, works = counter.sums, counter.works
    work, elapsed = sums.work_left, now - sums.work_since
    falling = min(work, elapsed)
    left = work - falling
    works[0] += elapsed - falling
    works[1] -= elapsed - falling
    if work >= LONGEST_LIST:  # the last entry holds everything beyond
        beyond = min(work + 1 - LONGEST_LIST, falling)
        works[LONGEST_LIST - 1] += beyond
        works[LONGEST_LIST] -= beyond
    works[at(min(int(left) + 1, LONGEST_LIST))] += 1
    works[at(min(int(work) + 1, LONGEST_LIST))] -= 1
    middle = left + (falling + 1) / 2
    sums.work += falling * middle
    sums.work_squared += falling * (middle * middle + (falling * falling - 1) * (1 / 12))
    sums.work_left, sums.work_since = left, now
