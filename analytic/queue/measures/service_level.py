"""The share of the offered customers whose service starts within t: those served, times P(wait <= t) among them."""

from dataclasses import replace

import numpy as np

from analytic.queue.measures.solution_draft import WORST_ERROR
from analytic.queue.request import Request
from queuemodel.measures import SERVICE_LEVEL, in_order
from queuemodel.results import Solution

NEEDED = frozenset({"arrival_rate", "throughput", "wait_tail"})
ROUND_OFF = 1e-13  # of a tail near 1


def with_service_level(solution: Solution, request: Request) -> Solution:
    """It is absent where the tail of the wait is, whose note then gives the reason."""
    if not solution.metrics["arrival_rate"]:
        return solution
    served = min(solution.metrics["throughput"] / solution.metrics["arrival_rate"], 1.0)
    tail = solution.distributions.get("wait_tail", ()) if served else [(time, 0.0) for time in request.tail]
    if not len(tail):
        return solution
    notes, error = list(solution.notes), served * solution.error_bounds.get("wait_tail", 0.0)
    if small := [f"{time:g}" for time, late in tail if WORST_ERROR * (1 - late) < ROUND_OFF]:
        error += served * ROUND_OFF
        at = ", ".join(small)
        notes.append(f"{SERVICE_LEVEL} at {at} is good only to about {error:.1g}, since nearly all wait longer.")
    levels = np.array([(time, served * (1 - late)) for time, late in tail])
    return replace(
        solution,
        distributions=in_order(solution.distributions | {SERVICE_LEVEL: levels}),
        error_bounds=solution.error_bounds | ({SERVICE_LEVEL: error} if error else {}),
        notes=notes,
    )
