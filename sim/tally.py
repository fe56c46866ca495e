"""What an engine counts over one stretch of a sample path."""

import math
from dataclasses import dataclass, field
from typing import Protocol

from queuemodel.arrays import Array, padded_rows

LONGEST_LIST = 2**20  # the last entry of a list of times then holds everything beyond
TIE = 2.0**-46  # a delay this close to t, relative to the clock, is t but for round-off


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

    The first of the `sums` is the time, and the rest are the model's own. `late` is [which delay, time of the tail].
    """

    sums: Array
    late: Array
    counts: dict[str, Array]
    histograms: dict[str, Array] = field(default_factory=dict)
    first_loss: float = math.inf

    @property
    def time(self) -> float:
        return self.sums[0]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.sums + other.sums,
            self.late + other.late,
            _added(self.counts, other.counts),
            _added(self.histograms, other.histograms),
            min(self.first_loss, other.first_loss),
        )


def _added(first: dict[str, Array], second: dict[str, Array]) -> dict[str, Array]:
    return {name: padded_rows([table, second[name]]).sum(axis=0) for name, table in first.items()}


class Stopped(Exception):
    """The run was called off from outside."""


class SamplePath(Protocol):
    """One engine's path from time 0."""

    @property
    def now(self) -> float: ...

    def advance(self, until: float) -> Tally:
        """Runs through the events at `until`, and tallies what came since the last call."""

    def records(self) -> Array:
        """A row for each customer so far, if the watch asks for them. NaN marks what has not happened."""
