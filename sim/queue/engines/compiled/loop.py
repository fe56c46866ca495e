"""The event loop of an ordinary path. It follows the SimPy engine event for event.

It works on arrays that the engine owns. It returns before any event for which one of them is too short, and picks up
there when called again.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import cache
from typing import NamedTuple

from queuemodel.arrays import Array, Integers
from queuemodel.jit.intrinsics import assume, expect_short_loops, working_copy, write_back
from queuemodel.jit.kernels import at, lean_kernel, step
from queuemodel.jit.records import Record
from sim.queue.engines.compiled.blocks import Blocks, can_restart, has_times
from sim.queue.engines.compiled.counter import Counter, Keeps, count_work
from sim.queue.engines.compiled.station import DROP, PATIENCE, SPARE_PLACES, Features, Station
from sim.queue.engines.compiled.steps import Turn, admitted_of, arrive, serve_until, switch, turn_of_arrivals
from sim.tally import LONGEST_LIST


class Need(IntEnum):
    NOTHING = 0
    TRAFFIC = 1
    SWITCHES = 2
    DRAWS_OR_ROOM = 3


class Passed(Record):
    """How many events of each block have happened, and when the next will."""

    arrivals: int
    switches: int
    next_arrival: float
    next_switch: float


class Outside(NamedTuple):
    """Blocks of the events that do not depend on the station."""

    passed: Passed
    gaps: Array
    sizes: Integers
    phases: Integers
    periods: Array
    then_available: Array


class SamplePath(NamedTuple):
    station: Station
    outside: Outside
    blocks: Blocks
    counter: Counter


def event_loop(has: Features, keeps: Keeps) -> Callable[[SamplePath, float], int]:
    """It runs through the events at a given time, or returns its Need before that.

    Runs that keep records, phases or the first loss are short, so they share one loop rather than wait for the
    compiler. So do all models with state-dependent rules.
    """
    if keeps.records or keeps.phases or keeps.first_loss:
        return _for_any_model(has.dependent)
    return _for_any_model(dependent=True) if has.dependent else _compiled_for(has, keeps)


@cache
def _compiled_for(has: Features, keeps: Keeps) -> Callable[[SamplePath, float], int]:
    @lean_kernel
    def advance(path: SamplePath, until: float) -> int:
        expect_short_loops()
        copy = working_copy(path)
        assume(copy.station.has, has)
        assume(copy.counter.keeps, keeps)
        need = _run(copy.station, copy.outside, copy.blocks, copy.counter, until)
        write_back(copy, path)
        return need.value

    return advance


@cache
def _for_any_model(dependent: bool) -> Callable[[SamplePath, float], int]:
    @lean_kernel
    def advance_any(path: SamplePath, until: float) -> int:
        expect_short_loops()
        copy, has = working_copy(path), path.station.has
        assume(copy.station.has, Features(has.slots, False, has.bulks, has.interruptions, True, dependent))
        need = _run(copy.station, copy.outside, copy.blocks, copy.counter, until)
        write_back(copy, path)
        return need.value

    return advance_any


@step
def _run(station: Station, outside: Outside, blocks: Blocks, counter: Counter, until: float) -> Need:
    passed = outside.passed
    while True:
        switches = station.has.interruptions and passed.next_switch <= until
        horizon = passed.next_switch if switches else until
        while passed.next_arrival <= horizon:
            if not _reach(station, passed.next_arrival, turn_of_arrivals(station.rules), blocks, counter):
                return Need.DRAWS_OR_ROOM
            if not _meet_batch(station, outside, blocks, counter):
                return Need.DRAWS_OR_ROOM
            passed.arrivals += 1
            if passed.arrivals == len(outside.gaps):
                return Need.TRAFFIC
            passed.next_arrival += outside.gaps[at(passed.arrivals)]
        if not _reach(station, horizon, Turn.AFTER_DEPARTURES if switches else Turn.AFTER_STARTS, blocks, counter):
            return Need.DRAWS_OR_ROOM
        if not switches:
            return Need.NOTHING
        available = outside.then_available[at(passed.switches)]
        restarts = station.rules.restarts and station.state.available and not available
        if restarts and not can_restart(blocks, station):
            return Need.DRAWS_OR_ROOM
        switch(station, available, blocks)
        passed.switches += 1
        if passed.switches == len(outside.periods):
            return Need.SWITCHES
        passed.next_switch += outside.periods[at(passed.switches)]


@step
def _reach(station: Station, time: float, turn: Turn, blocks: Blocks, counter: Counter) -> bool:
    """Serves, and counts the work, up to that turn at that time. Returns False if draws or room ran out first."""
    if not serve_until(station, time, turn, blocks, counter):
        return False
    if counter.keeps.work:
        if len(counter.works) <= counter.sums.work_left + 1 and len(counter.works) <= LONGEST_LIST:
            return False
        count_work(counter, time)
    return True


@step
def _meet_batch(station: Station, outside: Outside, blocks: Blocks, counter: Counter) -> bool:
    """Returns False, and changes nothing, if the batch needs more room or draws."""
    state, sums, event = station.state, counter.sums, at(outside.passed.arrivals)
    size = outside.sizes[event]
    if state.in_system + size + SPARE_PLACES > len(station.line):  # the lengths and the servers grow with the line
        return False
    if station.has.dependent and not _is_ready_for(station, size, blocks):
        return False
    if station.has.bulks and counter.served.shape[1] < min(state.waiting + size, station.rules.largest_bulk):
        return False
    if counter.keeps.records and sums.customers + size > len(counter.records):
        return False
    if counter.keeps.work:  # customers are then served one by one, so theirs are the next times in the block
        admitted = admitted_of(station.rules, state.in_system, size)
        if not has_times(blocks, state.waiting + admitted):
            return False
        for place in range(state.waiting, state.waiting + admitted):
            sums.work_left += blocks.service_times[at(blocks.used.service_times + place)]
    if counter.keeps.phases:
        sums.phase = outside.phases[event]
    arrive(station, size, blocks, counter)
    return True


@step
def _is_ready_for(station: Station, size: int, blocks: Blocks) -> bool:
    """Whether the state-dependent rules have the draws for a batch, and the line has room for it behind its gaps."""
    state, rules = station.state, station.dependent.rules
    if rules.drops and not blocks.has(station, DROP, 1):
        return False
    if not rules.patience:
        return True
    fits = state.in_system + state.gaps + size + SPARE_PLACES <= len(station.line)
    return fits and blocks.has(station, PATIENCE, admitted_of(station.rules, state.in_system, size))
