"""The one state that the compiled steps work on, and what they ask of whoever runs them."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess
from queuemodel.distributions import Deterministic
from queuemodel.jit.kernels import at, interface, step, view
from queuemodel.jit.records import Record
from queuemodel.queue import Queue
from queuemodel.queue.vacations import Vacations
from sim.queue.draws.streams import Key, Purpose, Streams
from sim.queue.engines.compiled.calendar import FIRST, Calendar, empty_calendar, schedule

UNLIMITED = 2**62
SPARE_PLACES = 8  # that a line must have beyond its customers
PARTIAL, COMPLETE_REJECTION, COMPLETE_ADMISSION = range(3)
DROP, PATIENCE, CLOSE_DOWN, SETUP, FIRST_VACATION = range(5)  # rows of draws; the laws by size follow the vacations


class Features(NamedTuple):
    """Which rules a model has. The steps ask before they do anything for one.

    An ordinary path's loop is compiled with these as constants, so a rule that the model lacks leaves no code in it.
    """

    slots: bool
    single: bool  # one server, with no bulks, interruptions or state-dependent rules
    bulks: bool
    interruptions: bool
    line: bool  # whether customers are told apart, or only counted
    dependent: bool  # whether it has any state-dependent rule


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


class DependentRules(NamedTuple):
    """The state-dependent rules as numbers. `vacations` and `laws_by_size` are the lengths of those lists."""

    leaves: bool
    closes_down: bool
    vacations: int
    repeats: bool
    repeats_a_constant: bool
    sets_up: bool
    enough: int
    threshold: int
    drops: bool
    patience: bool
    linger: float
    laws_by_size: int
    per_customer: float
    by_row: bool


class Dependent(NamedTuple):
    """`deadlines` has an entry for each place of the line's ring, which is infinite where nobody waits."""

    rules: DependentRules
    drop: Array
    deadlines: Calendar
    times_by_row: Array


def features_of(queue: Queue, line: bool) -> Features:
    return Features(
        slots=queue.slotted,
        single=queue.plain_single_server,
        bulks=not queue.bulk.one_by_one,
        interruptions=queue.interruptions is not None,
        line=line,
        dependent=queue.has_state_dependent_rules,
    )


def dependent_of(queue: Queue, line: int, streams: Streams | None) -> Dependent:
    """The `streams` have the fixed times on the path's clock."""
    vacations, bulk = queue.vacations or Vacations(), queue.bulk
    linger = bulk.linger if bulk.linger is not None and bulk.lingers else math.inf
    by_row = streams.times_by_row if streams else None
    rules = DependentRules(
        leaves=queue.vacations is not None,
        closes_down=vacations.close_down is not None,
        vacations=len(vacations.in_a_row),
        repeats=vacations.repeats,
        repeats_a_constant=vacations.repeats and isinstance(vacations.in_a_row[-1], Deterministic),
        sets_up=vacations.setup is not None,
        enough=bulk.enough,
        threshold=queue.threshold,
        drops=queue.drops,
        patience=queue.patience is not None,
        linger=float(streams.linger if streams else linger),
        laws_by_size=len(queue.service_times.by_size),
        per_customer=float(streams.per_customer if streams else bulk.per_customer),
        by_row=by_row is not None,
    )
    times = np.zeros(0) if by_row is None else np.ascontiguousarray(by_row)
    return Dependent(rules, np.array(queue.drop_chances), empty_calendar(line if queue.patience else 1), times)


def row_of(key: Key, vacations: int) -> int:
    """Of these draws, in a model that lists so many vacations."""
    purpose, index = key
    first = {
        Purpose.DROP: DROP,
        Purpose.PATIENCE: PATIENCE,
        Purpose.CLOSE_DOWN: CLOSE_DOWN,
        Purpose.SETUP: SETUP,
        Purpose.VACATION: FIRST_VACATION,
        Purpose.SERVICE_BY_SIZE: FIRST_VACATION + vacations,
    }
    return first[purpose] + index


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
    mode: int
    mode_end: float  # infinite for a mode with no time of its own
    in_a_row: int  # the place of the vacation under way in its list
    gaps: int  # in the line, where customers have abandoned
    offered: int  # customers so far, where each keeps the time of its row
    available: bool


class Server(Record):
    taken: int  # 0 while idle
    serial: int  # of its service, in the order of the starts
    next_idle: int
    added: float  # to each time that is drawn for this service


class Waiting(Record):
    joined: float
    number: int  # its row in the records or the trace, if either is needed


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
    dependent: Dependent


def idle_servers(count: int) -> Array:
    """Each points to the next idle one. The last points past the end, to where more would be added."""
    servers = Server.zeros(count)
    servers["next_idle"] = np.arange(1, count + 1)
    return servers


def empty_station(queue: Queue, servers: int, line: int, streams: Streams | None = None) -> Station:
    """With room for this many busy servers, and waiting customers. With no line they are only counted."""
    has, state = features_of(queue, line > 0), State.one()
    state.available, state.mode_end = True, math.inf
    dependent, calendar = dependent_of(queue, line, streams), empty_calendar(servers)
    return Station(has, rules_of(queue), state, Waiting.zeros(line), idle_servers(servers), calendar, dependent)


@view
def in_line(station: Station, place: int) -> Waiting:
    """The customer who has this many places ahead of it."""
    return station.line[at((station.state.front + place) & (len(station.line) - 1))]


@step
def place_behind(station: Station) -> int:
    """The first free place in the line."""
    return station.state.waiting + (station.state.gaps if station.has.dependent else 0)


@step
def first_to_end(station: Station) -> int:
    """The server whose service does."""
    return 0 if station.has.single else station.calendar.servers[FIRST]


@step
def set_end(station: Station, server: int, end: float) -> None:
    if station.has.single:
        station.calendar.ends[FIRST] = end
    else:
        schedule(station.calendar, server, end)


@step
def free_servers(station: Station) -> int:
    return (1 if station.has.single else station.rules.servers) - station.state.busy


@step
def has_patience(station: Station) -> bool:
    return station.has.dependent and station.dependent.rules.patience


@step
def row_by_size(station: Station, taken: int) -> int:
    """Of the draws for a service that takes so many, where the laws differ by size."""
    rules = station.dependent.rules
    return FIRST_VACATION + rules.vacations + min(taken, rules.laws_by_size) - 1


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

    def fresh_time(self, station: Station, taken: int) -> float:
        """For a service that begins again."""

    def has(self, station: Station, row: int, count: int) -> bool:
        """Whether there are so many left in that row of the state-dependent rules' draws."""

    def draw(self, station: Station, row: int) -> float: ...


@interface
class Observer(Protocol):
    """Is told of each change just before the station makes it."""

    def can_count_departure(self, station: Station) -> bool:
        """Whether its tables have room for the service that ends first."""

    def time_passes(self, station: Station, elapsed: float) -> None: ...

    def batch_arrives(self, station: Station, size: int, admitted: int) -> None: ...

    def service_starts(self, station: Station, server: int, taken: int) -> None: ...

    def service_ends(self, station: Station, server: int, taken: int) -> None: ...

    def customer_abandons(self, station: Station, place: int) -> None:
        """From this place of the line's ring."""

    def servers_leave(self, station: Station) -> None: ...
