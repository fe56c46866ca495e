"""The highest arrival rate that meets the targets, by the `scale` of the arrivals."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from bmaplab.sizing.judges import Judge, Trial
from bmaplab.sizing.scan import first_that_meets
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

    @cache
    def trial(load: float) -> Trial:
        announce(f"Trying load = {load:.6g}")
        return judge.trial(at_load(queue, load), targets)

    kept = queue.kept_when_long
    highest = math.inf if queue.capacity or queue.patience or judge.rules or not kept else 1 / kept
    first = trial(met := _some_load_that_meets(queue, targets, trial, highest, judge.precision))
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
    queue: Queue, targets: list[Target], trial: Callable[[float], Trial], highest: float, precision: float
) -> float:
    """Under some rules light traffic waits too, or heavy traffic waits less. The loads are then tried from the top."""

    def between(first: float, second: float) -> float | None:
        """The floor of a dip is flat, so it takes only half the digits."""
        return (first + second) / 2 if abs(first - second) > math.sqrt(precision) * first / 4 else None

    attempts = _loads_to_try(queue, highest)
    for loads in attempts:
        if load := first_that_meets(loads, trial, between):
            return load
    tried = [load for loads in attempts for load in loads]
    best = min(tried, key=lambda load: trial(load).shortfall)
    raise BadInput(
        targets[0].key,
        f"no load that was tried meets it, from {max(tried):g} down to {min(tried):g}; {best:.3g} comes nearest. "
        "Relax the target, or add servers or room.",
    )


def _loads_to_try(queue: Queue, highest: float) -> list[list[float]]:
    """Falling lists, of which each is tried only if those before it fail."""
    light = np.geomspace(1e-3, LIGHTEST, 10).tolist()
    quick = [0.5, 0.25, 0.1, 0.01, *light]
    if queue.plain_servers and queue.capacity is None:
        return [quick]
    if highest < math.inf:
        heavy, steps = [0.999 * highest, 0.995 * highest], [0.98 * highest, 0.95 * highest, 0.9 * highest]
    else:  # with patience alone, a heavier load would make too long a line
        heavy, steps = [512, 128, 32] * bool(queue.capacity), [*np.geomspace(16, 1, 9).tolist(), 0.98, 0.95, 0.9]
    steps += [*np.geomspace(steps[-1], 1e-3, 60)[1:-1].tolist(), *light]
    return [*[quick] * _gains_from_light_traffic(queue), steps, [*heavy, *steps[:2]]]


def _gains_from_light_traffic(queue: Queue) -> bool:
    """With interruptions and a limit on the line, heavy traffic is admitted mostly while the servers work."""
    selects = not queue.always_available and (queue.can_lose or queue.patience is not None)
    return not (queue.bulk.minimum > 1 or queue.vacations or len(queue.service_times.by_size) > 1 or selects)
