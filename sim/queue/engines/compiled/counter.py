"""Counts what happens on an ordinary path."""

from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.intrinsics import either
from queuemodel.jit.kernels import at, step, view
from queuemodel.jit.records import Record
from sim.estimation.histogram import BINS, BITS, COUNT, TOTAL
from sim.queue.engines.compiled.calendar import FIRST
from sim.queue.engines.compiled.station import Station, first_to_end, in_line, is_available, place_behind
from sim.queue.tally import RECORD_COLUMNS, Mode
from sim.tally import LONGEST_LIST

ARRIVAL, FOUND, ADMITTED, START, DEPARTURE, ABANDONMENT = range(len(RECORD_COLUMNS))
LAST = LONGEST_LIST - 1  # this entry of a list of slots also holds everything beyond


class Keeps(NamedTuple):
    """What is counted beyond the usual."""

    work: bool
    phases: bool
    records: bool
    first_loss: bool


class Sums(Record):
    """Those of a tally that do not follow from its counts, and what the counter must remember.

    In slotted time the sums of delays, waits and work have only what lies beyond the last entry of their lists.
    """

    lost: int
    busy: float
    delay: float
    delay_squared: float
    wait: float
    wait_squared: float
    work: float
    work_squared: float
    waited: int
    busy_periods: int  # only in slotted time
    first_lost: int  # this and the next only with state-dependent rules
    last_lost: int
    abandoned_wait: float
    absences: int
    was_occupied: int
    first_loss: float
    phase: int
    customers: int  # rows of the records
    work_left: float  # at the time `work_since`
    work_since: float


class Epochs(Record):
    """The counts of one number in the system, or of one number waiting, and phase."""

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

    `lines` is like `lengths`, for the number waiting, and so are `abandonments`, by the number left behind.
    `time_in` goes by the mode. `delays`, `waits` and `works` count slots, the last as differences from 1 on.
    A delay or wait is `late` for a time in `tail` if it is longer by more than `tie` times the clock.
    """

    keeps: Keeps
    sums: Sums
    lengths: Array
    lines: Array
    abandonments: Array
    time_in: Array
    served: Array
    bulks: Array
    delays: Integers
    waits: Integers
    works: Integers
    tail: Array
    late: Array
    histograms: Array
    records: Array
    phases: int
    tie: float
    floor: float
    watches_times: bool

    def can_count_departure(self, station: Station) -> bool:
        if not station.has.slots:
            return True
        delay = station.calendar.ends[FIRST] - self.served[at(first_to_end(station)), 0].joined
        return delay < len(self.delays) or len(self.delays) >= LONGEST_LIST

    def time_passes(self, station: Station, elapsed: float) -> None:
        state, sums = station.state, self.sums
        _epochs(self, state.in_system).in_system += elapsed
        if counts_the_line(station, self):
            sums.busy += state.busy * elapsed if is_available(station) else 0.0
            _line_epochs(self, state.waiting).in_system += elapsed
        if station.has.dependent and state.mode != Mode.ON:
            self.time_in[at(state.mode)] += elapsed
        if station.has.slots:
            occupied = either(elapsed > 0, int(state.in_system > 0), sums.was_occupied)
            sums.busy_periods += occupied & ~sums.was_occupied
            sums.was_occupied = occupied

    def batch_arrives(self, station: Station, size: int, admitted: int) -> None:
        state, sums = station.state, self.sums
        found = _epochs(self, state.in_system)
        found.at_batch_arrival += size > 0
        found.at_customer_arrival += 1
        _epochs(self, state.in_system + size).at_customer_arrival -= 1
        sums.lost += size - admitted
        if station.has.dependent and admitted < size:
            sums.first_lost += admitted == 0
            sums.last_lost += 1
        if self.keeps.first_loss and admitted < size and state.now < sums.first_loss:
            sums.first_loss = state.now
        if self.keeps.phases:
            in_the_line = _line_epochs(self, state.waiting)
            in_the_line.at_batch_arrival += size > 0
            in_the_line.at_customer_arrival += 1
            _line_epochs(self, state.waiting + size).at_customer_arrival -= 1
        if self.keeps.records:
            for place in range(size):
                row = sums.customers + place
                self.records[at(row), ARRIVAL] = state.now
                self.records[at(row), FOUND] = state.in_system + place
                self.records[at(row), ADMITTED] = place < admitted
                in_line(station, place_behind(station) + place).number = row
            sums.customers += size

    def service_starts(self, station: Station, server: int, taken: int) -> None:
        state = station.state
        for place in range(taken):
            waiting, served = in_line(station, place), self.served[at(server), at(place)]
            served.joined, served.wait = waiting.joined, state.now - waiting.joined
            if self.keeps.phases:
                _line_epochs(self, state.waiting - 1 - place).at_departure += 1
            if self.keeps.records:
                served.number = waiting.number
                self.records[at(waiting.number), START] = state.now

    def service_ends(self, station: Station, server: int, taken: int) -> None:
        state, sums = station.state, self.sums
        if station.has.bulks:
            self.bulks[at(taken)] += 1
        for place in range(taken):
            served, left_behind = self.served[at(server), at(place)], state.in_system - 1 - place
            delay = state.now - served.joined
            _epochs(self, left_behind).at_departure += 1
            if station.has.slots and delay <= LAST:
                self.delays[at(int(delay))] += 1
                self.waits[at(int(served.wait))] += 1
            elif station.has.slots:
                _count_beyond_the_lists(self, delay, served.wait)
            else:
                sums.delay += delay
                sums.delay_squared += delay * delay
                sums.wait += served.wait
                sums.wait_squared += served.wait * served.wait
                sums.waited += served.wait > 0
            if self.watches_times:
                for kind in range(2):
                    _count_time(self, kind, served.wait if kind else delay, state.now)
            if self.keeps.records:
                self.records[at(served.number), DEPARTURE] = state.now

    def customer_abandons(self, station: Station, place: int) -> None:
        state, customer = station.state, station.line[at(place)]
        self.abandonments[at(state.in_system - 1), at(self.sums.phase)] += 1
        self.sums.abandoned_wait += state.now - customer.joined
        if self.keeps.records:
            self.records[at(customer.number), ABANDONMENT] = state.now

    def servers_leave(self, station: Station) -> None:
        self.sums.absences += 1


@view
def _epochs(counter: Counter, in_system: int) -> Epochs:
    return counter.lengths[at(in_system * counter.phases + counter.sums.phase if counter.keeps.phases else in_system)]


@view
def _line_epochs(counter: Counter, waiting: int) -> Epochs:
    return counter.lines[at(waiting * counter.phases + counter.sums.phase if counter.keeps.phases else waiting)]


@step
def counts_the_line(station: Station, counter: Counter) -> bool:
    """Else all but one for each server are waiting, and the tally derives that and the busy time."""
    return station.has.bulks or station.has.interruptions or station.has.dependent or counter.keeps.phases


@step
def _count_beyond_the_lists(counter: Counter, delay: float, wait: float) -> None:
    sums, listed_wait = counter.sums, wait if wait < LAST else float(LAST)
    counter.delays[LAST] += 1
    counter.waits[at(int(listed_wait))] += 1
    sums.delay += delay - LAST
    sums.delay_squared += delay * delay - LAST * LAST
    sums.wait += wait - listed_wait
    sums.wait_squared += wait * wait - listed_wait * listed_wait


@step
def _count_time(counter: Counter, kind: int, time: float, now: float) -> None:
    """A delay or a wait, for the tail and the histogram."""
    for index in range(len(counter.tail)):
        counter.late[kind, index] += time > counter.tail[index] + counter.tie * now
    if counter.floor:
        leading_bits = (np.float64(1 + time / counter.floor).view(np.int64) >> (52 - BITS)) - (1023 << BITS)
        place = at(leading_bits + (time > 0) if leading_bits < BINS - 1 else BINS - 1)
        counter.histograms[kind, place, COUNT] += 1
        counter.histograms[kind, place, TOTAL] += time


@step
def count_work(counter: Counter, now: float) -> None:
    """Counts the slots since the last call. The work fell by one in each, until it ran out.

    The f values beyond the list, with mean m, sum to f m, and their squares to f (m^2 + (f^2 - 1) / 12).
    """
    sums, works, work = counter.sums, counter.works, counter.sums.work_left
    left = work - (now - sums.work_since)
    left = either(left > 0, left, 0.0)
    sums.work_left, sums.work_since = left, now
    if work > LAST:
        beyond = work - (left if left > LAST else LAST)
        middle = work - (beyond - 1) / 2
        works[LAST] += int(beyond)
        works[LAST + 1] -= int(beyond)
        sums.work += beyond * (middle - LAST)
        sums.work_squared += beyond * (middle * middle + (beyond * beyond - 1) / 12 - LAST * LAST)
        work, left = float(LAST), left if left < LAST else float(LAST)
    works[at(int(left) + 1)] += 1
    works[at(int(work) + 1)] -= 1
