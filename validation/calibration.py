"""Measures what intervals and verdicts are worth, over repeated runs of models whose answers are known."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analytic.solve import solve
from queuemodel.queue import Queue
from queuemodel.results import Solution, document
from sim.options import checked_options
from sim.paths import Progress
from validation import agreement
from validation.comparisons import Values, steady_comparisons
from validation.validate import Harness

MEANS = ("mean_in_system", "mean_delay", "mean_wait")


@dataclass(frozen=True)
class Case:
    """A default `validate` of the queue, within a budget of `events` if that is given."""

    name: str
    queue: Queue
    events: float | None = None
    planted_error: float = 0.0


@dataclass(frozen=True)
class Calibration:
    seed: int
    cases: dict[str, Counter[str]]
    total: Counter[str]

    def to_dict(self) -> dict[str, Any]:
        return document(self, ("seed", "cases", "total"))


def calibrate(panel: list[Case], runs: int, seed: int, workers: int, progress: Progress | None = None) -> Calibration:
    from joblib import Parallel, delayed

    solutions = [solve(case.queue) for case in panel]
    order = list(range(len(panel))) * math.ceil(runs / len(panel))
    seeds = np.random.default_rng(seed).integers(2**62, size=len(order)).tolist()
    tasks = (delayed(_one_run)(panel[index], solutions[index], each) for index, each in zip(order, seeds, strict=True))
    cases = {case.name: Counter[str]() for case in panel}
    for done, tally in enumerate(Parallel(n_jobs=workers, return_as="generator")(tasks)):
        cases[panel[order[done]].name].update(tally)
        if progress:
            progress("Calibrating", (done + 1) / len(order))
    return Calibration(seed, cases, sum(cases.values(), Counter()))


def _one_run(case: Case, solution: Solution, seed: int) -> Counter[str]:
    harness = Harness(
        case.queue, checked_options(case.queue, seed=seed, workers=1, budget=case.events), both_engines=False
    )
    result = harness.against(solution)
    tally = Counter({"runs": 1, result.verdict: 1})
    for name, found in result.simulation.metrics.items():
        if found.low < found.high:  # the loss of an unlimited queue is not an estimate
            tally["intervals"] += 1
            tally["unwarned"] += not found.warning
            tally["covering"] += not found.warning and found.low <= solution.metrics.get(name, math.inf) <= found.high
    assert harness.sample is not None
    values = Values.of(solution)
    for name in MEANS if case.planted_error else ():
        for factor in (1 - case.planted_error, 1 + case.planted_error):
            wrong = replace(values, numbers=values.numbers | {name: factor * values.numbers[name]})
            checks = agreement.checks(steady_comparisons(wrong, harness.sample))
            tally["planted"] += 1
            tally["caught"] += any(check.name == name and check.verdict == "disagree" for check in checks)
    return tally
