"""What the engines of a queue count, and what they show of its state."""

from enum import IntEnum
from typing import Protocol

from sim.tally import SamplePath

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


class Engine(SamplePath, Protocol):
    """Its records have the RECORD_COLUMNS."""

    @property
    def in_system(self) -> int: ...

    @property
    def busy(self) -> int: ...

    @property
    def mode(self) -> Mode: ...
