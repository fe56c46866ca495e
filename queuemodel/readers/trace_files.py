"""Reads one column of a trace file, and keeps the line of each row for messages."""

import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from pathlib import Path

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.errors import BadInput, suggestion
from queuemodel.readers.delimited import DelimitedFile
from queuemodel.readers.numerals import decimal_of, looks_numeric, number_of
from queuemodel.readers.text_files import check_readable

MOST_BYTES = 4_000_000_000
MOST_ROWS = 100_000_000
ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d([Tt ]\d\d:\d\d(:\d\d([.,]\d+)?)?\s*([Zz]|[-+]\d\d(:?\d\d)?)?)?\s*")
OTHER_DATE = re.compile(r"\s*(\d{1,4}([./-])\d{1,2}\2\d{1,4}([T ]\d{1,2}:\d\d.*)?|\d{1,2}:\d\d\S*( [AP]M)?)\s*")
HEADINGS = {
    "interarrivals": r".*(inter.?arrival|gap|delta).*|iat|dt",
    "timestamps": r"(.*[\W_])?(time.?stamps?|times?|date.?times?|dates?|ts|t)([\W_].*)?",
    "counts": r"(.*[\W_])?(counts?|arrivals|packets)([\W_].*)?",
}
DURATIONS = re.compile(r"(.*[\W_])?(service|duration).*", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    """Timestamps count from the first; dates become seconds. `values` is what the heading or the dates suggest."""

    numbers: Array
    lines: Integers
    values: str | None
    notes: tuple[str, ...]


def read_column(path: Path, column: str | int | None, values: str | None, decimal: str | None) -> Column:
    check_readable(path, MOST_BYTES)
    status = path.stat()
    return _read_column(
        path.resolve(), (status.st_mtime_ns, status.st_ctime_ns, status.st_size), column, values, decimal
    )


@lru_cache(maxsize=1)  # a campaign builds the same model again and again
def _read_column(
    path: Path, _version: object, column: str | int | None, values: str | None, decimal: str | None
) -> Column:
    file = DelimitedFile(path, MOST_BYTES, _is_value, decimal)
    notes = list(file.notes)
    index = _index(file, column, values, notes)
    line, first = next(((line, cells[index]) for line, cells in file.sample if index < len(cells)), (1, ""))
    if OTHER_DATE.fullmatch(first) and not ISO_DATE.fullmatch(first) and not looks_numeric(first):
        raise BadInput(f"line {line}", f'"{first.strip()}" is not an ISO date. Write dates as 2024-03-31T14:05:09.')
    dated = bool(ISO_DATE.fullmatch(first))
    if dated and values == "durations":
        raise BadInput(f"line {line}", f'"{first.strip()}" is a date. Set column to that of the service times.')
    if dated and values not in (None, "timestamps"):
        raise BadInput(f"line {line}", f'"{first.strip()}" is a date. Set values = "timestamps".')
    reader = _Dates() if dated else _Numbers(decimal or file.decimal([index]), exact=values == "timestamps")
    numbers, lines, rows = [], [], 0
    for places, cells in file.column(index):
        lines.append(np.fromiter(places, np.int32, len(places)))
        numbers.append(reader.parsed(cells, lines[-1]))
        if (rows := rows + len(cells)) > MOST_ROWS:
            raise BadInput("", f"has more than {MOST_ROWS:,} rows, which is the limit. Use a part of it.")
    if values == "counts" and (skipped := int(lines[-1][-1] - lines[0][0] + 1) - rows):
        notes.append(f"{skipped:,} blank or comment lines among the counts are skipped, not read as empty slots.")
    heading = file.header[index] if file.header and index < len(file.header) else ""
    return Column(
        np.concatenate(numbers), np.concatenate(lines), "timestamps" if dated else _meaning(heading), tuple(notes)
    )


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or bool(ISO_DATE.fullmatch(cell) or OTHER_DATE.fullmatch(cell))


def _meaning(heading: str) -> str | None:
    return next((values for values, words in HEADINGS.items() if re.fullmatch(words, heading, re.IGNORECASE)), None)


def _fits(heading: str, values: str | None) -> bool:
    if values == "durations":
        return bool(DURATIONS.fullmatch(heading))
    return _meaning(heading) in ([values] if values else HEADINGS)


def _index(file: DelimitedFile, column: str | int | None, values: str | None, notes: list[str]) -> int:
    header = file.header or []
    if isinstance(column, str):
        named = [index for index, name in enumerate(header) if name.casefold() == column.strip().casefold()]
        if len(named) == 1:
            return named[0]
        if named or not column.strip().isdecimal():
            mend = suggestion(column, header) if header and not named else "Give its number, counting from 1."
            raise BadInput("", f'has {len(named) or "no"} column{"s" * bool(named)} named "{column}". {mend}')
    if column is not None:
        if not 1 <= int(column) <= file.width:
            raise BadInput("", f"has no column {column}. Write a number from 1 to {file.width}.")
        return int(column) - 1
    usable = [
        i for i in range(file.width) if any(i < len(cells) and _is_value(cells[i]) for _, cells in file.sample[:20])
    ]
    fitting = [i for i, name in enumerate(header[: file.width]) if _fits(name, values)]
    if len(usable) == 1 and (not fitting or usable[0] in fitting):
        if file.width > 1:
            notes.append(f"column {usable[0] + 1} is read, as the only one of numbers.")
        return usable[0]
    if len(fitting) != 1:
        listed = ", ".join(header[i] if header and header[i] else str(i + 1) for i in usable)
        raise BadInput("", f"has several columns of numbers ({listed}). Set column to one of them.")
    notes.append(f'the column "{header[fitting[0]]}" is read, and each row counts by itself.')
    return fitting[0]


class _Numbers:
    """If `exact`, the first number is subtracted before rounding, since epoch times have more digits than a float."""

    def __init__(self, decimal: str, exact: bool) -> None:
        self.decimal, self.exact = decimal, exact
        self.origin: Decimal | None = None

    def parsed(self, cells: list[str], lines: Integers) -> Array:
        if self.origin is None:
            first = decimal_of(cells[0], self.decimal) or Decimal(0)
            self.origin = first if self.exact and abs(first) > 1e5 else Decimal(0)
        joined = "\n".join(cells)
        if "_" not in joined and (self.decimal == "." or "." not in joined):
            plain = cells if self.decimal == "." else joined.replace(",", ".").split("\n")
            try:
                numbers = (Decimal(cell) - self.origin for cell in plain) if self.origin else plain
                return np.fromiter(map(float, numbers), float, len(cells))
            except (ValueError, ArithmeticError):
                pass
        return np.array([self._one(cell, line) for cell, line in zip(cells, lines, strict=True)])

    def _one(self, cell: str, line: int) -> float:
        if (exact := decimal_of(cell, self.decimal)) is not None:
            return float(exact - (self.origin or 0))
        if (number := number_of(cell, self.decimal)) is not None:
            return number - float(self.origin or 0)
        what = "has another decimal mark than the lines above" if looks_numeric(cell) else "is not a number"
        raise BadInput(f"line {line}", f'"{cell.strip()[:40]}" {what}. Correct or remove it.')


class _Dates:
    def __init__(self) -> None:
        self.origin: np.datetime64 | None = None
        self.zoned: bool | None = None

    def parsed(self, cells: list[str], lines: Integers) -> Array:
        import pandas as pd

        joined = "\n".join(map(str.strip, cells)).upper().replace(",", ".")
        texts, zones = joined.split("\n"), sum(map(joined.count, "Z+-")) - 2 * len(cells)
        if zones in (0, len(cells)) and min(map(len, texts)) >= 10 and "/" not in joined:  # all alike
            zoned, partial = np.full(len(cells), zones > 0), np.zeros(len(cells), dtype=bool)
        else:
            zoned = np.array([text.endswith("Z") or "+" in text or "-" in text[10:] for text in texts])
            partial = np.array([text[4:5] != "-" or text[7:8] != "-" for text in texts])
        self.zoned = bool(zoned[0]) if self.zoned is None else self.zoned
        times = (
            pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce", cache=False).tz_localize(None).to_numpy()
        )
        for wrong, problem in (
            (np.isnat(times) | partial, "is not an ISO date. Write it as 2024-03-31T14:05:09."),
            (zoned != self.zoned, "differs from the first row in having a time zone. Give one to all, or to none."),
        ):
            if wrong.any():
                row = int(np.argmax(wrong))
                raise BadInput(f"line {lines[row]}", f'"{cells[row].strip()[:40]}" {problem}')
        self.origin = times[0] if self.origin is None else self.origin
        return np.asarray((times - self.origin) / np.timedelta64(1, "s"), dtype=float)
