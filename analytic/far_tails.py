"""Solves again, for the tails and quantiles alone, where the first solution did not reach them or lost their digits."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from analytic.methods import Solver
from analytic.rare_batches import sparing_rare_batches
from analytic.request import DEEPEST_CUTOFF, Request
from analytic.tails import UNLISTED
from queuemodel.errors import NoExactSolution
from queuemodel.measures import PAIRS, TAILS, in_order
from queuemodel.queue import Queue
from queuemodel.results import Solution

LONGEST_HEAD = 2_000_000  # levels


def with_far_tails(solver: Solver, queue: Queue, request: Request) -> Solution:
    solution = sparing_rare_batches(solver, queue, request)
    request = replace(request, wanted=request.wanted & {*PAIRS}, named=())
    head = _levels_needed(solution, queue, request) if _falls_short(solution) else math.inf
    for factor in (1, 4):
        if _falls_short(solution) and factor * head <= LONGEST_HEAD:
            request = replace(request, head=int(factor * head))
            with suppress(NoExactSolution):
                solution = _with_pairs_of(solver(queue, request), solution)
    if "inner_series" in solution.error_bounds:
        _deepen_tails(solution, solver, queue, request)
    return solution


def _falls_short(solution: Solution) -> bool:
    return any(UNLISTED in note for note in solution.notes)


def _levels_needed(solution: Solution, queue: Queue, request: Request) -> float:
    """About as many as are served in the longest time, or as the highest quantile of the queue length."""
    spread = math.sqrt(solution.metrics.get("var_in_system", 0.0))
    mean = solution.metrics.get("mean_in_system", 0.0)
    needed = [1.5 * queue.service_capacity * time for time in request.tail]
    needed += [1.5 * (mean - spread * math.log1p(-level)) for level in request.quantiles]
    return 2 * request.head + max(
        (levels for levels in needed if levels < LONGEST_HEAD - 2 * request.head), default=math.inf
    )


def _with_pairs_of(longer: Solution, solution: Solution) -> Solution:
    def about_pairs(note: str) -> bool:
        return note.startswith("P(") or "quantile of" in note

    notes = [*(note for note in solution.notes if not about_pairs(note)), *filter(about_pairs, longer.notes)]
    pairs = {name: entries for name, entries in longer.distributions.items() if name in PAIRS}
    bounds = {name: bound for name, bound in longer.error_bounds.items() if name in PAIRS}
    return replace(
        solution,
        distributions=in_order(solution.distributions | pairs),
        error_bounds=solution.error_bounds | bounds,
        notes=notes,
    )


def _deepen_tails(solution: Solution, solver: Solver, queue: Queue, request: Request) -> None:
    """A tail near the cut-off has lost digits to it: solve again, deeper, for the tails alone."""
    tails = {name: solution.distributions[name] for name in TAILS if name in solution.distributions}
    request = replace(request, wanted=frozenset(tails), quantiles=())
    while tails and (least := min(tail[:, 1].min() for tail in tails.values())) < request.cutoff > DEEPEST_CUTOFF:
        cutoff = max(least / 100 if least > 100 * request.negligible else request.cutoff**2, DEEPEST_CUTOFF)
        try:
            deeper = solver(queue, replace(request, cutoff=cutoff)).distributions
        except NoExactSolution:
            deeper = {}
        if any(len(deeper.get(name, ())) < len(tail) for name, tail in tails.items()):
            for name, tail in tails.items():
                reason = f"it is below {request.cutoff:g}, too far out to reach"
                solution.notes.extend(
                    f"P({name.removesuffix('_tail')} > {time:g}) is absent: {reason}."
                    for time in tail[tail[:, 1] < request.cutoff, 0]
                )
            tails = {name: tail[tail[:, 1] >= request.cutoff] for name, tail in tails.items()}
            break
        tails, request = {name: deeper[name] for name in tails}, replace(request, cutoff=cutoff)
    solution.distributions.update({name: np.array(tail) for name, tail in tails.items()})
