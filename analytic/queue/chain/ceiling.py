"""An unlimited queue whose levels are too wide to reduce, from its chain below a ceiling.

Far from both the floor and the ceiling, each level is a fixed multiple of the one before, as it is without a ceiling.

So pi[n + k] = pi[n] r^k from some level n on, where r is the spectral radius of the rate matrix (Neuts, 1981). Both n
and r are read off the law below the ceiling.
"""

import math
from dataclasses import replace

import numpy as np

from analytic.limits import MOST_STATES, require, require_entries
from analytic.markov.aggregation import SMALL_MASS
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.stationary import LongRun, up_to_level
from queuemodel.arrays import Array, Integers

MOST_ERROR = 1e-8  # relative, at the far end of the extended law


def below_ceiling(dynamics: Dynamics, backlogs: Integers, chances: Array, negligible: float) -> LongRun:
    """The ceiling rises until the law turns geometric beneath it, or a negligible mass lies near it."""
    jump, backlog = dynamics.layout.most_held + dynamics.admission.largest, int(backlogs[-1])
    top = 2 * dynamics.layout.regular + 4 * jump + backlog
    while True:
        require(top * dynamics.layout.block * dynamics.phases, 2 * MOST_STATES, "states")
        found = up_to_level(dynamics, top, backlogs, chances)
        found = replace(found, method=f"{found.method} below a ceiling of {top:,} customers")
        if (edge := float(found.law[-jump:].sum())) < negligible:
            return replace(found, left_out=edge)
        if found.classes == 1 and (
            extended := _with_geometric_tail(found, dynamics.layout.regular + backlog, negligible)
        ):
            return extended
        top = 3 * top // 2


def _with_geometric_tail(found: LongRun, floor: int, negligible: float) -> LongRun | None:
    law, span = found.law, len(found.law) // 8
    masses = law.sum(axis=(1, 2))
    starts = [first for first in range(floor, len(law) - span, span // 2 or 1) if masses[[first, first + span]].all()]
    if not starts:
        return None
    misfit, first = min((_misfit(law[first : first + span + 1]), first) for first in starts)
    ratio = float(masses[first + span] / masses[first]) ** (1 / span)
    if ratio >= 1:
        return None
    levels = max(math.ceil(math.log(negligible * (1 - ratio) / masses[first]) / math.log(ratio)), span)
    if (error := misfit * levels / span) > MOST_ERROR:
        return None
    require_entries(4 * (first + levels) * law[0].size, "the queue length at this load")
    law = np.concatenate([law[:first], law[first] * ratio ** np.arange(levels)[:, None, None]])
    left_out = float(masses[first]) * ratio**levels / (1 - ratio)
    total = float(law.sum()) + left_out
    return replace(found, law=law / total, left_out=left_out / total, error=max(error, found.error or 0))


def _misfit(levels: Array) -> float:
    """How far the levels are from falling geometrically. A rare state may fall faster, but not slower."""
    masses = levels.sum(axis=(1, 2), keepdims=True)
    expected = levels[0] * (masses[-1] / masses[0]) ** np.linspace(0, 1, len(levels))[:, None, None]
    scales = np.where(levels > expected, levels, masses)
    return float((abs(levels - expected) / np.maximum(scales, SMALL_MASS)).max())
