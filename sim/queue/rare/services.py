"""The service times and bulk sizes under a tilt, as the kernels draw and value them."""

import math
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array
from queuemodel.phases import stationary_phases
from queuemodel.queue.service_times import ServiceTimes
from sim.draws.alias import AliasArrays, AliasTable
from sim.draws.cells import Cells
from sim.queue.rare.law_tables import LawTables, law_tables
from sim.queue.rare.rule_times import RuleTimes, tilted_rule_times
from sim.queue.rare.tilt import Fluid, Tilt

STRENGTHS = np.linspace(0, 1, 5)  # of the tilt of ordinary services, which is full only once all servers are busy
PLAIN = len(STRENGTHS)  # the row of the law itself
COMMON_STATE = 0.03  # of the share of the commonest
USUAL_CREDIT = 1.5  # a state is not usual if its services raise the log of its worth by more
LONG = 5  # medians; beyond this a service counts as long, and is tilted at any level


class States(NamedTuple):
    """Of correlated service. `table` has a row for each [strength, state], and a last one for the stationary law."""

    table: AliasArrays
    ratios: Array  # [strength, state, next state]
    credits: Array  # the log of what it is worth that the next service has this state


class Services(NamedTuple):
    """`tables` has the laws by size or by state, with a row for each strength.

    A memoryless service has a `rate`, and is drawn afresh for each gap instead.
    """

    tables: LawTables
    rule_times: RuleTimes
    states: States
    mean: float
    rate: float
    bulk_masses: Array
    theta: float  # by which small bulks are favoured
    gamma: float  # 0 for memoryless services, whose remaining time tells nothing
    slot_worth: float  # of a slot that a server wastes
    climbing_rate: float  # of the arrivals under the tilt
    last_levels: float  # from so near the capacity, it may be reached within any one service
    usual_rest: float  # the mean of what is left of an ordinary service
    long: float
    filling: float  # the time from which one service fills the buffer
    fluid: Fluid
    customers_a_credit: float  # 1 / theta
    events_a_service: float
    tempers: Array  # the shares of theta from 0 up to 1
    tempered_gammas: Array  # the share of gamma that goes with each


def tilted_services(tilt: Tilt, longest_gap: float) -> tuple[Services, float]:
    """The tables, and the tilted chance of a service that makes a usual level unusual.

    `longest_gap` is the mean time to the next event, in the quietest state of the environment.
    """
    cells, rate, times = tilt.cells, tilt.memoryless_rate, tilt.queue.service_times
    gamma, filling = 0.0 if rate else tilt.gamma, tilt.filling(tilt.theta, tilt.gamma)
    long = min(LONG * cells.median, filling)
    ordinary = np.minimum(cells.middle, long)
    usual_rest = float(cells.mass @ (ordinary * (ordinary - tilt.queue.slotted)) / (2 * cells.mass @ ordinary))
    if tilt.fluid.held:
        usual_rest = float(tilt.queue.slotted and tilt.queue.slot_order == "departures_first")

    def log_favour(_law: int, each: Cells) -> Array:
        lengths = np.minimum(each.middle, tilt.longest_attempt)
        beyond = tilt.log_growth(tilt.theta, gamma, lengths) - gamma * np.minimum(lengths, long)
        return beyond + gamma * STRENGTHS[:, None] * np.minimum(lengths, long)

    laws = times.semi_markov[0] or times.by_size
    tables, tilted = law_tables(laws, log_favour, [tilt.defence] * len(laws))
    unusual = gamma * (tables.low - usual_rest) > USUAL_CREDIT
    if tilt.fluid.held:
        unusual = gamma * tables.low > tilt.theta * tilt.fluid.held * (1 + 1e-9)
    long_share = max(float(law[row[: len(law)]].sum()) for law, row in zip(tilted, unusual, strict=True))
    climbing_rate, jump = (
        tilt.growth.tilted_arrivals(tilt.theta) if tilt.theta and tilt.queue.bulk.masses[-1] < 1 else (0.0, 1.0)
    )
    services = Services(
        tables=tables,
        rule_times=tilted_rule_times(tilt, longest_gap),
        states=_tilted_states(tilt),
        mean=tilt.queue.service_law.moment(1),
        rate=rate,
        bulk_masses=np.array(tilt.bulk_masses),
        theta=max(tilt.theta - gamma * _time_a_customer(times), 0.0),
        gamma=gamma,
        slot_worth=math.exp(min(tilt.gamma, 700)) if tilt.queue.slotted else 1.0,
        climbing_rate=climbing_rate,
        last_levels=jump * (8 - 1.5 * math.log(tilt.taken[tilt.taken > 0][0])),
        usual_rest=usual_rest,
        long=float(long),
        filling=min(filling, float(tilt.times.max())) if tilt.restarts else filling,
        fluid=tilt.fluid,
        customers_a_credit=1 / (tilt.theta or 1),
        events_a_service=1 + tilt.queue.arrivals.batch_rate * tilt.queue.service_law.moment(1),
        tempers=tilt.tempers,
        tempered_gammas=tilt.gammas(tilt.theta, tilt.gamma) / tilt.gamma if tilt.gamma else tilt.tempers,
    )
    return services, long_share


def _time_a_customer(times: ServiceTimes) -> float:
    """About what each one adds to a service."""
    laws = times.by_size
    return times.bulk.per_customer + max(laws[-1].moment(1) - laws[0].moment(1), 0) / max(len(laws) - 1, 1)


def _tilted_states(tilt: Tilt) -> States:
    """The next state is favoured by its worth. A rare one is favoured at any level, as a long service is."""
    moves = tilt.queue.service_times.semi_markov[1]
    stationary = stationary_phases(moves)
    worths = np.maximum(tilt.by_state(tilt.theta, tilt.gamma)[1], 1e-200) if len(moves) > 1 else np.ones(1)
    worths /= worths[stationary >= COMMON_STATE * stationary.max()].max()
    tilted = moves * np.maximum(worths, 1) * np.minimum(worths, 1) ** STRENGTHS[:, None, None]
    tilted = (1 - tilt.defence) * tilted / tilted.sum(axis=2, keepdims=True) + tilt.defence * moves
    sampled = np.concatenate([tilted, moves[None]])
    return States(
        table=AliasTable(np.vstack([*sampled, stationary])).arrays,
        ratios=moves / np.maximum(sampled, math.ulp(0.0)),
        credits=np.log(worths),
    )
