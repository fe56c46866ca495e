"""Every measure of one bulk server in continuous time."""

import math
from collections.abc import Iterator

import numpy as np

from analytic.limits import require_entries
from analytic.markov.series import tail_sums
from analytic.queue.admission import Admission
from analytic.queue.arrival_moves import arrival_moves, recurrent_moves
from analytic.queue.bulk.finite import finite_laws
from analytic.queue.bulk.laws import BulkLaws, by_place
from analytic.queue.bulk.long_services import shortened
from analytic.queue.bulk.tagged import TaggedGroup, in_groups
from analytic.queue.bulk.unlimited import unlimited_laws
from analytic.queue.embedded.service_sums import Joining, add_delay_moments, add_delay_tails
from analytic.queue.embedded.uniformized import ENDS, FIRST_STAGE, RESIDUAL, RESIDUAL_SQUARE, TIME, Clock
from analytic.queue.measures.delays import add_continuous_delays
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.request import BEYOND_THE_MEANS, OF_ONE_CUSTOMER, Request
from analytic.queue.stages import has_stages
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution


def applies(queue: Queue) -> bool:
    one_server = not queue.slotted and queue.servers == 1 and queue.always_available
    return one_server and not queue.bulk.one_by_one and not queue.has_state_dependent_rules


def follows_one_customer(queue: Queue) -> bool:
    """Whether it gives more of the delay and the wait than their means."""
    return queue.bulk.minimum == 1 or in_groups(queue)


def solve_bulk(queue: Queue, request: Request) -> Solution:
    draft, follows = SolutionDraft(queue, request), request.wants(*BEYOND_THE_MEANS)
    if queue.capacity is None:
        D, phases = recurrent_moves(queue, request.negligible)
        clock, laws = _without_capacity(draft, D)
    else:
        D, phases = arrival_moves(queue, request.negligible, request.largest_batch)
        clock = Clock(D, queue.service_law)
        rows = [ENDS, TIME]
        if follows and in_groups(queue):
            rows += range(FIRST_STAGE, len(clock.weights(1, by_stage=True)))
        elif follows and follows_one_customer(queue):
            rows += [RESIDUAL, RESIDUAL_SQUARE]
        laws, regimes = finite_laws(queue, clock, rows)
        draft.note_regimes(regimes)
    draft.add_lengths(D, laws.in_system, laws.in_system, laws.departures, laws.left_out, phases)
    serving = laws.serving(TIME)
    lines = [(int(taken), serving[taken:, kind]) for kind, taken in enumerate(laws.taken)]
    draft.add_waiting(D, [(0, laws.idle), *lines], phases)
    draft.add_bulk_sizes(laws.services_by_size)
    draft.metrics["utilization"] = min(float(serving.sum()), 1.0)
    if draft.metrics["throughput"] > 0:
        try:
            _add_delays(draft, D, clock, laws)
        except NoExactSolution as refusal:
            draft.note_only_means(refusal.reason)
    if queue.capacity is None:
        draft.mark_infinite_moments([queue.service_law])
    how = "ladder heights" if queue.capacity is None else "GTH elimination"
    return draft.solution(f"bulk: the chain at the ends of services, by {how}")


def _without_capacity(draft: SolutionDraft, D: Array) -> tuple[Clock, BulkLaws]:
    queue, request, listed = draft.queue, draft.request, None
    clock = Clock(D, queue.service_law)
    if not has_stages(queue) and not clock.light_steps(request.negligible / 100, bulk=queue.bulk.largest):
        law, draft.error_bounds["long_services"], listed = shortened(queue, queue.service_law, clock.rate)
        clock = Clock(D, law)
    laws = unlimited_laws(queue.bulk, clock, request.listing)
    draft.error_bounds["inner_series"] = request.negligible
    draft.listed = min(filter(None, (listed, laws.listed)), default=None)
    return clock, laws


def _add_delays(draft: SolutionDraft, D: Array, clock: Clock, laws: BulkLaws) -> None:
    queue, admission = draft.queue, Admission(draft.queue, D.sum(axis=2, keepdims=True))

    def places_of(law: Array) -> Array:
        return by_place(admission, law, laws.taken)

    def at_steps(places: int) -> Iterator[Array]:
        return (places_of(law)[:places] / clock.rate for law in laws.walk(places + laws.taken[-1] + 1))

    busy = places_of(laws.serving(TIME))
    if draft.request.wants(*OF_ONE_CUSTOMER):
        waiting = float(busy.sum()) + _left_waiting(admission, queue, laws.idle)
        draft.metrics["wait_probability"] = waiting / draft.metrics["throughput"]
    if not draft.request.wants(*BEYOND_THE_MEANS):
        return
    if in_groups(queue):
        tagged = TaggedGroup(queue, D, laws)
        add_continuous_delays(draft, tagged.followed, tagged.rate)
    elif queue.bulk.minimum == 1:
        residual, square = (places_of(laws.serving(row)) for row in (RESIDUAL, RESIDUAL_SQUARE))
        joining = Joining(
            admission.positions(laws.idle)[1:, 0], busy, residual, square, at_steps, clock.rate, draft.listed
        )
        add_delay_moments(draft, joining)
        add_delay_tails(draft, joining)
    else:
        raise NoExactSolution(
            'more needs the method "chain"'
            if has_stages(queue)
            else "with a bulk minimum, more needs phase-type service"
        )


def _left_waiting(admission: Admission, queue: Queue, idle: Array) -> float:
    """The flow of customers who find the server idle, and yet wait: the last of their batch to be left in the line.

    `at_least[n, r]` is the chance that r or more of n are left once a service that takes time has started, if any does.
    """
    bulk, at_once = queue.bulk, queue.service_law.chance_of_zero
    most = min(bulk.minimum + admission.largest, (admission.top or math.inf) + 1)
    require_entries(2 * most**2, "the batches that find the server idle")
    at_least, sizes = np.tri(int(most)), np.flatnonzero(bulk.masses)
    for count in range(bulk.minimum, len(at_least)):
        left = np.maximum(count - sizes, 0)
        after_a_service = tail_sums(np.bincount(left, bulk.masses[sizes], len(at_least)))
        at_least[count] = (1 - at_once) * after_a_service + (
            at_once * bulk.masses[sizes] @ at_least[left] if at_once else 0
        )
    at_least[:, 0] = 0
    among_the_last, batches, flow = np.cumsum(at_least, axis=1), np.arange(admission.largest + 1), 0.0
    for found, law in enumerate(idle):
        admitted = admission.admitted(found, batches)
        flow += admission.D[:, :, 0] @ law @ among_the_last[found + admitted, admitted]
    return float(flow)
