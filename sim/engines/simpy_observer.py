"""Counts what the SimPy engine does."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import EPOCHS
from queuemodel.queue import Queue
from sim.estimation.tally import LONGEST_LIST, Sum, Tally, Watch


@dataclass(slots=True)
class Customer:
    arrival: float
    found: int
    admitted: bool = True
    start: float = math.nan
    departure: float = math.nan
    service_time: float = math.nan  # known early only where the work is measured


class Observer:
    def __init__(self, queue: Queue, watch: Watch) -> None:
        self.watch, self.slotted, self.has_work = watch, queue.slotted, False
        self.phases = queue.arrivals.phases if watch.by_phase else 1
        self.now = self.work = self.work_since = 0.0
        self._reset()

    def _reset(self) -> None:
        self.counts: dict[str, dict[tuple[int, int], float]] = defaultdict(lambda: defaultdict(float))
        self.late = [0] * len(self.watch.tail)
        self.time = self.busy = self.delay = self.delay_squared = self.wait = self.wait_squared = 0.0
        self.work_sum = self.work_squared = 0.0
        self.batches = self.offered = self.lost = self.departed = 0

    def time_passes(self, now: float, in_system: int, phase: int, advancing: int) -> None:
        if elapsed := now - self.now:
            self.counts["in_system"][in_system, phase] += elapsed
            self.time += elapsed
            self.busy += advancing * elapsed
            self.now = now

    def batch_arrives(self, found: int, phase: int, size: int, admitted: int) -> None:
        self.batches += 1
        self.offered += size
        self.lost += size - admitted
        self.counts["at_batch_arrival"][found, phase] += 1
        counts = self.counts["at_customer_arrival"]
        for ahead in range(found, found + size):
            counts[ahead, phase] += 1

    def customer_leaves(self, customer: Customer, left_behind: int, phase: int) -> None:
        delay, wait = customer.departure - customer.arrival, customer.start - customer.arrival
        self.departed += 1
        self.delay += delay
        self.delay_squared += delay * delay
        self.wait += wait
        self.wait_squared += wait * wait
        self.counts["at_departure"][left_behind, phase] += 1
        if self.slotted:
            self.counts["delay"][int(min(delay, LONGEST_LIST - 1)), 0] += 1
        if self.late:
            for index, time in enumerate(self.watch.tail):
                self.late[index] += delay > time + (not self.slotted) * self.watch.tie * customer.departure

    def work_arrives(self, now: float, amount: float) -> None:
        """Since the last arrival the work has fallen by one a slot, until it ran out."""
        slots, counts = int(now - self.work_since), self.counts["work"]
        for work in range(int(self.work), max(int(self.work) - slots, 0), -1):
            counts[min(work, LONGEST_LIST - 1), 0] += 1
            self.work_sum += work
            self.work_squared += work * work
        counts[0, 0] += max(slots - self.work, 0)
        self.work, self.work_since = max(self.work - slots, 0) + amount, now

    def close(self) -> Tally:
        """The tally since the last one."""
        if self.has_work:
            self.work_arrives(self.now, 0)
        sums = {
            Sum.TIME: self.time,
            Sum.BATCHES: self.batches,
            Sum.OFFERED: self.offered,
            Sum.LOST: self.lost,
            Sum.DEPARTED: self.departed,
            Sum.BUSY: self.busy,
            Sum.DELAY: self.delay,
            Sum.DELAY_SQUARED: self.delay_squared,
            Sum.WAIT: self.wait,
            Sum.WAIT_SQUARED: self.wait_squared,
            Sum.WORK: self.work_sum,
            Sum.WORK_SQUARED: self.work_squared,
        }
        widths = dict.fromkeys(EPOCHS, self.phases) | dict.fromkeys(
            ["delay"] * self.slotted + ["work"] * self.has_work, 1
        )
        counts = {name: _table(self.counts[name], width) for name, width in widths.items()}
        tally = Tally(np.array([sums[name] for name in Sum], dtype=float), np.array(self.late, dtype=float), counts)
        self._reset()
        return tally


def _table(counts: dict[tuple[int, int], float], width: int) -> Array:
    table = np.zeros((max((level for level, _ in counts), default=0) + 1, width))
    for place, count in counts.items():
        table[place] = count
    return table
