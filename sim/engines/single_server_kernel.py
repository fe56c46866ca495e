"""The compiled event loop for one plain server, which is the common case and needs far fewer checks.

It takes the arrays of `compiled_kernel.advance` and keeps its contract. The customer in service stays in the
ring, and every service time is drawn on admission, which gives the same times in the same order.
"""

import math

from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import at, kernel
from sim.engines.compiled_kernel import (
    AT_BATCH,
    AT_CUSTOMER,
    AT_DEPARTURE,
    BEGAN,
    DELAY,
    END,
    IN_SYSTEM,
    JOINED,
    SERVICE_TIME,
    Need,
    Rules,
    admitted_of,
    work_falls,
)
from sim.estimation.tally import LONGEST_LIST


@kernel
def advance(
    rules: Rules,
    until: float,
    clock: Array,
    count: Integers,
    gaps: Array,
    sizes: Integers,
    service_times: Array,
    ring: Array,
    server: Array,
    sums: Array,
    lengths: Array,
    slots: Array,
    tail: Array,
    late: Array,
) -> int:
    now, last_arrival, _, _, work, work_since = clock
    n, _, front, busy, _, _, _, _, event, _, service, _ = count
    began, end = (server[BEGAN], server[END]) if busy else (now, now + ring[front, SERVICE_TIME] if n else math.inf)
    mask, slotted, slack = len(ring) - 1, rules.slotted, rules.tie
    room, longest = min(len(lengths), mask), len(slots) - 2 if len(slots) <= LONGEST_LIST else math.inf
    before = 1.0 if rules.departures_first else 1 - 2.0**-53  # the factor that gives the float just below
    opened, offered, lost, batches, departed = now, 0, 0, 0, 0
    delays = delays_squared = waits = waits_squared = works = works_squared = 0.0
    need = Need.NOTHING
    while need == Need.NOTHING:
        arrival = last_arrival + gaps[at(event)]
        # The latest time at which a departure comes before this arrival.
        horizon = until if arrival > until else arrival * before
        if slotted and n and max(work, min(arrival, until, work_since + work) - ring[at(front), JOINED]) > longest:
            need = Need.ROOM
            break
        while end <= horizon:
            lengths[at(n), IN_SYSTEM] += end - now
            now, n, departed = end, n - 1, departed + 1
            lengths[at(n), AT_DEPARTURE] += 1
            delay, wait = now - ring[at(front), JOINED], began - ring[at(front), JOINED]
            delays, delays_squared = delays + delay, delays_squared + delay * delay
            waits, waits_squared = waits + wait, waits_squared + wait * wait
            if slotted:
                slots[at(min(int(delay), LONGEST_LIST - 1)), DELAY] += 1
            for index in range(len(tail)):
                late[index] += delay > tail[index] + slack * now
            front = (front + 1) & mask
            began, end = now, now + ring[at(front), SERVICE_TIME] if n else math.inf
        size = sizes[at(event)] * (arrival <= until)
        admitted = admitted_of(size, rules.capacity - n, rules.admission)
        if n + size >= room or service + admitted > len(service_times) or work > longest:
            need = Need.SERVICE_TIMES if service + admitted > len(service_times) else Need.ROOM
            break
        lengths[at(n), IN_SYSTEM] += min(arrival, until) - now
        now = min(arrival, until)
        if slotted:
            work, total, squares = work_falls(work, now - work_since, slots)
            work_since, works, works_squared = now, works + total, works_squared + squares
        if arrival > until:
            break
        lengths[at(n), AT_BATCH] += size > 0
        lengths[at(n), AT_CUSTOMER] += 1
        lengths[at(n + size), AT_CUSTOMER] -= 1
        batches, offered, lost = batches + (size > 0), offered + size, lost + size - admitted
        for place in range(front + n, front + n + admitted):
            ring[at(place & mask), JOINED], ring[at(place & mask), SERVICE_TIME] = now, service_times[at(service)]
            work, service = work + slotted * service_times[at(service)], service + 1
        if n == 0 and admitted:
            began, end = now, now + ring[at(front), SERVICE_TIME]
        n, event, last_arrival = n + admitted, event + 1, now
        if event == len(gaps):
            need = Need.TRAFFIC

    server[BEGAN], server[END] = began, end
    for index, value in enumerate((now, last_arrival, 0.0, 0.0, work, work_since)):
        clock[index] = value
    for index, number in enumerate((n, n, front, min(n, 1), 0, 1, 0, 0, event, 0, service, 0)):
        count[index] = number
    counted = float(batches), float(offered), float(lost), float(departed)
    moments = delays, delays_squared, waits, waits_squared, works, works_squared
    for index, value in enumerate((now - opened, *counted, 0.0, *moments)):
        sums[index] += value
    return need.value
