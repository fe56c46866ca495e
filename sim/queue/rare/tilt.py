"""The exponential tilt under which a queue climbs to its capacity in its likeliest way.

The exponent theta of Cramer and Lundberg, per customer, and the rate gamma, per unit of one server's time, solve

    E[g(S)] E[exp(-theta B)] = 1        for a service time S and a bulk size B, with g(s) = exp(gamma s),
    servers * gamma = the rate at which E[exp(theta * arrivals)] grows, per unit of available time.

A long service needs less of a tilt to climb the K levels, and none once it fills the buffer by itself. So g is the
least of Chernoff's bounds over the weaker tilts, which gives a tilt to heavy tails and rare long services too:

    log g(s) = min over 0 <= a <= 1 of  (1 - a) theta K + gamma(a theta) s.

Where customers abandon, no service fills the buffer, and theta K gives way to the most that stopped servers gain.

Where the times vary, the first equation asks that the matrix E[g(S(i, B)) exp(-theta B)] P[i, j], over the states of
the service, have the spectral radius 1.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from queuemodel.arrays import Array
from queuemodel.distributions import Distribution, Exponential, Geometric
from queuemodel.queue import Queue
from queuemodel.queue.service_capacity import service_capacity
from sim.draws.cells import cells_of
from sim.queue.estimation.heavy_tails import has_free_tail, servers_to_overload
from sim.queue.rare.growth import ArrivalGrowth

MOST_EXPONENT, DEEPEST = 40.0, 690.0  # for one customer, and for the whole climb
RIVAL = 1e4  # a way to the loss is ignored only if it is so many times less likely than another
MUCH_DROPPED = 0.05
TEMPERS = 16  # the weaker tilts that are tried with one server


class Fluid(NamedTuple):
    """What makes up the level of `large_bulks.py`. All is 0 where the level is the number in the system."""

    held: float = 0.0  # H
    start: float = 0.0  # the level that a usual start leads to
    halfway: float = 0.0  # from there to a loss
    a_slot: float = 0.0  # by how much the level falls in one
    leaving: float = 0.0  # the same, if that comes right after the batch
    pieces: Array = np.zeros((0, 3))  # each is a constant, and the factors of the waiting and of the time that remains


class Tilt:
    """`climb` is the number of levels from the usual ones to the capacity. Without one, nothing is tilted.

    It takes `stalled` long services at once to fill the buffer: by default, as many as leave the rest overloaded.
    `most` bounds theta.
    """

    def __init__(
        self, queue: Queue, climb: float | None, stalled: int | None = None, most: float = MOST_EXPONENT
    ) -> None:
        self.queue, self.climb, self.cells = queue, climb or 1.0, cells_of(queue.service_law)
        self.top = losing_level(queue)
        self.defence = float(np.clip(1 / self.climb, 0.002, 0.1))  # the share of plain draws, which bounds the weights
        masses = queue.bulk.masses
        self.bulk_masses = masses[: int((np.cumsum(masses[::-1]) > 1e-17).sum())]
        self.taken = np.append(0, self.bulk_masses[1:]) / self.bulk_masses[1:].sum()
        self.mean_bulk = float(self.taken @ np.arange(len(self.taken)))
        self.falls, self.fluid = self.taken, Fluid()  # the former is the law of a departure in the sketch
        self.stalled = stalled or servers_to_overload(queue)
        self.climb_a_server = max(self.climb / self.stalled, 3 * self.mean_bulk)
        self.memoryless_rate = 0.0 if queue.service_times.vary else memoryless_rate(queue.service_law, queue.slotted)
        self.restarts = queue.restarts and not self.memoryless_rate
        self.longest_attempt = 3 * _mean_uptime(queue) if self.restarts else math.inf
        self.times = np.minimum(self.cells.middle, self.longest_attempt)
        varies = queue.servers == 1 and len(self.cells.mass) > 1 and not self.memoryless_rate
        self.tempers = np.linspace(0, 1, TEMPERS + 1 if varies or queue.vacations else 2)
        self.theta, self.growth = 0.0, ArrivalGrowth(queue, self.climb)
        self.most_gain = math.inf  # the log of the factor by which stopping the servers raises the worth
        if climb and (queue.load < 1 or queue.patience):
            theta, self.growth = self._chosen_exponent()
            self.theta = min(theta, most)
        self.gamma = self._gamma_at(self.theta) if self.theta else 0.0

    def has_rival_paths(self) -> bool:
        """Whether long services on different numbers of servers may each explain the loss. One tilt serves but one."""
        if self.stalled == 1 or self.memoryless_rate or not self.cells.long.any():
            return False
        one, every = (Tilt(self.queue, self.climb, stalled).theta for stalled in (1, self.queue.servers))
        return self.climb * (every - one) > 0.1

    def reaches_past_the_cells(self) -> bool:
        """Whether the loss comes from services so far out in the tail that the law could not be followed there."""
        logs = np.log(self.cells.mass) + self.log_growth(self.theta, self.gamma)
        return has_free_tail(self.queue.service_law) and bool(logs[-1] - logsumexp(logs) > -math.log(100 * self.climb))

    def completion_rate(self, strength: Array) -> Array:
        """The rate, or chance a slot, of a memoryless server that is like ours at this strength of the tilt."""
        queue, outages = self.queue, self.queue.interruptions
        plain = queue.service_capacity / queue.servers / self.mean_bulk / (outages.availability if outages else 1)
        tilted = plain
        capped = self._only_absences_matter()  # the sketch must then still have the slope theta
        if self.theta and (capped or not self.memoryless_rate):
            gamma = max(self.growth.rate(self.theta) / queue.servers, self.gamma / 1000) if capped else self.gamma
            slowing = -math.expm1(-gamma) if queue.slotted else gamma
            tilted = slowing / -math.expm1(self._log_bulk_transform(self.theta))
            if self.restarts:
                tilted *= plain * self.mean_bulk / service_capacity(queue.service_times, None, queue.slotted)
        return np.minimum(plain ** (1 - strength) * tilted**strength, 1 if queue.slotted else math.inf)

    def _only_absences_matter(self) -> bool:
        """Whether any other way to a loss lies below the range of floats."""
        return self.queue.vacations is not None and self.theta * self.climb > 0.99 * DEEPEST

    @cached_property
    def _absence_growth(self) -> ArrivalGrowth:
        return ArrivalGrowth(self.queue.replace(interruptions=None), self.climb)

    def _chosen_exponent(self) -> tuple[float, ArrivalGrowth]:
        """A rare phase, outage or batch lowers the exponent. The sketch sees those by itself, but not the services.

        So if the common states may also explain the loss, the services are tilted as they would be for those.
        """
        most = min(DEEPEST / self.climb, MOST_EXPONENT)
        overall, common_growth = self._exponent(self.growth, most), ArrivalGrowth(self.queue, self.climb, True)
        if common_growth.left_out and not self.memoryless_rate:
            common = self._exponent(common_growth, most)
            if 1 < self.climb * (common - overall) < math.log(RIVAL / common_growth.left_out):
                return common, common_growth
        return overall, self.growth

    def _exponent(self, growth: ArrivalGrowth, most: float) -> float:
        """By bisection on a log scale, from below: a rare phase or outage puts a pole just above the root."""
        low, high = 1e-9, most
        for _ in range(24):
            middle = math.sqrt(low * high)
            gamma = growth.rate(middle) / self.queue.servers
            low, high = (middle, high) if self._log_balance(middle, gamma) < 0 else (low, middle)
        return low

    def _gamma_at(self, theta: float) -> float:
        high = theta * self.mean_bulk / float(self.cells.mass @ self.times)
        while self._log_balance(theta, high) < 0:
            high *= 2
        return float(brentq(lambda gamma: min(self._log_balance(theta, gamma), 1), 0, high, xtol=1e-12 * high))

    def _log_balance(self, theta: float, gamma: float) -> float:
        """The log of E[g(S)] E[exp(-theta B)], with the slots that are lost to bulks of size 0."""
        empty = self.bulk_masses[0]
        if gamma == math.inf or (empty and gamma + math.log(empty) >= 0):
            return math.inf
        wasted = math.log1p(-empty) - math.log1p(-empty * math.exp(gamma)) if empty else 0.0
        if self.queue.service_times.vary:
            return wasted + self.by_state(theta, gamma)[0]
        growth = self.log_growth(theta, gamma)
        return float(logsumexp(growth + np.log(self.cells.mass))) + wasted + self._log_bulk_transform(theta)

    def by_state(self, theta: float, gamma: float) -> tuple[float, Array]:
        """The log of that matrix's spectral radius, and its right eigenvector: what each state is worth."""
        times, sizes = self.queue.service_times, np.flatnonzero(self.taken)
        laws, moves = times.semi_markov
        classes = np.minimum(sizes, times.alike_from)
        logs = np.full(len(moves), -math.inf)
        for size in np.unique(classes).tolist():
            bulks = logsumexp(np.log(self.taken[sizes]) - theta * sizes, b=classes == size)
            for state, law in enumerate(laws or [times.law_for(size)]):
                cells = cells_of(law)
                lengths = np.minimum(cells.middle + size * times.bulk.per_customer, self.longest_attempt)
                growth = logsumexp(self.log_growth(theta, gamma, lengths) + np.log(cells.mass))
                logs[state] = np.logaddexp(logs[state], bulks + growth)
        values, vectors = np.linalg.eig(np.exp(np.maximum(logs - logs.max(), -600))[:, None] * moves)
        largest = np.argmax(values.real)
        return float(logs.max() + np.log(max(values[largest].real, 1e-300))), abs(vectors[:, largest])

    def gain_of_small_bulks(self) -> float:
        """The most that E[g(S)] of a smaller bulk is of that of the largest."""
        each = [cells_of(law) for law in self.queue.service_times.by_size]
        logs = [logsumexp(self.log_growth(self.theta, self.gamma, cells.middle) + np.log(cells.mass)) for cells in each]
        return math.exp(min(max(logs) - logs[-1], 600))

    def _log_bulk_transform(self, theta: float) -> float:
        sizes = np.flatnonzero(self.taken)
        return float(logsumexp(np.log(self.taken[sizes]) - theta * sizes))

    def filling(self, theta: float, gamma: float, climb: float | None = None) -> float:
        """The length of a service from which the best bound is that with no tilt."""
        return self.tempers[1] * self._gain(theta, climb) / self.gammas(theta, gamma)[1] if gamma > 0 else math.inf

    def _gain(self, theta: float, climb: float | None) -> float:
        return min(theta * (climb or self.climb_a_server), self.most_gain)

    def log_growth(self, theta: float, gamma: float, times: Array | None = None, climb: float | None = None) -> Array:
        """log g at these times, or at each cell. Once the buffer is full, the loss grows in proportion to the time."""
        times = self.times if times is None else times
        if gamma <= 0:
            return np.zeros(len(times))
        offsets, slopes = (1 - self.tempers) * self._gain(theta, climb), self.gammas(theta, gamma)
        least = (offsets[:, None] + slopes[:, None] * times).min(axis=0)
        return least + np.log(np.maximum(times / self.filling(theta, gamma, climb), 1))

    def gammas(self, theta: float, gamma: float) -> Array:
        """For each temper. The true growth would not do: beside the pole of a rare phase, all its shares are near 0."""
        growths = self.growth.if_independent(self.tempers * min(theta, self.most_gain / self.climb))
        if self._only_absences_matter():
            growths = np.array([self._absence_growth.rate(temper * theta) for temper in self.tempers])
        return gamma * growths / growths[-1]


def losing_level(queue: Queue) -> int:
    """Where a climb ends: at the capacity, or where a good share of the batches is dropped."""
    assert queue.capacity is not None
    return int(np.flatnonzero(queue.drop_chances >= MUCH_DROPPED).min(initial=queue.capacity))


def memoryless_rate(law: Distribution | None, slotted: bool) -> float:
    """The rate of the exponential time that gives this law, rounded up in slotted time; else 0."""
    if isinstance(law, Geometric) and slotted and law.mean > 1:
        return -math.log1p(-law.success)
    return 1 / law.mean if isinstance(law, Exponential) else 0.0


def _mean_uptime(queue: Queue) -> float:
    outages = queue.interruptions
    assert outages is not None
    up = np.array(outages.available)
    stops = float(outages.stationary[up] @ outages.matrix[np.ix_(up, ~up)].sum(axis=1))
    return outages.availability / stops if stops else math.inf
