"""Puts rows in the order of their times, and says what that took."""

import datetime

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.readers.logs.cells import Column
from queuemodel.readers.logs.table import Table
from queuemodel.ticks import common_tick

STRAY = 1_000  # times the span of all the other rows


def in_order(table: Table, column: Column, lines: Integers, notes: list[str]) -> tuple[Array, Integers | None]:
    """The sorted times, and the row of each if any has moved. Rows with equal times keep their order."""
    times = column.numbers
    back = times[1:] < times[:-1]
    if not back.any():
        _check_strays(table, times, lines, None, notes)
        return times, None
    if not (times[1:] > times[:-1]).any():
        order, how = np.arange(len(times), dtype=np.int32)[::-1], "the newest row comes first, so the rows are reversed"
    else:
        order = np.argsort(times, kind="stable").astype(np.int32)
        row = int(np.argmin(np.diff(times))) + 1
        how = (
            f"the rows are sorted by time, since {table.place} {lines[row]} goes back by "
            f"{times[row - 1] - times[row]:.6g}{_why(column, row, back)}"
        )
    moved = int((order != np.arange(len(order), dtype=np.int32)).sum())
    notes.append(f"{how}: {moved:,} of {len(order):,} rows moved.")
    ordered = times[order]
    _check_strays(table, ordered, lines, order, notes)
    return _from_zero(ordered) if column.origin else ordered, order


def _why(column: Column, row: int, back: Array) -> str:
    step = column.numbers[row - 1] - column.numbers[row]
    if column.local and 1800 < step <= 3600 and back.mean() < 0.25:
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=column.origin + column.numbers[row])
        if moment.weekday() == 6 and moment.hour < 4:
            return " (if summer time ended there, two hours are now mixed: give the dates their offsets)"
    if not column.origin and not column.in_seconds and back.mean() > 0.3 and step > np.ptp(column.numbers) / 2:
        return ' (if the numbers are gaps, set values = "interarrivals")'
    return ""


def _from_zero(times: Array) -> Array:
    """They were counted from the first row. Times on a grid must stay on it."""
    if times[0] == 0:
        return times
    tick = common_tick([-times[:1], times], float(times[-1] - times[0]))
    return times - times[0] if tick is None else tick.time(tick.whole_ticks(times) - tick.whole_ticks(times[0]))


def _check_strays(table: Table, times: Array, lines: Integers, order: Integers | None, notes: list[str]) -> None:
    """A few rows far from the rest, as with a 0 or 1970 in place of a missing time, would ruin the rate."""
    if len(times) < 10:
        return
    before = int(np.argmax(np.diff(times)))
    gap, span = times[before + 1] - times[before], times[-1] - times[0]
    early = before < len(times) / 2
    stray, strays = (before, before + 1) if early else (before + 1, len(times) - before - 1)
    line = int(lines[stray if order is None else order[stray]])
    moved = order is not None and order[stray] != stray
    if moved and gap > STRAY * (span - gap) and strays < len(times) / 4:
        raise table.wrong(line, f"this time lies {gap:.3g} from the others, which span {span - gap:.3g}. Correct it.")
    if gap > span / 2 and len(times) >= 50:
        notes.append(f"one gap, beside {table.place} {line}, is {gap / span:.0%} of the trace, and lowers its rate.")
