"""BMAP/D/c with unlimited room, in either time, with no state for each server (Crommelin, 1932).

Whoever is in service now has left one service time d later, and nobody else has. So with A the arrivals meanwhile,

    N(t + d) = max(N(t) - c, 0) + A,

and the law of that chain is the law at any time. For the wait, as in Franx (2001), take a customer and the time u
before it came, with 0 < u <= d. Let J count those who waited then, and all who came since and are ahead of it. Each
further d takes c of them away, so

    P(wait > k d - u) = P(J >= k c)    for k = 1, 2, ...

In slots u is whole, and J holds the arrivals of u - 1 slots and those ahead in the batch.
"""

import math
from collections.abc import Callable

import numpy as np

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_OPERATIONS, require, require_entries
from analytic.markov.ladder import Boundary, walk_law
from analytic.markov.mixed_poisson import poisson_mixture, poisson_reach
from analytic.markov.series import UNDERFLOW, added, power_sums, product, series_power, sizes, tail_sums, trimmed
from analytic.queue.arrival_moves import recurrent_moves
from analytic.queue.embedded.uniformized import Clock
from analytic.queue.measures.crossings import leaving_flow
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.measures.tails import UNLISTED, add_slotted_tails, add_tails
from analytic.queue.request import OF_ONE_CUSTOMER, Request
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution

FEW_STEPS = 200


def applies(queue: Queue) -> bool:
    if queue.capacity is not None or not queue.plain_servers or queue.has_work or queue.service_law.phase_type():
        return False
    return (atoms := queue.service_law.atoms()) is not None and len(atoms[0]) == 1


def solve_constant(queue: Queue, request: Request) -> Solution:
    D, phases = recurrent_moves(queue, request.negligible)
    draft, servers = SolutionDraft(queue, request), queue.servers
    arrivals_in, time = _arrivals_in(queue, D), queue.service_law.moment(1)
    during = arrivals_in(time, negligible := request.negligible / 100)
    if (overflow := float(sizes(during[servers + 1 :]).sum())) < 1e-3:  # a rare wait keeps its digits
        during = arrivals_in(time, negligible := max(negligible * overflow, UNDERFLOW))
    levels = walk_law(during, servers, Boundary([during], [(0, 0)], np.ones((servers, 1))), request.listing, servers)
    in_system = np.pad(levels.law, ((0, 1), (0, 0)))
    waiting = np.concatenate([in_system[: servers + 1].sum(axis=0, keepdims=True), in_system[servers + 1 :]])
    found, beyond = in_system, tail_sums(D[1:])
    if queue.slotted and queue.slot_order == "departures_first":
        found = product(waiting, arrivals_in(time - 1, negligible))
    draft.error_bounds["inner_series"], draft.listed = request.negligible, levels.listed and levels.listed - servers
    departures = leaving_flow(D, found, product(found, beyond), whole=not levels.listed)
    draft.add_lengths(D, in_system, found, departures, levels.beyond + request.negligible, phases)
    draft.add_waiting(D, [(0, waiting)], phases)
    draft.metrics["utilization"] = queue.load
    if request.wants(*OF_ONE_CUSTOMER):
        ahead_in_batch = beyond.sum(axis=2, keepdims=True) / queue.arrivals.arrival_rate
        (_add_slotted_waits if queue.slotted else _add_waits)(draft, D, waiting, ahead_in_batch, negligible)
    return draft.solution("constant: the chain at steps of one service time, by ladder heights")


def _arrivals_in(queue: Queue, D: Array) -> Callable[[float, float], Array]:
    """Their law by [number, phase, phase], for a time and the mass that may be left off its end."""
    if queue.slotted:
        return lambda slots, negligible: series_power(D, int(slots), negligible)
    return lambda time, negligible: _over_time(Clock(D, queue.service_law), time, negligible, integrals=False)[0]


def _over_time(clock: Clock, time: float, negligible: float, integrals: bool) -> list[Array]:
    """A(t), and perhaps the integrals I(t) of A(u) and R(t) of (t - u) A(u) up to t. A long time is found by doubling:

    A(2 t) = A(t) A(t),    I(2 t) = I(t) + A(t) I(t),    R(2 t) = R(t) + t I(t) + A(t) R(t).
    """
    doublings = max(math.ceil(math.log2(clock.rate * time / FEW_STEPS or 1)), 0)
    time, negligible = time / 2**doublings, max(negligible / 4**doublings, UNDERFLOW)
    steps = poisson_mixture(np.array([clock.rate * time]), np.ones(1), poisson_reach(clock.rate * time))
    weights = np.array(
        [steps.masses, steps.summed().masses / clock.rate, steps.summed().summed().masses / clock.rate**2]
    )
    sums = list(
        power_sums(clock.moves, weights[: 1 + 2 * integrals, tail_sums(steps.masses) > negligible / 100], negligible)
    )
    for _ in range(doublings):
        require(
            len(sums[0]) ** 2 * sums[0].shape[1] ** 3, MOST_OPERATIONS, "operations to follow the arrivals in a service"
        )
        longer = [product(sums[0], each) for each in sums]
        if integrals:
            longer[1:] = added(longer[1], sums[1]), added(longer[2], sums[2] + time * sums[1])
        longer[0] /= longer[0].sum(axis=(0, 2))[:, None]  # or round-off would double with the time
        sums, time = [each[: len(trimmed(longer[0], negligible))] for each in longer], 2 * time
    return sums


def _add_waits(draft: SolutionDraft, D: Array, waiting: Array, ahead_in_batch: Array, negligible: float) -> None:
    """With n = floor(J / c), the integrals over u give E[W] from n, and E[W^2] from 2 (d - u) n + d n (n - 1)."""
    queue = draft.queue
    servers, time, arrivals_in = queue.servers, queue.service_law.moment(1), _arrivals_in(queue, D)

    from_here = np.concatenate([tail_sums(waiting), 0 * waiting[:1]])

    def survival(wait: float) -> float:
        rounds = math.floor(wait / time * (1 + 1e-13) + 1e-13) + 1
        if draft.listed and rounds * servers > draft.listed:
            raise NoExactSolution(UNLISTED)
        since = product(arrivals_in(min(max(rounds * time - wait, 0.0), time), negligible), ahead_in_batch)
        at_least, enough = tail_sums(since[:, :, 0]), rounds * servers
        if enough >= len(waiting) + len(at_least):
            return 0.0
        near = np.arange(max(enough - len(at_least) + 1, 0), min(enough, len(waiting)))
        return float(
            (waiting[near] * at_least[enough - near]).sum() + from_here[min(enough, len(waiting))] @ at_least[0]
        )

    draft.metrics["wait_probability"] = survival(0.0)
    if draft.request.wants("var_delay", "var_wait"):
        _, *integrals = _over_time(Clock(D, queue.service_law), time, negligible, integrals=True)
        over_u, weighted = (product(waiting, product(each, ahead_in_batch))[:, 0] for each in integrals)
        rounds = (np.arange(len(over_u)) // servers).astype(float)
        draft.add_time_moments("wait", rounds @ over_u, 2 * rounds @ weighted + time * (rounds * (rounds - 1)) @ over_u)
        _add_delay_moments(draft)
    draft.add_means_by_littles_law()
    add_tails(draft, "wait", survival, time)
    add_tails(draft, "delay", lambda delay: survival(max(delay - time, 0)) if delay > time * (1 - 1e-13) else 1.0, time)


def _add_slotted_waits(
    draft: SolutionDraft, D: Array, waiting: Array, ahead_in_batch: Array, negligible: float
) -> None:
    """The masses are differences of the tail, so one far below its tail has fewer digits."""
    servers, slots, since, columns = draft.queue.servers, int(draft.queue.service_law.moment(1)), ahead_in_batch, []
    require_entries(4 * (len(waiting) / servers + 1) * slots, "the law of the wait")
    require(slots * waiting.size * (servers + len(D)) / 10, MOST_LOOP_OPERATIONS, "operations to list the wait")
    for _ in range(slots):
        columns.append(tail_sums(product(waiting, since)[:, 0])[servers::servers])
        since = trimmed(product(D, since), negligible / slots)
    table = np.zeros((max(map(len, columns)) + 1, slots))
    for u, column in enumerate(columns, 1):
        table[: len(column), slots - u] = column
    survival = table.ravel()
    draft.metrics["wait_probability"] = float(survival[0])
    draft.add_time_moments("wait", float(survival.sum()), float((2 * np.arange(len(survival)) + 1) @ survival))
    _add_delay_moments(draft)
    if draft.listed:
        survival = survival[: draft.listed // servers * slots]
    for name, tail in (("wait", survival), ("delay", np.append(np.ones(slots), survival))):
        add_slotted_tails(draft, name, tail, complete=not draft.listed)
        masses = np.maximum(-np.diff(tail, prepend=1.0), 0)
        draft.add_distribution(name, masses, float(tail[-1]) + draft.request.negligible, endless=True)


def _add_delay_moments(draft: SolutionDraft) -> None:
    if "var_wait" in draft.metrics:
        draft.metrics["mean_delay"] = draft.metrics["mean_wait"] + draft.queue.service_law.moment(1)
        draft.metrics["var_delay"] = draft.metrics["var_wait"]
