"""The tilt for servers that take many customers at once.

Their number in the system rises through each service and drops at its end, so it says little of how near a loss is. The
level that does is the fluid one,

    x = waiting + the sum over the servers of  max(taken, H) + (gamma / theta) * the time that remains,

which moves as the length of a queue with single services does. The sketch is then such a queue, with x for its level.

With M = E[g(S)], one service is worth H = log M / theta customers. Every start brings x back to at least 2 H, so a loss
has a chance of about exp(-theta (K - 2 H)). Theta is the tilt, up to Lundberg's, that makes this least. It is smaller
than Lundberg's where two services fill the buffer sooner than a backlog of full bulks does.

If each customer adds the time p to a service, the bulks grow over several services before they are full. A customer
who waits j services before that counts for the share q[j] of one, where q[j + 1] = p gamma(q[j] theta) / theta. The
level is the largest of these linear pieces, as in the subsolutions of Dupuis and Wang (2007).
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from sim.queue.rare.tilt import DEEPEST, MOST_EXPONENT, TEMPERS, Fluid, Tilt

LARGE_BULK = 5  # customers, on average
MOST_PIECES = 30


def has_large_bulks(tilt: Tilt) -> bool:
    """So large that the worth changes much over one service."""
    return tilt.mean_bulk >= LARGE_BULK and tilt.theta * tilt.mean_bulk > 1 and not tilt.queue.patience


class LargeBulkTilt(Tilt):
    """No service counts as memoryless, since the time that remains of it is part of the level."""

    def __init__(self, queue: Queue, climb: float) -> None:
        super().__init__(queue, climb)
        self.climb_a_server = climb / self.stalled
        self.memoryless_rate, self.tempers = 0.0, np.linspace(0, 1, TEMPERS + 1)
        most = self._exponent(self.growth, min(DEEPEST / max(self.growth.sizes.max(), 1), MOST_EXPONENT))
        best = minimize_scalar(self._log_chance_of_a_loss, bounds=(most / 1000, most), method="bounded")
        self.theta = min(most, float(best.x), key=self._log_chance_of_a_loss)
        self.gamma, self.fluid = self._gamma_at(self.theta), self._fluid_at(self.theta)
        fall = math.ceil(self.gamma / self.theta * (1 - 1e-6)) if queue.slotted else 1
        self.falls = np.eye(1, fall + 1, fall)[0]

    def completion_rate(self, strength: Array) -> Array:
        slowing = -math.expm1(-self.gamma) if self.queue.slotted else self.gamma
        rate = slowing / -math.expm1(-self.theta * (len(self.falls) - 1))
        return np.full(len(strength), min(rate, 1.0) if self.queue.slotted else rate)

    def _gamma_at(self, theta: float) -> float:
        return max(self.growth.rate(theta), 0.0) / self.queue.servers

    def _log_chance_of_a_loss(self, theta: float) -> float:
        fluid = self._fluid_at(theta)
        return theta * (fluid.start + fluid.leaving - self.top)

    def _fluid_at(self, theta: float) -> Fluid:
        queue, laws, bulk = self.queue, self.queue.service_times.by_size, self.queue.bulk
        added = bulk.per_customer + max(laws[-1].moment(1) - laws[0].moment(1), 0) / bulk.largest

        def log_worth(tilt: float, gamma: float, taken: float) -> float:
            times = np.maximum(self.times - added * max(self.mean_bulk - taken, 0), 0)
            return float(logsumexp(self.log_growth(tilt, gamma, times) + np.log(self.cells.mass)))

        gamma = self._gamma_at(theta)
        held = max(log_worth(theta, gamma, self.top / 2 / queue.servers) / theta, 1e-9)
        pieces = [(queue.servers * held + (queue.servers - 1) * held / 2, 1.0, gamma / theta)]
        while len(pieces) == 1 or (pieces[-1][1] * self.mean_bulk > 0.1 and len(pieces) < MOST_PIECES):
            base, share, pace = pieces[-1]
            earlier = min(added * pace, share)
            base += log_worth(share * theta, pace * theta, 0) / theta
            pieces.append((base, earlier, self._gamma_at(earlier * theta) / theta if earlier else 0.0))
        gathered = min(bulk.minimum, math.inf if bulk.linger is None else 1 + bulk.linger * queue.arrivals.arrival_rate)
        start = max(base + share * gathered for base, share, _ in pieces)
        a_slot = queue.servers * gamma / theta * queue.slotted
        leaving = a_slot * (queue.slot_order == "arrivals_first")
        start -= a_slot
        return Fluid(held, start, (start + self.top) / 2, a_slot, leaving, np.array(pieces[1:-1]).reshape(-1, 3))
