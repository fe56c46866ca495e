"""Slot by slot from the initial state, after Kim, Chaudhry, Yoon and Kim (2012), section 2.2.

With the factors of `Dynamics`, the law[level, state, phase] of slot k + 1 is that of slot k times B A S, or B S A.
Those admitted in a slot start the tagged customer's chain, which gives their delay.
"""

import math

import numpy as np

from analytic.limits import require_entries
from analytic.markov.series import trimmed_levels
from analytic.queue.admission import Admission
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.impatient import with_patience
from analytic.queue.chain.tagged import TaggedCustomer
from analytic.queue.request import Request
from analytic.queue.truncation.ceilings import near_the_top
from queuemodel.arrays import Array, padded_rows
from queuemodel.measures import TRANSIENT_METRICS
from queuemodel.queue import Queue
from queuemodel.results import Transient


def solve_transient(queue: Queue, slots: int, request: Request) -> Transient:
    negligible = request.negligible_in_a_transient(queue) / slots
    if queue.capacity is not None or queue.patience is None:
        return _followed(queue, Dynamics(queue, negligible), slots, request)[0]
    # The ceiling must also hold those who come after the last slot, while its customers wait.
    ceiling = queue.initial.largest_backlog + (with_patience(queue, request.cutoff)[0].admission.top or 0)
    while True:
        found, edge = _followed(queue, Dynamics(queue, negligible, ceiling=ceiling), slots, request)
        if edge < request.cutoff:
            return found
        ceiling = 3 * ceiling // 2


def _followed(queue: Queue, dynamics: Dynamics, slots: int, request: Request) -> tuple[Transient, float]:
    """Also the most that came near a ceiling."""
    tagged, negligible = TaggedCustomer(dynamics), request.negligible_in_a_transient(queue) / slots
    require_entries(
        (queue.initial.largest_backlog + 1) * dynamics.layout.block * dynamics.phases * 4, "the initial state"
    )
    law = dynamics.initial_law(*queue.initial_law)
    rows: list[tuple[float, ...]] = []
    lengths: list[Array] = []
    delays: list[Array] = []
    admission, edge = Admission(queue, dynamics.admission.D), 0.0
    for _ in range(slots):
        require_entries(max(4 * law.size, slots * len(law)), "the queue length in every slot")
        started = dynamics.start.whole.moved(law)
        found = dynamics.found_by_batch(started)
        accepted, lost = admission.flows(found.sum(axis=1))
        if dynamics.queue is not queue:
            edge = max(edge, near_the_top(queue, dynamics.admission, law.sum(axis=1)))
        mean_delay, delay = math.nan, np.zeros(1)
        if accepted > 0 and (followed := tagged.followed(found)):
            mean_delay = followed.factorial_moments()[1][0]
            if math.isfinite(mean_delay):
                delay = trimmed_levels(followed.steps(request.cutoff / 2, 0)[1].masses, request.cutoff / 2)
        length = law.sum(axis=(1, 2))
        mean = float(np.arange(len(length)) @ length)
        rows.append((mean, (np.arange(len(length)) - mean) ** 2 @ length, accepted + lost, accepted, lost, mean_delay))
        lengths.append(length if queue.capacity else trimmed_levels(length, request.cutoff))
        delays.append(delay)
        law = dynamics.after_batch(found)
        if not dynamics.departures_first:
            law = dynamics.serve.whole.moved(law)
        if queue.capacity is None:
            law = trimmed_levels(law, negligible)
    metrics = dict(zip(TRANSIENT_METRICS, np.array(rows).T, strict=True))
    return Transient(
        metrics=metrics, distributions={"in_system": padded_rows(lengths), "delay": padded_rows(delays)}
    ), edge
