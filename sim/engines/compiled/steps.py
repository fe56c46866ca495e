"""The slot rules as compiled steps, for ordinary paths and rare-event particles alike.

Whoever runs them decides when batches arrive and interruptions switch, and calls `serve_until` in between.
"""

import math
from enum import IntEnum

from queuemodel.jit.intrinsics import either
from queuemodel.jit.kernels import at, step
from sim.engines.compiled.calendar import FIRST, postpone_all, schedule
from sim.engines.compiled.station import (
    COMPLETE_ADMISSION,
    PARTIAL,
    Draws,
    Observer,
    Rules,
    Station,
    in_line,
    is_available,
)


class Turn(IntEnum):
    """Where in its instant an event from outside comes."""

    BEFORE_DEPARTURES = 0
    AFTER_DEPARTURES = 1
    AFTER_STARTS = 2


@step
def turn_of_arrivals(rules: Rules) -> Turn:
    return Turn.AFTER_DEPARTURES if rules.departures_first else Turn.BEFORE_DEPARTURES


@step
def admitted_of(rules: Rules, found: int, size: int) -> int:
    """How many of a batch get in when it finds this many."""
    free = rules.capacity - found
    if rules.admission == PARTIAL:
        return free if free < size else size
    return size if size <= free or (rules.admission == COMPLETE_ADMISSION and free > 0) else 0


@step
def arrive(station: Station, size: int, observer: Observer) -> None:
    """Step 4: a batch joins the line, as far as it is admitted."""
    state = station.state
    admitted = admitted_of(station.rules, state.in_system, size)
    observer.batch_arrives(station, size, admitted)
    if station.has.line:
        # Stamping free places too is harmless, and spares a loop whose length the processor cannot guess.
        stamped = station.rules.usual_batch
        for place in range(either(admitted > stamped, admitted, stamped)):
            in_line(station, state.waiting + place).joined = state.now
    state.in_system += admitted
    state.waiting += admitted


@step
def depart(station: Station, observer: Observer) -> None:
    """Step 4: the service that ends first does so, and its customers leave."""
    state, number = station.state, station.calendar.servers[FIRST]
    server = station.servers[at(number)]
    taken = server.taken if station.has.bulks else 1
    observer.service_ends(station, number, taken)
    state.in_system -= taken
    state.busy -= 1
    server.taken = 0
    server.next_idle, state.first_idle = state.first_idle, number
    schedule(station.calendar, number, math.inf)


@step
def can_start(station: Station) -> bool:
    if not is_available(station) or _waits_for_the_next_slot(station):
        return False
    return station.state.busy < station.rules.servers and _enough_wait(station)


@step
def _enough_wait(station: Station) -> bool:
    return station.state.waiting >= (station.rules.minimum if station.has.bulks else 1)


@step
def start(station: Station, draws: Draws, observer: Observer) -> None:
    """Step 2: each free server in turn draws a bulk size and takes the oldest customers."""
    state = station.state
    free = station.rules.servers - state.busy
    while free > 0 and _enough_wait(station):
        free -= 1
        number = state.first_idle
        size, time = draws.next_service(station, number)
        if size == 0:
            state.next_turn = state.now + 1
            continue
        server, taken = station.servers[at(number)], size if size < state.waiting else state.waiting
        observer.service_starts(station, number, taken)
        server.taken = taken
        if station.has.interruptions:
            server.serial = state.services
            state.services += 1
        state.first_idle = server.next_idle
        state.front += taken
        state.waiting -= taken
        state.busy += 1
        schedule(station.calendar, number, state.now + time)


@step
def _waits_for_the_next_slot(station: Station) -> bool:
    """After a server drew a bulk of size 0."""
    return station.has.bulks and station.has.slots and station.state.now < station.state.next_turn


@step
def switch(station: Station, available: bool, draws: Draws) -> None:
    """Step 5: the interruption state takes its next value, for all servers."""
    state = station.state
    if available == state.available:
        return
    state.available = available
    if station.rules.restarts and not available:
        restart(station, draws)
    else:
        postpone_all(station.calendar, state.now if available else -state.now)


@step
def restart(station: Station, draws: Draws) -> None:
    """Each service gets a fresh time to remain, in the order in which they first began."""
    servers, calendar = station.servers, station.calendar
    for number in range(len(servers)):
        if servers[number].taken:  # negative, so the calendar hands out the oldest until all have their times
            schedule(calendar, number, float(servers[number].serial - station.state.services))
    while calendar.ends[FIRST] < 0:
        schedule(calendar, calendar.servers[FIRST], draws.fresh_time(station))


@step
def serve_until(station: Station, time: float, turn: Turn, draws: Draws, observer: Observer) -> bool:
    """Step 3: the station runs by itself, up to that turn at that time.

    Returns False if the draws or the observer's room ran out first. Called again, it goes on from there.
    """
    state = station.state
    while True:
        instant_is_over = state.now < time or turn == Turn.AFTER_STARTS
        if instant_is_over and state.now < station.calendar.ends[FIRST] and can_start(station):
            if not draws.suffice(station):
                return False
            start(station, draws, observer)
        end = station.calendar.ends[FIRST] if is_available(station) else math.inf
        due = state.next_turn if _waits_for_the_next_slot(station) and state.next_turn < end else end
        if due >= time and (due > time or turn == Turn.BEFORE_DEPARTURES):
            pass_time(station, time, observer)
            return True
        if due == end and not observer.can_count_departure(station):
            return False
        pass_time(station, due, observer)
        if due == end:
            depart(station, observer)


@step
def pass_time(station: Station, time: float, observer: Observer) -> None:
    """Step 1: the state holds until then."""
    observer.time_passes(station, time - station.state.now)
    station.state.now = time
