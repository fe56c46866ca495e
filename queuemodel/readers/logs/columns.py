"""Finds the columns of a table that hold the times, the counts and the service times."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from queuemodel.errors import BadInput, suggestion
from queuemodel.readers.logs import headings
from queuemodel.readers.logs.split_dates import is_a_clock, is_a_day, whole_date
from queuemodel.readers.logs.table import MOST_COLUMNS, Kind, Table

Name = str | int | tuple[str | int, ...]  # a heading, or a number from 1; or those of a date and a time
VALUES = ("interarrivals", "timestamps", "counts")
SINCE_1970 = 1e8  # in seconds or anything finer


def named(table: Table, name: Name) -> tuple[int, ...]:
    if isinstance(name, tuple):
        return tuple(column for part in name for column in named(table, part))
    if isinstance(name, str):
        wanted = name.strip()
        same = [i for i, each in enumerate(table.names) if each == wanted] or [
            i for i, each in enumerate(table.names) if wanted.casefold() in _short_names(each.casefold())
        ]
        if len(same) == 1:
            return (same[0],)
        if not same and len(parts := re.split("[,+]", name)) > 1:
            return named(table, tuple(parts))
        if same or not wanted.isdecimal():
            known = [each for each in table.names[:MOST_COLUMNS] if each]
            advice = suggestion(name, known) if known and not same else "Give its number, counting from 1."
            raise BadInput("", f'has {len(same) or "no"} column{"s" * bool(same)} named "{name}". {advice}')
    if not 1 <= int(name) <= len(table.names):
        raise BadInput("", f"has no column {name}. Write a number from 1 to {len(table.names)}.")
    return (int(name) - 1,)


def _short_names(heading: str) -> tuple[str, str]:
    """With and without the unit that a row of units adds."""
    return heading, re.sub(r" \(\w+\)$", "", heading)


def usable(table: Table) -> list[int]:
    """The columns of numbers or times, without one that only numbers the rows."""
    found = [column for column in range(min(len(table.names), MOST_COLUMNS)) if table.kind(column) != Kind.TEXT]
    return [column for column in found if not _numbers_the_rows(table, column)] or found


def _numbers_the_rows(table: Table, column: int) -> bool:
    name = table.names[column]
    if not (headings.SIZES_AND_NAMES(name) or (not name and any(table.names))):
        return False
    numbers = table.sample_numbers(column)
    return len(numbers) > 1 and (not name or bool((np.diff(numbers) == 1).all()))


def arrival_columns(table: Table, name: Name | None, values: str | None, notes: list[str]) -> tuple[int, ...]:
    """One column, or those that make up a date."""
    chosen = (_likeliest(table, values, notes),) if name is None else named(table, name)
    if len(chosen) > 1 or values not in (None, "timestamps"):
        return chosen
    whole = whole_date(table, chosen[0])
    if len(whole) > 1:
        notes.append(f"columns {', '.join(map(table.label, whole))} are read together, as the date and time.")
    return whole


def _likeliest(table: Table, values: str | None, notes: list[str]) -> int:
    if table.given is not None:
        return table.given
    candidates = usable(table)
    fitting = [i for i, name in enumerate(table.names) if headings.values_of(name) in ([values] if values else VALUES)]
    if len(candidates) == 1 and (not fitting or candidates[0] in fitting) and not _is_a_decoy(table, candidates[0]):
        if len(table.names) > 1:
            notes.append(f"column {table.label(candidates[0])} is read, as the only one of numbers.")
        return candidates[0]
    column = time_column(table, candidates) if values in (None, "timestamps") else None
    if column is None and len(fitting) == 1:
        column = fitting[0]
    if column is None and values is not None and values != "timestamps":
        others = [each for each in candidates if table.kind(each) not in (Kind.MOMENT, Kind.DAY, Kind.CLOCK)]
        column = others[0] if len(others) == 1 and not headings.SIZES_AND_NAMES(table.names[others[0]]) else None
    if column is None:
        raise _which_column(table, candidates)
    ends = ", though its heading speaks of ends and not of arrivals" * headings.ENDS(table.names[column])
    notes.append(f"column {table.label(column)} is read{ends}.")
    return column


def _is_a_decoy(table: Table, column: int) -> bool:
    """Whether these numbers are sizes or the like, beside times that were not understood."""
    if table.kind(column) != Kind.NUMBER or len(table.names) == 1:
        return False
    return headings.SIZES_AND_NAMES(table.names[column]) or bool(_unread_times(table))


def _unread_times(table: Table) -> list[int]:
    texts = (column for column in range(min(len(table.names), MOST_COLUMNS)) if table.kind(column) == Kind.TEXT)
    return [column for column in texts if re.search(r"\d[:h]\d\d[:m]\d\d(?![:\da-f]{3})", table.first(column))]


def _which_column(table: Table, candidates: list[int]) -> BadInput:
    if unread := _unread_times(table):
        return BadInput(
            "",
            f'has times such as "{table.first(unread[0])[:40]}" in column {table.label(unread[0])}, in a form that '
            'is not known. Set column to it, and date_format to its form, such as "%d/%m/%Y %H:%M:%S".',
        )
    if not candidates:
        return BadInput("", "holds no numbers. Give some.")
    times = [column for column in candidates if _looks_like_times(table, column)]
    listed = ", ".join(table.names[column] or str(column + 1) for column in (times[1:] and times) or candidates[:20])
    if len(candidates) == 1:
        return BadInput("", f"has numbers only under {listed}, which names no times. Set column, if that is meant.")
    return BadInput("", f"has several columns of {'times' if times[1:] else 'numbers'} ({listed}). Set column to one.")


def time_column(table: Table, among: list[int]) -> int | None:
    """The one that holds the times of the arrivals, if the table leaves no doubt."""
    times = [column for column in among if _looks_like_times(table, column)]
    times = [column for column in times if not is_a_day(table, column)] or times  # a day comes in by `whole_date`
    if not times:  # with no telling heading: the one that rises
        times = [column for column in among if rises(table, column) and not _has_other_heading(table, column)]
        times = [column for column in times if (np.diff(table.sample_numbers(column)) != 1).any()] or times
    if len(times) == 2 and sum(headings.ENDS(table.names[column]) for column in times) == 1:
        return _only(table, times, lambda name: not headings.ENDS(name))
    if len(times) == 1:
        return times[0]
    found = (_only(table, times, test) for test in (headings.ARRIVAL_TIMES, headings.THE_TIME))
    return next((column for column in found if column is not None), None)


def _only(table: Table, columns: list[int], test: Callable[[str], Any]) -> int | None:
    found = [column for column in columns if test(table.names[column])]
    return found[0] if len(found) == 1 else None


def _has_other_heading(table: Table, column: int) -> bool:
    name = table.names[column]
    return bool(headings.values_of(name) or headings.SIZES_AND_NAMES(name) or headings.DURATIONS(name))


def _looks_like_times(table: Table, column: int) -> bool:
    name, kind = table.names[column], table.kind(column)
    if kind in (Kind.MOMENT, Kind.DAY):
        return True
    if kind == Kind.CLOCK:
        return is_a_clock(table, column)
    if headings.values_of(name) != "timestamps":
        return _since_1970(table, column) and not _has_other_heading(table, column)
    return kind == Kind.DURATION or headings.SURELY_TIMES(name) or _since_1970(table, column) or rises(table, column)


def _since_1970(table: Table, column: int) -> bool:
    numbers = table.sample_numbers(column)
    return len(numbers) > 1 and 0 < np.ptp(numbers) < numbers.min() / 2 and numbers.min() > SINCE_1970


def rises(table: Table, column: int) -> bool:
    """Or falls, nearly throughout."""
    steps = np.diff(table.sample_numbers(column))
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(min(up, down) < max(up, down) / 10 and max(up, down) >= min(len(steps), 10))


def times_beside(table: Table, counts: int) -> tuple[int, ...] | None:
    """The columns that say which bin each count belongs to, if any do."""
    others = [other for other in table.beside(counts)[:MOST_COLUMNS] if table.kind(other) != Kind.TEXT]
    numbered = [other for other in others if headings.BINS(table.names[other]) and rises(table, other)]
    column = time_column(table, [other for other in others if _looks_like_times(table, other)])
    if column is None and len(others) == 1 and not _has_other_heading(table, others[0]):
        steps = np.diff(table.sample_numbers(others[0]))
        column = others[0] if len(steps) > 5 and abs(np.sign(steps).sum()) == len(steps) else None
    if column is None:
        return (numbered[0],) if len(numbered) == 1 else None
    return whole_date(table, column)


def service_column(table: Table, name: Name | None, notes: list[str]) -> int:
    if name is None and table.given is not None:
        return table.given
    if name is not None:
        column, *more = named(table, name)
        if more:
            raise BadInput("", "service times stand in one column. Name only that.")
        return column
    candidates = [each for each in usable(table) if table.kind(each) not in (Kind.MOMENT, Kind.DAY)] or usable(table)
    if not candidates:
        raise _which_column(table, candidates)
    found = (_only(table, candidates, test) for test in (headings.SERVICE_TIMES, headings.DURATIONS))
    fitting = next((column for column in found if column is not None), None)
    if fitting is None and (len(candidates) != 1 or _is_a_decoy(table, candidates[0])):
        listed = ", ".join(table.names[column] or str(column + 1) for column in candidates[:20])
        raise BadInput("", f"has several columns, with numbers in {listed}. Set column to the service times.")
    column = candidates[0] if fitting is None else fitting
    if len(table.names) > 1:
        notes.append(f"column {table.label(column)} is read.")
    return column
