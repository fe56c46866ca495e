"""What an engine counts over one stretch of a sample path."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol

import numpy as np

from queuemodel.arrays import Array
from queuemodel.results import padded_rows

LONGEST_LIST = 2**20  # the last entry of `delay` and `work` then holds everything beyond
TIE = 2.0**-46  # a delay this close to t, relative to the clock, is t but for round-off
RECORD_COLUMNS = ("arrival", "found", "admitted", "start", "departure")


class Sum(IntEnum):
    """Delays and waits are added when the customer leaves. `BUSY` is server time spent advancing a service."""

    TIME = 0
    BATCHES = 1
    OFFERED = 2
    LOST = 3
    DEPARTED = 4
    BUSY = 5
    DELAY = 6
    DELAY_SQUARED = 7
    WAIT = 8
    WAIT_SQUARED = 9
    WORK = 10
    WORK_SQUARED = 11


@dataclass(frozen=True)
class Watch:
    """What to count beyond the usual: delays above each time in `tail`, the phase, and every customer."""

    tail: tuple[float, ...] = ()
    by_phase: bool = False
    records: bool = False
    tie: float = TIE


@dataclass(frozen=True)
class Tally:
    """`counts[name][n, phase]` is the time at n for in_system and work, and else the number of events."""

    sums: Array
    late: Array
    counts: dict[str, Array]

    def __add__(self, other: "Tally") -> "Tally":
        counts = {name: padded_rows([count, other.counts[name]]).sum(axis=0) for name, count in self.counts.items()}
        return Tally(self.sums + other.sums, self.late + other.late, counts)

    def without_time(self) -> "Tally":
        """Only what is counted by the customer."""
        sums = self.sums.copy()
        sums[[Sum.TIME, Sum.BUSY, Sum.WORK, Sum.WORK_SQUARED]] = 0
        timed = {name: np.zeros_like(self.counts[name][:1]) for name in ("in_system", "work") if name in self.counts}
        return Tally(sums, self.late, self.counts | timed)


class Stopped(Exception):
    """The run was called off from outside."""


class Engine(Protocol):
    """One sample path from time 0."""

    @property
    def now(self) -> float: ...

    @property
    def in_system(self) -> int: ...

    @property
    def busy(self) -> int: ...

    def advance(self, until: float) -> Tally:
        """Runs through the events at `until`, and tallies what came since the last call."""

    def records(self) -> Array:
        """A row of RECORD_COLUMNS for each customer so far. NaN marks what has not happened."""
