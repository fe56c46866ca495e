"""Hunts over random models for a fault in the solvers, the engines, or a user's solver."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic.queue.solve import exact_methods, solve
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution, document
from sim.queue.estimation.heavy_tails import has_free_tail
from sim.queue.options import checked_options
from sim.runs.paths import Progress
from validation.against_exact import NUMERICAL_ERROR, ROUND_OFF, matches
from validation.claims import read_claims
from validation.comparisons import Values
from validation.queue.coincidence import compare_engines
from validation.queue.shrink import shrink
from validation.queue.subject import QueueSubject
from validation.validate import Harness

Solver = Callable[[Queue], Any]
Family = Callable[[np.random.Generator], Queue]

EVENTS, CONFIRMING_EVENTS = 2e6, 2e7
MOST_FAILURES = 5
LEVEL = (0.93,)


@dataclass(frozen=True)
class Failure:
    """Model `number` failed; `queue` is what is left of it after shrinking, and `problem` is about that."""

    number: int
    problem: str
    queue: Queue

    def to_dict(self) -> dict[str, Any]:
        return {"number": self.number, "problem": self.problem, "model": self.queue.to_dict()}


@dataclass(frozen=True)
class SelfCheck:
    """`outcomes` counts the models by how they ended. The hunt stops after a few failures."""

    seed: int
    models: int
    outcomes: dict[str, int]
    failures: list[Failure]

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab selfcheck --json` prints."""
        return document(self, ("seed", "models", "outcomes", "failures"))


def selfcheck(
    family: Family, models: int, seed: int, solver: Solver | None, workers: int, progress: Progress | None
) -> SelfCheck:
    from joblib import Parallel, delayed

    jobs = 1 if solver or models < 50 else workers
    results = Parallel(n_jobs=jobs, return_as="generator")(
        delayed(_one)(family, seed, number, solver) for number in range(models)
    )
    outcomes, failures = Counter[str](), []
    for done, (outcome, failure) in enumerate(results, 1):
        outcomes[outcome] += 1
        failures += [failure] if failure else []
        if progress:
            progress("Checking models", done / models)
        if len(failures) >= (1 if solver else MOST_FAILURES):
            break
    return SelfCheck(seed, outcomes.total(), dict(outcomes), failures)


def _one(family: Family, seed: int, number: int, solver: Solver | None) -> tuple[str, Failure | None]:
    rng = np.random.default_rng([seed, number])
    queue, run_seed = family(rng), int(rng.integers(2**32))

    def examine(model: Queue) -> tuple[str, str | None]:
        try:
            return _examine_theirs(model, solver) if solver else _examine_ours(model, run_seed)
        except NoExactSolution:
            return "too large", None
        except Exception as error:  # a crash is a finding, to be shrunk like any other
            return "failed", f"{type(error).__name__}: {error}"

    outcome, problem = examine(queue)
    if problem is None:
        return outcome, None
    small = shrink(queue, lambda model: examine(model)[1] is not None)
    return outcome, Failure(number, examine(small)[1] or problem, small)


def _examine_ours(queue: Queue, seed: int) -> tuple[str, str | None]:
    tail = (3.0,) if queue.slotted else (2 * queue.service_law.moment(1),)
    options = checked_options(queue, seed=seed, workers=1, tail=tail, quantiles=LEVEL, by_phase=seed % 3 == 0)
    times = queue.service_law, *(queue.vacations.laws if queue.vacations else ())
    quantiles = () if any(map(has_free_tail, times)) else LEVEL  # those take seconds, on a grid
    if difference := compare_engines(queue, options, events=2_000).difference:
        return "failed", f"the engines do not coincide: {difference}"
    if not exact_methods(queue) and queue.has_state_dependent_rules and queue.arrivals.arrival_rate:
        return _examine_identities(queue, seed)
    solution = solve(queue, tail=tail, quantiles=quantiles)
    served = solution.metrics["throughput"] > 0
    laws = *queue.service_times.laws, *(queue.vacations.laws if queue.vacations else ())
    littles_law = not queue.patience and all(math.isfinite(law.moment(2)) for law in laws)
    if served and littles_law and "mean_delay" not in solution.metrics:
        return "failed", "mean_delay is absent, though Little's law gives it"
    if problem := _methods_differ(queue, solution, tail):
        return "failed", problem
    options = checked_options(queue, seed=seed, workers=1, budget=EVENTS, tail=tail, quantiles=quantiles)
    result = Harness(QueueSubject(queue, options), both_engines=False).against(solution)
    if result.verdict == "disagree":  # among thousands of models some do by chance, but not twice
        options = checked_options(
            queue, seed=seed + 1, workers=1, budget=CONFIRMING_EVENTS, tail=tail, quantiles=quantiles
        )
        result = Harness(QueueSubject(queue, options), both_engines=False).against(solution)
    for check in result.checks:
        if check.verdict == "disagree":
            where = f" at {check.at}" if check.at else ""
            return (
                "failed",
                f"{check.name}{where}: exact {check.exact:.8g}, simulated {check.low:.8g} to {check.high:.8g}",
            )
    return ("agree" if result.verdict == "agree" else "no disagreement"), None


def _examine_identities(queue: Queue, seed: int) -> tuple[str, str | None]:
    for events in (EVENTS, CONFIRMING_EVENTS):
        options = checked_options(queue, seed=seed + (events > EVENTS), workers=1, budget=events)
        checks = Harness(QueueSubject(queue, options), both_engines=False).validate().checks
        if not (broken := [check for check in checks if check.verdict == "disagree"]):
            return "consistent", None
    return "failed", f"the identity {broken[0].name} is broken: {broken[0].low:.8g} to {broken[0].high:.8g}"


def _methods_differ(queue: Queue, solution: Solution, tail: tuple[float, ...]) -> str | None:
    for method in exact_methods(queue)[1:]:
        try:
            other = solve(queue, method=method, tail=() if method == "roots" else tail)
        except NoExactSolution:
            continue
        for name, match in matches(_beyond_round_off(Values.of(other), queue), Values.of(solution), 1e-7).items():
            if match.verdict == "disagree":
                return f"{name}: {match.exact or 0:.12g} by the default method, {match.claimed:.12g} by {method}"
    return None


def _beyond_round_off(values: Values, queue: Queue) -> Values:
    """The hunt is for faults, and leaves alone the round-off of methods that subtract."""
    slack = {name: np.full(len(law), ROUND_OFF) for name, law in values.lists.items()}
    for name in values.numbers:
        unit = queue.service_law.moment(1) if name.endswith(("_delay", "_wait")) else 1.0
        slack[name] = 10 * (values.slack.get(name, np.array(0.0)) + ROUND_OFF * unit ** (1 + name.startswith("var_")))
    return Values(values.numbers, values.lists, slack)


def _examine_theirs(queue: Queue, solver: Solver) -> tuple[str, str | None]:
    try:
        answer = solver(queue)
    except NotImplementedError:
        answer = None
    if answer is None:
        return "skipped", None
    claims = read_claims(answer, queue.measure_set, rounded=False)
    exact = Values.of(solve(queue, **claims.asked()), claims.lists)
    claims = _beyond_round_off(claims, queue)
    for name, match in sorted(matches(claims, exact, NUMERICAL_ERROR).items()):
        if match.verdict == "disagree":
            where = f"[{match.at}]" if match.at else ""
            return "failed", f"{name}{where}: yours {match.claimed:.10g}, exact {match.exact or 0:.10g}"
    return "agree", None
