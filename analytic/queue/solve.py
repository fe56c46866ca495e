"""Picks a method for the model, and runs it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from analytic.queue.chain.solver import solve_chain
from analytic.queue.chain.transient import solve_transient
from analytic.queue.measures import service_level
from analytic.queue.measures.solution_draft import ONLY_MEANS
from analytic.queue.methods import METHODS, SYNONYMS, applicable, cheapest_first, is_worth_trying
from analytic.queue.request import DEEPEST_CUTOFF, DEFAULT_CUTOFF, Request
from analytic.queue.stages import why_no_stages
from analytic.queue.transient.at_times import solve_at_times
from analytic.queue.transient.first_loss import with_first_loss
from analytic.queue.truncation.far_tails import is_about_pairs, with_far_tails
from analytic.queue.truncation.huge_capacity import below_a_huge_capacity
from analytic.queue.truncation.small_measures import with_small_measures
from queuemodel import checks
from queuemodel.checks import checked, positive, quantile_levels, shown
from queuemodel.distributions import Deterministic, Exponential
from queuemodel.errors import BadInput, NoExactSolution, suggestion
from queuemodel.measures import (
    MEASURES,
    MODE_SHARES,
    PAIRS,
    SERVICE_LEVEL,
    in_order,
    measure_names,
    transient_slots,
    transient_times,
)
from queuemodel.queue import Queue
from queuemodel.queue.rules import Bulk
from queuemodel.queue.selection import selected
from queuemodel.results import Solution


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
    if not DEEPEST_CUTOFF <= (cutoff := checked("cutoff", positive, cutoff)) <= 1e-6:
        raise BadInput("cutoff", f"{cutoff:g} is not allowed. Write a number between {DEEPEST_CUTOFF:g} and 1e-6.")
    tail, levels = checked("tail", checks.times, tail), checked("quantiles", quantile_levels, quantiles)
    named = checked("measures", measure_names, () if measures is None else measures)
    times = checked("times", checks.times, times)
    _refuse_trace(queue)
    request = Request(selected(queue, named, tail, levels), cutoff, tail, levels, named)
    queue = _as_solved(queue)
    if transient is None and not times:
        return _steady_state(queue, request, method)
    slots = None if transient is None else transient_slots(transient, queue.slotted)
    if times:
        followed = solve_at_times(queue, transient_times(times, queue.slotted), request)
    elif slots:
        followed = solve_transient(queue, slots, request)
    try:
        if queue.has_steady_state:
            return replace(_steady_state(queue, request, method), transient=followed)
        note = f"The queue is unlimited and its load is {queue.load:.6g}, so it has no steady state."
    except NoExactSolution as refusal:
        note = f"The steady state is absent: {refusal.reason}."
    how = "chain: by uniformization" if times else "chain: slot by slot"
    return Solution(metrics={}, distributions={}, method=how, notes=[*queue.notes, note], transient=followed)


def _as_solved(queue: Queue) -> Queue:
    """The same queue, without what only looks like a difficulty."""
    if queue.bulk.linger == 0 and queue.bulk.minimum > 1 and queue.bulk.largest > 1:
        queue = queue.replace(bulk=queue.bulk.replace(minimum=1, linger=None))
    return queue.with_room_as_capacity()


def _steady_state(queue: Queue, request: Request, method: str | None) -> Solution:
    queue.require_steady_state()
    if method is not None and (not isinstance(method, str) or method not in (*METHODS, *SYNONYMS)):
        raise BadInput("method", f"{shown(method)} is unknown. {suggestion(method, METHODS)}")
    needed = replace(request, wanted=request.wanted | service_level.NEEDED) if request.wants(SERVICE_LEVEL) else request
    solver = _solve_empty if _stays_empty(queue) else partial(_by_some_method, method=method)
    solution = below_a_huge_capacity(solver, queue, needed)
    if request.wants(SERVICE_LEVEL):
        solution = service_level.with_service_level(solution, request)
    if request.wants("mean_time_to_first_loss"):
        solution = with_first_loss(solution, queue)
    return _only_wanted(solution, request)


def _by_some_method(queue: Queue, request: Request, method: str | None) -> Solution:
    if method in SYNONYMS:
        solution = _by_some_method(queue, request, SYNONYMS[method])
        return replace(solution, method=solution.method.replace(SYNONYMS[method], method, 1))
    if method is not None and not METHODS[method].applies(queue):
        others = applicable(queue)
        advice = f"Use {' or '.join(others)}, or leave it out." if others else "No method covers this model."
        raise BadInput("method", f'"{method}" needs {METHODS[method].needs}. {advice}')
    times = (*queue.service_times.laws, *(queue.vacations.laws if queue.vacations else ()))
    if queue.slotted and any(law.has_unlisted_tail for law in times):
        raise NoExactSolution("the tail of a law reaches over 500,000 slots, and each would have to be followed")
    reasons, partial_solutions = list[str](), list[Solution]()
    for name in [method] if method else cheapest_first(queue, request):
        if partial_solutions and not is_worth_trying(name, queue, request):
            continue
        try:
            solver = METHODS[name].solver
            solution = with_small_measures(with_far_tails(solver, queue, request), solver, queue, request)
        except NoExactSolution as refusal:
            reasons.append(refusal.reason)
            continue
        if not _left_out(solution):
            return solution
        partial_solutions.append(solution)
    if partial_solutions:
        return min(partial_solutions, key=_left_out)
    raise NoExactSolution(reasons[0] if reasons else why_no_stages(queue) or "")


def _left_out(solution: Solution) -> int:
    """How many notes say that some of the delay was out of this method's reach."""
    return sum(ONLY_MEANS in note or (is_about_pairs(note) and "is absent" in note) for note in solution.notes)


def _only_wanted(solution: Solution, request: Request) -> Solution:
    metrics, distributions, joint = (
        {name: value for name, value in table.items() if name in request.wanted}
        for table in (solution.metrics, solution.distributions, solution.joint)
    )
    unwanted = {*MEASURES} - request.wanted
    bounds = {name: bound for name, bound in solution.error_bounds.items() if name not in unwanted}
    notes = list(solution.notes)
    lacking = [name for name in request.named if name not in (*metrics, *distributions, "all")]
    if unexplained := [name for name in lacking if not any(name in note for note in notes) and name not in PAIRS]:
        notes.append(f"This method does not give {', '.join(unexplained)} here.")
    chosen: dict[str, Any] = {
        "metrics": metrics,
        "distributions": distributions,
        "joint": joint,
        "error_bounds": bounds,
    }
    return replace(solution, **chosen, notes=notes, measures=request.named)


def exact_methods(queue: Queue) -> list[str]:
    """Those that apply to this model, the default first."""
    queue = _as_solved(queue)
    usual = [] if _stays_empty(queue) else cheapest_first(queue, Request(selected(queue)))
    return [*usual, *(name for name in applicable(queue) if name not in (*usual, "approximation"))]


def _refuse_trace(queue: Queue) -> None:
    if queue.replays_trace:
        raise NoExactSolution("the arrivals are a trace (`bmaplab fit` makes a model from it that has one)")


def _stays_empty(queue: Queue) -> bool:
    """Whether nobody is admitted in the long run."""
    arrivals = queue.arrivals
    if queue.drop_chances[0] == 1 and not queue.initial.largest_backlog and queue.threshold == 1:
        return True
    if arrivals.arrival_rate == 0 or queue.capacity is None or queue.admission != "complete_rejection":
        return arrivals.arrival_rate == 0
    return not (arrivals.matrices[1 : queue.capacity + 1].sum(axis=2) @ arrivals.stationary).any()


def _solve_empty(queue: Queue, request: Request) -> Solution:
    """The laws of the times are then irrelevant, unless early customers can be stranded below a minimum."""
    strands = queue.bulk.enough > 1 and not queue.patience
    if (strands or (queue.threshold > 1 and not queue.patience)) and queue.arrivals.matrices[1:].any():
        return solve_chain(queue, request)
    initial = queue.initial if strands else queue.initial.replace(in_system=0, joint=None)
    bulk = Bulk(size=queue.bulk.size, minimum=queue.bulk.minimum if strands else 1)
    stand_in = queue.replace(
        service=Deterministic(value=1) if queue.slotted else Exponential(mean=1),
        capacity=queue.capacity or max(initial.largest_backlog, bulk.minimum),
        servers=1,
        bulk=bulk,
        interruptions=None,
        initial=initial,
        vacations=None,
        patience=None,
    )
    if queue.service_capacity == 0 and queue.initial.largest_backlog:  # restarts never let the backlog go
        stand_in = queue.replace(capacity=queue.capacity or queue.initial.largest_backlog + initial.largest_backlog)
        return solve_chain(stand_in, request)
    solution = solve_chain(stand_in, request)
    shares = dict.fromkeys((*MODE_SHARES, "abandonment_probability"), 0.0)
    shares["vacation_share" if queue.vacations and queue.vacations.repeats else "dormant_share"] = 1.0
    return replace(solution, metrics=in_order(solution.metrics | shares))
