"""The exponential tilt under which a queue climbs to its capacity in its likeliest way.

Lundberg's exponent theta, per customer, and the rate gamma, per unit of one server's time, solve

    E[g(S)] E[exp(-theta B)] = 1        for a service time S and a bulk size B, with g(s) = exp(gamma s),
    servers * gamma = the rate at which E[exp(theta * arrivals)] grows, per unit of available time.

A long service needs less of a tilt to climb the K levels, and none once it fills the buffer by itself. So g is the
least of Chernoff's bounds over the weaker tilts, which gives a tilt to heavy tails and rare long services too:

    log g(s) = min over 0 <= a <= 1 of  (1 - a) theta K + gamma(a theta) s.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from queuemodel.distributions import Exponential, Geometric
from queuemodel.fields import Array, Integers
from queuemodel.load import service_capacity
from queuemodel.queue import Queue
from sim.draws.alias import AliasArrays, AliasTable
from sim.draws.cells import cells_of, outliers
from sim.heavy_tails import has_free_tail, servers_to_overload

STRENGTHS = np.linspace(0, 1, 5)  # of the tilt of ordinary services, which is full only once all servers are busy
PLAIN = len(STRENGTHS)  # the row of the law itself
LONG = 5  # medians; beyond this a service counts as long, and is tilted at any level
MOST_EXPONENT = 40.0
RARE_STATE = 0.03  # of the share of the commonest
RIVAL = 1e4  # a way to the loss is ignored only if it is so many times less likely than another
TEMPERS = 16  # the weaker tilts that are tried with one server


class Services(NamedTuple):
    """How the kernels draw and value services. `table` has a row over the law's cells for each strength.

    A memoryless service has a `rate`, and is drawn afresh for each gap instead.
    """

    table: AliasArrays
    ratios: Array  # [row, cell]: the likelihood ratio
    low: Array
    width: Array
    whole: bool
    rate: float
    bulk_masses: Array
    theta: float
    gamma: float  # 0 for memoryless services, whose remaining time tells nothing
    slot_worth: float  # of a slot that a server wastes
    climbing_rate: float  # of the arrivals under the tilt
    last_levels: float  # from so near the capacity, it may be reached within any one service
    usual_rest: float  # the mean of what is left of an ordinary service
    long: float
    filling: float  # the time from which one service fills the buffer
    tempers: Array  # the shares of theta from 0 up to 1
    tempered_gammas: Array  # the share of gamma that goes with each


class Tilt:
    """`climb` is the number of levels from the usual ones to the capacity. Without one, nothing is tilted.

    It takes `stalled` long services at once to fill the buffer: by default, as many as leave the rest overloaded.
    `most` bounds theta.
    """

    def __init__(
        self, queue: Queue, climb: float | None, stalled: int | None = None, most: float = MOST_EXPONENT
    ) -> None:
        self.queue, self.climb, self.cells = queue, climb or 1.0, cells_of(queue.service)
        self.defence = float(np.clip(1 / self.climb, 0.002, 0.1))  # the share of plain draws, which bounds the weights
        masses = queue.bulk.masses
        self.bulk_masses = masses[: int((np.cumsum(masses[::-1]) > 1e-17).sum())]
        self.taken = np.append(0, self.bulk_masses[1:]) / self.bulk_masses[1:].sum()
        self.mean_bulk = float(self.taken @ np.arange(len(self.taken)))
        self.stalled = stalled or servers_to_overload(queue)
        self.climb_a_server = max(self.climb / self.stalled, 3 * self.mean_bulk)
        self.restarts = queue.restarts and not _memoryless_rate(queue)
        self.times = np.minimum(self.cells.middle, 3 * _mean_uptime(queue) if self.restarts else math.inf)
        varies = queue.servers == 1 and len(self.cells.mass) > 1 and not _memoryless_rate(queue)
        self.tempers = np.linspace(0, 1, TEMPERS + 1 if varies else 2)
        self.theta, self.rarest = 0.0, 0.0
        if climb and queue.load < 1:
            self._choose_exponent(most)
        self.gamma = self._gamma_at(self.theta) if self.theta else 0.0

    def has_rival_paths(self) -> bool:
        """Whether long services on different numbers of servers may each explain the loss. One tilt serves but one."""
        if self.stalled == 1 or not self.cells.long.any():
            return False
        one, every = (Tilt(self.queue, self.climb, stalled).theta for stalled in (1, self.queue.servers))
        return self.climb * (every - one) > 0.1

    def reaches_past_the_cells(self) -> bool:
        """Whether the loss comes from services so far out in the tail that the law could not be followed there."""
        logs = np.log(self.cells.mass) + self._log_growth(self.theta, self.gamma)
        return has_free_tail(self.queue.service) and bool(logs[-1] - logsumexp(logs) > -math.log(100 * self.climb))

    def completion_rate(self, strength: Array) -> Array:
        """The rate, or chance a slot, of a memoryless server that is like ours at this strength of the tilt."""
        queue, outages = self.queue, self.queue.interruptions
        plain = queue.service_capacity / queue.servers / self.mean_bulk / (outages.availability if outages else 1)
        tilted = plain
        if self.theta and not _memoryless_rate(queue):
            slowing = -math.expm1(-self.gamma) if queue.slotted else self.gamma
            tilted = slowing / -math.expm1(self._log_bulk_transform(self.theta))
            if self.restarts:
                tilted *= plain * self.mean_bulk / service_capacity(queue.service, queue.bulk, None, queue.slotted)
        return np.minimum(plain ** (1 - strength) * tilted**strength, 1 if queue.slotted else math.inf)

    def services(self) -> tuple[Services, Array]:
        """Also the tilted law over the cells, at full strength."""
        cells, rate = self.cells, _memoryless_rate(self.queue)
        gamma, filling = 0.0 if rate else self.gamma, self._filling(self.theta, self.gamma)
        long = min(LONG * cells.median, filling)
        ordinary = np.minimum(cells.middle, long)
        beyond = self._log_growth(self.theta, gamma) - gamma * np.minimum(self.times, long)
        logs = np.log(cells.mass) + beyond + gamma * STRENGTHS[:, None] * np.minimum(self.times, long)
        tilted = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
        sampled = np.vstack([(1 - self.defence) * tilted + self.defence * cells.mass, cells.mass])
        climbing_rate, jump = self._tilted_arrivals()
        services = Services(
            table=AliasTable(sampled).arrays,
            ratios=cells.mass / np.maximum(sampled, math.ulp(0.0)),
            low=cells.low,
            width=cells.width,
            whole=self.queue.service.is_whole,
            rate=rate,
            bulk_masses=np.array(self.bulk_masses),
            theta=self.theta,
            gamma=gamma,
            slot_worth=math.exp(min(self.gamma, 700)) if self.queue.slotted else 1.0,
            climbing_rate=climbing_rate,
            last_levels=jump * (8 - 1.5 * math.log(self.taken[self.taken > 0][0])),
            usual_rest=float(cells.mass @ (ordinary * (ordinary - self.queue.slotted)) / (2 * cells.mass @ ordinary)),
            long=float(long),
            filling=min(filling, float(self.times.max())) if self.restarts else filling,
            tempers=self.tempers,
            tempered_gammas=self._gammas(self.theta, gamma) / gamma if gamma else self.tempers,
        )
        return services, tilted[-1]

    def _tilted_arrivals(self) -> tuple[float, float]:
        """Their rate and the size of a batch, from the first two derivatives of their growth."""
        if not self.theta or self.queue.bulk.masses[-1] == 1:
            return 0.0, 1.0
        step = self.theta / 1000
        low, middle, high = (self._arrival_growth(self.theta - count * step) for count in (2, 1, 0))
        rate = max(high - middle, 1e-300) / step
        return rate, float(np.clip((high - 2 * middle + low) / step**2 / rate, 1, self.queue.arrivals.max_batch))

    def common_states(self) -> Array:
        """Of the environment: those whose queue the tilt describes."""
        outages = self.queue.interruptions
        return np.kron(
            self._among(self.queue.arrivals.stationary), self._among(outages.stationary) if outages else [True]
        )

    def _among(self, stationary: Array) -> Array:
        return stationary > self.rarest * stationary.max()

    @cached_property
    def _rare_batches(self) -> Integers:
        chances = self.queue.arrivals.batch_sizes[1:]
        return 1 + np.flatnonzero(outliers(np.arange(1.0, len(chances) + 1), chances / chances.sum())[2])

    def _choose_exponent(self, most: float) -> None:
        """A rare phase, outage or batch lowers the exponent. The sketch sees those by itself, but not the services.

        So if the common states may also explain the loss, the services are tilted as they would be for those.
        """
        queue, overall = self.queue, self._exponent()
        self.theta, self.rarest = min(overall, most), RARE_STATE
        shares = np.kron(queue.arrivals.stationary, queue.interruptions.stationary if queue.interruptions else [1.0])
        rare = shares[~self.common_states()].sum() + queue.arrivals.batch_sizes[self._rare_batches].sum()
        if rare and not _memoryless_rate(queue):
            common = self._exponent()
            if 1 < self.climb * (common - overall) < math.log(RIVAL / rare):
                self.theta = min(common, most)
                return
        self.rarest = 0.0

    def _exponent(self) -> float:
        """By bisection on a log scale, from below: a rare phase or outage puts a pole just above the root."""
        low, high = 1e-9, min(690 / self.climb, MOST_EXPONENT)
        for _ in range(24):
            middle = math.sqrt(low * high)
            gamma = self._arrival_growth(middle) / self.queue.servers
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
        growth = self._log_growth(theta, gamma)
        return float(logsumexp(growth + np.log(self.cells.mass))) + wasted + self._log_bulk_transform(theta)

    def _log_bulk_transform(self, theta: float) -> float:
        sizes = np.flatnonzero(self.taken)
        return float(logsumexp(np.log(self.taken[sizes]) - theta * sizes))

    def _filling(self, theta: float, gamma: float) -> float:
        """The length of a service from which the best bound is that with no tilt."""
        return self.tempers[1] * theta * self.climb_a_server / self._gammas(theta, gamma)[1] if gamma > 0 else math.inf

    def _log_growth(self, theta: float, gamma: float) -> Array:
        """log g at each cell. Once the buffer is full, the loss grows in proportion to the time."""
        if gamma <= 0:
            return np.zeros(len(self.times))
        offsets, slopes = (1 - self.tempers) * theta * self.climb_a_server, self._gammas(theta, gamma)
        least = (offsets[:, None] + slopes[:, None] * self.times).min(axis=0)
        return least + np.log(np.maximum(self.times / self._filling(theta, gamma), 1))

    def _gammas(self, theta: float, gamma: float) -> Array:
        """For each temper, as if only the common batches came, and independently.

        The true growth would not do: beside the pole that a rare phase or outage makes, all its shares are near 0.
        """
        arrivals = self.queue.arrivals
        chances = arrivals.batch_sizes[1:] / arrivals.batch_sizes[1:].sum()
        common = np.flatnonzero(chances >= chances.max() / 1000)
        growths = np.expm1(np.outer(self.tempers * theta, np.minimum(common + 1, self.climb))) @ chances[common]
        growths = np.log1p(arrivals.batch_rate * growths) if self.queue.slotted else growths
        return gamma * growths / growths[-1]

    def _arrival_growth(self, theta: float) -> float:
        """The Perron root of sum_k exp(theta k) D_k, with the outages then censored out."""
        queue, D = self.queue, self.queue.arrivals.matrices
        live = np.flatnonzero(self._among(queue.arrivals.stationary))
        sizes = np.minimum(np.arange(len(D)), self.climb)
        sizes[self._rare_batches] *= not self.rarest
        weighted = np.tensordot(np.exp(theta * sizes), D, 1)
        root = _perron_root(weighted[np.ix_(live, live)])
        if (outages := queue.interruptions) and outages.availability < 1:
            moves = root * outages.matrix if queue.slotted else outages.matrix + root * np.eye(len(outages.matrix))
            available = np.array(outages.available)
            recurrent = self._among(outages.stationary) | (available & (outages.stationary > 0))
            up, down = np.flatnonzero(recurrent & available), np.flatnonzero(recurrent & ~available)
            staying = moves[np.ix_(down, down)] - queue.slotted * np.eye(len(down))
            if len(down) and _perron_root(staying) >= 0:
                return math.inf
            returns = moves[np.ix_(up, down)] @ np.linalg.solve(-staying, moves[np.ix_(down, up)])
            root = _perron_root(moves[np.ix_(up, up)] + returns)
        return math.log(root) if queue.slotted else root


def _perron_root(matrix: Array) -> float:
    scale = abs(matrix).max()
    return float(np.linalg.eigvals(matrix / scale).real.max() * scale) if scale else 0.0


def _memoryless_rate(queue: Queue) -> float:
    """The rate of the exponential time that gives the service, rounded up in slotted time; else 0."""
    law = queue.service
    if isinstance(law, Geometric) and queue.slotted and law.mean > 1:
        return -math.log1p(-law.success)
    return 1 / law.mean if isinstance(law, Exponential) else 0.0


def _mean_uptime(queue: Queue) -> float:
    outages = queue.interruptions
    assert outages is not None
    up = np.array(outages.available)
    stops = float(outages.stationary[up] @ outages.matrix[np.ix_(up, ~up)].sum(axis=1))
    return outages.availability / stops if stops else math.inf
