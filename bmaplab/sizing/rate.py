"""The highest arrival rate that meets the targets, by the `scale` of the arrivals."""

import math
from collections.abc import Callable

import numpy as np

from bmaplab.sizing.judges import Judge, Trial
from bmaplab.sizing.targets import Target
from queuemodel.errors import BadInput
from queuemodel.queue import Queue

LIGHTEST, HEAVIEST = 1e-12, 1e3  # loads
NEAREST_TO_ONE = 1e-6


def at_load(queue: Queue, load: float) -> Queue:
    return queue.replace(arrivals=queue.arrivals.replace(scale=queue.arrivals.scale * load / queue.load))


def highest_load(queue: Queue, targets: list[Target], judge: Judge, announce: Callable[[str], None]) -> float:
    if not queue.arrivals.arrival_rate:
        raise BadInput("arrivals", "there is no traffic to scale. Add some.")

    def trial(load: float) -> Trial:
        announce(f"Trying load = {load:.6g}")
        return judge.trial(at_load(queue, load), targets)

    kept = queue.kept_when_long
    highest = math.inf if queue.capacity or queue.patience or judge.rules or not kept else 1 / kept
    met, first = _some_load_that_meets(queue, targets, trial, highest)
    while True:
        missed = min(2 * met, (highest + met) / 2) if highest > 1 else (1 + met) / 2
        if missed > min(HEAVIEST, highest * (1 - NEAREST_TO_ONE)):
            raise BadInput(
                targets[0].key, f"it is met at every load that was tried, up to {met:.7g}. Tighten it, or add a loss."
            )
        if not (second := trial(missed)).meets:
            break
        met, first = missed, second
    pull = 0  # how often in a row the same end has moved
    while missed - met > judge.precision * met:
        share = _share_to_the_limit(first, second) if abs(pull) < 2 and judge.precision < 1e-6 else 0.5
        load = met + (missed - met) * share
        if (found := trial(load)).meets:
            met, first, pull = load, found, max(pull, 0) + 1
        else:
            missed, second, pull = load, found, min(pull, 0) - 1
    return met


def _share_to_the_limit(met: Trial, missed: Trial) -> float:
    """By the secant of the logarithms, kept off the ends so that both close in."""
    if not 0 < met.shortfall <= 1 < missed.shortfall < math.inf:
        return 0.5
    return float(np.clip(math.log(met.shortfall) / math.log(met.shortfall / missed.shortfall), 0.02, 0.98))


def _some_load_that_meets(
    queue: Queue, targets: list[Target], trial: Callable[[float], Trial], highest: float
) -> tuple[float, Trial]:
    """With a minimum or a setup light traffic waits too, so the loads are tried from the top, in small steps."""
    if queue.bulk.minimum > 1 or queue.vacations:
        loads = [*np.geomspace(16, 1, 9)[: 9 * (highest == math.inf)], 0.98, 0.95, *np.geomspace(0.9, 1e-3, 60)]
    else:
        loads = [0.5, 0.25, *np.geomspace(0.1, LIGHTEST, 12)]
    for load in loads:
        if (found := trial(float(load))).meets:
            return float(load), found
    raise BadInput(
        targets[0].key,
        f"no load that was tried meets it, down to {loads[-1]:g}. Relax the target, or add servers or room.",
    )
