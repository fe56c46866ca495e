"""The slot rules as compiled steps, for ordinary paths and rare-event particles alike.

Whoever runs them decides when batches arrive and interruptions switch, and calls `serve_until` in between.
"""

import math
from enum import IntEnum

from queuemodel.jit.intrinsics import either
from queuemodel.jit.kernels import at, step
from sim.queue.engines.compiled.calendar import FIRST, postpone_all, schedule
from sim.queue.engines.compiled.patience import abandon, set_deadlines, skip_gaps, take_from_the_front
from sim.queue.engines.compiled.station import (
    COMPLETE_ADMISSION,
    DROP,
    PARTIAL,
    Draws,
    Observer,
    Rules,
    Station,
    first_to_end,
    free_servers,
    has_patience,
    in_line,
    is_available,
    place_behind,
    set_end,
)
from sim.queue.engines.compiled.vacations import change_mode
from sim.queue.tally import Mode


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
def arrive(station: Station, size: int, draws: Draws, observer: Observer) -> None:
    """Step 4: a batch joins the line, as far as it is admitted."""
    state = station.state
    admitted = admitted_of(station.rules, state.in_system, size)
    if station.has.dependent and size and _is_dropped(station, draws):
        admitted = 0
    observer.batch_arrives(station, size, admitted)
    if station.has.line:
        # Stamping free places too is harmless, and spares a loop whose length the processor cannot guess.
        stamped = station.rules.usual_batch
        for place in range(either(admitted > stamped, admitted, stamped)):
            in_line(station, place_behind(station) + place).joined = state.now
    if has_patience(station):
        set_deadlines(station, admitted, draws)
    if station.has.dependent and station.dependent.rules.by_row:
        for place in range(admitted):
            in_line(station, place_behind(station) + place).number = state.offered + place
        state.offered += size
    state.in_system += admitted
    state.waiting += admitted


@step
def _is_dropped(station: Station, draws: Draws) -> bool:
    return station.dependent.rules.drops and draws.draw(station, DROP) < drop_chance(station, station.state.in_system)


@step
def drop_chance(station: Station, found: int) -> float:
    chances = station.dependent.drop
    return chances[at(min(found, len(chances) - 1))]


@step
def depart(station: Station, observer: Observer) -> None:
    """Step 4: the service that ends first does so, and its customers leave."""
    state, number = station.state, first_to_end(station)
    server = station.servers[at(number)]
    taken = server.taken if station.has.bulks else 1
    observer.service_ends(station, number, taken)
    state.in_system -= taken
    state.busy -= 1
    server.taken = 0
    if not station.has.single:
        server.next_idle, state.first_idle = state.first_idle, number
    set_end(station, number, math.inf)


@step
def can_start(station: Station) -> bool:
    if not is_available(station) or _waits_for_the_next_slot(station):
        return False
    if station.has.dependent and station.state.mode != Mode.ON:
        return False
    return free_servers(station) > 0 and _enough_wait(station)


@step
def _enough_wait(station: Station) -> bool:
    if station.has.dependent and station.state.now >= _end_of_linger(station):
        return True
    return station.state.waiting >= (station.rules.minimum if station.has.bulks else 1)


@step
def _end_of_linger(station: Station) -> float:
    linger = station.dependent.rules.linger
    return in_line(station, 0).joined + linger if linger < math.inf and station.state.waiting else math.inf


@step
def start(station: Station, draws: Draws, observer: Observer) -> None:
    """Step 2: each free server in turn draws a bulk size and takes the oldest customers."""
    state = station.state
    free = 1 if station.has.single else free_servers(station)
    while free > 0 and _enough_wait(station):
        free -= 1
        number = 0 if station.has.single else state.first_idle
        size, time = draws.next_service(station, number)
        if size == 0:
            state.next_turn = state.now + 1
            continue
        server, taken = station.servers[at(number)], size if size < state.waiting else state.waiting
        if has_patience(station):
            take_from_the_front(station, taken)
        if station.has.dependent:
            server.added = _added_time(station, taken)
            time += server.added
        observer.service_starts(station, number, taken)
        server.taken = taken
        if station.has.interruptions:
            server.serial = state.services
            state.services += 1
        if not station.has.single:
            state.first_idle = server.next_idle
        state.front += taken
        state.waiting -= taken
        state.busy += 1
        set_end(station, number, state.now + time)
        if has_patience(station):
            skip_gaps(station)


@step
def _added_time(station: Station, taken: int) -> float:
    """So much for each customer, and the longest of the times that they bring from a trace."""
    dependent, longest = station.dependent, 0.0
    for place in range(taken if dependent.rules.by_row else 0):
        longest = max(longest, dependent.times_by_row[at(in_line(station, place).number)])
    return dependent.rules.per_customer * taken + longest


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
        number = calendar.servers[FIRST]
        time = draws.fresh_time(station, servers[at(number)].taken)
        schedule(calendar, number, time + servers[at(number)].added if station.has.dependent else time)


@step
def serve_until(station: Station, time: float, turn: Turn, draws: Draws, observer: Observer) -> bool:
    """Step 3: the station runs by itself, up to that turn at that time.

    Returns False if the draws or the observer's room ran out first. Called again, it goes on from there.
    """
    state = station.state
    while True:
        if (state.now < time or turn == Turn.AFTER_STARTS) and not _take_step_2(station, time, draws, observer):
            return False
        end = station.calendar.ends[FIRST] if is_available(station) else math.inf
        due = state.next_turn if _waits_for_the_next_slot(station) and state.next_turn < end else end
        if station.has.dependent:
            due = min(due, _next_deadline(station), _next_timer(station))
        if due >= time and (due > time or turn == Turn.BEFORE_DEPARTURES):
            pass_time(station, time, observer)
            return True
        abandons = station.has.dependent and due == _next_deadline(station)
        if due == end and not abandons and not observer.can_count_departure(station):
            return False
        pass_time(station, due, observer)
        if abandons:
            abandon(station, observer)
        elif due == end:
            depart(station, observer)


@step
def _take_step_2(station: Station, undisturbed: float, draws: Draws, observer: Observer) -> bool:
    """Unless somebody has yet to leave at this instant. Returns False if the draws ran out."""
    state = station.state
    if station.has.dependent:
        if state.now >= _next_deadline(station):
            return True
        if station.dependent.rules.leaves and not change_mode(station, undisturbed, draws, observer):
            return False
    if state.now < station.calendar.ends[FIRST] and can_start(station):
        if not draws.suffice(station):
            return False
        start(station, draws, observer)
    return True


@step
def _next_deadline(station: Station) -> float:
    return station.dependent.deadlines.ends[FIRST]


@step
def _next_timer(station: Station) -> float:
    """When the mode or a linger ends. One that has ended waits for step 2."""
    now, mode_end, linger = station.state.now, station.state.mode_end, _end_of_linger(station)
    return min(mode_end if mode_end > now else math.inf, linger if linger > now else math.inf)


@step
def pass_time(station: Station, time: float, observer: Observer) -> None:
    """Step 1: the state holds until then."""
    observer.time_passes(station, time - station.state.now)
    station.state.now = time
