"""A service law whose tail is too long to follow, as one with the same head and the same first three moments.

A service that lasts for hundreds of batches leaves the lower levels only through its moments: the queue is long
whichever such service it was. So the tail beyond that is replaced by its Gauss rule of two points (Golub and Welsch,
1969). The first levels, the means and the variances then stay as they were, to within the chance of that tail.
"""

import math
from typing import NamedTuple

import numpy as np

from analytic.markov.mixed_poisson import poisson_breaks
from analytic.markov.quadrature import quadrature_of
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution, Pmf
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue

BATCHES, CUSTOMERS, BULKS, RELAXATIONS = 200, 600, 20, 100  # that a service must last for, to count as long
RARE_ENOUGH, LIKELIEST_TAIL = 1e-10, 1e-4
MOST_LISTED = 500
FEW_STEPS = 1_500  # within these, the head is extended until the tail is rare enough


class Shortened(NamedTuple):
    """The levels below `listed` are not reached by a long service, whose chance is `tail`."""

    law: Distribution
    tail: float
    listed: int


def shortened(queue: Queue, service: Distribution, clock_rate: float, listed: int = 0) -> Shortened:
    """It lists at least so many levels, up to a point."""
    arrivals, kept = queue.arrivals, queue.kept_when_long
    levels = max(CUSTOMERS, BULKS * queue.bulk.largest, BULKS * (queue.threshold - 1), 8 * len(queue.drop_chances))
    levels = max(levels, 8 * min(listed, MOST_LISTED))
    long = max(
        BATCHES / arrivals.batch_rate / kept,
        levels / arrivals.arrival_rate / kept,
        RELAXATIONS * arrivals.relaxation_time,
    )
    while service.chance_above(long) > RARE_ENOUGH and long * clock_rate < FEW_STEPS:
        long *= 2
    breaks = poisson_breaks(int(min(long * clock_rate, 1e7))) / clock_rate
    values, chances = quadrature_of(service).for_smooth(np.append(breaks, long))
    head = values <= long
    if not 0 < (tail := float(chances[~head].sum())) < LIKELIEST_TAIL:
        raise NoExactSolution("with no capacity, the longest times of this server span too many arrivals")
    moments = []  # of the tail's excess over `long`, in that unit
    for order in (1, 2, 3):
        if math.isfinite(whole := service.moment(order) / long**order):
            with np.errstate(over="ignore", invalid="ignore"):
                terms = np.exp(np.log(chances) + order * np.log(values / long))
            unreached = whole - terms.sum()  # a heavy tail holds part of a moment beyond any float
            moments.append((terms[~head].sum() + unreached * (unreached > 1e-12 * whole)) / tail)
    points, shares = _gauss_rule(moments)
    law = Pmf(values=(*values[head], *long * points), probabilities=(*chances[head], *tail * shares))
    return Shortened(law, tail, int(kept * arrivals.arrival_rate * long / (4 if arrivals.phases == 1 else 8)))


def _gauss_rule(moments: list[float]) -> tuple[Array, Array]:
    """Points from 1 on, with as many of the first three moments as are given."""
    mean = moments[0]
    if len(moments) == 1 or (variance := moments[1] - mean**2) <= 0:
        return np.array([mean]), np.ones(1)
    if len(moments) == 2:
        below = mean - 1
    else:
        skew = (moments[2] - 3 * mean * variance - mean**3) / variance
        below = 2 * variance / (skew + math.sqrt(skew**2 + 4 * variance))
    above = variance / below
    return np.array([mean - below, mean + above]), np.array([above, below]) / (above + below)
