"""The unit of a column of times."""

from queuemodel.arrays import Array
from queuemodel.errors import BadInput
from queuemodel.readers.logs.cells import Column
from queuemodel.readers.logs.headings import SECONDS, unit_of


def in_seconds(column: Column, unit: str | None, heading: str) -> tuple[Array, str | None]:
    """The numbers, in seconds if a `unit` is given and else as they are; and their unit, if that is known."""
    if column.in_seconds and unit not in (None, "s"):
        raise BadInput("", "holds dates or durations, which are read as seconds. Leave unit out.")
    if column.in_seconds or unit:
        return converted(column.numbers, unit or "s", "s"), "s"
    return column.numbers, unit_of(heading)


def converted(numbers: Array, unit: str, to: str) -> Array:
    """By a whole factor, so that decimals stay the nearest floats."""
    if SECONDS[unit] < SECONDS[to]:
        return numbers / round(SECONDS[to] / SECONDS[unit])
    return numbers if unit == to else numbers * round(SECONDS[unit] / SECONDS[to])
