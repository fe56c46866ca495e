"""Slotted D-BMAP/G/1, with or without a capacity.

With x[level, phase] the starts per slot, A one slot's batch with its admission, and S the service time, the slots of
age a in a service have the law x A^a P(S > a). So

    in_system = idle + sum over a of x A^a P(S > a),    ending = sum over a of x A^a P(S = a + 1),

as for any semi-regenerative process (Cinlar, 1975).
"""

import numpy as np

from analytic.limits import require_entries
from analytic.markov.series import tail_sums
from analytic.queue.admission import Admission
from analytic.queue.arrival_moves import arrival_moves, can_fall_silent
from analytic.queue.embedded.plain.slotted_finite import finite_start_rates
from analytic.queue.embedded.plain.unlimited import likely_steps, start_rates
from analytic.queue.measures.delays import Followed, add_slotted_delays, add_work
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.request import OF_ONE_CUSTOMER, OF_THE_WORK, Request
from analytic.queue.stages import stages_by_age
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution


def solve_slotted(queue: Queue, request: Request) -> Solution:
    D, phases = arrival_moves(queue, request.negligible, request.largest_batch)
    admission, draft, masses = Admission(queue, D), SolutionDraft(queue, request), queue.service_law.masses()
    departures_first, phase = queue.slot_order == "departures_first", queue.arrivals.stationary[phases]
    if queue.capacity is None:
        masses, method = likely_steps(masses, request.negligible), "by cyclic reduction and Ramaswami's recursion"
        idle, rates = start_rates(D, masses, phase, request.listing)
        starts, left_out, draft.listed = rates.law, rates.beyond, rates.listed
        draft.error_bounds["inner_series"] = request.negligible
    elif can_fall_silent(D, phase):
        method, left_out = "by the recursion of Dudin et al.", 0.0
        idle, starts = finite_start_rates(admission, masses, departures_first)
    else:
        raise NoExactSolution("arrivals that cannot stay silent may split the embedded chain into separate regimes")
    stages, lasting, levels = stages_by_age(masses), np.append(tail_sums(masses)[1:], 0), len(starts)
    require_entries(6 * levels * len(stages), "the age of the service at each queue length")
    places = Admission(queue, D.sum(axis=2, keepdims=True)).positions
    # `staying` is the law in the slots in which no service ends. Both tables are [customers behind it, age].
    staying, ending = np.zeros_like(starts), np.zeros_like(starts)
    serving, joining = np.zeros((levels - 1, len(stages))), np.zeros((levels - 1, len(stages) + 1))
    staying[0], law = idle, starts
    for age in range(len(stages)):
        law = admission.after_batch(law)[:levels] if age else law
        staying += lasting[age + 1] * law
        ending += masses[age + 1] * law
        serving[:, age] = lasting[age] * law[1:].sum(axis=1)
        joining[:, age + 1] = lasting[age + 1] * places(law)[1:levels, 0]
    in_system = staying + ending
    # `after_an_end` are those who join in a slot in which a service ends, by the number of services ahead of them.
    if departures_first:
        left = np.roll(ending, -1, axis=0)
        found, departures = staying + left, ending[1:]
        after_an_end = places(left)[1:levels, 0]
    else:
        found, departures = in_system, admission.after_batch(ending)[1:]
        after_an_end = places(ending)[2 : levels + 1, 0]
    draft.add_lengths(D, in_system, found, departures, left_out, phases)
    draft.metrics["utilization"] = draft.metrics["throughput"] * queue.service_law.moment(1)
    draft.add_waiting(D, [(0, idle[None]), (1, staying[1:]), (int(not departures_first), ending[1:])], phases)
    if request.wants(*OF_ONE_CUSTOMER):
        for fresh in (after_an_end, places(idle[None])[1:levels, 0]):
            joining[: len(fresh), 0] += fresh
        known = draft.listed and draft.listed - 2
        add_slotted_delays(draft, Followed(stages.countdown(), joining[:, :-1] / joining.sum(), known))
    if request.wants(*OF_THE_WORK):
        add_work(draft, stages, float(idle.sum()), serving)
    return draft.solution(f"embedded: the chain at service starts, {method}")
