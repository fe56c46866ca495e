"""Turns dates, times of day and durations that are written as text into nanoseconds."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuemodel.arrays import Integers
from queuemodel.errors import BadInput
from queuemodel.readers.logs import date_forms
from queuemodel.readers.logs.table import Table

SECOND = 10**9
DAY = 86_400 * SECOND
YEARS = range(1678, 2262)  # all that nanoseconds reach
DAYS_FROM_1900 = 25_567  # to 1970. pandas puts a time that has no year in 1900
LEAP_DAY = 789  # of 1972, where days with no year are put. It is taken out unless a row has it
ISO_DAY = "%Y-%m-%d"
DIGITS_ONLY = {
    "%Y%m%d%H%M%S": (r"^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3 \4:\5:\6"),
    "%H%M%S": (r"^([012]\d)(\d\d)(\d\d)$", r"\1:\2:\3"),
}
EXAMPLE = 'Correct it, or set date_format, such as "%d/%m/%Y %H:%M:%S".'


@dataclass(frozen=True)
class Nanoseconds:
    """Since 1970 if `dated`; else since midnight, or since the start of a year or month that the text leaves out."""

    values: Integers
    dated: bool
    times_of_day: bool
    local: bool


class DateReader:
    """The time of day is read row by row, and each distinct day once, in every format that it might have.

    So whether the day or the month comes first is settled by the whole column.
    """

    def __init__(self, table: Table, date_format: str | None, elapsed: bool) -> None:
        self.table, self.date_format, self.elapsed = table, date_format, elapsed
        self.day_format = None if date_format is None else date_forms.day_part(date_format)
        if date_format in DIGITS_ONLY:
            self.day_format = ISO_DAY if "%d" in date_format else ""
        self._days: dict[str, int] = {}  # each with its number
        self._readings: dict[str, list[int]] = {}  # for each format that fits so far, the days since 1970
        self._chunks: list[tuple[Integers, Integers | None]] = []
        self._zone: str | None = None
        self._first: tuple[int, str] | None = None

    def add(self, cells: Any, lines: Integers) -> None:
        import pyarrow.compute as pc

        cells = pc.utf8_trim_whitespace(cells)
        if self.elapsed:
            cells = pc.replace_substring_regex(cells, r"^(\d+) days?,? ", r"\1 ")
        self._first = self._first or (int(lines[0]), cells[0].as_py())
        if self.date_format in DIGITS_ONLY:  # with their marks put in, they are read several times faster
            digits, marked = DIGITS_ONLY[self.date_format]
            cells = pc.replace_substring_regex(_with_leading_zeros(cells, self.date_format), digits, marked)
        if self.date_format is not None and self.day_format is None:
            self._chunks.append((self._by_format(cells, lines), None))
        elif (times := self._as_iso(cells)) is not None:
            self._chunks.append((times, None))
        elif (parts := self._as_day_and_clock(cells, lines)) is not None:
            self._chunks.append(parts)
        else:  # a busy log has many rows to each second
            _, firsts, rows = np.unique(cells.dictionary_encode().indices, return_index=True, return_inverse=True)
            times, days = self._in_parts(cells.take(firsts), lines[firsts])
            self._chunks.append((times[rows], days[rows]))

    def result(self) -> Nanoseconds:
        day_format, days = self._settled_days()
        for times, numbers in self._chunks:
            if numbers is not None:
                times += days[numbers] * DAY
        values = np.concatenate([times for times, _ in self._chunks])
        self._chunks = []
        written = self.date_format or day_format
        no_day = not re.search(r"%[dj]", written)
        return Nanoseconds(values, bool(re.search(r"%[Yy]", written)), no_day and not self.elapsed, not self._zone)

    def _as_iso(self, cells: Any) -> Integers | None:
        """The quick way, for the commonest form."""
        import pyarrow as pa

        if list(self._readings) != [ISO_DAY] or self._zone not in ("", "offset"):
            return None
        try:
            return np.array(cells.cast(pa.timestamp("ns", "UTC" if self._zone else None)).cast(pa.int64()))
        except ValueError:
            return None

    def _as_day_and_clock(self, cells: Any, lines: Integers) -> tuple[Integers, Integers] | None:
        """The quick way for a day, a space and a plain time of day. To pick groups out by a pattern is slow."""
        import pyarrow as pa
        import pyarrow.compute as pc

        if self._zone != "" or not pc.all(pc.match_substring_regex(cells, r"^[^ :]*\d \d\d?:[\d:.]+$")).as_py():
            return None
        day, clock = (pc.list_element(pc.split_pattern(cells, " "), part) for part in (0, 1))
        start = pc.if_else(pc.equal(pc.find_substring(clock, ":"), 1), "1970-01-01 0", "1970-01-01 ")
        try:
            times = pc.binary_join_element_wise(start, clock, "").cast(pa.timestamp("ns")).cast(pa.int64())
        except ValueError:
            return None
        return np.array(times), self._day_numbers(day, cells, lines)

    def _in_parts(self, cells: Any, lines: Integers) -> tuple[Integers, Integers]:
        import pyarrow.compute as pc

        found = pc.extract_regex(cells, f"^(?:{date_forms.MOMENT.pattern})$")

        def part(name: str) -> Any:
            return pc.struct_field(found, name).fill_null("")

        def whole(text: Any, digits: int = 0) -> Integers:
            padded = pc.utf8_slice_codeunits(pc.utf8_rpad(text, digits, "0"), 0, digits) if digits else text
            return np.asarray(pc.utf8_lpad(padded, 1, "0").cast("int64"))

        hour, minute, second = (whole(part(name)) for name in ("hour", "minute", "second"))
        self._require((minute < 60) & (second <= 60), cells, lines, f"is not a time. {EXAMPLE}")
        day = pc.if_else(found.is_valid(), pc.binary_join_element_wise(part("day"), part("year"), ""), cells)
        self._require(np.asarray(pc.not_equal(cells, "")), cells, lines, "is empty. Fill it in, or remove the row.")
        half = np.asarray(pc.starts_with(part("half"), "p", ignore_case=True))
        twelve = np.asarray(pc.not_equal(part("half"), ""))
        dayless = np.asarray(pc.equal(day, ""))
        self._require(
            (hour <= np.where(twelve, 12, 24)) | (dayless & ~twelve), cells, lines, f"has no such hour. {EXAMPLE}"
        )
        hour = np.where(twelve, hour % 12 + 12 * half, hour)
        seconds = (hour * 60 + minute) * 60 + second - self._offsets(part("zone"), cells, lines)
        return seconds * SECOND + whole(part("fraction"), 9), self._day_numbers(day, cells, lines)

    def _offsets(self, zones: Any, cells: Any, lines: Integers) -> Integers:
        """In seconds. The name of a zone tells no offset, which does no harm while all rows have the same."""
        encoded, offsets = zones.dictionary_encode(), []
        rows = np.asarray(encoded.indices)
        for number, zone in enumerate(encoded.dictionary.to_pylist()):
            shift = re.search(r"([-+])(\d\d?):?(\d\d)?\b", zone)
            sort = "offset" if shift or zone.upper() in ("Z", "UTC", "GMT") else zone
            self._zone = sort if self._zone is None else self._zone
            if sort != self._zone:
                problem = "differs from the first row in its time zone. Give all rows an offset, as +01:00, or none."
                self._require(rows != number, cells, lines, problem)
            offsets.append(int(f"{shift[1]}1") * (int(shift[2]) * 3600 + int(shift[3] or 0) * 60) if shift else 0)
        return np.array(offsets)[rows]

    def _day_numbers(self, days: Any, cells: Any, lines: Integers) -> Integers:
        encoded = days.dictionary_encode()
        rows, numbers = np.asarray(encoded.indices), []
        for number, day in enumerate(encoded.dictionary.to_pylist()):
            if day not in self._days and not self._learn(day):
                fits = "does not fit date_format. Correct one of them." if self.date_format else None
                like = " like those above" if self._days else " in a form that is known"
                self._require(rows != number, cells, lines, fits or f"is not a date{like}. {EXAMPLE}")
            numbers.append(self._days[day])
        return np.array(numbers, dtype=np.int32)[rows]

    def _learn(self, day: str) -> bool:
        if self.elapsed:  # a number of days, which Python leaves out if it is 0
            if not re.fullmatch(r"\d{0,5}", day):
                return False
            self._days[day] = len(self._days)
            self._readings.setdefault("", []).append(int(day or 0))
            return True
        if not self._days:
            formats = date_forms.day_formats(day) if day else [""]
            self._readings = {each: [] for each in (formats if self.day_format is None else [self.day_format])}
        for day_format in list(self._readings):
            if (since := _days_since_1970(day, day_format)) is None:
                del self._readings[day_format]
            else:
                self._readings[day_format].append(since)
        if self._readings:
            self._days[day] = len(self._days)
        return bool(self._readings)

    def _settled_days(self) -> tuple[str, Integers]:
        """Formats that space the days alike are as good as each other."""
        if not self._readings:
            return "", np.zeros(0, dtype=np.int64)
        by_spacing = {tuple(np.diff(days)): each for each, days in reversed(self._readings.items())}
        if len(by_spacing) > 1:
            assert self._first is not None
            line, cell = self._first
            clock = " %H:%M:%S" if ":" in cell else ""
            choices = " or ".join(f'"{each}{clock}"' for each in reversed(by_spacing.values()))
            raise self.table.wrong(
                line, f'in "{cell}" and the rest, the order of day, month and year is open. Set date_format: {choices}.'
            )
        (day_format,) = by_spacing.values()
        days = np.array(self._readings[day_format])
        if not self.elapsed and not re.search("%[Yy]", day_format) and LEAP_DAY not in days:
            days[days > LEAP_DAY] -= 1
        return day_format, days

    def _by_format(self, cells: Any, lines: Integers) -> Integers:
        import pandas as pd

        assert self.date_format is not None
        encoded = _with_leading_zeros(cells, self.date_format).dictionary_encode()
        texts = encoded.dictionary.to_numpy(zero_copy_only=False)
        times = pd.to_datetime(texts, format=self.date_format, errors="coerce", utc=True, cache=False)
        rows = np.asarray(encoded.indices)
        fits = np.asarray((times.year >= YEARS.start) & (times.year < YEARS.stop))
        self._require(fits[rows], cells, lines, "does not fit date_format. Correct one of them.")
        nanoseconds = times.as_unit("ns").asi8[rows]
        return nanoseconds if re.search(r"%[Yy]", self.date_format) else nanoseconds + DAYS_FROM_1900 * DAY

    def _require(self, right: Any, cells: Any, lines: Integers, problem: str) -> None:
        if not right.all():
            row = int(np.argmin(right))
            raise self.table.wrong(int(lines[row]), f'"{cells[row].as_py()[:50]}" {problem}')


def checked_format(date_format: Any) -> str:
    """As `strptime` takes it."""
    problem = 'is not a format of dates. Write one such as "%d/%m/%Y %H:%M:%S".'
    if not isinstance(date_format, str) or "%" not in date_format:
        raise BadInput("", f"{date_format!r} {problem}")
    spelt_out = re.sub(r"%-", "%", date_format).replace("%F", ISO_DAY).replace("%T", "%H:%M:%S").replace("%e", "%d")
    codes = re.findall(r"%(.?)", spelt_out)
    if len(set(codes)) < len(codes) or not set(codes) <= set("aAbBdHIjmMSfpyYzZ%"):
        raise BadInput("", f'"{date_format}" {problem}')
    return spelt_out


def _days_since_1970(day: str, day_format: str) -> int | None:
    if not day_format:
        return None if day else 0
    yearless = not re.search("%[Yy]", day_format)
    try:
        date = datetime.datetime.strptime(day + " 1972" * yearless, day_format + " %Y" * yearless)
    except ValueError:
        return None
    return (date - datetime.datetime(1970, 1, 1)).days if date.year in YEARS else None


def _with_leading_zeros(cells: Any, date_format: str) -> Any:
    """Spreadsheets write 01:00:23 as 10023, which would be read as 10:02:03. A %f is taken to have three digits."""
    import pyarrow.compute as pc

    last = date_format.rpartition(" ")[2].removesuffix(".%f")
    if not re.fullmatch(r"(%[YymdHMS])+(%f)?", last):
        return cells
    width = len(last) + 2 * ("%Y" in last) + ("%f" in last)
    if last == date_format and pc.min(pc.binary_length(cells)).as_py() >= width:
        return cells
    padded = pc.replace_substring_regex(cells, r"(^| )(\d+(\.\d*)?)$", r"\1" + "0" * width + r"\2")
    return pc.replace_substring_regex(padded, rf"(^| )0*(\d{{{width}}}(\.\d*)?)$", r"\1\2")
