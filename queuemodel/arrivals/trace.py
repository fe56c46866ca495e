"""Recorded traffic, to be replayed."""

from __future__ import annotations

import hashlib
import math
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.arrivals.trace_keys import (
    ColumnLike,
    ColumnName,
    Data,
    DateFormat,
    DecimalMark,
    FileName,
    Numbers,
    OptionalColumn,
    Unit,
    blamed_on_source,
    keys_for_numbers,
    source_of,
)
from queuemodel.checks import Time
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.parts.fields import Flag, NonNegative, Positive
from queuemodel.readers.limits import TRACES
from queuemodel.readers.logs.recording import LARGEST_BATCH, Recording, read_recording
from queuemodel.readers.logs.sources import Keys
from queuemodel.readers.text_files import FilePath
from queuemodel.ticks import Tick, common_tick, snapped

Values = Literal["interarrivals", "timestamps", "counts"]
MOST_ROWS = TRACES.entries


class Trace(ArrivalProcess):
    """Recorded arrivals, which `simulate` replays. `fit` makes a model from them that can be solved.

    Parameters
    ----------
    file
        A log: text, Excel, Parquet, JSON lines, MATLAB, HDF5, numpy, a packet capture or an access log.
    values
        What the numbers are. Inferred, with a note, if left out.
    column
        A heading, a number from 1, or two of them for a date and a time. Needed if several could be meant.
    slot
        For slotted time, the width that turns times into counts.
    decimal
        The decimal mark, if the file leaves it open.
    data
        In place of a file: a list, an array, a Series or a DataFrame.
    date_format
        The form of the dates, as for `strptime`, if the file leaves it open.
    header
        Whether a first row of 0 is a heading.
    unit
        That of plain numbers, which then become seconds.
    count_column
        The column that says how many arrivals each row brings, or False for one a row.
    bin
        The width of the bins of such counts.
    time
        "slotted" or "continuous". If left out, slotted for counts or with a `slot`.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Trace(data=[0.5, 0.25, 0, 1.25], values="interarrivals").arrival_rate
    2.0
    """

    kind: ClassVar[str] = "trace"
    file: FileName
    values: Values | None
    column: ColumnName
    slot: Positive | None
    decimal: DecimalMark | None
    data: Data
    date_format: DateFormat
    header: Flag | None
    unit: Unit | None
    count_column: OptionalColumn
    bin: NonNegative | None
    _recording: Recording
    _form: str  # what `_written` holds
    _written: Array
    _spread: bool = False
    _gaps: Array
    _sizes: Integers
    _span: float
    _public: ClassVar[tuple[str, ...]] = ("counts", "times", "gaps", "sizes", "span")

    def __init__(
        self,
        file: FilePath | None = None,
        values: Values | None = None,
        column: ColumnLike | None = None,
        slot: float | None = None,
        decimal: DecimalMark | None = None,
        data: Any = None,
        date_format: str | None = None,
        header: bool | None = None,
        unit: Unit | None = None,
        count_column: str | int | None = None,
        bin: float | None = None,
        *,
        time: Time | None = None,
        scale: float = 1.0,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        keys = Keys(**{key.name: getattr(self, key.name) for key in fields(Keys)})
        source = source_of(self.file, self.data)
        with blamed_on_source(self.file):
            self._recording = recording = read_recording(source, keys, slotted=bool(self.slot))
        self._notes += [f"{'file' if self.file else 'data'}: {note}" for note in recording.notes]
        if self.values is None and not (recording.values == "timestamps" and recording.unit == "s"):
            self._notes.append(f"values: the numbers were taken as {recording.values}. If they are not, set values.")
        self._settle("values", recording.values)
        self._settle("time", self.time or self._usual_time())
        if not self.file and not isinstance(self.data, Numbers):
            self._keep_as_numbers(recording)
        self._check_time()
        self._form, numbers = self._to_replay(recording)
        self._written = self._scaled(numbers)
        self._gaps, self._sizes, self._span = self._batches(self._written)

    def _usual_time(self) -> str:
        return "slotted" if self.values == "counts" or self.slot else "continuous"

    def _keep_as_numbers(self, recording: Recording) -> None:
        numbers, binned = recording.numbers, recording.form == "counts"
        if recording.row_counts is None and recording.order is not None:
            numbers = np.empty_like(numbers)
            numbers[recording.order] = recording.numbers  # as the rows came, which service times may go by
        elif recording.row_counts is not None:
            self._recording = replace(recording, rows=len(numbers), order=None, row_counts=numbers if binned else None)
        keys = keys_for_numbers(numbers, None if binned else recording.unit)
        for key, value in (keys | {"values": recording.form, "bin": recording.bin, "count_column": None}).items():
            self._settle(key, value)

    def _check_time(self) -> None:
        in_slots = self.values == "counts" and not self.bins
        if in_slots and not self.slotted:
            raise BadInput(
                "values", 'counts need slotted time, or the width of their bins. Set time = "slotted", or bin.'
            )
        if self.slot and (in_slots or not self.slotted):
            raise BadInput("slot", 'it turns times into counts, for time = "slotted". Leave it out here.')
        if self.slotted and self._recording.form != "counts" and not self.slot:
            raise BadInput("slot", "is missing. Give the width of a slot, in the unit of the trace's times.")

    @property
    def bins(self) -> tuple[Array, float] | None:
        """The counts and the width of a bin, if the times within the bins were not recorded."""
        recording = self._recording
        return (recording.numbers, recording.bin) if recording.form == "counts" and recording.bin else None

    @property
    def spread_bins(self) -> tuple[Array, float] | None:
        """The same at this `scale`, if a continuous replay must place the arrivals within them."""
        return (self.bins[0], self.bins[1] / self.scale) if self.bins and not self.slotted else None

    @property
    def read_as(self) -> str:
        """`values`, before a table of times and counts gave way to its counts."""
        return self._recording.values

    @property
    def time_unit(self) -> str | None:
        return self._recording.unit

    def _to_replay(self, recording: Recording) -> tuple[str, Array]:
        if self.bins is None or (self.slotted and not self.slot):
            return recording.form, recording.numbers
        counts, width = self.bins
        if self.slot and (together := float(snapped(self.slot / width))).is_integer() and self.scale == 1:
            return "counts", np.add.reduceat(counts, np.arange(0, len(counts), int(together)))
        if not 0 < counts.sum() <= MOST_ROWS:
            raise self._wrong(f"it has {counts.sum():,.0f} arrivals, and a replay takes from 1 to {MOST_ROWS:,}.")
        self._spread = True
        self._notes.append("bin: the trace has no times within a bin, so the replay puts the arrivals there at random.")
        times = np.repeat(np.arange(len(counts), dtype=float), counts.astype(np.int64))
        times += np.random.default_rng(0).random(len(times))
        times.sort()
        return "interarrivals", np.diff(times, prepend=0) * width

    @cached_property
    def digest(self) -> str:
        """Changes whenever the arrivals do."""
        return hashlib.sha256(
            f"{Numbers(self.gaps).digest} {Numbers(self.sizes).digest} {self._span}".encode()
        ).hexdigest()

    def _scaled(self, numbers: Array) -> Array:
        """Times are divided by the scale. Counts are multiplied, and what is not whole carries over to the next."""
        if self.scale == 1:
            return numbers
        if self._form != "counts":
            return numbers / self.scale
        if numbers.max() * self.scale > LARGEST_BATCH:
            raise BadInput("scale", f"it takes a count above {LARGEST_BATCH:,}. Write a smaller one.")
        return np.diff(np.floor(snapped(numbers.cumsum() * self.scale)), prepend=0)

    def _wrong(self, problem: str) -> BadInput:
        return BadInput("file", f"{self.file}: {problem}") if self.file else BadInput("data", problem)

    def _batches(self, numbers: Array) -> tuple[Array, Integers, float]:
        if self._form == "counts":
            slots = np.flatnonzero(numbers)
            return np.diff(slots, prepend=-1).astype(float), numbers[slots].astype(np.int32), float(len(numbers))
        gaps = np.diff(self._slots(numbers, self.slot), prepend=-1) if self.slot else self._gaps_of(numbers)
        if not (span := float(gaps.cumsum()[-1])) > 0:
            raise self._wrong("everybody arrives at one instant, so there is no rate. Give a longer trace.")
        if self._spread and self.bins:  # it ends with its last bin
            length = len(self.bins[0]) * self.bins[1] / self.scale
            span = max(span, float(np.ceil(snapped(length / self.slot))) if self.slot else length)
        return *_in_batches(gaps), span

    def _gaps_of(self, numbers: Array) -> Array:
        return numbers if self._form == "interarrivals" else np.diff(numbers, prepend=numbers[0])

    def _slots(self, numbers: Array, slot: float) -> Array:
        """An arrival belongs to the slot that holds its time, whatever round-off says at the edge."""
        if tick := self.tick_with(np.array([slot])):
            return self._gaps_of(tick.whole_ticks(numbers)).cumsum() // tick.whole_ticks(slot)
        times = numbers.cumsum() if self._form == "interarrivals" else numbers - numbers[0]
        slack = min(4 * np.spacing(max(abs(numbers).max(), times[-1])) / slot + 1e-9, 1e-3)
        return np.floor(times / slot + slack)

    @cached_property
    def tick(self) -> Tick | None:
        """What all its times are whole multiples of, if anything."""
        return None if self.slotted else self.tick_with(np.zeros(0))

    def tick_with(self, times: Array) -> Tick | None:
        """The same, for these times too."""
        if self._spread:
            return None
        written = self._written
        span = written.sum() if self._form == "interarrivals" else written[-1] - written[0]
        return common_tick([written, times], float(span))

    def batches_in(self, tick: Tick) -> tuple[Array, Integers]:
        """The gaps in whole ticks, and the sizes."""
        return _in_batches(self._gaps_of(tick.whole_ticks(self._written)))

    def times(self) -> Array:
        """Of each of `sizes`, with no round-off built up along the trace."""
        if self.tick is None:
            return self.gaps.cumsum()
        ticks = self._gaps_of(self.tick.whole_ticks(self._written)).cumsum()
        return self.tick.time(ticks[self.sizes.cumsum() - 1])

    @property
    def rows(self) -> int:
        return self._recording.rows

    def reads(self, column: Array) -> bool:
        """Whether this column of the rows is the one that it was read from."""
        recording = self._recording
        column = column if recording.order is None else column[recording.order]
        own = recording.numbers if recording.row_counts is None else recording.row_counts
        if recording.form == "timestamps" and recording.row_counts is None:
            column, own = column - column[0], own - own[0]
        return bool(np.ptp(column) and np.allclose(column, own, rtol=1e-9, atol=0))

    def by_customer(self, column: Array) -> Array:
        """From an entry for each row, as the rows came, one for each customer."""
        recording = self._recording
        column = column if recording.order is None else column[recording.order]
        if recording.row_counts is None:
            return column
        counts = self._scaled(recording.row_counts) if self._form == "counts" else recording.row_counts
        return np.repeat(column, counts.astype(np.int64))

    @property
    def gaps(self) -> Array:
        """The time before each batch."""
        return self._gaps

    @property
    def sizes(self) -> Integers:
        """The number of customers in each batch."""
        return self._sizes

    @cached_property
    def span(self) -> float:
        """The time of the last arrival, or the number of slots."""
        if self.tick is None:
            return self._span
        written = self._written if self._form == "interarrivals" else self._written[[0, -1]]
        return float(self.tick.time(self._gaps_of(self.tick.whole_ticks(written)).sum()))

    @cached_property
    def D_shape(self) -> tuple[int, int]:
        return int(self.sizes.max(initial=1)) + 1, 1

    def _build(self) -> Array:
        raise NoExactSolution("a trace has no matrices (`bmaplab fit` makes a model from it)")

    @cached_property
    def stationary(self) -> Array:
        return np.ones(1)

    @cached_property
    def arrival_rate(self) -> float:
        return float(self.sizes.sum(dtype=np.int64)) / self.span

    @property
    def batch_rate(self) -> float:
        return len(self.sizes) / self.span

    @cached_property
    def relaxation_time(self) -> float:
        return 0.0

    def counts(self) -> Integers:
        """Slotted: how many arrive in each slot."""
        if self.span > MOST_ROWS:
            raise BadInput(
                "slot", f"it cuts the trace into {self.span:,.0f} slots. Widen it, for at most {MOST_ROWS:,}."
            )
        return np.bincount(self.gaps.cumsum().astype(np.int64) - 1, self.sizes, int(self.span)).astype(np.int64)

    @property
    def between_batches(self) -> Array:
        """The gaps, without a first one that was not measured."""
        return self.gaps[1:] if self._form == "timestamps" or self.slotted or self.gaps[0] == 0 else self.gaps

    def dispersion(self, window: float) -> float:
        if (windows := int(snapped(self.span / window))) < 2:
            return math.nan
        index = (np.ceil(snapped(self.times() / window)) - 1).clip(0)
        inside = index < windows
        counts = np.add.reduceat(self.sizes[inside].astype(float), np.flatnonzero(np.diff(index[inside], prepend=-1)))
        mean = counts.sum() / windows
        return (
            float(((counts - mean) ** 2).sum() + (windows - len(counts)) * mean**2) / (windows - 1) / (mean or math.nan)
        )

    @property
    def batch_sizes(self) -> Array:
        counts = np.bincount(self.sizes, minlength=1).astype(float)
        counts[0] = (self.span - len(self.sizes)) * self.slotted
        return counts / counts.sum()

    def _gap_covariance(self, lag: int) -> float:
        return _covariance(self.between_batches, abs(lag)) if len(self.gaps) else math.nan

    def _count_covariance(self, lag: int) -> float:
        return _covariance(self.counts(), lag)


def _in_batches(gaps: Array) -> tuple[Array, Integers]:
    begins = np.append(True, gaps[1:] > 0)
    if begins.all():
        return gaps, np.ones(len(gaps), dtype=np.int32)
    return gaps[begins], np.diff(np.flatnonzero(np.append(begins, True)).astype(np.int32))


def _covariance(series: Array, lag: int) -> float:
    if len(series) <= lag:
        return math.nan
    centred = series - series.mean()
    return float(centred[lag:] @ centred[: len(series) - lag]) / len(series)
