"""The functions that users call."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Unpack

from analytic import solve as solvers
from analytic.request import DEFAULT_CUTOFF
from bmaplab.presentation.progress import compile_notice, progress_bar
from bmaplab.presentation.results import Simulation, Solution, Validation, presented
from bmaplab.signatures import takes_run_options
from bmaplab.sizing import size as sizing
from bmaplab.sizing.judges import BySimulation
from bmaplab.sizing.targets import targets_of
from queuemodel.checks import checked, count, flag, non_negative, positive, quantile_level, random_seed, shown
from queuemodel.errors import BadInput
from queuemodel.queue import Queue
from sim import simulate as simulator
from sim.option_table import RunOptions
from sim.options import checked_options, cores, fresh_seed, measures_by_own_rules
from sim.own_rules import OwnRules, Rule
from sim.traces.from_iterable import with_traffic
from validation import selfcheck as hunt
from validation.claims import read_claims
from validation.harsh_models import harsh_queue
from validation.random_models import random_queue
from validation.validate import Harness


def solve(
    queue: Queue,
    *,
    tail: float | Iterable[float] = (),
    quantiles: float | Iterable[float] = (),
    measures: str | Iterable[str] | None = None,
    transient: int | None = None,
    times: float | Iterable[float] = (),
    method: str | None = None,
    cutoff: float = DEFAULT_CUTOFF,
) -> Solution:
    """The exact steady state. Raises NoExactSolution if no method covers the queue.

    `tail` adds P(delay > t) and P(wait > t) for each t, and `quantiles` those of both. With `measures`, only those
    names are worked out. `transient` adds the first so many slots, and `times` those times. The cheapest method is
    used unless `method` names one. An endless list stops where `cutoff` of it is left.
    """
    with compile_notice():
        return presented(
            solvers.solve(
                require_queue(queue),
                tail=tail,
                quantiles=quantiles,
                measures=measures,
                transient=transient,
                times=times,
                method=method,
                cutoff=cutoff,
            )
        )


@takes_run_options(before="by_phase", rare=False)
def simulate(
    queue: Queue,
    *,
    by_phase: bool = False,
    records: bool = False,
    admission: Rule | None = None,
    bulk: Rule | None = None,
    interruptions: Rule | None = None,
    service: Rule | None = None,
    vacations: Rule | None = None,
    traffic: Iterable[Any] | None = None,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Simulation:
    """Estimates with 95% intervals, from independent replications. A seed fixes them, whatever the workers.

    `length` is the time of one replication after its `warm_up`; both are chosen if left out. `precision` adds
    replications until each relative half-width is within it, or `budget` events are spent. `rare` estimates a
    small loss by splitting. `by_phase` adds the joint distributions, and `records` a DataFrame of customers.
    `admission`, `bulk`, `interruptions`, `service`, `vacations` and `traffic` are your own rules and arrivals.
    """
    require_queue(queue)
    if traffic is not None:
        length, warm_up = options["length"], options["warm_up"]
        horizon = math.inf if length is None else checked("length", positive, length)
        queue = with_traffic(queue, traffic, horizon + checked("warm_up", non_negative, warm_up or 0))
    rules = OwnRules(admission, bulk, interruptions, service, vacations)
    run = checked_options(queue, by_phase=by_phase, records=records, **rules.given, **options)
    with progress_bar(progress) as report:
        return presented(simulator.simulate(queue, run, report))


@takes_run_options(before="progress")
def validate(
    queue: Queue,
    *,
    claims: Any = None,
    solver: Callable[[Queue], Any] | None = None,
    method: str | None = None,
    admission: Rule | None = None,
    bulk: Rule | None = None,
    interruptions: Rule | None = None,
    service: Rule | None = None,
    vacations: Rule | None = None,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Validation:
    """Compares a simulation with the exact solution, or checks its consistency if there is none.

    With `claims` (a file or a dict) or `solver` (a function from a queue to such a dict), it judges those numbers.
    A loss too rare for a plain run is estimated by the rare-event method, unless `rare` is False.
    With rules of your own nothing is exact, and the simulation judges the claims.
    The other options are those of `solve` and `simulate`.
    """
    rules = OwnRules(admission, bulk, interruptions, service, vacations)
    run = checked_options(require_queue(queue), **rules.given, **options)
    if solver is not None and (claims is not None or not callable(solver)):
        raise BadInput("solver", "give either claims, or a function that takes the queue and returns them.")
    values = None
    if solver or claims is not None:
        given = solver(queue) if solver else claims
        values = read_claims(given, queue, solver is None, measures_by_own_rules(queue, rules))
    with progress_bar(progress) as report:
        return presented(Harness(queue, run, report, rare_if_needed=options["rare"] is None).validate(method, values))


def assert_agrees(queue: Queue, claims: Any = None, **options: Any) -> Validation:
    """For tests: raises AssertionError, with the table, unless the verdict is "agree". The seed defaults to 0.

    `claims` is a file, a dict, or a solver function. The options are those of `validate`.
    """
    __tracebackhide__ = True
    result = validate(
        queue, **{"seed": 0, "progress": False, "solver" if callable(claims) else "claims": claims} | options
    )
    if result.verdict != "agree":
        raise AssertionError(f"the verdict is {result.verdict}\n\n{result}")
    return result


def size(
    queue: Queue,
    *,
    loss: float | None = None,
    delay_tail: tuple[float, float] | None = None,
    wait_tail: tuple[float, float] | None = None,
    delay_quantile: tuple[float, float] | None = None,
    wait_quantile: tuple[float, float] | None = None,
    mean_delay: float | None = None,
    mean_wait: float | None = None,
    abandonment: float | None = None,
    vary: str | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    budget: float | None = None,
    admission: Rule | None = None,
    bulk: Rule | None = None,
    interruptions: Rule | None = None,
    service: Rule | None = None,
    vacations: Rule | None = None,
    progress: bool | None = None,
) -> sizing.Sizing:
    """The least "capacity" or "servers", or the highest "rate" of arrivals, that meets all the targets given.

    `loss`, `abandonment` and the means are upper limits. A tail (t, p) asks that P(X > t) be at most p, and a quantile
    (p, t) that the p quantile be at most t. A loss target varies the capacity, unless told; any other the servers. With
    `vary="both"` the capacity follows the servers, as it always does where the two are equal.

    Where nothing is exact, as with rules of your own, it simulates, with up to `budget` events a trial. The answer
    then holds with `confidence`.
    """
    require_queue(queue)
    tails = {"delay_tail": delay_tail, "wait_tail": wait_tail}
    quantiles = {"delay_quantile": delay_quantile, "wait_quantile": wait_quantile}
    targets = targets_of(loss, abandonment, **tails, **quantiles, mean_delay=mean_delay, mean_wait=mean_wait)
    simulation = BySimulation(
        fresh_seed() if seed is None else checked("seed", random_seed, seed),
        checked("confidence", quantile_level, confidence),
        None if budget is None else checked("budget", positive, budget),
        OwnRules(admission, bulk, interruptions, service, vacations),
    )
    with progress_bar(progress) as report:
        return sizing.size(queue, targets, vary, simulation, report)


def selfcheck(
    models: int = 100,
    *,
    harsh: bool = False,
    seed: int | None = None,
    solver: Callable[[Queue], Any] | None = None,
    all_rules: bool | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> hunt.SelfCheck:
    """Compares the solvers and both engines on random models, and shrinks any failure to a small model.

    The models are small and mild, or with `harsh` at the extremes of load, size, rarity and unit of time.
    With `solver`, it hunts for a model on which that function is wrong. The function returns None, or raises
    NotImplementedError, for a model that it does not cover. It gets models with vacations, patience, a drop or
    service times that vary only with `all_rules`.
    """
    if solver is not None and not callable(solver):
        raise BadInput("solver", f"{shown(solver)} is not a function. Give one that takes a queue.")
    seed = fresh_seed() if seed is None else checked("seed", random_seed, seed)
    workers = cores() if workers is None else checked("workers", count, workers)
    further_rules = solver is None if all_rules is None else checked("all_rules", flag, all_rules)
    family = partial(harsh_queue if checked("harsh", flag, harsh) else random_queue, further_rules=further_rules)
    with progress_bar(progress) as report:
        return hunt.selfcheck(family, checked("models", count, models), seed, solver, workers, report)


def require_queue(queue: Any) -> Queue:
    if not isinstance(queue, Queue):
        raise BadInput(
            "queue", f"{shown(queue)} is not a Queue. Make one with bmaplab.load(file) or bmaplab.Queue(...)."
        )
    return queue
