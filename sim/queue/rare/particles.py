"""Copies of the queue, moved by the compiled steps from one event to the next.

A particle rests just before an event of its environment, after the departures that come first at that instant. Its
clock then stands at 0, so its calendar holds the time that remains of each service. It only counts its
customers, unless they linger or have deadlines.
"""

import math
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.intrinsics import assume, overwrite, reference
from queuemodel.jit.kernels import at, step, view
from queuemodel.jit.records import Record
from sim.queue.engines.compiled.calendar import FIRST, Calendar, end_of, enter, postpone_all, reorder
from sim.queue.engines.compiled.station import Dependent, Features, Server, State, Station, Waiting
from sim.queue.engines.compiled.steps import Turn, arrive, serve_until, switch, turn_of_arrivals
from sim.queue.rare.lines import remove_at_random, turn_back_the_line
from sim.queue.rare.services import PLAIN, Services
from sim.queue.rare.tilted_draws import Mark, TiltedDraws, log_ratio


class Exposure(Record):
    """Of one gap: the services that ended, the time that services ran, and the stretches between changes.

    Likewise the time that customers waited. The `absences` add up over all gaps.
    """

    ended: int
    busy_time: float
    stretches: int
    waiting_time: float
    absences: int


class ExposureCounter(NamedTuple):
    """All that a particle observes."""

    exposure: Exposure

    def can_count_departure(self, station: Station) -> bool:
        return True

    def time_passes(self, station: Station, elapsed: float) -> None:
        if station.state.available and elapsed > 0:
            self.exposure.busy_time += station.state.busy * elapsed
            self.exposure.stretches += 1
        self.exposure.waiting_time += station.state.waiting * elapsed

    def batch_arrives(self, station: Station, size: int, admitted: int) -> None:
        pass

    def service_starts(self, station: Station, server: int, taken: int) -> None:
        pass

    def service_ends(self, station: Station, server: int, taken: int) -> None:
        self.exposure.ended += 1

    def customer_abandons(self, station: Station, place: int) -> None:
        pass

    def servers_leave(self, station: Station) -> None:
        self.exposure.absences += 1


class Population(NamedTuple):
    """Each array has a row for each particle."""

    states: Array
    servers: Array
    ends: Array  # this and the next are its calendar
    ending: Integers
    marks: Array
    credits: Array
    lines: Array
    deadlines: Array  # this and the next are the calendar of its line
    expiring: Integers

    @staticmethod
    def of(count: int, first: Station) -> "Population":
        """The first row is this station, and the others are there to be copied into."""
        servers = len(first.servers)
        rows = Population(
            State.zeros(count),
            Server.zeros(count, servers),
            np.zeros((count, 2 * servers)),
            np.zeros((count, 2 * servers), np.int64),
            Mark.zeros(count),
            np.zeros((count, servers)),
            Waiting.zeros(count, len(first.line)),
            np.zeros((count, len(first.dependent.deadlines.ends))),
            np.zeros((count, len(first.dependent.deadlines.ends)), np.int64),
        )
        rows.states[0], rows.servers[0] = first.state, first.servers
        rows.ends[0], rows.ending[0] = first.calendar
        rows.deadlines[0], rows.expiring[0] = first.dependent.deadlines
        return rows


class Setting(NamedTuple):
    """What the particles of one estimate share. `empty` is a station with nobody in it."""

    empty: Station
    services: Services
    counter: ExposureCounter
    rng: np.random.Generator


class Particle(NamedTuple):
    station: Station
    mark: Mark
    draws: TiltedDraws
    counter: ExposureCounter


@view
def specialised(setting: Setting, dependent: bool) -> Setting:
    """A reference to it in which `dependent` is a constant, so a model without those rules pays nothing for them."""
    shared, has = reference(setting), setting.empty.has
    assume(
        shared.empty.has, Features(has.slots, False, has.bulks, has.interruptions, has.line and dependent, dependent)
    )
    return shared


@view
def particle_of(setting: Setting, population: Population, row: int) -> Particle:
    empty, index = setting.empty, at(row)
    calendar = Calendar(population.ends[index], population.ending[index])
    deadlines = Calendar(population.deadlines[index], population.expiring[index])
    dependent = Dependent(empty.dependent.rules, empty.dependent.drop, deadlines, empty.dependent.times_by_row)
    state, line, servers = population.states[index], population.lines[index], population.servers[index]
    station = Station(empty.has, empty.rules, state, line, servers, calendar, dependent)
    draws = TiltedDraws(setting.services, population.marks[index], population.credits[index], setting.rng)
    return reference(Particle(station, population.marks[index], draws, setting.counter))


@step
def copy_particle(population: Population, source: int, target: int) -> None:
    old, new = at(source), at(target)
    overwrite(population.states[new], population.states[old])
    overwrite(population.marks[new], population.marks[old])
    for server in range(population.servers.shape[1]):
        overwrite(population.servers[new, server], population.servers[old, server])
        population.credits[new, server] = population.credits[old, server]
    for entry in range(population.ends.shape[1]):
        population.ends[new, entry], population.ending[new, entry] = (
            population.ends[old, entry],
            population.ending[old, entry],
        )
    for place in range(population.lines.shape[1]):
        overwrite(population.lines[new, place], population.lines[old, place])
    for entry in range(population.deadlines.shape[1]):
        population.deadlines[new, entry] = population.deadlines[old, entry]
        population.expiring[new, entry] = population.expiring[old, entry]


@step
def leaving(station: Station) -> tuple[int, int]:
    """The services that have ended, and their customers, who leave right after the batch."""
    services = customers = 0
    if station.calendar.ends[FIRST] <= 0:
        for server in range(len(station.servers)):
            if end_of(station.calendar, server) <= 0:
                services += 1
                customers += station.servers[server].taken
    return services, customers


@step
def staying(particle: Particle) -> int:
    return particle.station.state.in_system - leaving(particle.station)[1] - particle.mark.abandoning


@step
def meet_event(particle: Particle, size: int, environment: int) -> None:
    """The batch arrives, those whose patience or service has ended leave, and the environment moves on."""
    station, mark, waiting = particle.station, particle.mark, particle.station.state.waiting
    arrive(station, size, particle.draws, particle.counter)
    if station.has.dependent:
        remove_at_random(station, mark.abandoning, waiting, particle.draws.rng)
    serve_until(station, 0.0, Turn.AFTER_DEPARTURES, particle.draws, particle.counter)
    mark.environment, mark.abandoning = environment, 0


class Steering(NamedTuple):
    """The row of the services' table, and the rates of a memoryless service and patience.

    With the chance `plain_share`, those two keep their own rates.
    """

    row: int
    service_rate: float
    patience_rate: float
    plain_share: float


@step
def run_gap(particle: Particle, gap: float, available: bool, steering: Steering) -> int:
    """Serves for the time `gap`, and returns in how many stretches. The weight allows for the steering."""
    station, mark, draws, exposure = particle.station, particle.mark, particle.draws, particle.counter.exposure
    service_rate, patience_rate, slots = draws.services.rate, draws.services.rule_times.patience_rate, station.has.slots
    steers = steering.plain_share < 1 and service_rate + patience_rate > 0
    plain = not steers or draws.rng.random() < steering.plain_share
    mark.row, mark.rate = steering.row, service_rate if plain else steering.service_rate
    exposure.ended, exposure.busy_time, exposure.stretches, exposure.waiting_time = 0, 0.0, 0, 0.0
    switch(station, available, draws)
    if available and service_rate > 0 and steering.row != PLAIN:
        _redraw(station, draws)
    gone = _serve_and_abandon(
        particle, gap, station.has.dependent * (patience_rate if plain else steering.patience_rate)
    )
    _turn_back_the_clock(station)
    if steers:
        log_odds, ended = 0.0, exposure.ended + leaving(station)[0]
        if service_rate > 0 and steering.service_rate != service_rate:
            log_odds += log_ratio(steering.service_rate, service_rate, ended, exposure.busy_time, slots)
        if patience_rate > 0:
            log_odds += log_ratio(steering.patience_rate, patience_rate, gone, exposure.waiting_time, slots)
        mark.weight /= steering.plain_share + (1 - steering.plain_share) * np.exp(log_odds)
    return exposure.stretches + len(station.line)


@step
def _serve_and_abandon(particle: Particle, gap: float, rate: float) -> int:
    """Returns how many abandoned, at this rate each. The line only shrinks in a gap, so they are drawn by thinning."""
    station, rng, last_turn = particle.station, particle.draws.rng, turn_of_arrivals(particle.station.rules)
    at_risk, total = station.state.waiting, 0
    candidate = rng.standard_exponential() / (at_risk * rate) if at_risk * rate > 0 else math.inf
    while True:
        last, due, gone = candidate > gap, np.ceil(candidate) if station.has.slots else candidate, 0
        turn = last_turn if last else Turn.BEFORE_DEPARTURES
        serve_until(station, gap if last else due, turn, particle.draws, particle.counter)
        if last:
            return total
        while candidate <= due:
            gone += rng.random() * at_risk < station.state.waiting - gone
            at_risk = station.state.waiting - gone
            candidate += rng.standard_exponential() / (at_risk * rate) if at_risk else math.inf
        total += gone
        if due == gap and last_turn == Turn.BEFORE_DEPARTURES:
            particle.mark.abandoning = gone
        else:
            remove_at_random(station, gone, station.state.waiting, rng)


@step
def _redraw(station: Station, draws: TiltedDraws) -> None:
    for server in range(len(station.servers)):
        if station.servers[server].taken:
            enter(station.calendar, server, draws.fresh_time(station, 1))
    reorder(station.calendar)


@step
def _turn_back_the_clock(station: Station) -> None:
    state = station.state
    if state.available:
        postpone_all(station.calendar, -state.now)
    if station.has.line:
        turn_back_the_line(station)
    state.next_turn -= state.now
    state.mode_end -= state.now
    state.now = 0.0
