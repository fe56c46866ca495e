"""Rough estimates of each method's time in seconds, from the size of the model alone.

They only rank the methods, so a factor of three does no harm. Each term is a count of operations at the speed measured
for its kind: a pass of Python, a sparse entry, a compiled loop, or a matrix product.
"""

import math

import numpy as np

from analytic.queue.embedded import matrix_geometric
from analytic.queue.embedded.in_stages import SMALL_LEVEL
from analytic.queue.embedded.plain import moments
from analytic.queue.request import OF_ONE_CUSTOMER, Request
from analytic.queue.stages import has_stages
from analytic.queue.truncation.ceilings import first_ceiling
from queuemodel.distributions import Distribution
from queuemodel.queue import Queue
from queuemodel.queue.vacations import Vacations

PYTHON, SPARSE_CALL, SPARSE_ENTRY, LOOP, PRODUCT = 1e-5, 3e-4, 5e-8, 6e-10, 5e-11
MANY_SERVERS = 50
MOST = 1e60  # keeps counts within a float


def of_chain(queue: Queue, request: Request) -> float:
    bulk, stages, phases, batch = queue.bulk, _stages(queue), queue.arrivals.phases, _largest_batch(queue)
    held = min(queue.servers * bulk.largest, queue.capacity or math.inf)
    servers, kinds = int(min(queue.servers, held)), (bulk.largest - min(bulk.minimum, bulk.largest) + 1) * stages
    if queue.slotted and queue.service_law.moment(1) == 1:
        jobs, full = held + 1.0, 1.0
    else:
        jobs, full = _sets(servers, kinds + 1), _sets(servers, kinds)
    if queue.has_state_dependent_rules:
        away = sum(_stages_of(law) for law in (queue.vacations or Vacations()).laws)
        jobs, full = jobs + away, full + away
    width, fall = full * phases * len(queue.interruptions.available if queue.interruptions else [1]), bulk.largest
    fall *= servers if queue.slotted else 1
    levels = queue.capacity or 2 * held + batch
    setting_up = 0.012 + PYTHON * jobs * (6 + held / 2) + batch * (2 * SPARSE_CALL + SPARSE_ENTRY * jobs * levels)
    entries = SPARSE_ENTRY * levels * width * phases * min(batch, levels)
    if queue.capacity is None:
        solving = _reduction(width * fall, batch / fall) + _elimination(
            jobs * width / full, width * fall, width * batch
        )
    else:
        solving = min(_elimination(levels * width, width * fall, width * min(batch, levels)), 30 * entries + 1)
    listing = 0.0
    if queue.slotted and request.wants("delay", "wait", "work"):  # slot by slot, over every place in the line
        listing = min(3 * LOOP * _levels(queue) ** 2 * full * queue.service_law.moment(1) / fall, 30)
    following = 0.0
    counts = max(queue.threshold, queue.service_times.alike_from)  # of those behind the tagged customer
    if counts > 1 and request.wants(*OF_ONE_CUSTOMER):
        following = SPARSE_ENTRY * (queue.capacity or _levels(queue) * fall) * counts * jobs * phases
    return setting_up + entries + solving + listing + following


def of_embedded(queue: Queue, request: Request) -> float:
    if matrix_geometric.suffices(queue, request):
        return 0.0
    if queue.plain_single_server:
        return _of_a_plain_server(queue, request)
    return _of_any_server(queue) if queue.slotted or queue.has_state_dependent_rules else _of_a_bulk_server(queue)


def _of_a_plain_server(queue: Queue, request: Request) -> float:
    if not queue.slotted and moments.suffices(queue, request):
        return 0.0
    phases, batch, levels = queue.arrivals.phases, _largest_batch(queue), _levels(queue)
    steps, spread = _steps(queue), min(_arrivals_in_a_service(queue) + batch, queue.capacity or math.inf)
    if queue.capacity is None:
        following = (
            steps * min(batch, spread) * (PYTHON + PRODUCT * (spread * phases + levels) * 4 * max(phases, 6) ** 2)
        )
        return 0.005 + following + 10 * PYTHON * steps + _reduction(phases, spread)
    columns = min(batch, levels) if queue.admission != "partial" else 2
    by_level = 20 * LOOP * phases + LOOP * min(batch, levels) * columns * phases**3 / 4
    crowded = 10 * PYTHON * min(batch, levels) * (steps if queue.slotted else 3)
    tails = 0.02 * request.wants(*OF_ONE_CUSTOMER) * bool(request.tail or request.quantiles)
    return 0.008 + steps * (10 * PYTHON + levels * by_level) + crowded + LOOP * levels * spread * phases**3 + tails


def of_multiserver(queue: Queue, request: Request) -> float:
    if queue.patience and request.wants("waiting_at_start"):  # which it does not give
        return math.inf
    if queue.capacity is None and not queue.patience and queue.drops and queue.servers < MANY_SERVERS:
        return math.inf  # it would need a ceiling, where the others do not
    servers, stages = min(queue.servers, queue.capacity or queue.servers), _stages(queue)
    phases, batch = queue.arrivals.phases, _largest_batch(queue)
    width, states = _sets(servers, stages) * phases, _sets(servers, stages + 1) * phases
    top = queue.capacity or servers
    states += (top - servers) * width
    rise = min(batch, top)
    setting_up = 0.007 + SPARSE_CALL * (4 * stages + rise) + SPARSE_ENTRY * states * phases * rise
    solving = _elimination(states, width, width * rise)
    return setting_up + solving + (_reduction(width, batch) if queue.capacity is None else 0)


def of_constant(queue: Queue, request: Request) -> float:
    phases, spread = queue.arrivals.phases, _arrivals_in_a_service(queue) + _largest_batch(queue)
    ladder = min(
        _reduction(phases * queue.servers, spread / queue.servers), 100 * LOOP * spread * queue.servers * phases**3
    )
    return 0.01 + ladder + 10 * PYTHON * _steps(queue)


def _of_a_bulk_server(queue: Queue) -> float:
    phases, spread = queue.arrivals.phases, _arrivals_in_a_service(queue) + _largest_batch(queue)
    if queue.capacity is None and has_stages(queue) and _stages(queue) * phases <= SMALL_LEVEL:
        return 0.015 + spread * (PYTHON * phases + 4 * LOOP * phases * (_stages(queue) * phases) ** 2)
    if queue.capacity is None:
        return 0.015 + PRODUCT * 4 * _steps(queue) * spread * max(phases, 2) ** 3 + 5 * PYTHON * _steps(queue)
    rise, size = min(spread, queue.capacity), queue.capacity * phases
    following = min(10 * _steps(queue), 300 + 2 * queue.capacity) * (
        3 * PYTHON + 10 * LOOP * size * phases**2 * _largest_batch(queue)
    )
    return (
        0.015
        + following
        + SPARSE_ENTRY * size * rise * phases
        + _elimination(size, queue.bulk.largest * phases, rise * phases)
    )


def _of_any_server(queue: Queue) -> float:
    times = queue.service_times
    width = len(times.semi_markov[1]) * queue.arrivals.phases if len(times.laws) < 10 else len(times.laws) ** 2
    laws = times.alike_from * len(times.laws if times.sequence else [1]) + len((queue.vacations or Vacations()).laws)
    levels = queue.capacity or 100 + queue.bulk.largest + len(queue.drop_chances)
    listing = 0.0
    if queue.slotted:  # the laws of the wait and the delay, which are long where a time has no bound
        each = [*times.laws, *(queue.vacations or Vacations()).laws]
        slots = 40 * max((law.moment(1) for law in each if law.phase_type()), default=0)
        counts = max(queue.threshold, times.alike_from)
        listing = 0.03 + LOOP * (slots + 30 * queue.service_law.moment(1)) * (50 + slots) * levels * counts * width
    return listing + 0.02 * (1 + laws) + 300 * SPARSE_ENTRY * levels * width**2 + _reduction(width, 100)


def _reduction(order: float, rises: float) -> float:
    """Cyclic reduction, on blocks that rise by up to so many levels."""
    if order == 1:
        return 0.0
    return 10 * (1 + rises) * (3 * PYTHON + PRODUCT * (4 + min(rises, 1e6) / 4) * min(order, 1e20) ** 3)


def _elimination(states: float, below: float, above: float) -> float:
    return LOOP * min(states, MOST) * min(below, states) * min(above, states)


def _sets(count: int, kinds: int) -> float:
    """The ways to spread so many servers over so many kinds."""
    return math.exp(min(math.lgamma(count + kinds) - math.lgamma(count + 1) - math.lgamma(kinds), math.log(MOST)))


def _stages(queue: Queue) -> int:
    return sum(map(_stages_of, queue.service_times.laws)) + int(queue.bulk.per_customer * queue.bulk.largest / 2)


def _stages_of(law: Distribution) -> int:
    """A law with no phases counts its slots."""
    return len(form[0]) if (form := law.phase_type()) else len(law.masses()) - 1


def _largest_batch(queue: Queue) -> int:
    """An endless law is followed to a tenth of its listed length, or a third for a count in a slot."""
    largest = queue.arrivals.max_batch
    return max(largest if largest < 30 or queue.capacity else largest // (4 if queue.slotted else 10), 1)


def _steps(queue: Queue) -> float:
    """The slots, or the steps of uniformization, that the longest service worth following lasts."""
    service, form = queue.service_law, queue.service_law.phase_type()
    if form and service.is_whole == queue.slotted:
        slowest = 1 / max(float((queue.slotted - np.diag(form[1])).min()), 1e-300)
        longest = service.moment(1) + (700 if queue.slotted and queue.capacity else 65) * slowest
    else:
        longest = float(atoms[0][-1]) if (atoms := service.atoms()) else 30 * service.moment(1)
    return longest if queue.slotted else 40 + 2 * longest * queue.arrivals.batch_rate


def _arrivals_in_a_service(queue: Queue) -> float:
    pace = 1.0 if queue.slotted else 2 * queue.arrivals.batch_rate
    return 20 + _steps(queue) / pace * queue.arrivals.arrival_rate


def _levels(queue: Queue) -> float:
    batch = queue.arrivals.arrival_rate / queue.arrivals.batch_rate
    if queue.capacity is None and queue.patience:
        return 2 * first_ceiling(queue)
    return queue.capacity or 60 * batch / (1 - queue.load_after_drop)
