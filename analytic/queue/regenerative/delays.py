"""What this method knows of the delay and the wait, beyond the means that Little's law gives.

Where later arrivals cannot hold a customer up or lengthen its service, its wait is what remains of the service, the
vacation or the setup that it finds, then the setup if that is yet to come, and then whole services.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, require
from analytic.markov.series import added
from analytic.queue.admission import Admission
from analytic.queue.bulk.laws import by_place
from analytic.queue.embedded.service_sums import Joining, add_delay_moments, add_delay_tails
from analytic.queue.embedded.uniformized import RESIDUAL, RESIDUAL_SQUARE
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.regenerative.absence import Away, During
from analytic.queue.regenerative.door import MOST_STEPS, Door, by_level, flat
from analytic.queue.regenerative.services import Kind
from analytic.queue.request import BEYOND_THE_MEANS, OF_ONE_CUSTOMER
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue

NOBODY_HELD = np.zeros(1, dtype=np.int64)


class Busy(NamedTuple):
    """The flow of starts, and the share of time, by [level, one of `taken`, phase]."""

    kind: Kind
    taken: Integers
    starts: Array
    time: Array


def follows_one_customer(queue: Queue) -> bool:
    return queue.threshold == 1 and not queue.service_times.vary


def add_delays(draft: SolutionDraft, door: Door, away: Away, busy: list[Busy]) -> None:
    queue, request = draft.queue, draft.request
    if not request.wants(*OF_ONE_CUSTOMER):
        return
    admission = Admission(queue, door.D.sum(axis=2, keepdims=True))
    laws = [
        *(each.kind.law for each in busy if not queue.bulk.per_customer),
        *(part[1].clock.service.law for part in away.begun),
    ]
    if any(law.chance_of_zero for law in laws):
        draft.note_only_means("a service, a vacation or the setup may take no time")
        return
    draft.metrics["wait_probability"] = _waiting_flow(queue, admission, away, busy) / draft.metrics["throughput"]
    if not request.wants(*BEYOND_THE_MEANS):
        return
    try:
        if not follows_one_customer(queue):
            raise NoExactSolution("with a minimum, a threshold or service times that vary, more needs phase-type laws")
        joinings = list(_joinings(draft, door, admission, away, busy))
        add_delay_moments(draft, *joinings)
        add_delay_tails(draft, *joinings)
    except NoExactSolution as refusal:
        draft.note_only_means(refusal.reason)


def _on_call(away: Away) -> list[str]:
    """The modes in which an arrival can start a service at once."""
    modes = ["close_down_share", *["dormant_share"] * ("setup_share" not in away.time)]
    return [name for name in modes if name in away.time]


def _waiting_flow(queue: Queue, admission: Admission, away: Away, busy: list[Busy]) -> float:
    """All wait, but for those whom the bulk that their own batch sets off takes along."""
    held_up = [*(each.time for each in busy), *(time for name, time in away.time.items() if name not in _on_call(away))]
    flow = sum(admission.flows(time.sum(axis=1))[0] for time in held_up)
    sizes = np.flatnonzero(queue.bulk.masses)
    for name in _on_call(away):
        needed = queue.threshold if name == "dormant_share" else queue.bulk.minimum
        for found, law in enumerate(away.time[name][:, 0]):
            by_admitted = admission.table_at(found)[:, :, 0] @ law
            admitted = np.arange(len(by_admitted))
            left = np.clip((found + admitted)[:, None] - sizes, 0, admitted[:, None]) @ queue.bulk.masses[sizes]
            flow += by_admitted @ np.where(found + admitted < needed, admitted, left)
    return float(flow)


def _joinings(
    draft: SolutionDraft, door: Door, admission: Admission, away: Away, busy: list[Busy]
) -> Iterator[Joining]:
    queue, nothing = draft.queue, np.zeros(1)
    setup = queue.vacations.setup if queue.vacations and "setup_share" in away.time else None

    def idle(names: list[str]) -> Array:
        time = sum((away.time[name][:1] for name in names if name in away.time), np.zeros((1, 1, door.order)))
        return by_place(admission, time, NOBODY_HELD)

    def joining(during: During, taken: Integers, starts: Array, at_once: Array, **laws: Distribution | None) -> Joining:
        def at_steps(places: int) -> Iterator[Array]:
            walk = _walk(door, during, starts, places + int(taken[-1]) + 1)
            return (by_place(admission, law, taken)[:places] / door.clock.rate for law in walk)

        sums = during.passed(starts).time, *during.passed(starts, (RESIDUAL, RESIDUAL_SQUARE))
        time, residual, square = (by_place(admission, each, taken) for each in sums)
        return Joining(at_once, time, residual, square, at_steps, door.clock.rate, draft.listed, **laws)

    for number, each in enumerate(busy):
        yield joining(each.kind.during, each.taken, each.starts, nothing if number else idle(_on_call(away)))
    vacations = iter(law for law in queue.vacations.in_a_row if law.chance_of_zero < 1) if queue.vacations else iter(())
    for name, during, starts in away.begun:
        if name == "setup_share":
            yield joining(during, NOBODY_HELD, starts, idle(["dormant_share"]), under_way=setup)
        else:
            yield joining(during, NOBODY_HELD, starts, nothing, under_way=next(vacations), then=setup)


def _walk(door: Door, during: During, starts: Array, levels: int) -> Iterator[Array]:
    """The law at each step, on the first so many levels, for as long as anybody can join there."""
    levels = min(levels, door.levels or levels)
    size = levels * door.order
    forward = sparse.csr_array(door.step(levels + 1)[:size, :size].T)
    law = flat(added(starts[:levels], np.zeros((levels, *starts.shape[1:]))))
    admits = np.repeat(door.admits[:levels] if door.levels else np.ones(levels), door.order)
    least, steps = 1e-300 if door.levels else door.negligible * law.sum(), 64
    for step in range(MOST_STEPS):
        steps *= 4 if step == steps else 1
        lasting = during.clock.service.first(steps).summed().masses[step] if step % 16 == 0 else 1.0
        if not (admits @ law).sum() * lasting > least and step:
            return
        require(step * forward.nnz * law.shape[1], MOST_LOOP_OPERATIONS / 10, "operations to follow the services")
        yield by_level(law, door.order)
        law = forward @ law
    raise NoExactSolution("a service or a vacation spans too many arrivals")
