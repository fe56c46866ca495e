"""Finds the columns that together make up a date."""

import re

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.readers.logs import date_forms, headings
from queuemodel.readers.logs.table import MOST_COLUMNS, Kind, Table, kind_of_text


def is_a_day(table: Table, column: int) -> bool:
    if table.kind(column) == Kind.NUMBER:
        return headings.DAYS(table.names[column]) and is_a_day_in_digits(table, column)
    return table.kind(column) == Kind.DAY


def is_a_day_in_digits(table: Table, column: int) -> bool:
    return bool(re.fullmatch(r"\d{6}|\d{8}", table.first(column)))


def is_a_clock(table: Table, column: int) -> bool:
    name = table.names[column]
    return table.kind(column) == Kind.CLOCK and not headings.DURATIONS(name) and not headings.GAPS(name)


def whole_date(table: Table, column: int) -> tuple[int, ...]:
    """With the columns that hold the rest of its date, and an AM, a PM or a zone after it."""
    others = table.beside(column)[:MOST_COLUMNS]
    days = [other for other in others if is_a_day(table, other)]
    parts = [column]
    if is_a_day(table, column):
        parts += _clock_for(table, column, others)
    elif table.kind(column) == Kind.CLOCK:
        parts = [*_day_for(table, column, days), column]
    elif table.kind(column) == Kind.NUMBER and days:
        _refuse_if_it_starts_again(table, column, days[0])
    while table.kind(parts[-1]) not in (Kind.DAY, Kind.NUMBER) and parts[-1] + 1 in others:
        following = table.first(parts[-1] + 1)
        year = len(parts) > 2 and re.fullmatch(r"(19|20)\d\d\]?", following) and not _has_year(table, parts)
        if not (year or date_forms.AFTER_THE_CLOCK.fullmatch(following)) or table.kind(column) == Kind.DURATION:
            break
        parts.append(parts[-1] + 1)
    return tuple(parts)


def _has_year(table: Table, parts: list[int]) -> bool:
    return any(table.kind(part) == Kind.DAY or re.fullmatch(r"\d{4}\W?", table.first(part)) for part in parts)


def _day_for(table: Table, clock: int, days: list[int]) -> list[int]:
    if clock - 1 in days or len(days) == 1:
        return [clock - 1 if clock - 1 in days else days[0]]
    if days:
        listed = ", ".join(map(table.label, days))
        raise BadInput("", f'has several columns of days ({listed}). Name one, as in column = ["date", "time"].')
    for first in range(max(clock - 3, 0), clock - 1):  # spaces have parted "4 Mar 2024" or "Mar 4"
        if kind_of_text(" ".join(table.first(part) for part in range(first, clock + 1))) == Kind.MOMENT:
            return list(range(first, clock))
    return []


def _clock_for(table: Table, day: int, others: list[int]) -> list[int]:
    clocks = [other for other in others if is_a_clock(table, other)]
    if len(clocks) == 1 or (day + 1 in clocks and not table.names[day + 1]):
        return [day + 1 if day + 1 in clocks else clocks[0]]
    if not clocks and (hours := _hour_minute_second(table, others)):
        return hours
    timed = [other for other in others if headings.THE_TIME(table.names[other]) and table.kind(other) != Kind.MOMENT]
    if clocks or (timed and table.kind(day) == Kind.DAY):
        raise two_columns(table, day, (clocks or timed)[0])
    return []


def _hour_minute_second(table: Table, others: list[int]) -> list[int]:
    """As many of the three as have a column."""
    found: list[int] = []
    for heading in headings.PARTS_OF_A_CLOCK:
        if not (headed := [other for other in others if heading(table.names[other])]):
            break
        found.append(headed[0])
    return found


def _refuse_if_it_starts_again(table: Table, column: int, day: int) -> None:
    """Numbers that start again with each day are no timestamps by themselves."""
    if headings.THE_TIME(table.names[column]):
        numbers, days = table.sample_numbers(column), np.asarray(table.sample(day))
        rows = min(len(numbers), len(days))
        if (np.diff(numbers[:rows])[days[1:rows] != days[: rows - 1]] < 0).any():
            raise two_columns(table, day, column)


def two_columns(table: Table, day: int, clock: int) -> BadInput:
    form = "" if table.kind(clock) == Kind.CLOCK else ', and date_format to their form, such as "%Y-%m-%d %H%M%S"'
    return BadInput(
        "",
        f"has days in column {table.label(day)}, and their times in another. "
        f"Set column to both, as in [{table.label(day)}, {table.label(clock)}]{form}.",
    )
