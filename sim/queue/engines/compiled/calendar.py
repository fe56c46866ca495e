"""Which service ends first, by a tournament tree (Knuth, The Art of Computer Programming, 5.4.1).

For w servers a calendar has 2 w entries. Entry w + s is server s, and each entry k from 1 to w - 1 repeats the earlier
of 2 k and 2 k + 1. Unlike a heap's, a change takes the same route whatever the times, so the processor never guesses
wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.intrinsics import either
from queuemodel.jit.kernels import at, step

FIRST = 1


class Calendar(NamedTuple):
    ends: Array  # infinite for an idle server
    servers: Integers


def empty_calendar(servers: int) -> Calendar:
    return Calendar(np.full(2 * servers, math.inf), np.arange(2 * servers) % servers)


def calendar_of(ends: Array) -> Calendar:
    """With these ends, whose number must be a power of two."""
    calendar, width = empty_calendar(len(ends)), len(ends)
    calendar.ends[width:] = ends
    while width := width // 2:
        left = np.arange(2 * width, 4 * width, 2)
        earlier = left + (calendar.ends[left + 1] < calendar.ends[left])
        for column in calendar:
            column[width : 2 * width] = column[earlier]
    return calendar


def doubled(calendar: Calendar) -> Calendar:
    """For twice the servers, whose number must be a power of two. The old tree becomes the left half of the new."""
    larger = empty_calendar(len(calendar.ends))
    for new, old in zip(larger, calendar, strict=True):
        new[FIRST], width = old[FIRST], 1
        while width < len(old):
            new[2 * width : 3 * width] = old[width : 2 * width]
            width *= 2
    return larger


@step
def end_of(calendar: Calendar, server: int) -> float:
    return calendar.ends[at((len(calendar.ends) >> 1) + server)]


@step
def schedule(calendar: Calendar, server: int, end: float) -> None:
    ends, servers = calendar.ends, calendar.servers
    place = (len(ends) >> 1) + server
    ends[at(place)] = end
    while place > FIRST:
        rival = at(place ^ 1)
        server = either(ends[rival] < end, servers[rival], server)
        end = either(ends[rival] < end, ends[rival], end)
        place >>= 1
        ends[at(place)], servers[at(place)] = end, server
    ends[FIRST] = end  # again, which lets the compiler keep it in a register for the next comparison


@step
def enter(calendar: Calendar, server: int, end: float) -> None:
    """Like `schedule`, for many changes at once, which `reorder` must follow."""
    calendar.ends[at((len(calendar.ends) >> 1) + server)] = end


@step
def reorder(calendar: Calendar) -> None:
    ends, servers = calendar.ends, calendar.servers
    for place in range((len(ends) >> 1) - 1, 0, -1):
        earlier = at(2 * place + (ends[at(2 * place + 1)] < ends[at(2 * place)]))
        ends[at(place)], servers[at(place)] = ends[earlier], servers[earlier]


@step
def postpone_all(calendar: Calendar, time: float) -> None:
    for place in range(len(calendar.ends)):
        calendar.ends[place] += time
