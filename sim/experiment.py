"""A steady-state experiment: replications after a warm-up, more of them if they are needed."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from queuemodel.fields import Array
from sim.paths import Paths
from sim.plan import REPLICATIONS, make_plan
from sim.sample import LEAST_MEMORIES, SHORT, Sample
from sim.statistic import Statistic
from sim.tally import Engine, Sum, Tally

MOST_GROUPS = 256  # further replications are pooled, so that memory stays flat


class Experiment:
    def __init__(self, paths: Paths, rare_loss: Statistic | None = None) -> None:
        self.paths, self.plan, self.rare_loss = paths, make_plan(paths), rare_loss
        self.replications = 0
        self.groups: list[Tally] = []
        self.records: list[Array] = []
        self._add(self.plan.replications)

    def extend(self, growth_needed: Callable[[Sample], list[float]]) -> None:
        """Adds replications while the budget can bring some measure to its target.

        `growth_needed` gives, for each measure, the factor by which the run must grow.
        """
        plan = self.plan
        events = (plan.length + plan.warm_up) * self.paths.samplers.event_rate
        most = int(plan.budget / events) if events and plan.replications > 1 else 0
        while self.replications < most:
            room = most / self.replications
            wanted = [factor for factor in growth_needed(self.sample) if 1 < factor <= 2 * room]
            if self.sample.flaw == SHORT:
                wanted.append(LEAST_MEMORIES * self.sample.memory / self.sample.total[Sum.TIME])
            if not wanted:
                return
            total = math.ceil(self.replications * min(1.25 * max(wanted), 8))
            self._add(min(total, most) - self.replications)

    def _add(self, count: int) -> None:
        paths, plan = self.paths, self.plan
        single = plan.replications == 1

        def replicate(number: int) -> tuple[list[Tally], Array]:
            engine = paths.engine(number)
            engine.advance(plan.warm_up)
            tallies = stretches(engine, plan.warm_up + plan.length, REPLICATIONS if single else 1, paths.queue.slotted)
            return tallies, engine.records()

        numbers = range(self.replications, self.replications + count)
        for tallies, records in paths.run(replicate, numbers, plan.warm_up + plan.length, "Simulating"):
            if len(self.groups) < MOST_GROUPS:
                self.groups += tallies
            else:
                self.groups[self.replications % MOST_GROUPS] += tallies[0]
            self.records += [records] * paths.options.watch.records
            self.replications += 1
        self.sample = Sample(paths.queue, paths.options, list(self.groups), plan.length, plan.warm_up, self.rare_loss)


def stretches(engine: Engine, until: float, count: int, slotted: bool) -> list[Tally]:
    """The tallies of this many equal stretches from now."""
    ends = np.linspace(engine.now, until, count + 1)
    return [engine.advance(end) for begin, end in pairwise(np.round(ends) if slotted else ends) if end > begin]
