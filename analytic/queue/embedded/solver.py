"""Every measure of one server, from its embedded chain."""

import math
from functools import cache, reduce

import numpy as np

from analytic.markov.level_growth import Listing
from analytic.markov.mixed_poisson import stage_form
from analytic.markov.series import added
from analytic.queue.arrival_moves import arrival_moves, recurrent_moves
from analytic.queue.chain.rules.idle_phase import FreeRunningService
from analytic.queue.embedded import matrix_geometric
from analytic.queue.embedded.absence import Absence
from analytic.queue.embedded.arrivals import AdmittedArrivals, During
from analytic.queue.embedded.chain import EmbeddedChain, Visits
from analytic.queue.embedded.delays.measures import add_delays
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.embedded.delays.tails import add_grid_tails
from analytic.queue.embedded.long_services import shortened
from analytic.queue.embedded.plain import heavy_tail, moments
from analytic.queue.embedded.plain.finite import check_the_loss
from analytic.queue.embedded.plain.slotted import solve_slotted
from analytic.queue.embedded.services import Served, Services, left_waiting
from analytic.queue.embedded.uniformized import ENDS, HALF_SQUARE, RESIDUAL, TIME, Clock
from analytic.queue.measures.solution_draft import Line, SolutionDraft
from analytic.queue.request import Request
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.measures import MODE_SHARES
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from queuemodel.results import Solution


def applies(queue: Queue) -> bool:
    if queue.servers > 1 or not queue.always_available or queue.patience or queue.bulk.lingers:
        return False
    drops_after_departures = queue.slot_order == "departures_first" and queue.drops and queue.capacity is None
    if queue.slotted and (queue.bulk.masses[0] > 0 or drops_after_departures):
        return False
    return not isinstance(queue.service, ServiceTrace | FreeRunningService)


def solve_embedded(queue: Queue, request: Request) -> Solution:
    if queue.plain_single_server and queue.slotted:
        return solve_slotted(queue, request)
    if queue.plain_single_server and moments.suffices(queue, request):
        quick = moments.solve_moments(queue, request)
        if request.wanted.isdisjoint(quick.error_bounds):  # else round-off has cost digits
            return quick
    if matrix_geometric.suffices(queue, request) and (found := matrix_geometric.solve_matrix_geometric(queue, request)):
        return found
    draft, falls_one_level = SolutionDraft(queue, request), _falls_one_level(queue)
    moves_of = recurrent_moves if queue.capacity is None or falls_one_level else arrival_moves
    D, phases = moves_of(queue, request.negligible, request.largest_batch)
    if heavy_tail.applies(queue, D, request):
        return _with_a_heavy_tail(draft, D, phases)
    server = _Server(draft, queue, D)
    if queue.capacity is None:
        visits = server.chain.without_capacity(request.listing)
        draft.error_bounds["inner_series"] = request.negligible
        draft.listed = min(filter(None, (draft.listed, visits.listed)), default=None)
    else:
        visits = server.chain.falling_one_level() if falls_one_level else server.chain.with_capacity()
    draft.note_regimes(visits.regimes)
    tagged, served = server.add_lengths(visits, phases)
    if queue.capacity is not None and queue.plain_single_server:
        check_the_loss(draft, float(served[0].departures.sum()))
    if draft.metrics["throughput"] > 0:
        add_delays(draft, tagged)
    if queue.capacity is None:
        absent = [*queue.vacations.in_a_row, queue.vacations.setup] if queue.vacations else []
        draft.mark_infinite_moments([*(each.activity.during.duration.law for each in served), *filter(None, absent)])
    return draft.solution(f"embedded: the chain at the ends of services, by {visits.method}")


def _falls_one_level(queue: Queue) -> bool:
    one_by_one = queue.bulk.one_by_one and queue.threshold == 1
    return one_by_one and not (queue.slotted or queue.drops or queue.service_times.vary)


def _with_a_heavy_tail(draft: SolutionDraft, D: Array, phases: Integers) -> Solution:
    """The first levels exactly: the chain watched only below them, scaled to the known idle time."""
    queue, levels = draft.queue, heavy_tail.levels_needed(draft.queue, draft.request)
    server = _Server(draft, queue.replace(capacity=levels, admission="complete_admission", initial=0), D)
    clock, phase = Clock(D, queue.service_law), queue.arrivals.stationary[phases]
    visits = server.chain.falling_one_level(heavy_tail.busy_period_matrix(clock))
    scale = (1 - queue.load) / float((visits.law[:1] * server.chain.absent).sum())
    tagged, _ = server.add_lengths(visits._replace(law=scale * visits.law, listed=levels - 1), phases, levels)
    idle = tagged.away.time["dormant_share"][0, 0]
    draft.metrics["utilization"] = queue.load
    heavy_tail.add_transform_moments(draft, clock, idle, phase)
    draft.metrics["wait_probability"] = heavy_tail.wait_probability(queue, D, idle, phase - idle)
    draft.add_busy_period(queue.load, float(idle @ D[1:].sum(axis=(0, 2))))
    draft.note_short_lists("The service has a long tail, so the lists", levels)
    add_grid_tails(draft, tagged)
    return draft.solution("embedded: the chain at the ends of services, with moments from its transforms")


class _Server:
    def __init__(self, draft: SolutionDraft, queue: Queue, D: Array) -> None:
        self.draft, self.arrivals = draft, AdmittedArrivals(queue, D, draft.request.negligible / 100)
        stand_in = cache(self._stand_in)

        @cache
        def during(law: Distribution, longer_by: float = 0.0) -> During:
            return self.arrivals.during(law, longer_by, stand_in(law))

        self.absence, self.services = Absence(self.arrivals, during), Services(self.arrivals, during)
        self.chain = EmbeddedChain(self.arrivals, self.absence, self.services)

    def _stand_in(self, law: Distribution) -> Distribution | None:
        """For a law whose tail is too long to follow."""
        draft, queue, arrivals = self.draft, self.arrivals.queue, self.arrivals
        if queue.capacity is not None or queue.slotted or stage_form(law):
            return None
        if Clock(arrivals.D, law).light_steps(arrivals.negligible, bulk=queue.bulk.largest):
            return None
        stand_in, tail, listed = shortened(queue, law, arrivals.clock.rate, draft.request.head - Listing.head)
        draft.error_bounds["long_services"] = max(tail, draft.error_bounds.get("long_services", 0.0))
        draft.listed = int(min(listed, draft.listed or math.inf))
        return stand_in

    def add_lengths(
        self, visits: Visits, phases: Integers, levels: int | None = None
    ) -> tuple[TaggedCustomer, list[Served]]:
        """All but the delays. If only so many `levels` are right, the lists stop there."""
        draft, queue, arrivals = self.draft, self.draft.queue, self.arrivals
        away = self.absence.followed(visits.law[: queue.bulk.minimum])
        rows = [ENDS, TIME, *[RESIDUAL, HALF_SQUARE] * draft.request.wants("var_delay", "var_wait")]
        served = list(self.services.served(visits.law, rows))
        absent = _total([time.sum(axis=1) for time in away.time.values()])
        busy = found = _total([each.time for each in served])
        lines: list[Line] = [(0, absent)]
        for activity in (each.activity for each in served):
            ends, time = activity.sums([ENDS, TIME])
            lines += [(int(size), time[size:, column]) for column, size in enumerate(activity.taken)]
            if arrivals.departures_first:  # in the last slot of a service, the batch finds its customers gone
                lines.append((0, left_waiting(ends, activity.taken).sum(axis=1)))
                found = added(found, lines[-1][1])
        if arrivals.departures_first:
            busy = added(busy, _total([each.ends for each in served]))
        in_system, found = added(absent, busy)[:levels], added(absent, found)[:levels]
        departures, left_out = _total([each.departures for each in served]), visits.left_out
        if levels:  # 2e-12 is what the subtraction cannot resolve
            departures, left_out = departures[: levels - 1], max(1 - in_system.sum(), 0.0) + 2e-12
            lines = [(held, law[: levels - held]) for held, law in lines]
        draft.add_lengths(arrivals.D, in_system, found, departures, left_out, phases)
        draft.add_waiting(arrivals.D, lines, phases)
        draft.add_bulk_sizes(_total([each.by_size for each in served]))
        draft.metrics["utilization"] = min(float(busy.sum()), 1.0)
        if queue.vacations:
            draft.metrics |= {name: float(np.sum(away.time.get(name, 0.0))) for name in MODE_SHARES}
        activities, listed = [each.activity for each in served], (visits.listed, draft.listed or visits.listed)
        return TaggedCustomer(self.absence, self.services, away, activities, *listed), served


def _total(laws: list[Array]) -> Array:
    return reduce(added, laws)
