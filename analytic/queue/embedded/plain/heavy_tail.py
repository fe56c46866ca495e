"""BMAP/G/1 when the tail of the service is too long to list: G by iteration, and moments from transforms.

The equations are those of Lucantoni (1991). D(z) = D[0] + D[1] z + ... is m x m, B(s) is the transform of the service
time, and `idle` the chance of an idle server by phase.
"""

import math

import numpy as np

from analytic.markov.level_growth import Listing
from analytic.markov.quadrature import most_services_within
from analytic.markov.series import folded, polynomial, tail_sums
from analytic.markov.taylor import about_one, composed, mean_and_square, singular_solution
from analytic.queue.embedded.uniformized import Clock
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.request import Request
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue

MOST_ITERATIONS = 5_000
NO_DIGITS = 0.1  # a relative error
USUAL_LEVELS, MOST_LEVELS = 1_000, 10_000
LIGHT_LOAD = 1e-3  # below it, the transforms lose their digits to subtraction


def applies(queue: Queue, D: Array, request: Request) -> bool:
    if not queue.plain_single_server or queue.capacity is not None or queue.load <= LIGHT_LOAD:
        return False
    return not Clock(D, queue.service_law).light_steps(request.negligible / 100)


def levels_needed(queue: Queue, request: Request) -> int:
    needed = [most_services_within(queue.service_law, 0.0, 1.1 * time) + 4 for time in request.tail]
    needed.append(min(request.head, MOST_LEVELS) * (request.head > Listing.head))
    return max([USUAL_LEVELS, *(levels for levels in needed if levels <= MOST_LEVELS)])


def busy_period_matrix(clock: Clock) -> Array:
    """The solution of G = E[exp(D(G) S)]."""
    order = clock.moves.shape[1]

    def improved(guess: Array) -> Array:
        guess = abs(guess.reshape(order, order))
        return clock.service.mixed_power(folded(clock.moves, guess / guess.sum(axis=1, keepdims=True))[0])

    passage = np.eye(order)
    for iteration in range(MOST_ITERATIONS):
        if iteration == 200 and order <= 30:  # slow phases make the iteration crawl
            from scipy.optimize import root

            found = root(lambda flat: improved(flat).ravel() - flat, passage.ravel(), tol=1e-14)
            passage = found.x.reshape(order, order) if abs(found.fun).max() < 1e-12 else passage
        passage, before = improved(passage), passage
        if abs(passage - before).max() < (1e-15 if iteration < 200 else 1e-14):
            return passage / passage.sum(axis=1, keepdims=True)
    raise NoExactSolution("the iteration for the busy period did not converge")


def round_off(queue: Queue) -> float:
    """The relative error of a mean, about. The transforms subtract, which a light load and slow phases magnify."""
    fastest = -np.diag(queue.arrivals.matrices[0]).min()
    return 1e-16 * float(1 + queue.arrivals.relaxation_time * fastest) / max(queue.load, 1e-100) ** 2


def add_transform_moments(draft: SolutionDraft, clock: Clock, idle: Array, phase: Array) -> None:
    """A mean needs the second moment of the service, and a variance the third."""
    service, metrics = draft.queue.service_law, draft.metrics
    moments = [1.0, *(moment for order in (1, 2, 3) if math.isfinite(moment := service.moment(order)))]
    for name in ("in_system", "wait", "delay"):
        metrics[f"mean_{name}"] = metrics[f"var_{name}"] = metrics["mean_waiting"] = math.inf
    if len(moments) < 3:
        return
    wait = _wait_transform(clock, idle, phase, moments) / draft.queue.arrivals.arrival_rate
    draft.add_raw_moments("wait", -wait[1], 2 * wait[2] if len(wait) > 2 else math.inf)
    metrics["mean_delay"] = metrics["mean_wait"] + moments[1]
    metrics["var_delay"] = metrics["var_wait"] + service.variance
    metrics["mean_waiting"] = metrics["throughput"] * metrics["mean_wait"]
    metrics["mean_in_system"] = metrics["throughput"] * metrics["mean_delay"]
    if len(moments) > 3 and draft.request.wants("var_in_system"):
        draft.add_raw_moments("in_system", *mean_and_square(_length_transform(clock, idle, phase, len(moments))))
    _note_round_off(draft)


def _note_round_off(draft: SolutionDraft) -> None:
    """The errors go with the size that the moments have for Poisson arrivals. Slow phases hit a variance twice."""
    queue, service, metrics = draft.queue, draft.queue.service_law, draft.metrics
    relative, rate, mean = round_off(queue), queue.arrivals.arrival_rate, service.moment(1)
    of_a_mean = relative * rate * service.moment(2)
    of_a_variance = relative * (1 + queue.arrivals.relaxation_time / mean) * rate * service.moment(3)
    errors = dict.fromkeys(("mean_wait", "mean_delay"), of_a_mean) | dict.fromkeys(
        ("var_wait", "var_delay"), of_a_variance
    )
    errors |= dict.fromkeys(("mean_waiting", "mean_in_system"), rate * of_a_mean)
    for name, error in (errors | {"var_in_system": of_a_variance * rate / mean}).items():
        if name.startswith("var_") and NO_DIGITS * metrics[name] < error < math.inf:
            del metrics[name]
            draft.error_bounds[name] = error
            draft.notes += [f"{name} is absent: with phases so slow, round-off spoils it."] * draft.request.wants(name)
        else:
            draft.note_round_off(name, error)


def wait_probability(queue: Queue, D: Array, idle: Array, busy: Array) -> float:
    """With no capacity, from the chances of an idle and a busy server by phase. Services of no time delay nobody."""
    customers = tail_sums(D[1:].sum(axis=2))  # by the number ahead in the batch
    held_up = 1 - queue.service_law.chance_of_zero ** np.arange(len(customers))
    return float(customers.sum(axis=0) @ np.maximum(busy, 0) + held_up @ customers @ idle) / queue.arrivals.arrival_rate


def _wait_transform(clock: Clock, idle: Array, phase: Array, moments: list[float]) -> Array:
    """The work V(s) solves V(s) (s I + D(B(s))) = s idle, and a customer also waits for those ahead in its batch."""
    terms, identity = len(moments), np.eye(len(phase))
    service = np.array([(-1) ** k * moment / math.factorial(k) for k, moment in enumerate(moments)])
    batches = clock.rate * about_one(clock.moves, terms + 1)
    batches[0] -= clock.rate * identity
    matrix = composed(batches, service)
    matrix[1] += identity
    s_idle = np.outer(np.eye(terms)[1], idle)
    work = singular_solution(matrix, s_idle, phase)
    ahead = composed(batches[1:].sum(axis=2), service)  # (D(B(s)) - D(1)) 1 / (B(s) - 1)
    return np.array([sum(work[i] @ ahead[k - i] for i in range(k + 1)) for k in range(terms - 1)])


def _length_transform(clock: Clock, idle: Array, phase: Array, terms: int) -> Array:
    """The number in the system solves Y(z) (z I - A(z)) = (z - 1) idle A(z), with A(z) the arrivals in a service."""
    order = len(phase)
    # Series multiply as the block Toeplitz matrices that have their terms along the first row.
    step = np.sum([np.kron(np.eye(terms, k=k), term) for k, term in enumerate(about_one(clock.moves, terms))], axis=0)
    count = clock.service.settling_steps(clock.moves.sum(axis=0), orders=terms)
    law = clock.service.first(count)
    arrivals, beyond = polynomial(law.masses, step)[:order], np.linalg.matrix_power(step, count)[:order]
    for k in range(terms):  # once the phase is forgotten, each term of the powers is a polynomial in the exponent
        arrivals[:, k * order :] += law.excess[k] * beyond[:, k * order :]
        beyond = beyond @ step - beyond
    during = arrivals.reshape(order, terms, order).transpose(1, 0, 2)
    matrix = -during
    matrix[:2] += np.eye(order)  # z I = I + e I
    right = np.pad(idle @ during[:-1], ((1, 0), (0, 0)))  # e idle A
    return singular_solution(matrix, right, phase).sum(axis=1)
