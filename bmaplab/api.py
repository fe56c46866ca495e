"""The functions that users call."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Literal, Unpack

from analytic.queue import solve as solvers
from analytic.queue.request import DEFAULT_CUTOFF
from bmaplab.presentation.labels import Labels
from bmaplab.presentation.progress import compile_notice, progress_bar
from bmaplab.presentation.results import Simulation, Solution, Validation, presented
from bmaplab.selfcheck_result import SelfCheck
from bmaplab.signatures import names_its_keywords, takes_run_options
from bmaplab.sizing.judges import BySimulation
from bmaplab.sizing.queue.result import Sizing
from bmaplab.sizing.queue.size import size as search_for_size
from bmaplab.sizing.targets import targets_of
from queuemodel.checks import checked, count, flag, non_negative, positive, quantile_level, random_seed, shown
from queuemodel.errors import BadInput
from queuemodel.queue import Queue
from queuemodel.readers.text_files import FilePath
from sim.option_table import Rule, RuleOptions, RunOptions
from sim.options import cores, fresh_seed
from sim.queue.own_rules import OwnRules
from sim.queue.traces.from_iterable import with_traffic
from validation.claims import read_claims
from validation.kinds import subject_of
from validation.queue import selfcheck as hunt
from validation.queue.harsh_models import harsh_queue
from validation.queue.random_models import random_queue
from validation.validate import Harness

Claims = FilePath | Mapping[str, Any] | Solution
Solver = Callable[[Queue], Any]  # returns claims, or None for a queue that it does not cover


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
    """Solves a queue exactly: its steady state, and on request its transient.

    Parameters
    ----------
    queue
        The model.
    tail
        Times t, for which P(delay > t) and P(wait > t) are added.
    quantiles
        Levels, such as 0.99, for which the quantiles of the delay and of the wait are added.
    measures
        Only these, by name ("mean_delay", "in_system") or symbol ("L", "Lq", "W", "Wq"); or "all".
    transient
        In slotted time: follow so many slots from the initial state.
    times
        In continuous time: follow the queue from the initial state to these times.
    method
        "chain", "embedded", "multiserver", "constant", "erlang_loss", "roots" or "approximation". The cheapest
        exact one if left out.
    cutoff
        An endless distribution is listed until this much of its probability is left.

    Returns
    -------
    Solution
        The metrics and the distributions.

    Raises
    ------
    NoExactSolution
        If no method covers the queue. `simulate` still runs it.
    BadInput
        If the queue or an option is wrong.

    Examples
    --------
    >>> import bmaplab as bl
    >>> queue = bl.Queue(bl.PoissonArrivals(0.8), bl.Exponential(1))
    >>> solution = bl.solve(queue, tail=[5])
    >>> round(solution.metrics["mean_delay"], 6), round(solution.numbers["delay_tail[5]"], 6)
    (5.0, 0.367879)
    """
    require_queue(queue)
    with compile_notice():
        solution = solvers.solve(
            queue,
            tail=tail,
            quantiles=quantiles,
            measures=measures,
            transient=transient,
            times=times,
            method=method,
            cutoff=cutoff,
        )
    return presented(Solution, solution, Labels.of(queue))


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
    """Simulates a queue, and estimates each measure with a 95% confidence interval.

    Parameters
    ----------
    queue
        The model.
    seed
        Fixes the result, whatever the workers. Random, and reported, if left out.
    length
        The time of one replication, after its warm-up. Chosen if left out.
    replications
        How many independent runs there are; 32 if left out.
    warm_up
        The time that is dropped from each. Chosen by a pilot run if left out.
    precision
        Add replications until each relative half-width is within this, such as 0.01.
    budget
        The most events that a run may grow to.
    engine
        "compiled" (the default) or "simpy". Both follow the same path.
    workers
        All cores if left out.
    tail
        Times t, for which P(delay > t) and P(wait > t) are added.
    quantiles
        Levels, such as 0.99, for which the quantiles of the delay and of the wait are added.
    measures
        Only these, by name ("mean_delay", "in_system") or symbol ("L", "Lq", "W", "Wq"); or "all".
    transient
        In slotted time: follow so many slots from the initial state.
    times
        In continuous time: follow the queue from the initial state to these times.
    rare
        Estimate a small loss probability by splitting and importance sampling.
    by_phase
        Also keep the distributions jointly with the arrival phase.
    records
        Also keep a DataFrame with a row for each customer.
    admission, bulk, interruptions, service, vacations
        Rules of your own, each a function of a `QueueState`, in place of those of the model. They run in SimPy.
    traffic
        Arrivals of your own, in place of the model's: counts per slot, gaps, or pairs of a gap and a batch size.
    progress
        Whether to show progress. If left out, only on a terminal.

    Returns
    -------
    Simulation
        The estimates and the distributions.

    Raises
    ------
    BadInput
        If the queue or an option is wrong.

    Examples
    --------
    >>> import bmaplab as bl
    >>> delay = bl.simulate(bl.example("mm1"), seed=1, length=20_000).metrics["mean_delay"]
    >>> round(delay.estimate), delay.high - delay.low < 0.5
    (5, True)
    """
    require_queue(queue)
    if traffic is not None:
        length, warm_up = options["length"], options["warm_up"]
        horizon = math.inf if length is None else checked("length", positive, length)
        queue = with_traffic(queue, traffic, horizon + checked("warm_up", non_negative, warm_up or 0))
    rules = OwnRules(admission, bulk, interruptions, service, vacations)
    subject = subject_of(queue, by_phase=by_phase, records=records, **rules.given, **options)
    with progress_bar(progress) as report:
        return presented(Simulation, subject.simulate(report), Labels.of(queue, bool(rules)))


@takes_run_options(before="progress")
def validate(
    queue: Queue,
    *,
    claims: Claims | None = None,
    solver: Solver | None = None,
    method: str | None = None,
    admission: Rule | None = None,
    bulk: Rule | None = None,
    interruptions: Rule | None = None,
    service: Rule | None = None,
    vacations: Rule | None = None,
    progress: bool | None = None,
    **options: Unpack[RunOptions],
) -> Validation:
    """Judges the exact solution, or numbers of your own, against a simulation.

    With no exact solution and no claims, it checks only that the simulation obeys laws such as Little's.

    Parameters
    ----------
    queue
        The model.
    claims
        Your numbers: a dict such as {"mean_delay": 0.52}, or a JSON or CSV file. Each counts to the digits that it
        shows.
    solver
        In place of claims, a function that takes the queue and returns them.
    method
        As for `solve`.
    rare
        Whether the loss is estimated by the rare-event method. If left out, only where the plain run sees too few
        losses.
    seed, length, replications, warm_up, precision, budget, engine, workers, tail, quantiles, measures, transient, times
        As for `simulate`.
    admission, bulk, interruptions, service, vacations
        Rules of your own, as for `simulate`. Nothing is exact then, and the simulation judges the claims.
    progress
        Whether to show progress. If left out, only on a terminal.

    Returns
    -------
    Validation
        The verdict, which is "agree", "disagree" or "inconclusive", and a check of each measure.

    Raises
    ------
    BadInput
        If the queue or an option is wrong.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.validate(bl.example("mm1"), claims={"Lq": 3.25}, seed=1, length=20_000).verdict
    'disagree'
    >>> bl.validate(bl.example("mm1"), solver=lambda queue: {"Lq": 3.2}, seed=1, length=20_000).verdict
    'agree'
    """
    rules = OwnRules(admission, bulk, interruptions, service, vacations)
    subject = subject_of(require_queue(queue), **rules.given, **options)
    if solver is not None and (claims is not None or not callable(solver)):
        raise BadInput("solver", "give either claims, or a function that takes the queue and returns them.")
    values = None
    if solver or claims is not None:
        given = solver(queue) if solver else claims
        values = read_claims(given, subject.measure_set, solver is None)
    with progress_bar(progress) as report:
        result = Harness(subject, report, rare_if_needed=options["rare"] is None).validate(method, values)
    return presented(Validation, result, Labels.of(queue, bool(rules)), values)


class ValidateOptions(RunOptions, RuleOptions, total=False):
    solver: Solver | None
    method: str | None
    progress: bool | None


@names_its_keywords(ValidateOptions, seed=0, progress=False, tail=(), quantiles=(), measures=(), times=())
def assert_agrees(
    queue: Queue, claims: Claims | Solver | None = None, **options: Unpack[ValidateOptions]
) -> Validation:
    """`validate` for a test suite: it has a fixed seed, and fails unless the verdict is "agree".

    Parameters
    ----------
    queue
        The model.
    claims
        A dict or a file of your numbers, or a function that returns them. If left out, bmaplab's solution is judged.
    seed, length, replications, warm_up, precision, budget, engine, workers, rare, solver, method, progress
        As for `validate`.
    tail, quantiles, measures, transient, times
        As for `validate`.
    admission, bulk, interruptions, service, vacations
        Rules of your own, as for `simulate`.

    Returns
    -------
    Validation
        The result, if it agrees.

    Raises
    ------
    AssertionError
        With the table of the checks, if it does not.

    Examples
    --------
    >>> import bmaplab as bl
    >>> result = bl.assert_agrees(bl.example("mm1"), lambda queue: {"L": queue.load / (1 - queue.load)}, length=20_000)
    >>> result.verdict
    'agree'
    """
    __tracebackhide__ = True
    keywords: dict[str, Any] = {"seed": 0, "progress": False, "solver" if callable(claims) else "claims": claims}
    keywords.update(options)
    result = validate(queue, **keywords)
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
    service_level: tuple[float, float] | None = None,
    vary: Literal["capacity", "servers", "both", "rate"] | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    budget: float | None = None,
    admission: Rule | None = None,
    bulk: Rule | None = None,
    interruptions: Rule | None = None,
    service: Rule | None = None,
    vacations: Rule | None = None,
    progress: bool | None = None,
) -> Sizing:
    """Finds the least capacity, the fewest servers or the highest arrival rate that meets all the targets given.

    Where nothing is exact, each trial is simulated.

    Parameters
    ----------
    queue
        The model.
    loss, abandonment
        The largest probabilities allowed.
    delay_tail, wait_tail
        (t, p) asks that P(X > t) be at most p.
    delay_quantile, wait_quantile
        (p, t) asks that the p quantile be at most t.
    mean_delay, mean_wait
        The largest means allowed.
    service_level
        (t, p) asks that at least the share p of all offered customers start their service within t.
    vary
        What to change. If left out, the capacity for a loss, and else the servers. With "both", the capacity follows
        the servers.
    confidence
        That with which a simulated answer holds.
    seed
        Fixes a simulated answer.
    budget
        The most events for each simulated trial.
    admission, bulk, interruptions, service, vacations
        Rules of your own, as for `simulate`.
    progress
        Whether to show progress. If left out, only on a terminal.

    Returns
    -------
    Sizing
        The answer, and the queue that has it.

    Raises
    ------
    BadInput
        If a target is wrong or cannot be met, with the reason.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.size(bl.example("mm1"), loss=1e-6).value
    55
    """
    require_queue(queue)
    tails = {"delay_tail": delay_tail, "wait_tail": wait_tail}
    quantiles = {"delay_quantile": delay_quantile, "wait_quantile": wait_quantile}
    means = {"mean_delay": mean_delay, "mean_wait": mean_wait}
    targets = targets_of(loss, abandonment, service_level, **tails, **quantiles, **means)
    simulation = BySimulation(
        fresh_seed() if seed is None else checked("seed", random_seed, seed),
        checked("confidence", quantile_level, confidence),
        None if budget is None else checked("budget", positive, budget),
        OwnRules(admission, bulk, interruptions, service, vacations).given,
    )
    with progress_bar(progress) as report:
        return search_for_size(queue, targets, vary, simulation, report)


def selfcheck(
    models: int = 100,
    *,
    harsh: bool = False,
    seed: int | None = None,
    solver: Solver | None = None,
    all_rules: bool | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> SelfCheck:
    """Hunts over random models for a fault in bmaplab or in a solver of yours, and shrinks any that it finds.

    Parameters
    ----------
    models
        How many to try.
    harsh
        Draw them at the extremes of load, size, rarity and unit of time, and not small and mild.
    seed
        Fixes the models. Random, and reported, if left out.
    solver
        A function from a queue to claims, as for `validate`. It returns None, or raises NotImplementedError, for a
        model that it does not cover.
    all_rules
        Whether the models may have vacations, patience, balking and service times that vary. If left out, only without
        a `solver`.
    workers
        All cores if left out.
    progress
        Whether to show progress. If left out, only on a terminal.

    Returns
    -------
    SelfCheck
        How the models ended, and the failures.

    Examples
    --------
    >>> import bmaplab as bl
    >>> def no_waiting(queue):
    ...     return {"mean_wait": 0}
    >>> len(bl.selfcheck(20, solver=no_waiting, seed=1).failures)
    1
    """
    if solver is not None and not callable(solver):
        raise BadInput("solver", f"{shown(solver)} is not a function. Give one that takes a queue.")
    seed = fresh_seed() if seed is None else checked("seed", random_seed, seed)
    workers = cores() if workers is None else checked("workers", count, workers)
    all_rules = solver is None if all_rules is None else checked("all_rules", flag, all_rules)
    family = partial(harsh_queue if checked("harsh", flag, harsh) else random_queue, all_rules=all_rules)
    with progress_bar(progress) as report:
        return SelfCheck(
            **vars(hunt.selfcheck(family, checked("models", count, models), seed, solver, workers, report))
        )


def require_queue(queue: Any) -> Queue:
    if not isinstance(queue, Queue):
        raise BadInput(
            "queue", f"{shown(queue)} is not a Queue. Make one with bmaplab.load(file) or bmaplab.Queue(...)."
        )
    return queue
