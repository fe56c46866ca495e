"""Solves again, for the tails and quantiles alone, where the first solution did not list enough levels."""

import math
from contextlib import suppress
from dataclasses import replace

from analytic.queue.measures.tails import UNLISTED
from analytic.queue.request import Request, Solver
from analytic.queue.truncation.rare_batches import sparing_rare_batches
from queuemodel.errors import NoExactSolution
from queuemodel.measures import PAIRS, in_order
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


def is_about_pairs(note: str) -> bool:
    return note.startswith("P(") or "quantile of" in note


def _with_pairs_of(longer: Solution, solution: Solution) -> Solution:
    notes = [*(note for note in solution.notes if not is_about_pairs(note)), *filter(is_about_pairs, longer.notes)]
    pairs = {name: entries for name, entries in longer.distributions.items() if name in PAIRS}
    bounds = {name: bound for name, bound in longer.error_bounds.items() if name in PAIRS}
    return replace(
        solution,
        distributions=in_order(solution.distributions | pairs),
        error_bounds=solution.error_bounds | bounds,
        notes=notes,
    )
