"""The draws of a particle: services by tilted laws, with the weight that makes up for them."""

import math
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import at, step
from queuemodel.jit.records import Record
from sim.draws.alias import draw_column
from sim.queue.engines.compiled.station import DROP, PATIENCE, Station
from sim.queue.rare.law_tables import draw_from
from sim.queue.rare.rule_times import TILTED, UNTILTED
from sim.queue.rare.services import PLAIN, Services

PLAIN_BULKS = 0.002
JUST_SHORT = 1 - 1e-12  # a patience that ends with a service comes first, whatever the round-off


class Mark(Record):
    """What a particle carries beside its station."""

    environment: int  # its state
    weight: float
    worth: float
    mode: int
    lift: int  # of its level in the guide above the number in the system
    temper: int
    unsteered: float  # the share of its worth that lies in plain draws
    row: int  # of the services' table, for the present gap
    rate: float  # of memoryless services, likewise
    abandoning: int  # with a memoryless patience, those who leave right after the batch
    service_state: int  # of the next service


class TiltedDraws(NamedTuple):
    """`credits[server]` is the log of how much likelier the full tilt makes the size of its bulk.

    It does not depend on how the size was drawn, since roots and particles must agree on which states are usual.
    """

    services: Services
    mark: Mark
    credits: Array
    rng: np.random.Generator

    def suffice(self, station: Station) -> bool:
        return True

    def next_service(self, station: Station, server: int) -> tuple[int, float]:
        rules, services, mark = station.rules, self.services, self.mark
        if _wastes_the_slot(services, mark, self.rng):
            return 0, 0.0
        if not rules.draws_bulks:
            return rules.largest_bulk, self.fresh_time(station, min(rules.largest_bulk, station.state.waiting))
        size_first = station.dependent.rules.laws_by_size > 1
        time = services.mean if size_first else self.fresh_time(station, 1)
        # A large bulk does no harm if the buffer fills before it leaves.
        near = rules.capacity - station.state.in_system < 2 * services.climbing_rate * time + services.last_levels
        plain_share = 0.5 if near else PLAIN_BULKS
        drawn_plainly = plain_share if mark.row == PLAIN - 1 else 1.0
        size, factor = _bulk(services, station.state.waiting, drawn_plainly, self.rng)
        self.credits[at(server)] = np.log(plain_share + (1 - plain_share) * factor)
        mark.weight /= drawn_plainly + (1 - drawn_plainly) * factor
        return size, self.fresh_time(station, min(size, station.state.waiting)) if size_first else time

    def fresh_time(self, station: Station, taken: int) -> float:
        """A memoryless one is weighed later, by the time that it has run."""
        services, mark, rng = self.services, self.mark, self.rng
        if services.rate > 0:
            return exponential_time(mark.rate, station.has.slots, rng)
        states = len(services.states.credits)
        law = mark.service_state if states > 1 else min(taken, station.dependent.rules.laws_by_size) - 1
        time, ratio = draw_from(services.tables, law, mark.row, rng)
        mark.weight *= ratio
        if states > 1:
            mark.service_state = draw_column(services.states.table, mark.row * states + law, rng.random())
            mark.weight *= services.states.ratios[at(mark.row), at(law), at(mark.service_state)]
        return time

    def has(self, station: Station, row: int, count: int) -> bool:
        return True

    def draw(self, station: Station, row: int) -> float:
        times, mark, rng = self.services.rule_times, self.mark, self.rng
        if row == DROP:
            return rng.random()
        time, ratio = draw_from(times.tables, row, UNTILTED if mark.row == PLAIN else TILTED, rng)
        mark.weight *= ratio
        return time * JUST_SHORT if row == PATIENCE and not station.has.slots else time


@step
def exponential_time(rate: float, slotted: bool, rng: np.random.Generator) -> float:
    time = rng.standard_exponential() / rate
    return np.floor(time) + 1 if slotted else time


@step
def log_ratio(rate: float, other: float, ended: int, time: float, slotted: bool) -> float:
    """Of the likelihood of the rate a to that of the `other`, b, when k exponential times ended in the time t.

    The ratio is (a / b)^k exp(-(a - b) t), or in slots ((1 - exp(-a)) / (1 - exp(-b)))^k exp(-(a - b) (t - k)).
    """
    if not slotted:
        return ended * np.log(rate / other) - (rate - other) * time
    survived = (rate - other) * (time - ended) if time > ended else 0.0
    return ended * np.log(math.expm1(-rate) / math.expm1(-other)) - survived


@step
def _wastes_the_slot(services: Services, mark: Mark, rng: np.random.Generator) -> bool:
    """Whether the server draws a bulk of size 0, which the tilt favours for the time that it costs."""
    plain = services.bulk_masses[0]
    if plain == 0:
        return False
    chance = min(plain * services.slot_worth, (1 + plain) / 2) if mark.row == PLAIN - 1 else plain
    wasted = rng.random() < chance
    mark.weight *= plain / chance if wasted else (1 - plain) / (1 - chance)
    return wasted


@step
def _bulk(services: Services, waiting: int, plain_share: float, rng: np.random.Generator) -> tuple[int, float]:
    """A bulk size above 0, and how much likelier the tilt makes it: in proportion to exp(-theta * taken)."""
    masses, lighter = services.bulk_masses, np.exp(-services.theta)
    total, factor = 0.0, 1.0
    for size in range(1, len(masses)):
        factor *= lighter if size <= waiting else 1.0
        total += masses[size] * factor
    left, factor = rng.random() * (1 - masses[0]), (1 - masses[0]) / max(total, 1e-300)
    size = 0
    while left >= 0 and size < len(masses) - 1:
        size += 1
        factor *= lighter if size <= waiting else 1.0
        left -= masses[size] * (plain_share + (1 - plain_share) * factor)
    return size, factor
