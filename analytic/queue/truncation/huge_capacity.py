"""Solves a queue with a huge capacity at a smaller one, where no float could tell the two apart."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from analytic.limits import MOST_STATES, require
from analytic.queue.request import DEEPEST_CUTOFF, Request, Solver
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution

HUGE, FIRST_CEILING = 100_000, 2_000


def below_a_huge_capacity(solver: Solver, queue: Queue, request: Request) -> Solution:
    """If none will do and the levels alone are too many, it is refused before any method takes memory for them."""
    if queue.capacity is None or queue.capacity < HUGE:
        return solver(queue, request)
    if queue.patience or queue.load_after_drop <= 1:
        with suppress(NoExactSolution):
            if solution := _at_a_ceiling(solver, queue, replace(request, wanted=request.wanted | {"in_system"})):
                return _listed_to(queue.capacity, solution)
    require((queue.capacity + 1) * queue.arrivals.phases, MOST_STATES, "or more states")
    return solver(queue, request)


def _at_a_ceiling(solver: Solver, queue: Queue, request: Request) -> Solution | None:
    """The ceiling rises until the levels within one batch of it hold next to nothing."""
    batch = queue.arrivals.max_batch
    irregular = queue.servers * queue.bulk.largest + queue.threshold + len(queue.drop_chances)
    ceiling = FIRST_CEILING + 2 * (batch + irregular + queue.initial.largest_backlog)
    while ceiling < min((queue.capacity or 0) / 2, MOST_STATES / 4):
        solution = solver(queue.replace(capacity=ceiling), request)
        if (edge := float(solution.distributions["in_system"][ceiling - batch :].sum())) < DEEPEST_CUTOFF:
            return replace(solution, method=f"{solution.method}, below a ceiling of {ceiling:,} customers")
        ceiling = int(1.1 * ceiling * math.log(DEEPEST_CUTOFF) / min(math.log(edge), -1e-3))
    return None


def _listed_to(capacity: int, solution: Solution) -> Solution:
    """With zeros, unless there would be too many."""
    levels = len(solution.distributions["in_system"])
    if capacity > MOST_STATES:
        note = f"The lists stop by {levels:,} entries, since less than {DEEPEST_CUTOFF:g} lies beyond."
        return replace(solution, notes=[*solution.notes, note])

    def padded(table: dict[str, Array], name: str) -> dict[str, Array]:
        if name not in table:
            return table
        return table | {name: np.concatenate([table[name], np.zeros((capacity + 1 - levels, *table[name].shape[1:]))])}

    return replace(
        solution,
        distributions=padded(solution.distributions, "in_system"),
        joint=padded(solution.joint, "in_system"),
        details=padded(solution.details, "in_system_by_availability"),
    )
