"""Spares a large finite queue its rarest batches, where the result shows that they could not have mattered."""

from dataclasses import replace

import numpy as np

from analytic.markov.series import sizes, tail_sums
from analytic.queue.request import Request, Solver
from queuemodel.arrays import Array
from queuemodel.queue import Queue
from queuemodel.results import Solution

RARITIES = (1e-30, 1e-100)
HARMLESS, BEYOND_NOTICE = 1e-16, 1e-270  # relative, and absolute
WORTH_TRYING = 1e6  # levels times entries of the arrival matrices


def sparing_rare_batches(solver: Solver, queue: Queue, request: Request) -> Solution:
    capacity = queue.capacity
    if capacity is None or queue.has_state_dependent_rules or capacity * queue.arrivals.matrix_entries < WORTH_TRYING:
        return solver(queue, request)
    above = tail_sums(sizes(queue.arrivals.matrices[1:]))  # bounds the rate of batches above each size
    for rarity in () if _has_corner(queue, capacity, above) else RARITIES:
        largest = int((above > rarity * queue.arrivals.batch_rate).sum())
        if not 0 < largest < 0.7 * min(len(above), capacity):
            break
        solution = solver(queue, replace(request, largest_batch=largest))
        if _harmless(np.minimum(above, above[largest]), solution, queue):
            solution.error_bounds["rare_batches"] = float(above[largest])
            return solution
    return solver(queue, request)


def _has_corner(queue: Queue, capacity: int, above: Array) -> bool:
    """Whether some of the fullest states are reached by a rare batch alone."""
    if queue.slotted and queue.slot_order == "arrivals_first":  # only from an idle server, since nobody then leaves
        filling = max(capacity - queue.servers * queue.bulk.largest - queue.bulk.minimum, 0)
        if above[filling:].sum() > BEYOND_NOTICE:
            return True
    return queue.admission == "complete_admission"


def _harmless(rare_above: Array, solution: Solution, queue: Queue) -> bool:
    """The rare batches must carry next to nothing across each level, beside the departures that cross it.

    Across n they carry at most the sum over j of in_system[n - j] rare_above[j], and departures carry the throughput
    times at_departure[n].
    """
    in_system, throughput = solution.distributions["in_system"], solution.metrics["throughput"]
    levels = len(in_system) - 1
    carried = np.convolve(in_system, rare_above)[:levels]
    usual = np.pad(solution.distributions.get("at_departure", []), (0, levels))[:levels] * throughput
    inner = max(levels - queue.servers * queue.bulk.largest, 0)  # and none of these may depend on them to be reached
    usual[:inner] = np.minimum(usual[:inner], in_system[1 : inner + 1] * throughput)
    return bool((carried <= HARMLESS * usual + BEYOND_NOTICE).all())
