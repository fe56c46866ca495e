"""A shortcut for MAP/PH/1 and MAP/MAP/1 with unlimited room, whose law is matrix-geometric (Neuts, 1981).

The services are a MAP (S0, S1), whose phase stands still while the server is idle. Over (that stage, arrival phase),
the level rises by U = I (x) D1 and falls by S1 (x) I. With G the first passage one level down,

    x[n] = x[0] R^n,    R = U (-S0 (x) I - I (x) D0 - U G)^-1,    and x[0] is stationary for I (x) D0 + U G.
"""

import numpy as np

from analytic.markov.cyclic_reduction import first_passage_matrix
from analytic.markov.level_growth import pushed
from analytic.markov.mixed_poisson import stage_form
from analytic.markov.sojourn import sojourn_matrix
from analytic.queue.arrival_moves import recurrent_moves
from analytic.queue.measures.solution_draft import SolutionDraft, plain_lines
from analytic.queue.request import Request
from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.phases import stationary_phases
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import MarkovianService
from queuemodel.results import Solution

SMALL_LEVEL, MOST_STATES = 100, 500_000
MEANS = frozenset({"mean_in_system", "mean_waiting", "mean_delay", "mean_wait"})


def suffices(queue: Queue, request: Request) -> bool:
    if (
        queue.slotted
        or queue.can_lose
        or queue.vacations
        or not queue.bulk.one_by_one
        or request.tail
        or request.quantiles
    ):
        return False
    service = _service_map(queue)
    return (
        service is not None and queue.arrivals.max_batch == 1 and len(service[0]) * queue.arrivals.phases <= SMALL_LEVEL
    )


def solve_matrix_geometric(queue: Queue, request: Request) -> Solution | None:
    """None if the list would be long."""
    service, (D, phases) = _service_map(queue), recurrent_moves(queue, request.negligible)
    assert service is not None
    (silent, ending), order, draft = service, D.shape[1], SolutionDraft(queue, request)
    idle, rising = (_kron(np.eye(len(silent)), each) for each in D)
    staying, falling = idle + _kron(silent, np.eye(order)), _kron(ending, np.eye(order))
    np.fill_diagonal(staying, 0)
    returning = rising @ first_passage_matrix(np.array([falling, staying, rising]))
    R = rising @ sojourn_matrix(staying + returning, falling.sum(axis=1))
    if (law := _levels(stationary_phases(idle + returning), R, request.negligible)) is None:
        return None
    law = law.reshape(len(law), -1, order) / law.sum()
    in_system, draft.error_bounds["inner_series"] = np.ones(len(silent)) @ law, request.negligible
    if request.wanted <= MEANS:
        levels, masses = np.arange(len(law)), in_system @ np.ones(order)
        draft.metrics |= {"mean_in_system": levels @ masses, "mean_waiting": levels[:-1] @ masses[1:]}
        draft.metrics["throughput"] = queue.arrivals.arrival_rate
    else:
        draft.add_lengths(D, in_system, in_system, ending.sum(axis=1) @ law[1:], request.negligible, phases)
        draft.add_waiting(D, plain_lines(in_system, 1), phases)
        draft.metrics["utilization"] = queue.load
        _add_delays(draft, law @ D[1].sum(axis=1) / queue.arrivals.arrival_rate, silent, ending)
    return draft.solution("embedded: in matrix-geometric form")


def _service_map(queue: Queue) -> tuple[Array, Array] | None:
    if type(queue.service) is MarkovianService:
        return queue.service.matrices[0], queue.service.matrices[1]
    if queue.service_times.vary or (form := stage_form(queue.service_law)) is None:
        return None
    return form[1], np.outer(exit_chances(form[1], discrete=False), form[0])


def _levels(empty: Array, R: Array, negligible: float) -> Array | None:
    """What lies from level n on is x[0] R^n (I - R)^-1 1, so the powers R^(2^k) tell how many to list."""
    powers, rest = [R], abs(np.linalg.solve(np.eye(len(R)) - R, np.ones(len(R))))
    enough = negligible * float(empty @ rest)
    while empty @ powers[-1] @ rest > enough or len(powers) < 3:
        if len(R) << len(powers) > MOST_STATES:
            return None
        powers.append(powers[-1] @ powers[-1])
    law = np.empty((1 << len(powers) - 1, len(R)))
    law[0] = empty
    for k, power in enumerate(powers[:-1]):
        np.matmul(law[: 1 << k], power, out=law[1 << k : 2 << k])
    return law[: max(int((law @ rest > enough).sum()), 4)]


def _add_delays(draft: SolutionDraft, found: Array, silent: Array, ending: Array) -> None:
    """found[n, stage] of the customers wait for n ends of a service.

    The time S to the next has E[S^k / k!; the stage after it] = (-S0)^-(k + 1) S1. These multiply as a series.
    """
    draft.metrics["wait_probability"], stages = float(found[1:].sum()), len(silent)
    if draft.request.wants("var_delay", "var_wait"):
        time, one_more = sojourn_matrix(silent, ending.sum(axis=1)), np.zeros((3 * stages,) * 2)
        for k in range(3):
            one_more += _kron(np.eye(3, k=k), ending := time @ ending)
        wait = pushed(np.hstack([found[::-1], np.zeros((len(found), 2 * stages))]), one_more[None])[-1]
        for name, terms in (("wait", wait), ("delay", wait @ one_more)):
            _, mean, half_square = terms.reshape(3, -1).sum(axis=1)
            draft.add_time_moments(name, mean, 2 * half_square)


def _kron(left: Array, right: Array) -> Array:
    """numpy's own takes several times as long for such small ones."""
    return (left[:, None, :, None] * right[:, None, :]).reshape(len(left) * len(right), -1)
