"""Guesses what a column holds, where the user has not said."""

import numpy as np

from queuemodel.arrays import Array
from queuemodel.errors import BadInput
from queuemodel.readers.logs import headings
from queuemodel.readers.logs.cells import Column
from queuemodel.readers.logs.columns import SINCE_1970
from queuemodel.readers.logs.table import Kind

YEARS_1995_TO_2065 = 8e8, 3e9  # in seconds since 1970
SERIAL_DAYS = (34_700, 51_100), (728_660, 745_100)  # 1995 to 2040, in Excel and in MATLAB
AS_EVEN_AS_TIMES = 0.75  # a coefficient of variation: times that are spread evenly have 0.58, and Poisson gaps 1


def likely_values(column: Column, heading: str, kind: Kind, slotted: bool) -> str:
    """ "timestamps", "interarrivals" or "counts"."""
    suggested = headings.values_of(heading)
    if suggested in ("interarrivals", "counts"):
        return suggested
    numbers = column.numbers[:: len(column.numbers) // 1_000_000 + 1] + column.origin
    since_1970 = np.median(numbers) > SINCE_1970 and np.ptp(np.quantile(numbers, [0.1, 0.9])) < np.median(numbers) / 2
    if since_1970 or headings.SURELY_TIMES(heading) or is_nearly_sorted(column.numbers):
        return "timestamps"
    if (suggested or kind == Kind.CLOCK or _is_flat(numbers)) and numbers.std() < AS_EVEN_AS_TIMES * numbers.mean():
        raise BadInput("values", "these numbers may be timestamps out of order, or interarrivals. Say which.")
    if (numbers % 1).any() or column.in_seconds:
        return "interarrivals"
    if slotted or (numbers.min() > 0 and numbers.max() > 1000):
        raise BadInput("values", "these whole numbers may be counts or interarrivals. Say which.")
    return "counts"


def _is_flat(numbers: Array) -> bool:
    """Far from 0 and spread evenly, as times of day in seconds are."""
    if len(numbers) < 50 or numbers.min() < 10_000 or not np.ptp(numbers):
        return False
    return bool(numbers.std() > 0.25 * np.ptp(numbers))


def is_nearly_sorted(numbers: Array) -> bool:
    """Either way round. Logs that are written as jobs end have many rows a little out of place."""
    steps = np.diff(numbers)
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    if down < up / 10 or (up < down / 10 and down >= 10):
        return True
    some = numbers[:: len(numbers) // 10_000 + 1]
    if len(np.unique(some)) < max(len(some) / 2, 30):
        return False
    return bool(abs(np.corrcoef(np.argsort(np.argsort(some)), np.arange(len(some)))[0, 1]) > 0.98)


def are_serial_days(column: Column) -> bool:
    first, last = column.origin + column.numbers.min(), column.origin + column.numbers.max()
    return any(earliest < first and last < latest for earliest, latest in SERIAL_DAYS)


def unit_since_1970(time: float) -> str | None:
    earliest, latest = YEARS_1995_TO_2065
    units = ("s", "ms", "us", "ns")
    return next((unit for unit in units if earliest < time * headings.SECONDS[unit] < latest), None)
