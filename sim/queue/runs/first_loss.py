"""The mean time from the initial state to the first loss, over paths that each end there."""

import math

import numpy as np

from queuemodel.arrays import Array
from sim.draws.generators import Stage
from sim.estimation.statistic import Statistic, spread
from sim.queue.paths import QueuePaths
from sim.runs.plan import MOST_EVENTS, USUAL_EVENTS
from sim.tally import Watch

CUT_SHORT = "some paths met no loss within the budget"
FEWEST_PATHS, MOST_PATHS = 32, 5_000


def time_to_first_loss(steady: QueuePaths) -> Statistic | None:
    """The time of all paths over the losses that they met; None if they met none.

    That is the plain mean unless some were cut short. A pilot on streams of its own decides how many paths to run.
    """
    options, rate = steady.options, steady.event_rate
    if not steady.model.arrivals.arrival_rate:
        return None
    paths = steady.with_options(watch=Watch(first_loss=True))
    affordable = (options.budget or MOST_EVENTS[options.engine]) / rate
    times, met = _run(paths, Stage.FIRST_LOSS_PILOT, FEWEST_PATHS, 16 / rate, affordable / FEWEST_PATHS / 2)
    if met.all():
        usual = min(2 * USUAL_EVENTS[options.engine] / rate, affordable)
        count = int(np.clip(usual / times.mean(), FEWEST_PATHS, MOST_PATHS))
        times, met = _run(paths, Stage.FIRST_LOSS, count, float(times.mean()), max(affordable, 100 * times.max()))
    if not met.any():
        return None
    value, (error, skew) = float(times.sum() / met.sum()), spread(times)
    if not met.all():
        return Statistic(value, value / math.sqrt(met.sum()), len(times), flaw=CUT_SHORT)
    return Statistic(value, max(error, value / len(times)), len(times), skew)


def _run(paths: QueuePaths, stage: Stage, count: int, first_look: float, longest: float) -> tuple[Array, Array]:
    """Each path's time, and whether it ended in a loss."""
    first_look = float(f"{first_look:.2g}")  # so that the engines' round-off does not show

    def follow(number: int) -> tuple[float, bool]:
        engine, until = paths.engine(number, stage), first_look
        while engine.now < longest * (1 - 1e-9):
            until = min(until, longest)
            if (loss := engine.advance(math.ceil(until) if paths.model.slotted else until).first_loss) < math.inf:
                return loss, True
            until *= 2
        return engine.now, False

    found = np.array(list(paths.run(follow, range(count), first_look, "Waiting for the first loss")))
    return found[:, 0], found[:, 1] > 0
