"""The one state that the compiled steps work on, and what they ask of whoever runs them."""

from typing import NamedTuple, Protocol

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess
from queuemodel.jit.kernels import at, interface, step, view
from queuemodel.jit.records import Record
from queuemodel.queue import Queue
from sim.engines.compiled.calendar import Calendar, empty_calendar

UNLIMITED = 2**62
SPARE_PLACES = 8  # that a line must have beyond its customers
PARTIAL, COMPLETE_REJECTION, COMPLETE_ADMISSION = range(3)


class Features(NamedTuple):
    """Which rules a model has. The steps ask before they do anything for one.

    An ordinary path's loop is compiled with these as constants, so a rule that the model lacks leaves no code in it.
    """

    slots: bool
    bulks: bool
    interruptions: bool
    line: bool  # whether customers are told apart, or only counted


class Rules(NamedTuple):
    """The model's keys as numbers."""

    servers: int
    capacity: int
    admission: int
    departures_first: bool
    minimum: int
    largest_bulk: int
    draws_bulks: bool
    restarts: bool
    usual_batch: int  # a size that few batches pass, or 0 where most are single


def features_of(queue: Queue, line: bool) -> Features:
    return Features(
        slots=queue.slotted, bulks=not queue.bulk.one_by_one, interruptions=queue.interruptions is not None, line=line
    )


def rules_of(queue: Queue) -> Rules:
    return Rules(
        servers=queue.servers,
        capacity=queue.capacity or UNLIMITED,
        admission=("partial", "complete_rejection", "complete_admission").index(queue.admission),
        departures_first=queue.slot_order == "departures_first",
        minimum=queue.bulk.minimum,
        largest_bulk=queue.bulk.largest,
        draws_bulks=not queue.bulk.fixed_size,
        restarts=queue.restarts,
        usual_batch=_usual_batch(queue.arrivals),
    )


def _usual_batch(arrivals: ArrivalProcess) -> int:
    mean = arrivals.arrival_rate / (arrivals.batch_rate or 1)
    return min(round(2 * mean), SPARE_PLACES) if mean > 1.5 else 0


class State(Record):
    now: float
    in_system: int
    waiting: int
    front: int  # the place of the oldest in the line, before it wraps round
    busy: int
    first_idle: int
    services: int  # started so far
    next_turn: float  # a server that drew a bulk of size 0 may not draw again before this
    available: bool


class Server(Record):
    taken: int  # 0 while idle
    serial: int  # of its service, in the order of the starts
    next_idle: int


class Waiting(Record):
    joined: float
    number: int  # its row in the records, if they are kept


class Station(NamedTuple):
    """`line` is a ring of Waiting, whose length is a power of two.

    There need only be as many `servers` as can be busy. `calendar` has the end of each one's service or, during an
    interruption, the time that remains of it.
    """

    has: Features
    rules: Rules
    state: State
    line: Array
    servers: Array
    calendar: Calendar


def idle_servers(count: int) -> Array:
    """Each points to the next idle one. The last points past the end, to where more would be added."""
    servers = Server.zeros(count)
    servers["next_idle"] = np.arange(1, count + 1)
    return servers


def empty_station(queue: Queue, servers: int, line: int) -> Station:
    """With room for this many busy servers, and waiting customers. With no line they are only counted."""
    has, state = features_of(queue, line > 0), State.one()
    state.available = True
    return Station(has, rules_of(queue), state, Waiting.zeros(line), idle_servers(servers), empty_calendar(servers))


@view
def in_line(station: Station, place: int) -> Waiting:
    """The customer who has this many waiting ahead of it."""
    return station.line[at((station.state.front + place) & (len(station.line) - 1))]


@step
def is_available(station: Station) -> bool:
    return station.state.available or not station.has.interruptions


@interface
class Draws(Protocol):
    """Where chance comes from: blocks drawn beforehand, or a particle's tilted laws."""

    def suffice(self, station: Station) -> bool:
        """Whether there are enough for a turn of every free server."""

    def next_service(self, station: Station, server: int) -> tuple[int, float]:
        """A bulk size and, unless that is 0, a service time."""

    def fresh_time(self, station: Station) -> float:
        """For a service that begins again."""


@interface
class Observer(Protocol):
    """Is told of each change just before the station makes it."""

    def can_count_departure(self, station: Station) -> bool:
        """Whether its tables have room for the service that ends first."""

    def time_passes(self, station: Station, elapsed: float) -> None: ...

    def batch_arrives(self, station: Station, size: int, admitted: int) -> None: ...

    def service_starts(self, station: Station, server: int, taken: int) -> None: ...

    def service_ends(self, station: Station, server: int, taken: int) -> None: ...
