"""Recorded traffic, to be replayed."""

import hashlib
import math
import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator, PrivateAttr

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.checks import checked, count, shown
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.fields import Positive
from queuemodel.readers.text_files import beside_model
from queuemodel.readers.trace_files import MOST_ROWS, read_column
from queuemodel.ticks import Tick, common_tick, snapped

Values = Literal["interarrivals", "timestamps", "counts"]
LARGEST_BATCH = 10_000_000


class Numbers:
    """A column of numbers that compares by its content."""

    array: Array

    def __init__(self, values: Any) -> None:
        try:
            self.array = values.array if isinstance(values, Numbers) else np.array(values, dtype=float)
        except (TypeError, ValueError):
            self.array = np.zeros(())
        if self.array.ndim != 1:
            raise BadInput("", f"{shown(values)} is not a list of numbers. Give one number for each row.")

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.array).data).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbers) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{len(self.array):,} numbers>"

    def tolist(self) -> list[float]:
        return list(self.array.tolist())


def _path(value: Any) -> str | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise BadInput("", f"{shown(value)} is not the name of a file. Write it in quotes.")
    return None if value is None else str(beside_model(value).absolute())


def _column(value: Any) -> str | int | None:
    return value if value is None or isinstance(value, str) else count(value)


FileName = Annotated[Any, PlainValidator(_path)]
ColumnName = Annotated[Any, PlainValidator(_column)]
Data = Annotated[Any, PlainValidator(lambda value: None if value is None else Numbers(value))]


class Trace(ArrivalProcess):
    """One `column` of a `file`, or the numbers in `data`. `slot` is the width that turns times into counts."""

    kind: ClassVar[str] = "trace"
    file: FileName = None
    values: Values
    column: ColumnName = None
    slot: Positive | None = None
    decimal: Literal[".", ","] | None = None
    data: Data = None
    _lines: Integers | None = PrivateAttr(default=None)
    _gaps: Array = PrivateAttr()
    _sizes: Integers = PrivateAttr()
    _span: float = PrivateAttr()
    _written: Array = PrivateAttr()

    def _check(self) -> None:
        self._settle("time", self.time or ("slotted" if self.values == "counts" or self.slot else "continuous"))
        if self.values == "counts" and not self.slotted:
            raise BadInput("values", 'counts per slot need slotted time. Set time = "slotted".')
        if self.slot and (self.values == "counts" or not self.slotted):
            raise BadInput("slot", 'it turns times into counts, for time = "slotted". Leave it out here.')
        if self.slotted and self.values != "counts" and not self.slot:
            raise BadInput("slot", "is missing. Give the width of a slot, in the unit of the trace's times.")
        if (self.data is None) == (self.file is None):
            raise BadInput("file", "give the trace either as a file, or as a list of numbers under data.")
        self._written = self._scaled(self._checked(self._read() if self.file else self.data.array))
        self._gaps, self._sizes, self._span = self._batches(self._written)
        self._lines = None

    @staticmethod
    def numbers_of(data: Any) -> Array:
        if not len(numbers := checked("data", Numbers, data).array) or not np.isfinite(numbers).all():
            raise BadInput("data", "it is empty, or not all of it is finite. Give a list of numbers.")
        return numbers

    def _read(self) -> Array:
        try:
            column = read_column(Path(self.file), self.column, self.values, self.decimal)
        except BadInput as error:
            raise BadInput("file", str(error.in_file(self.file))) from None
        self._notes += [f"file: {note}" for note in column.notes]
        self._lines = column.lines
        return column.numbers

    @cached_property
    def digest(self) -> str:
        """Changes whenever the arrivals do."""
        return hashlib.sha256(
            f"{Numbers(self.gaps).digest} {Numbers(self.sizes).digest} {self._span}".encode()
        ).hexdigest()

    def _checked(self, numbers: Array) -> Array:
        if not 0 < len(numbers) <= MOST_ROWS:
            raise self._wrong(None, f"it has {len(numbers):,} rows. Give from 1 to {MOST_ROWS:,}.")
        if not (finite := np.isfinite(numbers)).all():
            raise self._wrong(int(np.argmin(finite)), "is not a finite number. Correct or remove it.")
        if self.values == "timestamps" and (back := numbers[1:] < numbers[:-1]).any():
            row = int(np.argmax(back)) + 1
            step = numbers[row - 1] - numbers[row]
            raise self._wrong(row, f"goes back in time by {step:.6g}. Sort the rows, or set values to what they are.")
        if self.values != "timestamps" and (negative := numbers < 0).any():
            raise self._wrong(int(np.argmax(negative)), f"is negative, which {self.values} cannot be. Correct it.")
        if self.values == "counts" and (odd := (numbers % 1 > 0) | (numbers > LARGEST_BATCH)).any():
            raise self._wrong(int(np.argmax(odd)), f"is not a count. Write a whole number up to {LARGEST_BATCH:,}.")
        return numbers

    def _scaled(self, numbers: Array) -> Array:
        """Times are divided by the scale. Counts are multiplied, and what is not whole carries over to the next."""
        if self.scale == 1:
            return numbers
        if self.values != "counts":
            return numbers / self.scale
        if numbers.max() * self.scale > LARGEST_BATCH:
            raise BadInput("scale", f"it takes a count above {LARGEST_BATCH:,}. Write a smaller one.")
        return np.diff(np.floor(snapped(numbers.cumsum() * self.scale)), prepend=0)

    def _wrong(self, row: int | None, problem: str) -> BadInput:
        if self._lines is None:
            return BadInput("data", problem if row is None else f"entry {row + 1} {problem}")
        return BadInput("file", f"{self.file}: " + (problem if row is None else f"line {self._lines[row]} {problem}"))

    def _batches(self, numbers: Array) -> tuple[Array, Integers, float]:
        if self.values == "counts":
            slots = np.flatnonzero(numbers)
            return np.diff(slots, prepend=-1).astype(float), numbers[slots].astype(np.int32), float(len(numbers))
        gaps = np.diff(self._slots(numbers, self.slot), prepend=-1) if self.slot else self._gaps_of(numbers)
        if not (span := float(gaps.cumsum()[-1])) > 0:
            raise self._wrong(None, "everybody arrives at one instant, so there is no rate. Give a longer trace.")
        return *_in_batches(gaps), span

    def _gaps_of(self, numbers: Array) -> Array:
        return numbers if self.values == "interarrivals" else np.diff(numbers, prepend=numbers[0])

    def _slots(self, numbers: Array, slot: float) -> Array:
        """An arrival belongs to the slot that holds its time, whatever round-off says at the edge."""
        if tick := self.tick_with(np.array([slot])):
            return self._gaps_of(tick.whole_ticks(numbers)).cumsum() // tick.whole_ticks(slot)
        times = numbers.cumsum() if self.values == "interarrivals" else numbers - numbers[0]
        slack = min(4 * np.spacing(max(abs(numbers).max(), times[-1])) / slot + 1e-9, 1e-3)
        return np.floor(times / slot + slack)

    @cached_property
    def tick(self) -> Tick | None:
        """What all its times are whole multiples of, if anything."""
        return None if self.slotted else self.tick_with(np.zeros(0))

    def tick_with(self, times: Array) -> Tick | None:
        """The same, for these times too."""
        written = self._written
        span = written.sum() if self.values == "interarrivals" else written[-1] - written[0]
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
        return len(self._written)

    def reads(self, column: Array) -> bool:
        """Whether these are its own numbers, as written."""
        from_zero = column - column[0] * (self.values == "timestamps")
        own = self._written - self._written[0] * (self.values == "timestamps")
        return bool(np.ptp(column) and np.allclose(from_zero, own * self.scale, rtol=1e-9, atol=0))

    def by_customer(self, column: Array) -> Array:
        """From an entry for each row, one for each customer."""
        return np.repeat(column, self._written.astype(np.int64)) if self.values == "counts" else column

    @property
    def gaps(self) -> Array:
        """The time before each batch."""
        return self._gaps

    @property
    def sizes(self) -> Integers:
        return self._sizes

    @cached_property
    def span(self) -> float:
        """The time of the last arrival, or the number of slots."""
        if self.tick is None:
            return self._span
        written = self._written if self.values == "interarrivals" else self._written[[0, -1]]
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
        return self.gaps[1:] if self.values == "timestamps" or self.slotted or self.gaps[0] == 0 else self.gaps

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
