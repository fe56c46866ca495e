"""Solves again with a deeper cut-off, for the numbers that are not large beside what the first solution cut off."""

from dataclasses import replace

import numpy as np

from analytic.queue.request import DEEPEST_CUTOFF, OF_ONE_CUSTOMER, Request, Solver
from queuemodel.errors import NoExactSolution
from queuemodel.measures import LOSSES, QUANTILES, TAILS, entry_name, measure_of
from queuemodel.queue import Queue
from queuemodel.results import Solution

MARGIN = 100  # times the cut-off, below which a number is in doubt


def with_small_measures(solution: Solution, solver: Solver, queue: Queue, request: Request) -> Solution:
    """A number of 0 may have been cut off whole, so it is followed down to the deepest cut-off."""
    if "inner_series" not in solution.error_bounds:
        return solution
    if _cuts_the_low_levels(solution, queue):
        _note_low_levels(solution, request)
    while request.cutoff > DEEPEST_CUTOFF and (small := _small_numbers(solution, queue, request)):
        least = min(small.values())
        cutoff = max(least / MARGIN**2 if least > request.negligible else request.cutoff**3, DEEPEST_CUTOFF)
        wanted = frozenset(map(measure_of, small))
        try:
            deeper = solver(queue, replace(request, wanted=wanted, cutoff=cutoff, quantiles=(), named=()))
        except NoExactSolution:
            return _out_of_reach(solution, list(small), request)
        solution = _with_numbers(solution, {name: value for name, value in deeper.numbers.items() if name in small})
        solution.error_bounds.update({name: deeper.error_bounds[name] for name in wanted & deeper.error_bounds.keys()})
        if missing := [name for name in small if name not in deeper.numbers]:
            return _out_of_reach(solution, missing, request)
        request = replace(request, cutoff=cutoff)
    return solution


def _small_numbers(solution: Solution, queue: Queue, request: Request) -> dict[str, float]:
    """Each with its size as a probability: a time in services, and a rate in arrivals."""
    rate, time = queue.arrivals.arrival_rate, queue.service_law.moment(1)
    units = {"throughput": rate, "mean_wait": time, "var_wait": time**2, "var_delay": time**2}
    sizes = {name: value / (units.get(name) or 1) for name, value in solution.numbers.items()}
    if _cuts_the_low_levels(solution, queue) and "mean_busy_period" in sizes:
        sizes["mean_busy_period"] = 1 / sizes["mean_busy_period"] / rate
    certain = {"arrival_rate", "mean_delay", *QUANTILES, *(() if queue.can_lose else LOSSES)}
    doubtful = request.wanted - certain if rate else frozenset()
    if queue.capacity is not None:  # only the chain of the tagged customer was cut
        doubtful &= OF_ONE_CUSTOMER | {"mean_wait"}
    return {
        name: size for name, size in sizes.items() if measure_of(name) in doubtful and size < MARGIN * request.cutoff
    }


def _cuts_the_low_levels(solution: Solution, queue: Queue) -> bool:
    """Most cuts take only from the far end. These also take the rarest ways down."""
    return "phases_left_out" in solution.error_bounds or bool(queue.slotted and queue.patience and not queue.capacity)


def _note_low_levels(solution: Solution, request: Request) -> None:
    law = solution.distributions.get("in_system") if request.wants("in_system") else None
    if law is not None and law[0] < request.cutoff:
        solution.notes.append(
            f"The first entries of the lists, which are below {request.cutoff:g}, may lack their digits. "
            "A smaller cutoff gives them."
        )


def _with_numbers(solution: Solution, numbers: dict[str, float]) -> Solution:
    metrics = {name: numbers.get(name, value) for name, value in solution.metrics.items()}
    tails = {
        name: np.array([(time, numbers.get(entry_name(name, time), value)) for time, value in pairs])
        for name, pairs in solution.distributions.items()
        if name in TAILS
    }
    return replace(solution, metrics=metrics, distributions=solution.distributions | tails)


def _out_of_reach(solution: Solution, names: list[str], request: Request) -> Solution:
    """An entry of a tail is left out. A metric stays, with a note."""
    reason = f"it is below {request.cutoff:g}, too far out to reach"
    for tail in TAILS:
        if len(pairs := solution.distributions.get(tail, ())):
            lost = np.array([entry_name(tail, time) in names and value < request.cutoff for time, value in pairs])
            solution.notes.extend(f"P({tail[:-5]} > {time:g}) is absent: {reason}." for time, _ in pairs[lost])
            solution.distributions[tail] = pairs[~lost]
    if metrics := [name for name in names if name in solution.metrics]:
        listed = ", ".join(metrics)
        solution.notes.append(f"These may lack their digits, since they are small beside what was cut off: {listed}.")
    return solution
