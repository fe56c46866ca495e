"""A rough guess at the loss to come from each level and state, and the ways to sample that follow from it.

The guess comes from a sketch of the queue: a chain on (level, state of the environment) with memoryless servers that
match the true ones under the tilt. With A the events, q their rate, S the departures, U the unusual levels and v the
expected overflow, the worth W of a state solves

    (q + S 1) W = q U (v + A W) + S W                 in continuous time,
    W = S (q U (v + A W) + (1 - q) W)                 in a slot whose departures come first,
    W = q U (v + S A W) + (1 - q) S W                 in one whose arrivals do.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals.on_off import binomial_masses
from sim.queue.rare.environment import Environment
from sim.queue.rare.growth import abandonment_rates
from sim.queue.rare.services import STRENGTHS, USUAL_CREDIT
from sim.queue.rare.tilt import Tilt

SCALE = 1e140  # of the worths, and of the weights, so that neither underflows before a loss of 1e-300 does
LEAST_FLOOR = 0.02

# A particle's services are ordinary, or so long that no level is usual for it, or as good as stopped.
ORDINARY, HELD_UP, STOPPED = range(3)


class Guide(NamedTuple):
    """What steers the particles. The first four tables are [ORDINARY, HELD_UP or STOPPED, level, state].

    `after` is the worth just after an event, and `log_onward` the log of its mean before one. The outcomes of a state
    that are worth aiming at lie from `first[state]` on in `sizes`, `targets` and `chances`.
    """

    after: Array
    log_onward: Array
    gap_rates: Array
    service_rates: Array
    usual: Array  # [level, state], as are the next two
    log_absent: Array  # `log_onward` for servers that are away, before what their absence adds
    strengths: Integers  # the row of the services' table
    usual_credit: Array  # by state, as are the next three
    ceiling: Array
    floor: Array  # what any event is worth, for the absences or the small bulks that begin after it
    start_worth: Array  # what the start of a large bulk is worth, if it may leave the usual levels
    stall_worth: float  # of a unit of one service's time, once the buffer is full
    defence: float
    first: Integers
    sizes: Integers
    targets: Integers
    chances: Array


def blind_guide(environment: Environment) -> Guide:
    """For roots that only count the levels that they visit."""
    nothing, none = np.zeros_like(environment.overflow)[None], np.zeros(environment.levels, dtype=np.int64)
    row = nothing[0, 0]
    return Guide(
        nothing,
        nothing,
        nothing,
        nothing,
        nothing[0] > 0,
        nothing[0],
        nothing[0].astype(np.int64),
        row,
        row,
        row,
        row,
        0.0,
        1.0,
        none,
        none,
        none,
        row,
    )


class Sketch:
    """`usual[level, state]` marks where excursions end."""

    def __init__(self, environment: Environment, tilt: Tilt, usual: Array) -> None:
        self.environment, self.tilt, self.usual, self.queue = environment, tilt, usual, tilt.queue
        queue, levels = tilt.queue, np.arange(environment.levels)
        self.mean_fall = float(tilt.falls @ np.arange(len(tilt.falls)))
        self.busy = np.minimum(np.ceil(levels / self.mean_fall), queue.servers).astype(np.int64)
        self.busy[: 0 if tilt.fluid.held else queue.bulk.enough] = 0
        offered = queue.load * queue.servers
        share = np.clip((self.busy - offered) / (queue.servers - offered), 0, 1) if queue.load < 1 else 0 * levels
        share = np.maximum(share, (self.busy == queue.servers) * (tilt.theta > 0))
        by_level, common = np.rint(share * (len(STRENGTHS) - 1)).astype(np.int64), tilt.growth.states
        self.strengths = np.outer(by_level, common)
        self.events = self._events()
        self.services = self._departures(by_level, common) + self._departures(0 * by_level, ~common)
        self.departures = self._with_abandonment(self.services, self.busy) if queue.patience else self.services
        self.rate = np.tile(np.minimum(environment.leaving, 1) if queue.slotted else environment.leaving, len(levels))
        self.worth = self._worth(self.departures, ~usual.ravel()).reshape(usual.shape)
        # Without patience, stopped servers let the buffer fill from any level.
        self.idle = sparse.csr_array(sparse.eye_array(usual.size) * float(queue.slotted))
        self.stopped, self.stop_length = np.zeros(usual.shape), math.inf
        if queue.patience:
            holding = self.busy * (queue.vacations is None)  # servers that are away hold nobody
            self.idle, self.stop_length = self._with_abandonment(self.idle, holding), self._time_to_climb()
            self.stopped = self._worth(self.idle, np.ones(usual.size), 1 / self.stop_length).reshape(usual.shape)

    def most_gain(self) -> float:
        """The log of the factor by which stopping the servers raises the worth at the usual levels."""
        held_up = self._by_mode(self.worth, 0.0)[HELD_UP]
        stopped, serving = (float(self.environment.stationary @ each[0]) for each in (self.stopped, held_up))
        return math.log(max(stopped / serving, math.e)) if stopped and serving else math.inf

    def _time_to_climb(self) -> float:
        """Roughly, with the servers stopped: the likeliest climb takes as long as a fall from the top."""
        queue, waiting = self.queue, np.arange(1.0, max(self.tilt.top, 1) + 1)
        rates = queue.arrivals.arrival_rate + waiting * abandonment_rates(queue, waiting)
        return float((2 / rates).sum()) + (1.0 if queue.slotted else 0.0)

    def guide(self, long_share: float, rate: float, gain: float) -> Guide:
        """`long_share` is the tilted chance of a service that makes a usual level unusual.

        At this `rate` for each event, something begins at the threshold that raises its worth by the factor `gain`.
        """
        environment, queue, shape = self.environment, self.queue, self.usual.shape
        after = np.array([*self._by_mode(self.worth, long_share * (not self.tilt.fluid.held)), np.ones(shape)])
        if queue.patience:
            after[STOPPED] = np.maximum(self.stopped + after[HELD_UP], 1e-300)
        onward = np.array([self.events @ each.ravel() for each in after]).reshape(after.shape)
        departures = self.departures, self.departures, self.idle
        rates = np.array(
            [self._rates(S, after[mode].ravel(), onward[mode].ravel()) for mode, S in enumerate(departures)]
        )
        ceiling = (SCALE * environment.overflow + onward[ORDINARY]).max(axis=0)
        stall_worth = SCALE * queue.arrivals.arrival_rate / queue.servers
        if queue.patience:
            stall_worth = float(self.stopped.min()) / self.stop_length / queue.servers
        else:
            onward[STOPPED] = ceiling
        crowded = self.usual.sum(axis=0) > (environment.levels + self.tilt.fluid.start) / 2
        if self.tilt.fluid.held:  # a full sketch admits no batch, but the true queue may still have room
            onward = np.maximum.accumulate(onward, axis=1)
        with np.errstate(divide="ignore"):
            log_onward = np.log(onward)
        # A climb through the levels with idle servers is easier than one with all busy, but not if none is there.
        full = int(np.argmax(self.busy))
        log_absent = log_onward[HELD_UP].copy()
        slope = min(self.tilt.theta, self.tilt.most_gain / self.tilt.climb)
        log_absent[:full] = log_absent[full] - slope * np.arange(full, 0, -1)[:, None]
        fluid, levels = self.tilt.fluid, np.arange(environment.levels)
        log_absent = log_absent[np.minimum(levels + round(queue.servers * fluid.held), levels[-1])]
        at_a_start = onward[HELD_UP, min(math.ceil(fluid.start), levels[-1])] * bool(fluid.held)
        at_the_threshold = np.exp(log_absent[queue.threshold - 1])
        return Guide(
            after,
            log_onward,
            np.ascontiguousarray(rates[:, 0]).reshape(after.shape),
            np.ascontiguousarray(rates[:, 1]).reshape(after.shape),
            self.usual,
            log_absent,
            self.strengths,
            np.where(crowded, math.inf, USUAL_CREDIT),
            ceiling,
            rate * gain * np.minimum(at_the_threshold, onward[STOPPED, queue.threshold - 1] / max(gain, 1)),
            long_share * at_a_start,
            stall_worth,
            self.tilt.defence,
            *self._aims(after[ORDINARY], onward[ORDINARY]),
        )

    def _events(self) -> sparse.csr_array:
        environment = self.environment
        source, size, target = np.nonzero(environment.chances)
        found, states = np.arange(environment.levels)[:, None], environment.states
        rows, columns = found * states + source, (found + environment.admitted[:, size]) * states + target
        chances = np.broadcast_to(environment.chances[source, size, target], rows.shape)
        events = sparse.csr_array((chances.ravel(), (rows.ravel(), columns.ravel())), shape=(self.usual.size,) * 2)
        if not self.queue.drops:
            return events
        kept = sparse.diags_array(np.repeat(1 - environment.dropped, states))
        dropped = sparse.kron(sparse.diags_array(environment.dropped), environment.chances.sum(axis=1))
        return sparse.csr_array(kept @ events + dropped)

    def _with_abandonment(self, services: sparse.csr_array, busy: Integers) -> sparse.csr_array:
        queue, levels = self.queue, np.arange(self.environment.levels)
        waiting = np.rint(np.maximum(levels - busy * self.mean_fall, 0))
        rates, states = abandonment_rates(queue, waiting), sparse.eye_array(self.environment.states)
        if not queue.slotted:
            falls = sparse.diags_array((waiting * rates)[1:], offsets=-1)
            return sparse.csr_array(services + sparse.kron(falls, states))
        falls = np.zeros((len(levels),) * 2)
        for level, count, chance in zip(levels, waiting.astype(np.int64), rates, strict=True):
            falls[level, level - count : level + 1] = binomial_masses(count, chance)[::-1]
        return sparse.csr_array(sparse.kron(sparse.csr_array(falls * (falls > 1e-20)), states) @ services)

    def _departures(self, strengths: Integers, states: Array) -> sparse.csr_array:
        """The chances of a slot, or rates, in these states of the environment."""
        if not states.any():
            return sparse.csr_array((self.usual.size,) * 2)
        levels, slotted, taken = self.environment.levels, self.queue.slotted, self.tilt.falls
        rates = self.tilt.completion_rate(STRENGTHS)
        parts, one_more = [], dict[int, tuple[int, Array]]()
        for busy, strength in np.unique(np.column_stack([self.busy, strengths]), axis=0):
            falls = busy * rates[strength] * taken
            if slotted:
                counted, falls = one_more.get(strength, (0, np.ones(1)))
                for _ in range(busy - counted):
                    falls = np.convolve(falls, np.append(1 - rates[strength], rates[strength] * taken[1:]))
                one_more[strength] = busy, falls
            level, fall = np.meshgrid(np.flatnonzero(self.busy == busy), np.flatnonzero(falls))
            parts.append((falls[fall].ravel(), level.ravel(), np.maximum(level - fall, 0).ravel()))
        data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        serving = sparse.csr_array((data, (rows, columns)), shape=(levels, levels))
        available = self.environment.available
        waiting = sparse.kron(sparse.eye_array(levels), sparse.diags_array(1.0 * (slotted & ~available & states)))
        return sparse.csr_array(sparse.kron(serving, sparse.diags_array(1.0 * (available & states))) + waiting)

    def _worth(self, S: sparse.csr_array, unusual: Array, discount: float = 0.0) -> Array:
        A, q = self.events, self.rate
        counted = sparse.diags_array(q * unusual)
        scored, leaving = counted @ (SCALE * self.environment.overflow.ravel()), np.ones(len(q))
        if not self.queue.slotted:
            moves, leaving = counted @ A + S, q + S.sum(axis=1)
        elif self.queue.slot_order == "departures_first":
            moves, scored = S @ (counted @ A + sparse.diags_array(1 - q)), S @ scored
        else:
            moves = counted @ S @ A + sparse.diags_array(1 - q) @ S
        leaving = np.where(leaving > 0, leaving, 1) + discount
        # The slight excess on the diagonal keeps the system regular where the sketch has no way out.
        system = (1 + 1e-12) * sparse.eye_array(len(q)) - sparse.diags_array(1 / leaving) @ moves
        factors = splu(sparse.csc_array(system), permc_spec="NATURAL", diag_pivot_thresh=0)
        return np.maximum(factors.solve(scored / leaving), 0)

    def _by_mode(self, worth: Array, long_share: float) -> Array:
        """Above the last usual level m, the worth is about C (z^n - z^m), with z = exp(theta).

        For a particle that is held up, nothing ends at m, and it is C z^n. An ordinary one may become that, so
        even at a usual level it keeps a floor.
        """
        theta, edge = self.tilt.theta, np.minimum(self.usual.sum(axis=0), len(worth) - 1)
        below = edge - np.arange(len(worth))[:, None]
        beneath = worth[edge, np.arange(len(edge))] * np.exp(-theta * np.maximum(below, 1))
        offset = beneath / max(-math.expm1(-theta), 1 / len(worth))
        return np.array([np.maximum(worth, LEAST_FLOOR * beneath + long_share * offset), worth + offset])

    def _rates(self, S: sparse.csr_array, after: Array, onward: Array) -> tuple[Array, Array]:
        """Events come sooner, and memoryless services end later, by as much as departures lower the worth."""
        plain = np.tile(self.environment.chain.rates, self.environment.levels)
        leaving = S.sum(axis=1)
        kept = np.clip(_ratio(S @ after, leaving * after, 1), 1e-20, 1)
        rate = float(self.tilt.completion_rate(STRENGTHS)[0])
        if not self.queue.slotted:
            return plain + leaving * (1 - kept), kept / self.queue.service_law.moment(1)
        level, busy = (np.repeat(row, self.environment.states) for row in (np.arange(len(self.busy)), self.busy))
        S, worth = self.services, self.rate * onward + (1 - self.rate) * after
        links = S.tocoo()
        gone = np.bincount(links.row, links.data * (level[links.row] - level[links.col]) * worth[links.col], len(level))
        chance = _ratio(gone, (S @ worth) * np.minimum(busy * self.mean_fall, level), rate)
        slowing = np.clip(chance / rate, 1e-20, 1)
        return plain - np.log(kept), -np.log1p(-np.minimum(slowing / self.queue.service_law.moment(1), 1 - 1e-16))

    def _aims(self, after: Array, onward: Array) -> tuple[Integers, Integers, Integers, Array]:
        """Leaves out the outcomes that bring next to none of the worth at any level. Plain draws still reach them."""
        environment = self.environment
        source, size, target = np.nonzero(environment.chances)
        chances = environment.chances[source, size, target]
        landing = np.arange(environment.levels)[:, None] + environment.admitted[:, size]
        kept = (chances * after[landing, target] > 1e-6 * onward[:, source]).any(axis=0) | (chances > 1e-3)
        return np.searchsorted(source[kept], np.arange(environment.states + 1)), size[kept], target[kept], chances[kept]


def _ratio(numerator: Array, denominator: Array, otherwise: float) -> Array:
    return np.divide(numerator, denominator, out=np.full(len(numerator), float(otherwise)), where=denominator > 0)
