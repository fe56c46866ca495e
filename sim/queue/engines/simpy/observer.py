"""Counts what the SimPy engine does."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import EPOCHS, TIMES, WAITING_EPOCHS
from queuemodel.queue import Queue
from sim.estimation.histogram import COUNT, TOTAL, bin_of
from sim.queue.tally import TIME_IN, Mode, Sum
from sim.tally import LONGEST_LIST, Tally, Watch

Table = dict[tuple[int, int], float]


@dataclass(slots=True, eq=False)
class Customer:
    arrival: float
    found: int
    admitted: bool = True
    start: float = math.nan
    departure: float = math.nan
    abandonment: float = math.nan
    service_time: float = math.nan  # known early only where the work is measured, or where it has a row of its own


class Observer:
    def __init__(self, queue: Queue, watch: Watch) -> None:
        self.watch, self.slotted, self.has_work, self.has_bulks = watch, queue.slotted, False, False
        self.departures_first = queue.slot_order == "departures_first"
        self.phases = queue.arrivals.phases if watch.by_phase else 1
        self.now = self.work = self.work_since = 0.0
        self.was_occupied, self.mode, self.has_patience = False, Mode.ON, queue.patience is not None
        self._reset()

    def _reset(self) -> None:
        self.counts: dict[str, Table] = defaultdict(lambda: defaultdict(float))
        self.histograms: dict[str, Table] = {name: defaultdict(float) for name in TIMES if self.watch.floor}
        self.late = [[0] * len(self.watch.tail) for _ in TIMES]
        self.time = self.busy = self.delay = self.delay_squared = self.wait = self.wait_squared = 0.0
        self.work_sum = self.work_squared = 0.0
        self.batches = self.offered = self.lost = self.departed = 0
        self.waited = self.first_lost = self.last_lost = self.busy_periods = 0
        self.abandoned = self.absences = 0
        self.abandoned_wait, self.time_in = 0.0, [0.0] * len(Mode)
        self.first_loss = math.inf

    def time_passes(self, now: float, in_system: int, waiting: int, phase: int, advancing: int) -> None:
        if elapsed := now - self.now:
            self.counts["in_system"][in_system, phase] += elapsed
            self.counts["waiting"][waiting, phase] += elapsed
            self.time += elapsed
            self.busy += advancing * elapsed
            self.time_in[self.mode] += elapsed
            self.now = now
            if self.slotted:
                self.counts["before_arrivals"][in_system, phase] += elapsed
                self.busy_periods += in_system > 0 and not self.was_occupied
                self.was_occupied = in_system > 0

    def batch_arrives(self, found: int, waiting: int, phase: int, size: int, admitted: int) -> None:
        self.batches += 1
        self.offered += size
        if admitted < size:
            self.lost += size - admitted
            self.first_lost += admitted == 0
            self.last_lost += 1
            if self.watch.first_loss:
                self.first_loss = min(self.first_loss, self.now)
        self._count_arrivals("at_batch_arrival", "at_customer_arrival", found, phase, size)
        if self.watch.by_phase:
            self._count_arrivals("waiting_at_batch_arrival", "waiting_at_customer_arrival", waiting, phase, size)

    def _count_arrivals(self, of_batches: str, of_customers: str, found: int, phase: int, size: int) -> None:
        self.counts[of_batches][found, phase] += 1
        counts = self.counts[of_customers]
        for ahead in range(found, found + size):
            counts[ahead, phase] += 1

    def customer_starts(self, left_waiting: int, phase: int) -> None:
        if self.watch.by_phase:
            self.counts["waiting_at_start"][left_waiting, phase] += 1

    def service_ends(self, taken: int) -> None:
        if self.has_bulks:
            self.counts["bulk_size"][taken, 0] += 1

    def customer_leaves(self, customer: Customer, left_behind: int, phase: int) -> None:
        delay, wait = customer.departure - customer.arrival, customer.start - customer.arrival
        self.departed += 1
        self.delay += delay
        self.delay_squared += delay * delay
        self.wait += wait
        self.wait_squared += wait * wait
        self.waited += wait > 0
        self.counts["at_departure"][left_behind, phase] += 1
        self._one_fewer(left_behind, phase)
        if self.slotted or self.watch.tail or self.watch.floor:
            for name, time, late in zip(TIMES, (delay, wait), self.late, strict=True):
                self._count_time(name, time, late)

    def customer_abandons(self, customer: Customer, left_behind: int, phase: int) -> None:
        self.abandoned += 1
        self.abandoned_wait += customer.abandonment - customer.arrival
        self.counts["at_abandonment"][left_behind, phase] += 1
        self._one_fewer(left_behind, phase)

    def servers_leave(self) -> None:
        self.absences += 1

    def _one_fewer(self, left_behind: int, phase: int) -> None:
        if not self.slotted:
            self.busy_periods += left_behind == 0
        elif self.departures_first:  # this slot's batch no longer finds the customer
            self.counts["before_arrivals"][left_behind + 1, phase] -= 1
            self.counts["before_arrivals"][left_behind, phase] += 1

    def _count_time(self, name: str, time: float, late: list[int]) -> None:
        if self.slotted:
            self.counts[name][int(min(time, LONGEST_LIST - 1)), 0] += 1
        for index, limit in enumerate(self.watch.tail):
            late[index] += time > limit + (not self.slotted) * self.watch.tie * self.now
        if self.watch.floor:
            self.histograms[name][(place := bin_of(time, self.watch.floor)), COUNT] += 1
            self.histograms[name][place, TOTAL] += time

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
            Sum.WAITED: self.waited,
            Sum.FIRST_LOST: self.first_lost,
            Sum.LAST_LOST: self.last_lost,
            Sum.BUSY_PERIODS: self.busy_periods,
            Sum.ABANDONED: self.abandoned,
            Sum.ABANDONED_WAIT: self.abandoned_wait,
            Sum.ABSENCES: self.absences,
        } | {place: self.time_in[mode] for mode, place in TIME_IN.items()}
        by_phase = [*EPOCHS, "waiting", *["before_arrivals"] * self.slotted, *WAITING_EPOCHS * self.watch.by_phase]
        by_phase += ["at_abandonment"] * self.has_patience
        others = [*TIMES * self.slotted, *["work"] * self.has_work, *["bulk_size"] * self.has_bulks]
        widths = dict.fromkeys(by_phase, self.phases) | dict.fromkeys(others, 1)
        tally = Tally(
            np.array([sums[name] for name in Sum], dtype=float),
            np.array(self.late, dtype=float),
            {name: _table(self.counts[name], width) for name, width in widths.items()},
            {name: _table(bins, 2) for name, bins in self.histograms.items()},
            self.first_loss,
        )
        self._reset()
        return tally


def _table(counts: Table, width: int) -> Array:
    table = np.zeros((max((level for (level, _), count in counts.items() if count), default=0) + 1, width))
    for place, count in counts.items():
        if count:
            table[place] = count
    return table
