"""The service times and bulk sizes under a tilt, as the kernels draw and value them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from queuemodel.arrays import Array
from sim.draws.alias import AliasArrays, AliasTable
from sim.rare.tilt import Tilt

STRENGTHS = np.linspace(0, 1, 5)  # of the tilt of ordinary services, which is full only once all servers are busy
PLAIN = len(STRENGTHS)  # the row of the law itself
LONG = 5  # medians; beyond this a service counts as long, and is tilted at any level


class Services(NamedTuple):
    """`table` has a row over the law's cells for each strength.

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


def tilted_services(tilt: Tilt) -> tuple[Services, Array]:
    """The tables, and the tilted law over the cells, at full strength."""
    cells, rate = tilt.cells, tilt.memoryless_rate
    gamma, filling = 0.0 if rate else tilt.gamma, tilt.filling(tilt.theta, tilt.gamma)
    long = min(LONG * cells.median, filling)
    ordinary = np.minimum(cells.middle, long)
    beyond = tilt.log_growth(tilt.theta, gamma) - gamma * np.minimum(tilt.times, long)
    logs = np.log(cells.mass) + beyond + gamma * STRENGTHS[:, None] * np.minimum(tilt.times, long)
    tilted = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
    sampled = np.vstack([(1 - tilt.defence) * tilted + tilt.defence * cells.mass, cells.mass])
    climbing_rate, jump = (
        tilt.growth.tilted_arrivals(tilt.theta) if tilt.theta and tilt.queue.bulk.masses[-1] < 1 else (0.0, 1.0)
    )
    services = Services(
        table=AliasTable(sampled).arrays,
        ratios=cells.mass / np.maximum(sampled, math.ulp(0.0)),
        low=cells.low,
        width=cells.width,
        whole=tilt.queue.service.is_whole,
        rate=rate,
        bulk_masses=np.array(tilt.bulk_masses),
        theta=tilt.theta,
        gamma=gamma,
        slot_worth=math.exp(min(tilt.gamma, 700)) if tilt.queue.slotted else 1.0,
        climbing_rate=climbing_rate,
        last_levels=jump * (8 - 1.5 * math.log(tilt.taken[tilt.taken > 0][0])),
        usual_rest=float(cells.mass @ (ordinary * (ordinary - tilt.queue.slotted)) / (2 * cells.mass @ ordinary)),
        long=float(long),
        filling=min(filling, float(tilt.times.max())) if tilt.restarts else filling,
        tempers=tilt.tempers,
        tempered_gammas=tilt.gammas(tilt.theta, gamma) / gamma if gamma else tilt.tempers,
    )
    return services, tilted[-1]
