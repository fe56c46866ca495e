"""The state-dependent rules' times under a tilt. A vacation or a setup counts as a service on all servers."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from queuemodel.arrays import Array
from queuemodel.distributions import Deterministic, Distribution
from sim.draws.cells import Cells, cells_of
from sim.queue.draws.streams import Purpose, rule_laws
from sim.queue.engines.compiled.station import FIRST_VACATION, row_of
from sim.queue.rare.growth import ArrivalGrowth
from sim.queue.rare.law_tables import LawTables, law_tables
from sim.queue.rare.tilt import Tilt, memoryless_rate

TILTED, UNTILTED = range(2)  # the rows of each law


class RuleTimes(NamedTuple):
    """`tables` has a law for each row of draws up to the last vacation's.

    A setup that has yet to be drawn adds its credit to the log of a particle's worth, and so does a vacation with the
    setup after it.
    """

    tables: LawTables
    patience_rate: float  # 0 unless it is memoryless, and then no deadlines are kept
    gamma: float  # the growth of the worth with the time for which the servers stay away
    filling: float  # the time from which one absence fills the buffer
    mean_setup: float
    vacation_credit: float
    setup_credit: float


def tilted_rule_times(tilt: Tilt, longest_gap: float) -> RuleTimes:
    queue, theta = tilt.queue, tilt.theta
    given = {key: law for key, law in rule_laws(queue).items() if key[0] != Purpose.SERVICE_BY_SIZE}
    rows = {row_of(key, 0): key for key in given}
    laws: list[Distribution] = [Deterministic(value=0)] * (max(rows, default=0) + 1)
    for row, key in rows.items():
        laws[row] = given[key]
    climb, gamma = max(tilt.top - queue.threshold, 1), 0.0
    if theta and queue.vacations:  # these times run during outages too
        gamma = ArrivalGrowth(queue.replace(interruptions=None), tilt.climb, bool(tilt.growth.rarest)).rate(theta)

    def log_growth(cells: Cells, longer_by: float = 0.0) -> Array:
        return tilt.log_growth(theta, gamma, cells.middle + longer_by, climb)

    def log_favour(row: int, cells: Cells) -> Array:
        holds_up = row in rows and rows[row][0] in (Purpose.VACATION, Purpose.SETUP)
        return log_growth(cells)[None] * holds_up

    def plain_share(row: int) -> float:
        """Of all the vacations in one gap, any may be the long one. So only one in twice as many is tilted."""
        vacations = queue.vacations.in_a_row if queue.vacations else ()
        if row < FIRST_VACATION:
            return 0.5
        repeated = longest_gap / vacations[-1].moment(1) if queue.vacations and queue.vacations.repeats else 0.0
        return 1 - 0.5 / (len(vacations) + repeated)

    def credit(purpose: Purpose, longer_by: float) -> float:
        each = [cells_of(law) for key, law in given.items() if key[0] == purpose]
        return max((float(logsumexp(np.log(cells.mass) + log_growth(cells, longer_by))) for cells in each), default=0.0)

    setup = given.get((Purpose.SETUP, 0))
    mean_setup, setup_credit = setup.moment(1) if setup else 0.0, credit(Purpose.SETUP, 0.0)
    return RuleTimes(
        tables=law_tables(laws, log_favour, [plain_share(row) for row in range(len(laws))])[0],
        patience_rate=memoryless_rate(queue.patience, queue.slotted),
        gamma=gamma,
        filling=tilt.filling(theta, gamma, climb) if gamma else math.inf,
        mean_setup=mean_setup,
        vacation_credit=max(credit(Purpose.VACATION, mean_setup), setup_credit),
        setup_credit=setup_credit,
    )
