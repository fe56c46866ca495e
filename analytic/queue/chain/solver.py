"""Every measure of the steady state, from the chain of every state."""

import numpy as np

from analytic.markov.series import added
from analytic.queue.chain.bulks_in_service import BulksInService
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.impatient import as_low_as_suffices, far_below_the_capacity, with_patience
from analytic.queue.chain.stationary import up_to_level
from analytic.queue.chain.tagged import TaggedCustomer
from analytic.queue.chain.unlimited import can_forget_sizes, without_capacity
from analytic.queue.measures.crossings import leaving_flow
from analytic.queue.measures.delays import Followed, add_continuous_delays, add_slotted_delays, add_work
from analytic.queue.measures.solution_draft import Impatient, SolutionDraft
from analytic.queue.request import OF_THE_WORK, Request
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.measures import EPOCHS
from queuemodel.queue import Queue
from queuemodel.results import Solution

OF_THE_NUMBER = ("var_in_system", *EPOCHS)


def solve_chain(queue: Queue, request: Request) -> Solution:
    draft = SolutionDraft(queue, request)
    if queue.capacity is None and queue.patience:
        dynamics, long_run = with_patience(queue, request.negligible)
    elif lowered := far_below_the_capacity(queue, request.negligible):
        dynamics, long_run = lowered
    elif queue.capacity is None:
        dynamics = Dynamics(queue, request.negligible, forgets_sizes=can_forget_sizes(queue))
        long_run = without_capacity(dynamics, request.listing)
    else:
        dynamics = Dynamics(queue, request.negligible, request.largest_batch)
        assert dynamics.admission.top is not None
        long_run = up_to_level(dynamics, dynamics.admission.top, *queue.initial_law)
    if queue.capacity is None:
        draft.error_bounds["inner_series"], draft.listed = request.negligible, long_run.listed
    if long_run.error is not None:
        draft.error_bounds["relative_error"] = long_run.error
    draft.note_regimes(long_run.classes)
    observed = long_run.law
    started = dynamics.start.whole.moved(observed) if dynamics.watched_before_starts else observed
    found = dynamics.found_by_batch(started)
    laws = observed.sum(axis=1), found.sum(axis=1), dynamics.departures(started)
    if queue.capacity and dynamics.queue is not queue:  # the list runs to the capacity
        laws = added(laws[0], np.zeros((queue.capacity + 1, dynamics.phases))), *laws[1:]
    draft.add_lengths(dynamics.admission.D, *laws, long_run.left_out, dynamics.kept_phases)
    draft.metrics["utilization"] = dynamics.utilization(observed)
    if dynamics.patience:
        at_start = dynamics.starting_customers(started) if request.wants("waiting_at_start") else None
        impatient = Impatient(dynamics.patience.leaves, dynamics.lines(started), at_start)
        draft.add_waiting(dynamics.admission.D, dynamics.lines(found), dynamics.kept_phases, impatient)
    else:
        draft.add_waiting(dynamics.admission.D, dynamics.lines(found), dynamics.kept_phases)
    if queue.vacations:
        draft.metrics |= dynamics.mode_shares(started)
    if dynamics.layout.forgets_sizes:
        _count_those_in_service(draft, dynamics, observed)
    elif request.wants("bulk_size", "mean_bulk_size"):
        draft.add_bulk_sizes(dynamics.services_by_size(observed))
    if queue.interruptions and request.wants("in_system"):
        by_availability = dynamics.by_availability(observed)
        draft.details["in_system_by_availability"] = by_availability[: len(draft.distributions["in_system"])]
    if request.follows_a_customer(queue) and draft.metrics["throughput"] > 0:
        _add_delays(draft, dynamics, found)
    if request.wants(*OF_THE_WORK) and queue.has_work:
        by_stage = started.reshape(len(started), -1, len(dynamics.layout.modes) * dynamics.phases).sum(axis=2)
        serving = np.ascontiguousarray(by_stage[1:, 1:])  # the jobs are none, then one in each stage
        add_work(draft, dynamics.layout.stages, float(by_stage[0, 0]), serving)
    return draft.solution(f"chain: {long_run.method}")


def _count_those_in_service(draft: SolutionDraft, dynamics: Dynamics, law: Array) -> None:
    """Replaces the measures that took the level for the number in the system."""
    metrics, D, mean_service = draft.metrics, dynamics.admission.D, draft.queue.service_law.moment(1)
    for name in OF_THE_NUMBER:
        for table in (metrics, draft.distributions, draft.joint, draft.error_bounds):
            table.pop(name, None)
    metrics["mean_in_system"] = metrics["mean_waiting"] + metrics["throughput"] * mean_service
    metrics["mean_bulk_size"] = metrics["throughput"] * mean_service / (metrics["utilization"] * draft.queue.servers)
    try:
        if draft.request.wants(*OF_THE_NUMBER, "bulk_size"):
            if draft.listed:
                raise NoExactSolution("the queue is too long to list")
            bulks = BulksInService(
                dynamics, np.pad(law, ((0, draft.queue.servers * draft.queue.bulk.largest), (0, 0), (0, 0)))
            )
            draft.add_bulk_sizes(bulks.by_size)
            in_system = bulks.in_system()
            departures = leaving_flow(D, in_system, dynamics.admission.positions(in_system)[1:])
            draft.add_lengths(D, in_system, in_system, departures, draft.left_out, dynamics.kept_phases)
    except NoExactSolution as refusal:
        draft.notes.append(f"Of the number in the system only the mean is given: {refusal.reason}.")


def _add_delays(draft: SolutionDraft, dynamics: Dynamics, found: Array) -> None:
    try:
        if dynamics.patience:
            dynamics, found = as_low_as_suffices(draft, dynamics, found)
        tagged = TaggedCustomer(dynamics)
        followed = tagged.followed(found, draft.listed)
        if isinstance(followed, Followed) and not dynamics.queue.slotted:
            add_continuous_delays(draft, followed, tagged.rate)
        elif followed:
            add_slotted_delays(draft, followed)
    except NoExactSolution as refusal:
        draft.note_only_means(refusal.reason)
