"""From the rows of a log to its arrivals: what the numbers mean, in which order, and how many each row brings."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.errors import BadInput
from queuemodel.readers.limits import TRACES, require_at_most
from queuemodel.readers.logs import bins, columns, headings
from queuemodel.readers.logs.cells import Column, Wanted, read_columns
from queuemodel.readers.logs.count_column import count_column
from queuemodel.readers.logs.digit_dates import digit_date
from queuemodel.readers.logs.meaning import are_serial_days, likely_values, unit_since_1970
from queuemodel.readers.logs.row_order import in_order
from queuemodel.readers.logs.sources import Keys, is_file, table_of, version_of
from queuemodel.readers.logs.split_dates import is_a_day_in_digits, two_columns
from queuemodel.readers.logs.table import Kind, Table
from queuemodel.readers.logs.units import in_seconds

T = TypeVar("T")

LARGEST_BATCH = 10_000_000
LARGEST = 1e140  # squares of sums stay finite


@dataclass(frozen=True)
class Recording:
    """`values` is what the column holds, and `form` what `numbers` are: they differ for times that come with counts.

    Timestamps are sorted, with one for each customer. `order` has the row of each sorted time, if any has moved, and
    `row_counts` the customers of each sorted row, if rows do not stand for one each.
    """

    numbers: Array
    values: str
    form: str
    rows: int
    unit: str | None = None
    bin: float | None = None
    order: Integers | None = None
    row_counts: Array | None = None
    notes: list[str] = field(default_factory=list)


def read_recording(source: Any, keys: Keys, slotted: bool = False) -> Recording:
    """`source` is the name of a file, or data. `slotted` says that times are to be cut into slots."""
    if is_file(source):
        return _from_file(str(source), version_of(str(source)), keys, slotted)
    return _read(source, keys, slotted)


@lru_cache(maxsize=1)  # a campaign builds the same model again and again
def _from_file(name: str, _version: object, keys: Keys, slotted: bool) -> Recording:
    return _read(name, keys, slotted)


def _read(source: Any, keys: Keys, slotted: bool) -> Recording:
    with table_of(source, keys) as table:
        reading = _Reading(table, keys)
        recording = reading.recording(slotted)
        return replace(recording, notes=list(dict.fromkeys(table.notes + reading.notes)))


class _Reading:
    def __init__(self, table: Table, keys: Keys) -> None:
        self.table, self.keys, self.notes = table, keys, list[str]()
        self.main = columns.arrival_columns(table, keys.column, keys.values, self.notes)
        self.heading = table.names[self.main[0]]
        self.lines: Integers = np.zeros(0, dtype=np.int32)

    def recording(self, slotted: bool) -> Recording:
        table, keys = self.table, self.keys
        dated = len(self.main) > 1 or table.kind(self.main[0]) in (Kind.MOMENT, Kind.DAY)
        if dated and keys.values not in (None, "timestamps"):
            raise BadInput("", f'column {table.label(self.main[0])} holds dates. Set values = "timestamps".')
        values = keys.values
        if values is None and (dated or keys.date_format):
            values = "counts" if not dated and headings.values_of(self.heading) == "counts" else "timestamps"
        column = None
        if values is None:
            column = self._column(self.main, timestamps=not headings.GAPS(self.heading))
            values = likely_values(column, self.heading, table.kind(self.main[0]), slotted)
            column = column if values == "timestamps" or not column.origin else None
        if keys.count_column and values != "timestamps":
            raise BadInput("", f"count_column goes with timestamps, and these are {values}. Leave it out.")
        date_format = None if values == "counts" else keys.date_format  # there it is that of the times beside them
        column = column or self._column(self.main, values == "timestamps", date_format)
        if values == "timestamps":
            return self._of_timestamps(column)
        self._require(column.numbers >= 0, f"is negative, which {values} cannot be. Correct it.")
        if values == "counts":
            return self._of_counts(self._counts(column))
        self._refuse_bin()
        numbers, unit = in_seconds(column, keys.unit, self.heading)
        return Recording(numbers, values, values, len(numbers), unit)

    def _column(self, which: tuple[int, ...], timestamps: bool = False, date_format: str | None = None) -> Column:
        if len(which) == 1 and date_format is None and self.table.kind(which[0]) == Kind.CLOCK:
            self._hours_or_minutes(which[0])
        wanted = Wanted(which, timestamps, date_format, self.keys.decimal)
        (column,), self.lines = read_columns(self.table, [wanted], self.notes)
        self._require(
            (column.numbers > -LARGEST) & (column.numbers < LARGEST), "is not a finite number, or is huge. Correct it."
        )
        return column

    def _require(self, right: Any, problem: str) -> None:
        if not right.all():
            raise BadInput("", f"{self.table.place} {self.lines[np.argmin(right)]} {problem}")

    def _refuse_bin(self) -> None:
        if self.keys.bin is not None:
            raise BadInput("", "has no counts, and bin is the width of their bins. Set count_column, or leave bin out.")

    def _counts(self, column: Column, where: str = "") -> Array:
        counts = column.numbers
        whole = (counts >= 0) & (counts % 1 == 0) & (counts <= LARGEST_BATCH)
        self._require(whole, f"{where}is not a count. Write a whole number up to {LARGEST_BATCH:,}.")
        return counts

    def _times(self, which: tuple[int, ...], column: Column) -> tuple[Array, Integers | None, str | None]:
        """Sorted; with their rows, and their unit if it is known."""
        heading = self.table.names[which[0]]
        if not column.in_seconds and self.keys.unit is None:
            as_dates = partial(self._as_digit_dates, which, column)
            column = self._unless_in_doubt(as_dates, column, "the times are plain numbers", which == self.main)
        times, order = in_order(self.table, column, self.lines, self.notes)
        unit = None if column.in_seconds or self.keys.unit else unit_since_1970(column.origin + column.numbers[0])
        if unit not in (None, "s"):
            self.notes.append(f'the times seem to be in {unit}, and stay so. For seconds, set unit = "{unit}".')
        if not column.in_seconds and not self.keys.unit and are_serial_days(column):
            self.notes.append('if the times are the serial days of Excel or MATLAB, unit = "d" makes them seconds.')
        times, known = in_seconds(replace(column, numbers=times), self.keys.unit, heading)
        return times, order, known or unit

    def _hours_or_minutes(self, which: int) -> None:
        if self.table.first(which).count(":") != 1:
            return
        advice = 'set date_format = "%M:%S"'
        if any(re.match(r"\s*(2[5-9]|[3-9]\d|\d{3,}):", cell) for cell in self.table.sample(which)):
            raise BadInput("", f'column {self.table.label(which)} passes 24:00. For minutes {advice}, or else "%H:%M".')
        self.notes.append(f"the times are read as hours and minutes. For minutes and seconds, {advice}.")

    def _as_digit_dates(self, which: tuple[int, ...], column: Column) -> Column:
        sample = self.table.sample(which[0])
        texts = [] if isinstance(sample, np.ndarray) else [cell.strip() for cell in sample]
        whole = math.floor(column.origin)
        found = digit_date(column.numbers + column.origin % 1 if column.origin % 1 else column.numbers, whole, texts)
        if found is None:
            return column
        before = which[0] - 1
        if found.date_format.startswith("%H") and before >= 0 and is_a_day_in_digits(self.table, before):
            raise two_columns(self.table, before, which[0])
        if not found.sure:
            raise BadInput(
                "",
                f"the times in column {self.table.label(which[0])} may be a date or a clock in digits alone. If so, "
                f'set date_format = "{found.date_format}". If they are plain numbers, set unit, such as "s".',
            )
        self.notes.append(f'the times are read as "{found.date_format}". If they are plain numbers, set unit.')
        return self._column(which, timestamps=True, date_format=found.date_format)

    def _unless_in_doubt(self, guess: Callable[[], T], plain: T, reading: str, unasked: bool) -> T:
        """A caller who says what the values are is never refused over a guess that came `unasked`."""
        before = len(self.notes)
        try:
            return guess()
        except BadInput as doubt:
            if self.keys.values is None or not unasked:
                raise
            self.notes[before:] = [f"{reading}. That may be wrong: {doubt}"]
            return plain

    def _of_timestamps(self, column: Column) -> Recording:
        times, order, unit = self._times(self.main, column)
        rows = Recording(times, "timestamps", "timestamps", len(times), unit, order=order)
        unasked = self.keys.count_column is None and self.keys.bin is None
        return self._unless_in_doubt(partial(self._with_counts, rows), rows, "each row is one arrival", unasked)

    def _with_counts(self, rows: Recording) -> Recording:
        times, order = rows.numbers, rows.order
        if (counted := count_column(self.table, self.main, self.keys, times, rows.unit, self.notes)) is None:
            self._refuse_bin()
            if len(self.main) == 1 and self.table.kind(self.main[0]) == Kind.DAY and not np.diff(times).all():
                self.notes.append("the dates have no time of day, so each day's rows arrive as one batch.")
            return rows
        label = self.table.label(counted)
        counts = self._counts(self._column((counted,)), f"of column {label} ")
        counts = counts if order is None else counts[order]
        if not counts.any():
            raise BadInput("", f"column {label} counts no arrivals. Check that it is the right one.")
        if self.keys.count_column is None and _only_rises(counts):
            raise BadInput("", f"column {label} only rises, as a running total does. Set count_column, if it is none.")
        width = self.keys.bin
        if width is None and not headings.BATCH_SIZES(self.table.names[counted]):
            width = bins.bin_width(times)
        if width:
            self.notes.append(f"column {label} is read as counts. To count each row once, set count_column = false.")
            return self._in_bins(rows, counts, width)
        self.notes.append(
            f"each row is read as a batch of the size in column {label}. If it is a bin, set bin. "
            "To count each row once, set count_column = false."
        )
        require_at_most(counts.sum(), TRACES.entries, "customers")
        return replace(rows, numbers=np.repeat(times, counts.astype(np.int64)), row_counts=counts)

    def _of_counts(self, counts: Array) -> Recording:
        table, lines = self.table, self.lines
        rows = Recording(counts, "counts", "counts", len(counts), bin=self.keys.bin or None, row_counts=counts)
        if _only_rises(counts):
            self.notes.append("the counts only rise. If they are a running total, give their differences.")
        which = None if self.keys.bin == 0 else columns.times_beside(table, self.main[0])
        if which is None:
            if table.place == "line" and (skipped := int(lines[-1] - lines[0] + 1) - len(lines)):
                self.notes.append(f"{skipped:,} blank or comment lines are skipped, not read as empty slots.")
            if self.keys.unit is not None and self.keys.bin != 0:
                raise BadInput("", "holds counts and no times, so it has no unit. Leave unit out, and set bin.")
            return rows
        unasked = (self.keys.bin, self.keys.unit, self.keys.date_format) == (None, None, None)
        return self._unless_in_doubt(partial(self._at_times, rows, which), rows, "each row is one slot", unasked)

    def _at_times(self, rows: Recording, which: tuple[int, ...]) -> Recording:
        table, counts = self.table, rows.numbers
        times, order, unit = self._times(which, self._column(which, True, self.keys.date_format))
        surely_counts = headings.values_of(self.heading) == "counts"
        width = self.keys.bin or bins.bin_width(times, 10_000 if surely_counts else bins.SPARSEST)
        days_alone = len(which) == 1 and table.kind(which[0]) == Kind.DAY  # several rows a day are parts of it
        if days_alone and not self.keys.bin and not np.diff(times).all():
            self.notes.append("several rows have the same day and no time, so each row is one slot.")
            return rows
        if width and (surely_counts or self.keys.bin or np.diff(times).all()):
            counts = counts if order is None else counts[order]
            return self._in_bins(replace(rows, numbers=times, unit=unit, order=order), counts, width)
        where = f"the times in column {table.label(which[0])} lie on no grid of bins"
        if surely_counts and len(counts) > 1:
            raise BadInput("", f"{where}. Set bin to the width of a slot.")
        self.notes.append(f"{where}, so each row is one slot.")
        return rows

    def _in_bins(self, rows: Recording, counts: Array, width: float) -> Recording:
        """`rows` holds the sorted times."""
        places = bins.bins_of(rows.numbers, width)
        by_bin = np.bincount(places, counts)
        require_at_most(by_bin.max(), LARGEST_BATCH, "arrivals in one bin")
        missing, repeated = len(by_bin) - 1 - np.count_nonzero(np.diff(places)), int((np.diff(places) == 0).sum())
        self.notes.append(
            f"{by_bin.sum():,.0f} arrivals in {len(by_bin):,} bins of {width:g}{f' {rows.unit}' if rows.unit else ''}"
            + (f"; {missing:,} bins have no row, and are taken as empty" if missing else "")
            + (f"; {repeated:,} rows share a bin, and are added up" if repeated else "")
            + "."
            + " To make each row one slot, set bin = 0." * bool(rows.values == "counts" and (missing or repeated))
        )
        return replace(rows, numbers=by_bin, form="counts", bin=width, row_counts=counts)


def _only_rises(counts: Array) -> bool:
    steps = np.diff(counts)
    return bool(len(steps) >= 20 and steps.min() >= 0 and np.mean(steps > 0) > 0.5)
