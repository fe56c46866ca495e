"""Customers who abandon. Each leaves a gap in the line, which closes when the front reaches it."""

import math

from queuemodel.jit.intrinsics import overwrite
from queuemodel.jit.kernels import step
from sim.queue.engines.compiled.calendar import FIRST, end_of, schedule
from sim.queue.engines.compiled.station import PATIENCE, Draws, Observer, Station, in_line, place_behind


@step
def set_deadlines(station: Station, admitted: int, draws: Draws) -> None:
    """Of those who are about to join the line."""
    for place in range(place_behind(station), place_behind(station) + admitted):
        schedule(
            station.dependent.deadlines, in_ring(station, place), station.state.now + draws.draw(station, PATIENCE)
        )


@step
def abandon(station: Station, observer: Observer) -> None:
    """Step 4: the customer whose deadline comes first leaves."""
    state, deadlines = station.state, station.dependent.deadlines
    place = deadlines.servers[FIRST]
    observer.customer_abandons(station, place)
    schedule(deadlines, place, math.inf)
    state.in_system -= 1
    state.waiting -= 1
    state.gaps += 1
    skip_gaps(station)


@step
def skip_gaps(station: Station) -> None:
    """So that the front of the line is the oldest who still waits."""
    state = station.state
    while state.gaps and is_gap(station, 0):
        state.front += 1
        state.gaps -= 1


@step
def take_from_the_front(station: Station, taken: int) -> None:
    """The oldest so many lose their deadlines, and close ranks at the front of the line."""
    state, gaps = station.state, 0
    for place in range(taken):
        while is_gap(station, place + gaps):
            gaps += 1
        schedule(station.dependent.deadlines, in_ring(station, place + gaps), math.inf)
        if gaps:
            overwrite(in_line(station, place), in_line(station, place + gaps))
    for place in range(taken - 1 if gaps else -1, -1, -1):  # up against those who stay
        overwrite(in_line(station, place + gaps), in_line(station, place))
    state.front += gaps
    state.gaps -= gaps


@step
def is_gap(station: Station, place: int) -> bool:
    return end_of(station.dependent.deadlines, in_ring(station, place)) == math.inf


@step
def in_ring(station: Station, place: int) -> int:
    return (station.state.front + place) & (len(station.line) - 1)
