"""The measures of one server with further rules, in continuous time."""

import math
from functools import cache, partial

import numpy as np

from analytic.markov.level_growth import Listing
from analytic.markov.mixed_poisson import stage_form
from analytic.markov.series import added
from analytic.queue.arrival_moves import arrival_moves, recurrent_moves
from analytic.queue.bulk.laws import departures_of
from analytic.queue.bulk.long_services import shortened
from analytic.queue.chain.rules.idle_phase import FreeRunningService
from analytic.queue.embedded.uniformized import Clock
from analytic.queue.measures.solution_draft import Line, SolutionDraft
from analytic.queue.regenerative.absence import Absence, During
from analytic.queue.regenerative.delays import Busy, add_delays
from analytic.queue.regenerative.door import Door
from analytic.queue.regenerative.embedded import EmbeddedChain
from analytic.queue.regenerative.services import Services
from analytic.queue.request import Request
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.measures import MODE_SHARES
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from queuemodel.results import Solution


def covers(queue: Queue) -> bool:
    one_server = not queue.slotted and queue.servers == 1 and queue.always_available
    return one_server and not (
        queue.patience or queue.bulk.lingers or isinstance(queue.service, ServiceTrace | FreeRunningService)
    )


def applies(queue: Queue) -> bool:
    """The models without further rules have faster methods."""
    return queue.has_state_dependent_rules and covers(queue)


def solve_regenerative(queue: Queue, request: Request) -> Solution:
    draft, unlimited = SolutionDraft(queue, request), queue.capacity is None
    D, phases = (recurrent_moves if unlimited else arrival_moves)(queue, request.negligible)
    door = Door(queue, D, request.negligible / 100)

    within_reach = cache(partial(_within_reach, draft, door))

    @cache
    def during(law: Distribution, longer_by: float = 0.0) -> During:
        return door.during(within_reach(law) if unlimited else law, longer_by)

    absence, services = Absence(door, during), Services(queue, door.levels, during)
    chain = EmbeddedChain(door, absence, services)
    visits = chain.without_capacity(request.listing) if unlimited else chain.with_capacity()
    draft.note_regimes(visits.regimes)
    if unlimited:
        draft.error_bounds["inner_series"] = request.negligible
        draft.listed = min(filter(None, (draft.listed, visits.listed)), default=None)
    away = absence.followed(visits.law[: queue.bulk.minimum].sum(axis=1, keepdims=True))
    lines: list[Line] = [(0, time[:, 0]) for time in away.time.values()]
    departures, by_size, busy = np.zeros((1, door.order)), np.zeros(queue.bulk.largest + 1), []
    for kind, taken, starts in services.begun(visits.law):
        ends, time = kind.during.passed(starts)
        lines += [(int(size), time[size:, column]) for column, size in enumerate(taken)]
        departures = added(departures, departures_of(ends, taken))
        by_size[taken] += starts.sum(axis=(0, 2))
        busy.append(Busy(kind, taken, starts, time))
    in_system = _in_system(lines)
    draft.add_lengths(D, in_system, in_system, departures, visits.left_out, phases)
    draft.add_waiting(D, lines, phases)
    draft.add_bulk_sizes(by_size)
    draft.metrics["utilization"] = min(sum(float(each.time.sum()) for each in busy), 1.0)
    if queue.vacations:
        draft.metrics |= dict.fromkeys(MODE_SHARES, 0.0) | {name: float(time.sum()) for name, time in away.time.items()}
    if draft.metrics["throughput"] > 0:
        add_delays(draft, door, away, busy)
    if unlimited:
        absent = [*queue.vacations.in_a_row, queue.vacations.setup] if queue.vacations else []
        draft.mark_infinite_moments([*(each.kind.law for each in busy), *filter(None, absent)])
    how = "ladder heights" if unlimited else "GTH elimination"
    return draft.solution(f"regenerative: the chain at the ends of services and absences, by {how}")


def _within_reach(draft: SolutionDraft, door: Door, law: Distribution) -> Distribution:
    """The law itself, unless its tail is too long to follow."""
    queue = draft.queue
    if stage_form(law) or Clock(door.D, law).light_steps(door.negligible, bulk=queue.bulk.largest):
        return law
    stand_in, tail, listed = shortened(queue, law, door.clock.rate, draft.request.head - Listing.head)
    draft.error_bounds["long_services"] = max(tail, draft.error_bounds.get("long_services", 0.0))
    draft.listed = int(min(listed, draft.listed or math.inf))
    return stand_in


def _in_system(lines: list[Line]) -> Array:
    law = np.zeros((max(taken + len(waiting) for taken, waiting in lines), lines[0][1].shape[1]))
    for taken, waiting in lines:
        law[taken : taken + len(waiting)] += waiting
    return law
