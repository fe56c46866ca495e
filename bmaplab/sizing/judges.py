"""Whether one model meets the targets: by its exact solution, or by a simulation with a stated confidence."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from bmaplab.sizing.targets import Target
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.model import Model
from queuemodel.results import Estimate
from sim.estimation.observations import Observations
from sim.estimation.statistic import Statistic
from sim.option_table import Rule
from sim.runs.experiment import Experiment
from validation.kinds import subject_of
from validation.subject import Subject

LAWS = ("in_system", "at_customer_arrival")  # they show whether servers are to spare
BELOW_THE_TARGET = 1e-9  # where those are cut off
EVENTS_A_TRIAL, EVENTS_WITH_OWN_RULES = 3e8, 2e6
FIRST_WITH_OWN_RULES = 3e5


@dataclass(frozen=True)
class Trial:
    """`shortfall` is the worst measure over its limit. A simulation may leave it `open`, which counts as not met.

    `unlisted` is the most that lies beyond the end of one of the `laws`.
    """

    numbers: dict[str, float]
    shortfall: float
    open: bool = False
    laws: dict[str, Array] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    unlisted: float = 0.0

    @property
    def meets(self) -> bool:
        return self.shortfall <= 1 and not self.open


class Judge(Protocol):
    precision: float  # to which an arrival rate is worth finding
    rules: Mapping[str, Rule]

    def trial(self, model: Model, targets: list[Target], laws: bool = False, report: bool = False) -> Trial:
        """With `laws` it keeps the LAWS, and to `report` also the loss, the abandonment and the quantiles."""


class Remembering:
    """Another judge, with a list of what it has found."""

    def __init__(self, judge: Judge) -> None:
        self.judge, self.precision, self.rules = judge, judge.precision, judge.rules
        self.trials: list[tuple[Model, Trial]] = []

    def trial(self, model: Model, targets: list[Target], laws: bool = False, report: bool = False) -> Trial:
        found = self.judge.trial(model, targets, laws, report)
        self.trials.append((model, replace(found, laws={})))
        return found


def _options(model: Model, targets: list[Target], laws: bool, report: bool) -> dict[str, Any]:
    quantiles = [target for target in targets if target.level is not None and report]
    measures = ["throughput", *(target.measure for target in targets), *(f"{target.key}s" for target in quantiles)]
    unserved = ["loss_probability", *filter(model.measure_set.has, ["abandonment_probability"])]
    return {
        "measures": [*measures, *LAWS * laws, *unserved * report],
        "tail": [target.time for target in targets if target.time is not None],
        "quantiles": [target.level for target in quantiles],
    }


def _shortfall(numbers: dict[str, float], targets: list[Target]) -> float:
    return max(target.shortfall(numbers) for target in targets)


class Exactly:
    precision = 1e-9
    rules: Mapping[str, Rule] = {}

    def trial(self, model: Model, targets: list[Target], laws: bool = False, report: bool = False) -> Trial:
        smallest = min(target.most / (model.typical_time if target.is_mean else 1) for target in targets)
        subject = subject_of(model, workers=1)
        usual, deepest = subject.cutoffs
        cutoff = min(max(smallest * BELOW_THE_TARGET, deepest), usual) if laws else usual
        solution = subject.solve(cutoff=cutoff, **_options(model, targets, laws, report))
        numbers = solution.numbers
        for target in targets:
            if target.time is not None and numbers["throughput"] and target.entry not in numbers:
                raise NoExactSolution(
                    f"the tail of the {'delay' if target.measure == 'delay_tail' else 'wait'} is out of reach"
                )
            if (
                model.measure_set.has("abandonment_probability")
                and numbers["throughput"]
                and target.entry not in numbers
            ):
                raise NoExactSolution(f"{target.measure} is out of reach")
        unlisted = max(solution.error_bounds.get(name, 0.0) for name in LAWS)
        return Trial(
            numbers, _shortfall(numbers, targets), laws=solution.distributions if laws else {}, unlisted=unlisted
        )


class BySimulation:
    """The k-th look at a run may err with the chance (1 - confidence) / (k (k + 1)). All add up to 1 - confidence."""

    precision = 5e-3

    def __init__(self, seed: int, confidence: float, budget: float | None, rules: Mapping[str, Rule]) -> None:
        self.seed, self.confidence, self.rules = seed, confidence, rules
        self.budget = budget or (EVENTS_WITH_OWN_RULES if rules else EVENTS_A_TRIAL)
        self._looks = 0
        self._known: dict[tuple[Model, tuple[Target, ...]], Trial] = {}

    def trial(self, model: Model, targets: list[Target], laws: bool = False, report: bool = False) -> Trial:
        if (key := (model, tuple(targets))) not in self._known:
            self._known[key] = self._simulated(model, targets)
        return self._known[key]

    def _simulated(self, model: Model, targets: list[Target]) -> Trial:
        asked = _options(model, targets, True, True) | dict(self.rules)
        # SimPy is slow, so its runs begin small, and grow only near the target.
        first = min(self.budget, FIRST_WITH_OWN_RULES) if self.rules else self.budget
        subject = subject_of(model, seed=self.seed, budget=first, **asked)
        run = subject.steady_run()
        left_open = isinstance(run, Experiment) and self._stays_open(subject, run, targets)  # a trace is its own truth
        statistics = run.observations.numbers
        numbers = {name: found.value for name, found in statistics.items()}
        laws = {name: law.sum(axis=1) for name, law in run.observations.joint.items() if name in LAWS}
        estimates = {name: found.estimate() for name, found in statistics.items()}
        return Trial(numbers, _shortfall(numbers, targets), left_open, laws, estimates)

    def _stays_open(self, subject: Subject, run: Experiment, targets: list[Target]) -> bool:
        """Grows the run while that may settle it."""
        run.plan = replace(run.plan, budget=self.budget)
        if (growth := self._growth_needed(run.observations, targets)) > 1 and targets[0].key == "loss":
            subject.turn_to_rare_method(run, may_grow=False)
            growth = self._growth_needed(run.observations, targets)
        while growth > 1 and run.grow(min(growth, 4)):
            growth = self._growth_needed(run.observations, targets)
        return growth > 1

    def _growth_needed(self, observations: Observations, targets: list[Target]) -> float:
        """1 once every target is shown to be met, or one to be missed."""
        self._looks += 1
        alpha, statistics = (1 - self.confidence) / self._looks / (self._looks + 1), observations.numbers
        if any(target.entry not in statistics for target in targets):
            return 1.0
        intervals = [_interval(statistics[target.entry], target, alpha / len(targets)) for target in targets]
        if any(low > target.most for (low, _), target in zip(intervals, targets, strict=True)):
            return 1.0
        growth = [1.0]
        for (low, high), target in zip(intervals, targets, strict=True):
            if high > target.most:
                gap = abs(statistics[target.entry].value - target.limit) or 1e-300
                growth.append(max(min((high - low) / 2 / gap, 1e3) ** 2, 1.5))
        return max(growth)


def _interval(found: Statistic, target: Target, alpha: float) -> tuple[float, float]:
    """Of the target's excess. A run that is in doubt can show that it is missed by far, but never that it is met."""
    if found.can_judge:
        low, high = sorted(map(target.excess, found.cautious_interval(alpha)))
        return low, high
    return min(map(target.excess, replace(found, flaw=None, error=3 * found.error).interval(alpha))) / 2, math.inf
