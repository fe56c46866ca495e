"""The event loop of the compiled engine. It follows the SimPy engine event for event.

The loop works on arrays that the caller owns. It returns before any event for which one of them is too
short, and picks up there when called again.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import at, kernel
from sim.estimation.tally import LONGEST_LIST

PARTIAL, COMPLETE_REJECTION, COMPLETE_ADMISSION = range(3)


class Need(IntEnum):
    NOTHING = 0
    TRAFFIC = 1
    SWITCHES = 2
    SERVICE_TIMES = 3
    BULK_SIZES = 4
    ROOM = 5


class Rules(NamedTuple):
    servers: int
    capacity: int
    admission: int
    departures_first: bool
    minimum: int
    largest_bulk: int
    draws_bulks: bool
    restart: bool
    slotted: bool
    has_work: bool
    by_phase: bool
    records: bool
    tie: float


class Clock(IntEnum):
    NOW = 0
    LAST_ARRIVAL = 1
    LAST_SWITCH = 2
    START_DUE = 3
    WORK = 4
    WORK_SINCE = 5


class Count(IntEnum):
    IN_SYSTEM = 0
    WAITING = 1
    FRONT = 2  # of the ring of waiting customers
    BUSY = 3
    PHASE = 4
    AVAILABLE = 5
    CUSTOMERS = 6
    SERVICES = 7
    NEXT_EVENT = 8  # these four are places in the blocks of draws
    NEXT_SWITCH = 9
    NEXT_SERVICE = 10
    NEXT_BULK = 11


# The columns of a customer, of a server, of the counts by queue length, and of those by slots.
JOINED, NUMBER, SERVICE_TIME = range(3)
END, BEGAN, CARRIED, SERIAL = range(4)
IN_SYSTEM, AT_BATCH, AT_CUSTOMER, AT_DEPARTURE = range(4)
DELAY, WORK = range(2)


@kernel
def admitted_of(size: int, free: int, admission: int) -> int:
    if admission == PARTIAL:
        return min(size, free)
    return size if size <= free or (admission == COMPLETE_ADMISSION and free > 0) else 0


@kernel
def advance(
    rules: Rules,
    until: float,
    clock: Array,
    count: Integers,
    gaps: Array,
    sizes: Integers,
    phases: Integers,
    periods: Array,
    then_available: Integers,
    service_times: Array,
    bulk_sizes: Array,
    ring: Array,
    heap: Integers,
    servers: Array,
    carried: Array,
    sums: Array,
    lengths: Array,
    slots: Array,
    tail: Array,
    late: Array,
    records: Array,
) -> int:
    """`heap` lists the busy servers by the end of their service, and then the free ones.

    AT_CUSTOMER and WORK hold the differences of their counts, so a range costs two entries.
    """
    now, last_arrival, last_switch, start_due, work, work_since = clock
    n, waiting, front, busy, phase, available, customers, services, event, switch, service, bulk = count
    mask, slack = len(ring) - 1, rules.tie
    next_arrival, next_switch = last_arrival + gaps[event], last_switch + periods[switch]
    busy_time = delays = delays_squared = waits = waits_squared = works = works_squared = 0.0
    began, batches, offered, lost, departed = now, 0, 0, 0, 0
    need = Need.NOTHING
    while need == Need.NOTHING:
        next_end = servers[heap[0], END] if busy and available else math.inf
        time = min(next_arrival, next_end, next_switch)
        if start_due < time and start_due <= until:
            time = start_due
        reached = min(time, until)
        lengths[n, phase, IN_SYSTEM] += reached - now
        busy_time += busy * available * (reached - now)
        now = reached
        if time > until:
            if rules.has_work:
                if len(slots) <= min(work + 1, LONGEST_LIST):
                    need = Need.ROOM
                    break
                work, total, squares = work_falls(work, now - work_since, slots)
                work_since, works, works_squared = now, works + total, works_squared + squares
            break

        if time == next_arrival and not (rules.departures_first and time == next_end):
            size = sizes[event]
            if n + size >= len(lengths) or waiting + size > mask or (rules.records and customers + size > len(records)):
                need = Need.ROOM
                break
            admitted = admitted_of(size, rules.capacity - n, rules.admission)
            if rules.has_work and size:
                if service + admitted > len(service_times) or len(slots) <= min(work + 1, LONGEST_LIST):
                    need = Need.SERVICE_TIMES if service + admitted > len(service_times) else Need.ROOM
                    break
                work, total, squares = work_falls(work, now - work_since, slots)
                work_since, works, works_squared = now, works + total, works_squared + squares
            phase = phases[event] * rules.by_phase
            lengths[n, phase, AT_BATCH] += size > 0
            lengths[n, phase, AT_CUSTOMER] += 1
            lengths[n + size, phase, AT_CUSTOMER] -= 1
            batches, offered, lost = batches + (size > 0), offered + size, lost + size - admitted
            for place in range(admitted):
                ring[(front + waiting + place) & mask, JOINED] = now
                if rules.has_work:
                    ring[(front + waiting + place) & mask, SERVICE_TIME] = service_times[service]
                    work, service = work + service_times[service], service + 1
            if rules.records:
                for place in range(size):
                    ring[(front + waiting + place) & mask, NUMBER] = customers + place
                    record = records[customers + place]
                    record[0], record[1], record[2] = now, n + place, place < admitted
                customers += size
            n, waiting, event, last_arrival = n + admitted, waiting + admitted, event + 1, now
            if event == len(gaps):
                need, start_due = Need.TRAFFIC, now
                break
            next_arrival = now + gaps[event]

        elif time == next_end:
            server = heap[0]
            if rules.slotted and len(slots) <= min(now - carried[server, 0, JOINED], LONGEST_LIST):
                need = Need.ROOM
                break
            for place in range(int(servers[server, CARRIED])):
                delay, wait = (
                    now - carried[server, place, JOINED],
                    servers[server, BEGAN] - carried[server, place, JOINED],
                )
                delays, delays_squared = delays + delay, delays_squared + delay * delay
                waits, waits_squared = waits + wait, waits_squared + wait * wait
                n, departed = n - 1, departed + 1
                lengths[n, phase, AT_DEPARTURE] += 1
                if rules.slotted:
                    slots[int(min(delay, LONGEST_LIST - 1)), DELAY] += 1
                for index in range(len(tail)):
                    late[index] += delay > tail[index] + slack * now
                if rules.records:
                    records[int(carried[server, place, NUMBER]), 4] = now
            busy -= 1
            if busy:
                _remove_first(heap, servers, busy)

        elif time == next_switch:
            if rules.restart and service + busy > len(service_times):
                need = Need.SERVICE_TIMES
                break
            if then_available[switch] != available:
                available = then_available[switch]
                for place in range(busy):  # while interrupted, END holds the time that remains
                    servers[heap[place], END] += now if available else -now
                if available and rules.restart:
                    _restart(heap, servers, busy, now, service_times[service:])
                    service += busy
            switch, last_switch = switch + 1, now
            if switch == len(periods):
                need, start_due = Need.SWITCHES, now
                break
            next_switch = now + periods[switch]

        else:
            start_due = now

        # Services start after everything else that happens at this instant.
        if not (available and busy < rules.servers and waiting >= rules.minimum):
            start_due = math.inf
            continue
        start_due = now
        if next_arrival == now or next_switch == now or (busy and servers[heap[0], END] == now):
            continue
        free = rules.servers - busy
        if not rules.has_work and service + free > len(service_times):
            need = Need.SERVICE_TIMES
        elif rules.draws_bulks and bulk + free > len(bulk_sizes):
            need = Need.BULK_SIZES
        elif carried.shape[1] < min(waiting, rules.largest_bulk):
            need = Need.ROOM
        else:
            start_due = math.inf
            for _ in range(free):
                size = int(bulk_sizes[bulk]) if rules.draws_bulks else rules.largest_bulk
                bulk += rules.draws_bulks
                if size == 0:
                    start_due = now + 1
                    continue
                server, size = heap[busy], min(size, waiting)
                duration = ring[front, SERVICE_TIME] if rules.has_work else service_times[service]
                service += not rules.has_work
                servers[server, END], servers[server, BEGAN] = now + duration, now
                servers[server, CARRIED], servers[server, SERIAL] = size, services
                for place in range(size):
                    carried[server, place, JOINED] = ring[front, JOINED]
                    if rules.records:
                        carried[server, place, NUMBER] = ring[front, NUMBER]
                        records[int(ring[front, NUMBER]), 3] = now
                    front = (front + 1) & mask
                if busy:
                    _sift_up(heap, servers, busy)
                waiting, busy, services = waiting - size, busy + 1, services + 1
                if waiting < rules.minimum:
                    break

    for index, value in enumerate((now, last_arrival, last_switch, start_due, work, work_since)):
        clock[index] = value
    for index, value in enumerate(
        (n, waiting, front, busy, phase, available, customers, services, event, switch, service, bulk)
    ):
        count[index] = value
    counted = float(batches), float(offered), float(lost), float(departed)
    moments = delays, delays_squared, waits, waits_squared, works, works_squared
    for index, value in enumerate((now - began, *counted, busy_time, *moments)):
        sums[index] += value
    return need.value


@kernel
def work_falls(work: float, elapsed: float, slots: Array) -> tuple[float, float, float]:
    """Counts the slots in which the work fell by one each, until it ran out.

    Returns what is left, and the sums of the work and of its square over those slots.
    """
    falling = min(work, elapsed)
    left = work - falling
    slots[0, WORK] += elapsed - falling
    slots[1, WORK] -= elapsed - falling
    if work >= LONGEST_LIST:
        slots[LONGEST_LIST - 1, WORK] += min(work + 1 - LONGEST_LIST, falling)
        slots[LONGEST_LIST, WORK] -= min(work + 1 - LONGEST_LIST, falling)
    slots[at(min(int(left) + 1, LONGEST_LIST)), WORK] += 1
    slots[at(min(int(work) + 1, LONGEST_LIST)), WORK] -= 1
    middle = left + (falling + 1) / 2
    return left, falling * middle, falling * (middle * middle + (falling * falling - 1) * (1 / 12))


@kernel
def _sift_up(heap: Integers, servers: Array, place: int) -> None:
    while place and servers[heap[place], END] < servers[heap[(place - 1) // 2], END]:
        parent = (place - 1) // 2
        heap[place], heap[parent], place = heap[parent], heap[place], parent


@kernel
def _remove_first(heap: Integers, servers: Array, rest: int) -> None:
    heap[0], heap[rest] = heap[rest], heap[0]
    place, child = 0, 1
    while child < rest:
        child += child + 1 < rest and servers[heap[child + 1], END] < servers[heap[child], END]
        if servers[heap[place], END] <= servers[heap[child], END]:
            return
        heap[place], heap[child] = heap[child], heap[place]
        place, child = child, 2 * child + 1


@kernel
def _restart(heap: Integers, servers: Array, busy: int, now: float, service_times: Array) -> None:
    """Fresh service times go to the services in the order in which they first began."""
    for place in range(1, busy):
        while place and servers[heap[place], SERIAL] < servers[heap[place - 1], SERIAL]:
            heap[place], heap[place - 1], place = heap[place - 1], heap[place], place - 1
    for place in range(busy):
        servers[heap[place], END] = now + service_times[place]
        _sift_up(heap, servers, place)
