"""The modes of the servers, for the SimPy engine. Each is a generator that the engine resumes at step 2."""

from collections.abc import Callable, Iterator
from itertools import chain, repeat
from typing import Protocol

from queuemodel.queue import Queue
from sim.queue.draws.streams import Purpose
from sim.queue.tally import Mode

Modes = Iterator[Mode]


class Station(Protocol):
    """What the modes need of the engine."""

    @property
    def now(self) -> float: ...

    @property
    def busy(self) -> int: ...

    @property
    def in_system(self) -> int: ...

    def draw(self, purpose: Purpose, index: int = 0) -> float: ...

    def wake_after(self, time: float) -> float:
        """Sees to a step 2 after that time, and returns when that is."""


def by_the_table(queue: Queue, enough: int, station: Station, leaves: Callable[[], None]) -> Modes:
    """As `[vacations]` says. While no service runs, all in the system are waiting."""
    vacations = queue.vacations
    assert vacations is not None
    listed, threshold = len(vacations.in_a_row), vacations.threshold or enough
    while True:
        while station.busy or station.in_system >= enough:
            yield Mode.ON
        if vacations.close_down:
            end = station.wake_after(station.draw(Purpose.CLOSE_DOWN))
            while station.in_system < enough and station.now < end:
                yield Mode.CLOSE_DOWN
            if station.in_system >= enough:
                continue
        leaves()
        for index in chain(range(listed), repeat(listed - 1) if vacations.repeats else ()):
            yield from _for_a_time(Mode.VACATION, station.draw(Purpose.VACATION, index), station)
            if station.in_system >= threshold:
                break
        while station.in_system < threshold:
            yield Mode.DORMANT
        if vacations.setup:
            yield from _for_a_time(Mode.SETUP, station.draw(Purpose.SETUP), station)


def by_own_rule(rule: Callable[[int], float], station: Station, services_ended: Callable[[], int]) -> Modes:
    """The rule is told how many vacations there were in a row, and gives the next one's time, or 0."""
    while True:
        in_a_row = 0
        while time := rule(in_a_row):
            yield from _for_a_time(Mode.VACATION, time, station)
            in_a_row += 1
        ended = services_ended()
        while station.busy or services_ended() == ended:
            yield Mode.ON


def _for_a_time(mode: Mode, time: float, station: Station) -> Modes:
    end = station.wake_after(time)
    while station.now < end:
        yield mode
