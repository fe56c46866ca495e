"""Reads whole columns of a table as numbers: dates and durations as seconds."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.errors import BadInput
from queuemodel.readers.limits import TRACES, require_at_most
from queuemodel.readers.logs.dates import DAY, SECOND, DateReader, Nanoseconds
from queuemodel.readers.logs.headings import PARTS_OF_A_CLOCK
from queuemodel.readers.logs.numbers import NumberReader
from queuemodel.readers.logs.table import Cells, Kind, Table

HOUR = 3600 * SECOND


@dataclass(frozen=True)
class Wanted:
    """One column, or several that make up a date. `timestamps` may be counted from any origin."""

    columns: tuple[int, ...]
    timestamps: bool = False
    date_format: str | None = None
    decimal: str | None = None
    gaps: bool = False  # missing cells are NaN


@dataclass(frozen=True)
class Column:
    """The values are `origin + numbers`. `local` dates have no time zone."""

    numbers: Array
    origin: float = 0.0  # exact if it is a whole number
    in_seconds: bool = False
    local: bool = False


def read_columns(table: Table, wanted: list[Wanted], notes: list[str]) -> tuple[list[Column], Integers]:
    """In one pass; and the line of each row."""
    readers = [_reader(table, each) for each in wanted]
    columns = sorted({column for each in wanted for column in each.columns})
    places, rows = [], 0
    for lines, cells in table.chunks(columns):
        require_at_most(rows := rows + len(lines), TRACES.entries, "or more rows")
        if not len(lines):
            continue
        places.append(lines)
        for each, reader in zip(wanted, readers, strict=True):
            parts = [cells[columns.index(column)] for column in each.columns]
            reader.add(_joined(table, each.columns, parts) if isinstance(reader, DateReader) else parts[0], lines)
    if not rows:
        raise BadInput("", "it has no rows. Give at least one.")
    lines = np.concatenate(places)
    return [_column(table, *pair, lines, notes) for pair in zip(wanted, readers, strict=True)], lines


class _TypedDates:
    def __init__(self, table: Table) -> None:
        self.table, self.chunks = table, list[Any]()

    def add(self, cells: Any, lines: Integers) -> None:
        if (missing := np.isnat(cells)).any():
            raise self.table.wrong(
                int(lines[np.argmax(missing)]), "the date is missing. Fill it in, or remove the row."
            )
        self.chunks.append(cells.astype("M8[D]") if np.datetime_data(cells.dtype)[0] in "YM" else cells)

    def result(self) -> Column:
        dates = np.concatenate(self.chunks)
        self.chunks, first = [], dates.min()
        return Column((dates - first) / np.timedelta64(1, "s"), float(first.astype("M8[s]").astype(int)), True)


def _reader(table: Table, wanted: Wanted) -> NumberReader | DateReader | _TypedDates:
    first, kind = wanted.columns[0], table.kind(wanted.columns[0])
    typed = isinstance(table.sample(first), np.ndarray)
    if len(wanted.columns) > 1:
        return DateReader(table, wanted.date_format, elapsed=False)
    if typed and kind in (Kind.MOMENT, Kind.DAY):
        return _TypedDates(table)
    if typed and kind == Kind.DURATION:
        return NumberReader(table, ".", exact=False)
    if wanted.date_format is None and kind in (Kind.NUMBER, Kind.TEXT):
        return NumberReader(table, wanted.decimal or table.decimal(first), wanted.timestamps, wanted.gaps)
    return DateReader(table, wanted.date_format, elapsed=kind == Kind.DURATION or not wanted.timestamps)


def _joined(table: Table, columns: tuple[int, ...], parts: list[Cells]) -> Any:
    """As one text for each row, with spaces between the parts, or colons between an hour, a minute and a second."""
    import pyarrow.compute as pc

    texts = [_as_text(cells).fill_null("?") for cells in parts]
    if len(columns) == 1 or table.kind(columns[1]) != Kind.NUMBER or not PARTS_OF_A_CLOCK[0](table.names[columns[1]]):
        return pc.binary_join_element_wise(*texts, " ")
    clock = [pc.utf8_lpad(text, 2, "0") for text in texts[1:]] + ["00"] * (len(texts) == 2)
    return pc.binary_join_element_wise(texts[0], pc.binary_join_element_wise(*clock, ":"), " ")


def _as_text(cells: Cells) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    if not isinstance(cells, np.ndarray):
        return pc.utf8_trim_whitespace(cells)
    if cells.dtype.kind == "m":  # a time of day
        clock = pa.array(cells.astype("m8[ns]").astype(np.int64), mask=np.isnat(cells))
        return clock.cast(pa.time64("ns")).cast(pa.string())
    if cells.dtype.kind == "f":
        return pa.array([np.format_float_positional(number, trim="-") for number in cells])
    return pa.array(cells.astype("M8[D]") if cells.dtype.kind == "M" else cells).cast(pa.string())


def _column(table: Table, wanted: Wanted, reader: Any, lines: Integers, notes: list[str]) -> Column:
    if isinstance(reader, _TypedDates):
        return reader.result()
    if isinstance(reader, NumberReader):
        return Column(reader.result(), _plain(reader.origin), table.kind(wanted.columns[0]) == Kind.DURATION)
    found: Nanoseconds = reader.result()
    times = found.values
    if not wanted.timestamps or reader.elapsed:
        return Column(times / SECOND, in_seconds=True)
    if not found.dated:
        times = _without_wraps(table, times, lines, found.times_of_day, notes)
    first = int(times.min())
    times -= first
    return Column(times.view(np.uint64) / SECOND, first / SECOND, True, found.local and found.dated)


def _plain(origin: Decimal) -> float:
    return float(origin) if origin % 1 else int(origin)


def _without_wraps(table: Table, times: Integers, lines: Integers, of_day: bool, notes: list[str]) -> Integers:
    """Times with no day, or days with no year, start again. To sort them would lay the days over each other."""
    steps = np.diff(times)
    forward, back = int((steps > 0).sum()), int((steps < 0).sum())
    direction = -1 if back > forward else 1
    far = HOUR if of_day else max(int(np.ptp(times)) // 2, DAY)
    wraps = direction * steps < -far
    if not wraps.any() or (min(forward, back) > (forward + back) / 4 and forward + back >= 10):  # shuffled
        return times
    overnight = direction * steps < -DAY // 2
    if not of_day or times.max() > DAY or (wraps != overnight).any() or (direction * steps > 23 * HOUR).any():
        missing = "day" if of_day else "year or month"
        raise table.wrong(
            int(lines[np.argmax(wraps) + 1]),
            f"the time starts again here, and the {missing} is not given. Sort the rows if it is all one, or else "
            'give the whole date, as in column = ["date", "time"].',
        )
    notes.append(f"the times of day pass midnight, first at {table.place} {lines[np.argmax(wraps) + 1]}.")
    return times + direction * DAY * np.append(0, np.cumsum(wraps))
