"""A steady-state experiment: replications after a warm-up, more of them if they are needed."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from queuemodel.arrays import Array
from sim.estimation.observations import COLD, LEAST_RELAXATIONS, SHORT, Observations
from sim.estimation.start_up import HEAD, starts_differ
from sim.estimation.statistic import Statistic
from sim.runs.paths import Paths
from sim.runs.plan import REPLICATIONS, WARM_UP_RELAXATIONS, make_plan, rounded_up
from sim.tally import SamplePath, Tally

MOST_GROUPS = 256  # replications beyond these are pooled, so that memory stays flat
LONGER_WARM_UPS = 3


class Run:
    """What any run of the steady state has once it is made. `records` has those of each path, if they are watched."""

    paths: Paths
    observations: Observations
    replications: int
    records: list[Array]

    @property
    def notes(self) -> list[str]:
        return []


class Experiment(Run):
    def __init__(self, paths: Paths) -> None:
        self.paths, self.plan = paths, make_plan(paths)
        self.apart: dict[str, Statistic] = {}
        self._begin()
        left_open = paths.options.warm_up is None and not paths.options.watch.records
        for _ in range(LONGER_WARM_UPS if left_open else 0):
            if not (longer := self._longer_warm_up()):
                break
            self.plan = replace(self.plan, warm_up=rounded_up(longer, paths.model.slotted))
            self._begin()

    def extend(self, growth_needed: Callable[[Observations], list[float]]) -> None:
        """Adds replications while the budget can bring some measure to its target.

        `growth_needed` gives, for each measure, the factor by which the run must grow.
        """
        while self.replications < self._most_replications:
            room = self.room_to_grow
            wanted = [factor for factor in growth_needed(self.observations) if 1 < factor <= 2 * room]
            if self.observations.flaw == SHORT:
                factor = LEAST_RELAXATIONS * self.observations.relaxation / self.observations.time
                wanted += [factor] * bool(factor <= 2 * room)
            if not wanted:
                return
            self.grow(min(1.25 * max(wanted), 8))

    def grow(self, factor: float) -> bool:
        """As far as the budget allows. Returns whether it grew."""
        if (more := min(math.ceil(self.replications * factor), self._most_replications) - self.replications) > 0:
            self._add(more)
        return more > 0

    @property
    def room_to_grow(self) -> float:
        """The factor by which the budget lets the run grow."""
        return max(self._most_replications / self.replications, 1.0)

    @property
    def _most_replications(self) -> int:
        events = (self.plan.length + self.plan.warm_up) * self.paths.event_rate
        return int(self.plan.budget / events) if events and self.plan.replications > 1 else 0

    def use(self, name: str, found: Statistic) -> None:
        """Reports this estimate, which was made apart, for that metric."""
        self.apart = self.apart | {name: found}
        self.observations = replace(self.observations, apart=self.apart)

    def _examined(self, observations: Observations) -> Observations:
        """With whatever a kind of model adds to what the replications show."""
        return observations

    def _longer_warm_up(self) -> float | None:
        """If the start still shows, or the model turns out to remember far longer than the pilots did."""
        plan = self.plan
        if self.cold:
            return max(4 * plan.warm_up, plan.warm_up + 2 * HEAD * plan.length)
        wanted = WARM_UP_RELAXATIONS * self.observations.relaxation
        too_short = plan.warm_up - self.paths.start_up < wanted / 3
        return plan.warm_up + wanted if too_short and wanted < 2 * plan.length else None

    def _begin(self) -> None:
        self.replications, self.cold = 0, False
        self.groups: list[Tally] = []
        self.records = []
        self._add(self.plan.replications)

    def _add(self, count: int) -> None:
        paths, plan, first = self.paths, self.plan, self.replications == 0
        slotted, end = paths.model.slotted, plan.warm_up + plan.length

        def replicate(number: int) -> tuple[list[Tally], Tally, Array]:
            engine = paths.engine(number)
            engine.advance(plan.warm_up)
            if plan.replications == 1:
                groups = stretches(engine, end, REPLICATIONS, slotted)
                return groups, groups[0], engine.records()
            head = engine.advance(plan.warm_up + (plan.length * HEAD // 1 if slotted else plan.length * HEAD))
            return [head + engine.advance(end)], head, engine.records()

        numbers, heads = range(self.replications, self.replications + count), list[Array]()
        for tallies, head, records in paths.run(replicate, numbers, end, "Simulating"):
            if len(self.groups) < MOST_GROUPS:
                self.groups += tallies
            else:
                self.groups[self.replications % MOST_GROUPS] += tallies[0]
            if first and len(heads) < MOST_GROUPS:
                heads.append(paths.observed([head], plan.length, plan.warm_up).sums[0])
            elif first:
                heads[self.replications % MOST_GROUPS] += paths.observed([head], plan.length, plan.warm_up).sums[0]
            self.records += [records] * paths.options.watch.records
            self.replications += 1
        observations = replace(paths.observed(list(self.groups), plan.length, plan.warm_up), apart=self.apart)
        if first and plan.replications > 1:
            self.cold = starts_differ(observations, np.array(heads))
        self.observations = self._examined(replace(observations, known_flaw=COLD) if self.cold else observations)


def stretches(engine: SamplePath, until: float, count: int, slotted: bool) -> list[Tally]:
    """The tallies of this many equal stretches from now."""
    ends = np.linspace(engine.now, until, count + 1)
    return [engine.advance(end) for begin, end in pairwise(np.round(ends) if slotted else ends) if end > begin]
