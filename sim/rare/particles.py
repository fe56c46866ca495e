"""Many copies of a queue that keep counts only, moved from one arrival event to the next."""

import math
from typing import Any

import numpy as np

from queuemodel.fields import Array, Integers
from queuemodel.jit import kernel
from sim.draws.streams import Samplers
from sim.draws.traffic import Markov
from sim.engines.compiled import rules_of
from sim.engines.compiled_kernel import Rules, admitted_of
from sim.tally import Watch

# A particle is one row: these columns, then the remaining time and the bulk size of each service.
IN_SYSTEM, WAITING, INTERRUPTION, BUSY, SERVICES = range(5)
SERVICE_TIMES, BULK_SIZES, EXPONENTIALS, UNIFORMS = range(4)


class Mover:
    """A particle rests just before an arrival event, after the departures that come first at that instant."""

    def __init__(self, samplers: Samplers, rng: np.random.Generator) -> None:
        queue = samplers.queue
        self.rules, self.rng = rules_of(queue, Watch()), rng
        self.switches = samplers.switches or Markov(np.zeros((1, 1, 1)), queue.slotted, np.ones(1))
        self.available = np.array(queue.interruptions.available if queue.interruptions else [True])
        self.width = SERVICES + 2 * min(queue.servers, self.rules.capacity + queue.arrivals.max_batch)
        self.samplers = (
            samplers.service,
            samplers.bulk,
            lambda rng, count: rng.standard_exponential(count),
            lambda rng, count: rng.random(count),
        )
        self.pools, self.used = [np.zeros(0)] * 4, np.zeros(4, dtype=np.int64)

    def fresh(self, levels: Integers) -> Array:
        states = np.zeros((len(levels), self.width))
        states[:, IN_SYSTEM] = states[:, WAITING] = levels
        cumulative = self.switches.start
        states[:, INTERRUPTION] = np.searchsorted(cumulative, self.rng.random(len(levels)) * cumulative[-1], "right")
        return states

    def move(self, states: Array, batches: Integers, gaps: Array) -> None:
        """Offers each its batch, and runs it on for its gap."""
        table, done = self.switches.table, 0
        chain = table.starts, table.keep, table.alias, self.switches.phases, self.switches.scales, self.available
        while True:
            arguments: tuple[Any, ...] = (self.rules, states, batches, gaps, done, *chain, *self.pools, self.used)
            done, pool = _move(*arguments)
            if pool < 0:
                return
            # The particle that ran short starts again with the same draws, so nothing depends on where pools end.
            unused, self.used[pool] = self.pools[pool][self.used[pool] :], 0
            self.pools[pool] = np.concatenate([unused, self.samplers[pool](self.rng, 32_768)])


def admitted_table(rules: Rules, levels: int, largest: int) -> Integers:
    """[found, batch size]."""
    return _admitted_table(np.zeros((levels, largest + 1), dtype=np.int64), rules.capacity, rules.admission)


@kernel
def _admitted_table(table: Integers, capacity: int, admission: int) -> Integers:
    for found in range(table.shape[0]):
        for size in range(table.shape[1]):
            table[found, size] = admitted_of(size, capacity - found, admission)
    return table


def leaving_now(states: Array) -> Integers:
    """Customers whose service has ended, and who leave right after the batch."""
    held = np.arange((states.shape[1] - SERVICES) // 2) < states[:, BUSY, None]
    return (states[:, SERVICES + 1 :: 2] * (held & (states[:, SERVICES::2] <= 0))).sum(axis=1).astype(np.int64)


@kernel
def _move(
    rules: Rules,
    states: Array,
    batches: Integers,
    gaps: Array,
    first: int,
    starts: Integers,
    keep: Array,
    alias: Integers,
    following: Integers,
    scales: Array,
    available: Array,
    service_times: Array,
    bulk_sizes: Array,
    exponentials: Array,
    uniforms: Array,
    used: Integers,
) -> tuple[int, int]:
    """Returns how many are done, and the pool that ran short, or -1."""
    jobs = np.zeros(states.shape[1] - SERVICES)
    for index in range(first, len(states)):
        service, bulk, exponential, uniform = used[0], used[1], used[2], used[3]
        n, state, busy = int(states[index, IN_SYSTEM]), int(states[index, INTERRUPTION]), int(states[index, BUSY])
        admitted = admitted_of(batches[index], rules.capacity - n, rules.admission)
        n, waiting = n + admitted, int(states[index, WAITING]) + admitted
        for column in range(2 * busy):
            jobs[column] = states[index, SERVICES + column]
        left, to_switch, pause = gaps[index], math.nan if scales[state] < math.inf else math.inf, 0
        while True:
            to_end = math.inf
            if left > 0 or rules.departures_first:
                for job in range(busy - 1, -1, -1):
                    if jobs[2 * job] <= 0:
                        n, busy = n - int(jobs[2 * job + 1]), busy - 1
                        jobs[2 * job], jobs[2 * job + 1] = jobs[2 * busy], jobs[2 * busy + 1]
            if left <= 0:
                break
            # The time to the next switch has no memory. Drawing it afresh lets the copies of a particle part ways.
            while not to_switch > 0:
                if exponential == len(exponentials) or uniform == len(uniforms):
                    return index, EXPONENTIALS if exponential == len(exponentials) else UNIFORMS
                if not math.isnan(to_switch):
                    scaled = uniforms[uniform] * (starts[state + 1] - starts[state])
                    entry, was_available = starts[state] + int(scaled), available[state]
                    state, uniform, pause = (
                        following[entry if scaled % 1 < keep[entry] else alias[entry]],
                        uniform + 1,
                        1,
                    )
                    if rules.restart and available[state] and not was_available:
                        if service + busy > len(service_times):
                            return index, SERVICE_TIMES
                        for job in range(busy):
                            jobs[2 * job], service = service_times[service], service + 1
                to_switch, exponential = exponentials[exponential] * scales[state], exponential + 1
                if rules.slotted:
                    to_switch = np.floor(to_switch) + pause
            if available[state]:
                for _ in range(rules.servers - busy):
                    if waiting < rules.minimum:
                        break
                    if service == len(service_times) or (rules.draws_bulks and bulk == len(bulk_sizes)):
                        return index, SERVICE_TIMES if service == len(service_times) else BULK_SIZES
                    size = min(int(bulk_sizes[bulk]) if rules.draws_bulks else rules.largest_bulk, waiting)
                    bulk += rules.draws_bulks
                    if size == 0:
                        to_end = 1.0
                    else:
                        jobs[2 * busy], jobs[2 * busy + 1] = service_times[service], size
                        waiting, busy, service = waiting - size, busy + 1, service + 1
                for job in range(busy):
                    to_end = min(to_end, jobs[2 * job])
            step = min(left, to_switch, to_end)
            left, to_switch = left - step, to_switch - step
            for job in range(busy * available[state]):
                jobs[2 * job] -= step
        states[index, IN_SYSTEM], states[index, WAITING] = n, waiting
        states[index, INTERRUPTION], states[index, BUSY] = state, busy
        for column in range(2 * busy):
            states[index, SERVICES + column] = jobs[column]
        used[0], used[1], used[2], used[3] = service, bulk, exponential, uniform
    return len(states), -1
