"""Measures what intervals and verdicts are worth, over runs of models whose answers are known."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analytic.queue.solve import solve
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution, document
from sim.runs.paths import Progress
from validation.comparisons import Values, steady_checks
from validation.queue.harsh_models import KINDS, harsh_model
from validation.queue.subject import QueueSubject
from validation.validate import Harness

MEANS = ("mean_in_system", "mean_delay", "mean_wait")
HARSH_PLANTED_ERROR = 0.2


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
    """Repeats each case of the panel."""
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


def calibrate_harsh(runs: int, seed: int, workers: int, progress: Progress | None = None) -> Calibration:
    """One run each of so many harsh models. One that is too large to solve is counted, and another is drawn."""
    from joblib import Parallel, delayed

    cases, numbers, done = {kind: Counter[str]() for kind in KINDS}, itertools.count(), 0
    while done < runs:
        tasks = [delayed(_one_harsh_run)(seed, number) for number in itertools.islice(numbers, runs - done)]
        for kind, tally in Parallel(n_jobs=workers, return_as="generator_unordered", batch_size=1)(tasks):
            cases[kind].update(tally)
            done += tally["runs"]
            if progress:
                progress("Calibrating", done / runs)
    return Calibration(seed, cases, sum(cases.values(), Counter()))


def _one_harsh_run(seed: int, number: int) -> tuple[str, Counter[str]]:
    rng = np.random.default_rng([seed, number])
    kind, queue = harsh_model(rng)
    try:
        solution = solve(queue)
    except NoExactSolution:
        return kind, Counter({"too large": 1})
    return kind, _one_run(Case(kind, queue, planted_error=HARSH_PLANTED_ERROR), solution, int(rng.integers(2**32)))


def _one_run(case: Case, solution: Solution, seed: int) -> Counter[str]:
    harness = Harness(QueueSubject.of(case.queue, seed=seed, workers=1, budget=case.events), both_engines=False)
    result, observations = harness.against(solution), harness.observations
    assert observations is not None
    tally = Counter({"runs": 1, result.verdict: 1})
    for name, found in result.simulation.metrics.items():
        if found.low < found.high:  # the loss of an unlimited queue is not an estimate
            covers = found.low <= solution.metrics.get(name, math.inf) <= found.high
            for prefix in ("", "rare ") if name == "loss_probability" and name in observations.apart else ("",):
                tally[f"{prefix}intervals"] += 1
                tally[f"{prefix}unwarned"] += not found.warning
                tally[f"{prefix}covering"] += not found.warning and covers
    values = Values.of(solution)
    agreed = {check.name for check in result.checks if check.verdict == "agree" and check.exact}
    for name in agreed.intersection(MEANS) if case.planted_error else ():
        for factor in (1 - case.planted_error, 1 + case.planted_error):
            wrong = replace(values, numbers=values.numbers | {name: factor * values.numbers[name]})
            verdicts = {check.name: check.verdict for check in steady_checks(wrong, observations)}
            tally["planted"] += 1
            tally["caught"] += verdicts[name] == "disagree"
    return tally
