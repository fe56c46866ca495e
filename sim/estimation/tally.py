"""What an engine counts over one stretch of a sample path."""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Protocol

import numpy as np

from queuemodel.arrays import Array, padded_rows

LONGEST_LIST = 2**20  # the last entry of `delay`, `wait` and `work` then holds everything beyond
TIE = 2.0**-46  # a delay this close to t, relative to the clock, is t but for round-off
IN_TIME = ("in_system", "waiting", "before_arrivals", "work")  # counts of time; the others count events
RECORD_COLUMNS = ("arrival", "found", "admitted", "start", "departure", "abandonment")


class Mode(IntEnum):
    """Of all the servers together. Services start only while they are on."""

    ON = 0
    CLOSE_DOWN = 1
    VACATION = 2
    DORMANT = 3
    SETUP = 4


class Sum(IntEnum):
    """Delays and waits are added when the customer leaves. `BUSY` is server time spent advancing a service.

    `FIRST_LOST` and `LAST_LOST` count batches. A busy period counts at its end, or in slotted time at its first slot.
    `ABANDONED_WAIT` is the time that those who abandoned had waited, and `ABSENCES` counts how often the servers left.
    """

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
    WAITED = 12
    FIRST_LOST = 13
    LAST_LOST = 14
    BUSY_PERIODS = 15
    ABANDONED = 16
    ABANDONED_WAIT = 17
    ABSENCES = 18
    CLOSE_DOWN = 19
    VACATION = 20
    DORMANT = 21
    SETUP = 22


TIME_IN = {mode: Sum[mode.name] for mode in Mode if mode != Mode.ON}


@dataclass(frozen=True)
class Watch:
    """What to count beyond the usual.

    That is the delays and waits above each time in `tail`, their histograms if these have a `floor`, the phase with the
    epochs of the number waiting, every customer, and the time of the first loss.
    """

    tail: tuple[float, ...] = ()
    by_phase: bool = False
    records: bool = False
    first_loss: bool = False
    floor: float = 0.0
    tie: float = TIE


@dataclass(frozen=True)
class Tally:
    """`counts[name][n, phase]` is the time at n, or the number of events.

    `late` is [delay or wait, time of the tail].
    """

    sums: Array
    late: Array
    counts: dict[str, Array]
    histograms: dict[str, Array] = field(default_factory=dict)
    first_loss: float = math.inf

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.sums + other.sums,
            self.late + other.late,
            _added(self.counts, other.counts),
            _added(self.histograms, other.histograms),
            min(self.first_loss, other.first_loss),
        )

    def without_time(self) -> "Tally":
        """Only what is counted by the customer."""
        sums = self.sums.copy()
        sums[[Sum.TIME, Sum.BUSY, Sum.WORK, Sum.WORK_SQUARED, Sum.BUSY_PERIODS, *TIME_IN.values()]] = 0
        timed = {name: np.zeros_like(self.counts[name][:1]) for name in IN_TIME if name in self.counts}
        return replace(self, sums=sums, counts=self.counts | timed)


def _added(first: dict[str, Array], second: dict[str, Array]) -> dict[str, Array]:
    return {name: padded_rows([table, second[name]]).sum(axis=0) for name, table in first.items()}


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

    @property
    def mode(self) -> Mode: ...

    def advance(self, until: float) -> Tally:
        """Runs through the events at `until`, and tallies what came since the last call."""

    def records(self) -> Array:
        """A row of RECORD_COLUMNS for each customer so far. NaN marks what has not happened."""
