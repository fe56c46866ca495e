"""The means and variances of BMAP/G/1 with no list at all, for a caller who wants nothing else.

The idle probabilities are (1 - load) g, where g is stationary for D(G), the moves of the phase with the busy periods
cut out (Lucantoni, 1991). The transforms then give the moments.
"""

import numpy as np

from analytic.markov.cyclic_reduction import first_passage_matrix
from analytic.markov.fixed_point import stochastic_fixed_point
from analytic.markov.mixed_poisson import stage_form
from analytic.markov.series import folded, polynomial
from analytic.queue.arrival_moves import recurrent_moves
from analytic.queue.embedded.plain.heavy_tail import (
    add_transform_moments,
    busy_period_matrix,
    round_off,
    wait_probability,
)
from analytic.queue.embedded.plain.unlimited import service_blocks
from analytic.queue.embedded.uniformized import ENDS, Clock
from analytic.queue.measures.solution_draft import NO_LOSSES, SolutionDraft
from analytic.queue.request import Request
from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.phases import stationary_phases
from queuemodel.queue import Queue
from queuemodel.results import Solution

GIVEN = frozenset(
    {"arrival_rate", "throughput", *NO_LOSSES, "utilization", "wait_probability", "mean_busy_period", "mean_waiting"}
    | {f"{moment}_{name}" for moment in ("mean", "var") for name in ("in_system", "delay", "wait")}
)
MOST_ROUND_OFF = 1e-10  # relative
SMALL_LEVEL = 40  # states
MOST_ITERATIONS = 100
NEGLIGIBLE = 1e-18


def suffices(queue: Queue, request: Request) -> bool:
    return queue.capacity is None and request.wanted <= GIVEN and round_off(queue) < MOST_ROUND_OFF


def solve_moments(queue: Queue, request: Request) -> Solution:
    D, phases = recurrent_moves(queue, NEGLIGIBLE)
    clock, draft, phase = Clock(D, queue.service_law), SolutionDraft(queue, request), queue.arrivals.stationary[phases]
    idle = (1 - queue.load) * stationary_phases(folded(D, _passage(queue, D, clock, phase))[0])
    rate = queue.arrivals.arrival_rate
    draft.metrics.update(arrival_rate=rate, throughput=rate, utilization=queue.load, **NO_LOSSES)
    add_transform_moments(draft, clock, idle, phase)
    if request.wants("wait_probability"):
        draft.metrics["wait_probability"] = wait_probability(queue, D, idle, phase - idle)
    draft.add_busy_period(queue.load, float(idle @ D[1:].sum(axis=(0, 2))))
    return draft.solution("embedded: moments from the transforms")


def _passage(queue: Queue, D: Array, clock: Clock, phase: Array) -> Array:
    """G, the change of phase over a busy period: from the chain of every state if that is small."""
    order, form = D.shape[1], stage_form(queue.service_law)
    if order == 1:
        return np.ones((1, 1))
    if form and len(form[0]) * order <= SMALL_LEVEL:
        first, moves = form
        blocks = np.einsum("st,kij->ksitj", np.eye(len(first)), np.concatenate([0 * D[:1], D]))
        blocks[0] = np.einsum("s,t,ij->sitj", exit_chances(moves, discrete=False), first, np.eye(order))
        blocks[1] += np.einsum("st,ij->sitj", moves - np.diag(np.diag(moves)), np.eye(order))
        passage = first_passage_matrix(blocks.reshape(len(blocks), len(first) * order, -1))
        return np.einsum("s,sitj->ij", first, passage.reshape(blocks.shape[1:]))
    if not (steps := clock.light_steps(NEGLIGIBLE)):
        return busy_period_matrix(clock)
    masses = clock.weights(steps)[ENDS]
    # G = E[exp(D(G) S)]. Slow phases make that crawl, and cyclic reduction does not mind them.
    iterated = stochastic_fixed_point(
        lambda guess: polynomial(masses, folded(clock.moves, guess)[0]), np.tile(phase, (order, 1)), MOST_ITERATIONS
    )
    if iterated is None:
        return first_passage_matrix(service_blocks(clock.moves, masses, phase, 100 * NEGLIGIBLE))
    return iterated
