"""Picks a method for the model, and runs it."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from analytic.chain.solver import solve_chain
from analytic.chain.transient import solve_transient
from analytic.embedded.continuous import solve_continuous
from analytic.embedded.slotted import solve_slotted
from analytic.rare_batches import sparing_rare_batches
from analytic.request import Request
from analytic.roots import lee, steyaert
from analytic.stages import has_stages
from queuemodel.checks import checked, positive, shown, times
from queuemodel.distributions import Deterministic, Exponential
from queuemodel.errors import BadInput, NoExactSolution, suggestion
from queuemodel.measures import transient_slots
from queuemodel.queue import Queue
from queuemodel.results import Solution

Solver = Callable[[Queue, Request], Solution]

DEFAULT_CUTOFF, DEEPEST_CUTOFF = 1e-16, 1e-290
METHODS = {
    "chain": "slotted time, or phase-type service",
    "embedded": "one server without bulk or interruptions",
    "roots": "one slotted server with no capacity, and either two-state sources or Lee's bulk queue",
    "approximation": "two-state sources into one slotted server with no capacity, bulk or interruptions",
}


def solve(
    queue: Queue,
    *,
    tail: float | Iterable[float] = (),
    transient: int | None = None,
    method: str | None = None,
    cutoff: float = DEFAULT_CUTOFF,
) -> Solution:
    if not DEEPEST_CUTOFF <= checked("cutoff", positive, cutoff) <= 1e-6:
        raise BadInput("cutoff", f"{cutoff:g} is not allowed. Write a number between {DEEPEST_CUTOFF:g} and 1e-6.")
    _refuse_trace(queue)
    request = Request(cutoff, checked("tail", times, tail))
    if transient is None:
        return steady_state(queue, request, method)
    slots = solve_transient(queue, transient_slots(transient, queue.slotted), request)
    try:
        if queue.has_steady_state:
            return replace(steady_state(queue, request, method), transient=slots)
        note = f"The queue is unlimited and its load is {queue.load:.6g}, so it has no steady state."
    except NoExactSolution as refusal:
        note = f"The steady state is absent: {refusal.reason}."
    return Solution(
        metrics={}, distributions={}, method="chain: slot by slot", notes=[*queue.notes, note], transient=slots
    )


def steady_state(queue: Queue, request: Request, method: str | None = None) -> Solution:
    _refuse_trace(queue)
    queue.require_steady_state()
    solvers = _solvers(queue)
    if method is not None and (not isinstance(method, str) or method not in METHODS):
        raise BadInput("method", f"{shown(method)} is unknown. {suggestion(method, METHODS)}")
    if _stays_empty(queue):
        return _solve_empty(queue, request)
    if method is not None and method not in solvers:
        mend = f"Use {' or '.join(solvers)}, or leave it out." if solvers else "No method covers this model."
        raise BadInput("method", f'"{method}" needs {METHODS[method]}. {mend}')
    reasons = []
    for name in [method] if method else [name for name in solvers if name in ("chain", "embedded")]:
        try:
            return _with_far_tail(solvers[name], queue, request)
        except NoExactSolution as refusal:
            reasons.append(refusal.reason)
    raise NoExactSolution(
        reasons[0]
        if reasons
        else "in continuous time, several servers, bulk service and interruptions need phase-type service "
        f"(exponential, erlang, hyperexponential or phase_type), and this service is {queue.service.kind}"
    )


def exact_methods(queue: Queue) -> list[str]:
    """Those that apply to this model, the default first."""
    return [name for name in _solvers(queue) if name != "approximation"]


def _refuse_trace(queue: Queue) -> None:
    if queue.replays_trace:
        raise NoExactSolution("the arrivals are a trace (`bmaplab fit` makes a model from it that has one)")


def _solvers(queue: Queue) -> dict[str, Solver]:
    """The methods that apply, the fastest first."""
    solvers: dict[str, Solver] = {}
    form = queue.service.phase_type() if has_stages(queue) else None
    if queue.slotted and queue.capacity:
        chain_first = form is not None or queue.arrivals.phases <= 20
    else:
        chain_first = form is not None and len(form[0]) * queue.arrivals.phases <= (400 if queue.slotted else 60)
    if chain_first:
        solvers["chain"] = solve_chain
    if queue.plain_single_server:
        solvers["embedded"] = solve_slotted if queue.slotted else solve_continuous
    if has_stages(queue):
        solvers["chain"] = solve_chain
    if steyaert.applies(queue):
        solvers["roots"], solvers["approximation"] = steyaert.solve_by_roots, steyaert.approximate
    elif lee.applies(queue):
        solvers["roots"] = lee.solve_by_roots
    return solvers


def _stays_empty(queue: Queue) -> bool:
    """Whether nobody is admitted in the long run."""
    arrivals = queue.arrivals
    if arrivals.arrival_rate == 0 or queue.capacity is None or queue.admission != "complete_rejection":
        return arrivals.arrival_rate == 0
    return not (arrivals.matrices[1 : queue.capacity + 1].sum(axis=2) @ arrivals.stationary).any()


def _solve_empty(queue: Queue, request: Request) -> Solution:
    """The service law is then irrelevant, unless stray early arrivals can be stranded below a bulk minimum."""
    if queue.bulk.minimum > 1 and queue.arrivals.matrices[1:].any():
        return solve_chain(queue, request)
    backlog = queue.initial.in_system if queue.bulk.minimum > 1 else 0
    stand_in = queue.replace(
        service=Deterministic(value=1) if queue.slotted else Exponential(mean=1),
        capacity=queue.capacity or max(backlog, queue.bulk.minimum),
        servers=1,
        interruptions=None,
        initial=queue.initial.replace(in_system=backlog),
    )
    if queue.service_capacity == 0 and queue.initial.in_system:  # restarts never let the backlog go
        stand_in = queue.replace(capacity=stand_in.capacity if queue.capacity else queue.initial.in_system + backlog)
    solution = solve_chain(stand_in, request)
    if not queue.has_work:
        for table in (solution.metrics, solution.distributions):
            for name in ("mean_work", "var_work", "work"):
                table.pop(name, None)
    return solution


def _with_far_tail(solver: Solver, queue: Queue, request: Request) -> Solution:
    """A tail near the cut-off has lost digits to it: solve again, deeper, for that tail alone."""
    solution = sparing_rare_batches(solver, queue, request)
    if "inner_series" not in solution.error_bounds or "delay_tail" not in solution.distributions:
        return solution
    tail = solution.distributions["delay_tail"]
    while len(tail) and (least := tail[:, 1].min()) < request.cutoff and request.cutoff > DEEPEST_CUTOFF:
        cutoff = least / 100 if least > 100 * request.negligible else request.cutoff**2
        try:
            deeper = solver(queue, replace(request, cutoff=max(cutoff, DEEPEST_CUTOFF)))
        except NoExactSolution:
            deeper = None
        if deeper is None or len(deeper.distributions.get("delay_tail", ())) < len(tail):
            for time in tail[tail[:, 1] < request.cutoff, 0]:
                solution.notes.append(
                    f"P(delay > {time:g}) is absent: it is below {request.cutoff:g}, too far out to reach."
                )
            tail = tail[tail[:, 1] >= request.cutoff]
            break
        tail, request = deeper.distributions["delay_tail"], replace(request, cutoff=max(cutoff, DEEPEST_CUTOFF))
    solution.distributions["delay_tail"] = np.array(tail)
    return solution
