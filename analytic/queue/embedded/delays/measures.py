"""The measures of the wait and of the delay."""

import math

import numpy as np

from analytic.limits import MOST_OPERATIONS, require
from analytic.markov.series import UNDERFLOW
from analytic.queue.embedded.arrivals import MOST_STEPS
from analytic.queue.embedded.delays import phase_type
from analytic.queue.embedded.delays.grid import Instant
from analytic.queue.embedded.delays.moments import TERMS, Moments
from analytic.queue.embedded.delays.path import Paths
from analytic.queue.embedded.delays.slotted import SlottedLaws
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.embedded.delays.tails import add_grid_tails
from analytic.queue.embedded.uniformized import HALF_SQUARE, RESIDUAL
from analytic.queue.measures.delays import NAMES, add_continuous_delays, add_slotted_laws
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.request import OF_ONE_CUSTOMER
from queuemodel.errors import NoExactSolution

ROUND_OFF = 1e-17


def add_delays(draft: SolutionDraft, tagged: TaggedCustomer) -> None:
    queue, request = draft.queue, draft.request
    if not request.wants(*OF_ONE_CUSTOMER):
        return
    try:
        if phase_type.applies(queue) and (request.tail or request.quantiles or queue.bulk.minimum > 1):
            group = phase_type.TaggedGroup(tagged)
            add_continuous_delays(draft, group.followed, group.rate)
            return
        draft.metrics["wait_probability"] = _wait_probability(tagged) / draft.metrics["throughput"]
        if request.wants("var_delay", "var_wait"):
            _add_moments(draft, tagged)
    except NoExactSolution as refusal:
        draft.note_only_means(refusal.reason)
        if "wait_probability" not in draft.metrics:
            return
    if queue.slotted:
        # Without a capacity, a tail that comes out small is solved again with a deeper cut-off.
        floor = UNDERFLOW if request.tail and queue.capacity is not None else request.negligible
        add_slotted_laws(draft, SlottedLaws(tagged, floor).steps)
    else:
        add_grid_tails(draft, tagged)


def _wait_probability(tagged: TaggedCustomer) -> float:
    """Times the throughput. Only the first places can start at once, unless services may take no time."""
    if tagged.queue.slotted:
        return float(SlottedLaws(tagged, ROUND_OFF).within(1)[0].late)
    flow, places = tagged.by_place, tagged.queue.bulk.largest
    if any(each.law.chance_of_zero for each in tagged.durations):
        places = len(flow)
    return float(Paths(tagged, Instant(), min(places, len(flow)), 0.0).wait_and_delay()[0].late + flow[places:].sum())


def _add_moments(draft: SolutionDraft, tagged: TaggedCustomer) -> None:
    closing = tagged.absence.close_down
    if closing and tagged.absence.minimum > 1 and not math.isfinite(closing.law.moment(2)):
        raise NoExactSolution("the close-down has an infinite variance")
    axis = Moments(tagged.arrivals.clock.rate, draft.queue.slotted, _reach(tagged))
    # Places that next to nobody finds may still hold part of a moment.
    sums = [law for each in (*tagged.busy, *tagged.away.begun) for law in each.sums([RESIDUAL, HALF_SQUARE])]
    places = max(len(tagged.by_place), *(len(law) + tagged.arrivals.admission.largest for law in sums))
    laws = Paths(tagged, axis, places, ROUND_OFF * tagged.arrivals.negligible).wait_and_delay()
    for name, law in zip(NAMES, laws, strict=True):
        draft.add_time_moments(name, *axis.mean_and_square(law.mass))


def _reach(tagged: TaggedCustomer) -> int:
    """The steps after which no remainder goes on, or no window changes."""
    if (counts := max(tagged.counts, tagged.absence.threshold)) == 1:
        return 0
    highest = int(tagged.counted.max(initial=0)) + tagged.queue.bulk.largest + counts
    windows = sorted({*tagged.alike(np.arange(1, highest + 1), counts).tolist()})
    require(
        20 * len(windows) * (counts * tagged.arrivals.order) ** 3, MOST_OPERATIONS, "operations to follow a customer"
    )
    lengths = [each.steps.steps_until(ROUND_OFF**2, MOST_STEPS) for each in tagged.durations]
    longest = max(lengths, key=lambda steps: steps or math.inf) or MOST_STEPS
    reach = 16
    for lowest in windows:
        power = np.linalg.matrix_power(window := tagged.window(lowest, counts), reach)
        while reach < longest and max(abs(power @ step - power).max() for step in (window, power)) > 1e-14:
            reach, power = 2 * reach, power @ power
            power /= power.sum(axis=1, keepdims=True)
    require(reach, MOST_STEPS / 2, "or more steps of the arrivals during one service or vacation")
    return min(reach, longest) + TERMS
