"""How far the episodes of rare regimes would move an estimate."""

import math
from dataclasses import dataclass

import numpy as np

from queuemodel.arrays import Array
from sim.estimation.statistic import Formula
from sim.tally import Tally

LARGE = 0.3  # errors: episodes that each move an estimate by less are many enough, or do no harm
HARMFUL = 0.6  # errors: what the large ones must add up to
CAUTION = 2.0
BRIEF = 10  # an episode is brief if it lasts for fewer batches


@dataclass(frozen=True)
class Episode:
    """`tally` holds one that was made shorter by the factor `shortened`, where the true one would cost too much."""

    cause: str
    rate: float
    duration: float
    tally: Tally
    shortened: float
    recovered: bool


def regime_flaw(
    episodes: list[Episode],
    rows: Array,
    total: Array,
    formula: Formula,
    power: int,
    error: float,
    time: float,
) -> tuple[str, float] | None:
    """The warning, and how far the value may be off, if rare episodes matter to `formula(total)`.

    `rows[k]` is what episode k would add to `total`, the sums of a run that lasted this `time`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        moved = abs(np.nan_to_num(formula((total + rows).T) - formula(total)))
    spans, shortened, rates, recovered = np.array(
        [(each.tally.time, each.shortened, each.rate, each.recovered) for each in episodes]
    ).T
    effects = moved * (1 + spans / time) * shortened**power
    beyond_noise = moved > 4 * error * np.sqrt(spans / time)  # that of so long a stretch of any path
    shifts = rates * time * effects * (beyond_noise & (effects > LARGE * error))
    if shifts.sum() <= HARMFUL * error:
        return None
    cause = episodes[int(shifts.argmax())].cause
    hidden = CAUTION * float(shifts.sum()) if recovered[shifts > 0].all() else math.inf
    return regime_warning(cause), hidden


def regime_warning(cause: str) -> str:
    return f"it depends on {cause}, which this run is too short to sample well"
