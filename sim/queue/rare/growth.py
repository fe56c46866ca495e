"""How fast E[exp(theta * arrivals)] grows, per unit of the time in which the servers are available."""

import math

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions import Exponential
from queuemodel.queue import Queue
from sim.draws.cells import cells_of, outliers

RARE_STATE = 0.03  # of the share of the commonest


class ArrivalGrowth:
    """A batch counts for at most `climb`. If `common_only`, rare phases, outages and batch sizes count for nothing.

    The growth is net of those who abandon from the line as it is halfway up the climb.
    """

    def __init__(self, queue: Queue, climb: float, common_only: bool = False) -> None:
        self.queue, self.climb, self.rarest = queue, climb, RARE_STATE * common_only
        arrivals, outages = queue.arrivals, queue.interruptions
        self.batch_law = arrivals.batch_sizes[1:] / arrivals.batch_sizes[1:].sum()  # from the size 1
        rare_batches = 1 + np.flatnonzero(outliers(np.arange(1.0, len(self.batch_law) + 1), self.batch_law)[2])
        self.sizes = np.minimum(np.arange(len(arrivals.matrices)), climb)
        self.sizes[rare_batches] *= not common_only
        of_outages = outages.stationary if outages else np.ones(1)
        self.states = np.kron(self._counted(arrivals.stationary), self._counted(of_outages))  # of the environment
        shares = np.kron(arrivals.stationary, of_outages)
        self.waiting = max((queue.capacity or 0) - climb / 2 - queue.servers, 0)
        self.abandonment = float(abandonment_rates(queue, np.array([self.waiting]))[0]) if queue.patience else 0.0
        self.left_out = float(shares[~self.states].sum() + arrivals.batch_sizes[rare_batches].sum() * common_only)

    def rate(self, theta: float) -> float:
        """The Perron root r of sum_k exp(theta k) D_k, with the outages then censored out.

        With M = r I + T for their chain T, or r T in slots, that is the Perron root of M[up, up] + M[up, down] N
        M[down, up], where N is (-M[down, down])^-1 or (I - M[down, down])^-1. In slots the rate is its logarithm.
        """
        queue = self.queue
        phases = np.flatnonzero(self._counted(queue.arrivals.stationary))
        weighted = np.tensordot(np.exp(theta * self.sizes), queue.arrivals.matrices, 1)
        root = _perron_root(weighted[np.ix_(phases, phases)])
        each = self.abandonment * math.expm1(-theta)
        root = max(root * (1 + each) ** self.waiting, 1e-300) if queue.slotted else root + self.waiting * each
        if (outages := queue.interruptions) and outages.availability < 1:
            moves = root * outages.matrix if queue.slotted else outages.matrix + root * np.eye(len(outages.matrix))
            available = np.array(outages.available)
            up = np.flatnonzero(available & (outages.stationary > 0))
            down = np.flatnonzero(~available & self._counted(outages.stationary))
            staying = moves[np.ix_(down, down)] - queue.slotted * np.eye(len(down))
            if len(down) and _perron_root(staying) >= 0:
                return math.inf
            returns = moves[np.ix_(up, down)] @ np.linalg.solve(-staying, moves[np.ix_(down, up)])
            root = _perron_root(moves[np.ix_(up, up)] + returns)
        return math.log(root) if queue.slotted else root

    def if_independent(self, thetas: Array) -> Array:
        """In proportion to the rate at each, if only the common batches came, and independently."""
        common = np.flatnonzero(self.batch_law >= self.batch_law.max() / 1000)
        growths = np.expm1(np.outer(thetas, np.minimum(common + 1, self.climb))) @ self.batch_law[common]
        return np.log1p(self.queue.arrivals.batch_rate * growths) if self.queue.slotted else growths

    def tilted_arrivals(self, theta: float) -> tuple[float, float]:
        """Their rate and the size of a batch, from the first two derivatives of the growth."""
        step = theta / 1000
        low, middle, high = (self.rate(theta - count * step) for count in (2, 1, 0))
        rate = max(high - middle, 1e-300) / step
        return rate, float(np.clip((high - 2 * middle + low) / step**2 / rate, 1, self.queue.arrivals.max_batch))

    def _counted(self, stationary: Array) -> Array:
        return stationary > self.rarest * stationary.max()


def abandonment_rates(queue: Queue, waiting: Array) -> Array:
    """The mean hazard of each customer, over the time in which a line of that length forms or is served."""
    assert queue.patience is not None
    if isinstance(queue.patience, Exponential):
        return np.full(len(waiting), 1 / queue.patience.mean)
    cells = cells_of(queue.patience)
    waits = np.maximum(np.maximum(waiting, 1) / max(queue.arrivals.arrival_rate, queue.service_capacity), queue.slotted)
    passed = np.searchsorted(cells.middle, waits, "right")
    gone, spent = (np.append(0, np.cumsum(each))[passed] for each in (cells.mass, cells.mass * cells.middle))
    rates = gone / np.maximum(spent + waits * (1 - gone), 1e-300)
    return np.minimum(rates, 1) if queue.slotted else rates


def _perron_root(matrix: Array) -> float:
    scale = abs(matrix).max()
    return float(np.linalg.eigvals(matrix / scale).real.max() * scale) if scale else 0.0
