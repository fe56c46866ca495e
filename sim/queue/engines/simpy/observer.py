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
Sums = dict[Sum, float]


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
    """Time and batches are counted by the whole state in which they came, and sorted into the tables at the close."""

    def __init__(self, queue: Queue, watch: Watch) -> None:
        self.queue, self.watch, self.slotted = queue, watch, queue.slotted
        self.has_work = self.has_bulks = False
        self.now = self.work = self.work_since = 0.0
        self.was_occupied, self.mode = False, Mode.ON
        self._reset()

    def _reset(self) -> None:
        self.counts: dict[str, Table] = defaultdict(lambda: defaultdict(float))
        self.states: dict[tuple[int, int, int, int, Mode], float] = defaultdict(float)
        self.arrivals: dict[tuple[int, int, int, int], int] = defaultdict(int)
        self.histograms: dict[str, Table] = {name: defaultdict(float) for name in TIMES if self.watch.floor}
        self.late = [[0] * len(self.watch.tail) for _ in TIMES]
        self.delay = self.delay_squared = self.wait = self.wait_squared = 0.0
        self.work_sum = self.work_squared = 0.0
        self.waited = self.lost = self.first_lost = self.last_lost = self.busy_periods = self.absences = 0
        self.abandoned_wait, self.first_loss = 0.0, math.inf

    def time_passes(self, now: float, in_system: int, waiting: int, phase: int, advancing: int) -> None:
        if elapsed := now - self.now:
            self.states[in_system, waiting, phase, advancing, self.mode] += elapsed
            self.now = now
            if self.slotted:
                self.busy_periods += in_system > 0 and not self.was_occupied
                self.was_occupied = in_system > 0

    def batch_arrives(self, found: int, waiting: int, phase: int, size: int, admitted: int) -> None:
        self.arrivals[found, waiting, phase, size] += 1
        if admitted < size:
            self.lost += size - admitted
            self.first_lost += admitted == 0
            self.last_lost += 1
            if self.watch.first_loss:
                self.first_loss = min(self.first_loss, self.now)

    def customer_starts(self, left_waiting: int, phase: int) -> None:
        self.counts["waiting_at_start"][left_waiting, phase] += 1

    def service_ends(self, taken: int) -> None:
        self.counts["bulk_size"][taken, 0] += 1

    def customer_leaves(self, customer: Customer, left_behind: int, phase: int) -> None:
        delay, wait = customer.departure - customer.arrival, customer.start - customer.arrival
        self.delay += delay
        self.delay_squared += delay * delay
        self.wait += wait
        self.wait_squared += wait * wait
        self.waited += wait > 0
        self.counts["at_departure"][left_behind, phase] += 1
        if self.slotted:
            self.counts["delay"][int(delay) if delay < LONGEST_LIST else LONGEST_LIST - 1, 0] += 1
            self.counts["wait"][int(wait) if wait < LONGEST_LIST else LONGEST_LIST - 1, 0] += 1
        if self.watch.tail or self.watch.floor:
            for name, time, late in zip(TIMES, (delay, wait), self.late, strict=True):
                self._count_time(name, time, late)

    def customer_abandons(self, customer: Customer, left_behind: int, phase: int) -> None:
        self.abandoned_wait += customer.abandonment - customer.arrival
        self.counts["at_abandonment"][left_behind, phase] += 1

    def servers_leave(self) -> None:
        self.absences += 1

    def _count_time(self, name: str, time: float, late: list[int]) -> None:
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

    def _sort_states(self, sums: Sums) -> None:
        for (in_system, waiting, phase, advancing, mode), time in self.states.items():
            self.counts["in_system"][in_system, phase] += time
            self.counts["waiting"][waiting, phase] += time
            sums[Sum.TIME] += time
            sums[Sum.BUSY] += advancing * time
            if mode != Mode.ON:
                sums[TIME_IN[mode]] += time
            if self.slotted:
                self.counts["before_arrivals"][in_system, phase] += time

    def _sort_arrivals(self, sums: Sums) -> None:
        for (found, waiting, phase, size), batches in self.arrivals.items():
            sums[Sum.BATCHES] += batches
            sums[Sum.OFFERED] += batches * size
            for prefix, ahead in (("", found), ("waiting_", waiting))[: 1 + self.watch.by_phase]:
                self.counts[f"{prefix}at_batch_arrival"][ahead, phase] += batches
                customers = self.counts[f"{prefix}at_customer_arrival"]
                for place in range(ahead, ahead + size):
                    customers[place, phase] += batches

    def _sort_leavers(self, sums: Sums) -> None:
        for name, total in (("at_departure", Sum.DEPARTED), ("at_abandonment", Sum.ABANDONED)):
            for (left_behind, phase), customers in self.counts[name].items():
                sums[total] += customers
                if not self.slotted:
                    sums[Sum.BUSY_PERIODS] += customers * (left_behind == 0)
                elif self.queue.slot_order == "departures_first":  # that slot's batch no longer found the customer
                    self.counts["before_arrivals"][left_behind + 1, phase] -= customers
                    self.counts["before_arrivals"][left_behind, phase] += customers

    def close(self) -> Tally:
        """The tally since the last one."""
        if self.has_work:
            self.work_arrives(self.now, 0)
        sums: Sums = dict.fromkeys(Sum, 0.0) | {
            Sum.LOST: self.lost,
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
            Sum.ABANDONED_WAIT: self.abandoned_wait,
            Sum.ABSENCES: self.absences,
        }
        self._sort_states(sums)
        self._sort_arrivals(sums)
        self._sort_leavers(sums)
        by_phase = [*EPOCHS, "waiting", *["before_arrivals"] * self.slotted, *WAITING_EPOCHS * self.watch.by_phase]
        by_phase += ["at_abandonment"] * (self.queue.patience is not None)
        others = [*TIMES * self.slotted, *["work"] * self.has_work, *["bulk_size"] * self.has_bulks]
        phases = self.queue.arrivals.phases if self.watch.by_phase else 1
        widths = dict.fromkeys(by_phase, phases) | dict.fromkeys(others, 1)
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
