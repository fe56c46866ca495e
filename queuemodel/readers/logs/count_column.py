"""Decides whether the rows of a log of times bring one arrival each, or as many as another column says."""

import numpy as np

from queuemodel.arrays import Array
from queuemodel.errors import BadInput
from queuemodel.readers.logs import bins, columns, headings
from queuemodel.readers.logs.sources import Keys
from queuemodel.readers.logs.table import MOST_COLUMNS, Kind, Table

FEWEST_NUMBERED = 5  # rows; fewer counts may rise by 1 by chance


def count_column(
    table: Table, timed: tuple[int, ...], keys: Keys, times: Array, unit: str | None, notes: list[str]
) -> int | None:
    """`times` are those of the columns `timed`, sorted. A heading decides only where the times bear it out."""
    if keys.count_column is not None:
        return None if keys.count_column is False else columns.named(table, keys.count_column)[0]
    others = [other for other in table.beside(timed[0]) if other not in timed]
    numeric = [other for other in others[:MOST_COLUMNS] if table.kind(other) == Kind.NUMBER]
    numbering = [other for other in numeric if _numbers_the_rows(table, other)]
    for other in numbering:
        if headings.NUMBERS_OF_ARRIVALS(table.names[other]):
            label = table.label(other)
            notes.append(f"column {label} is taken to number the rows. If it holds their counts, set count_column.")
    numeric = [other for other in numeric if other not in numbering]
    headed = [other for other in numeric if headings.NUMBERS_OF_ARRIVALS(table.names[other])]
    if not headed and not (numeric and bins.is_regular(times)):
        return None
    on_a_grid, distinct = bool(keys.bin) or bins.bin_width(times) is not None, bool(np.diff(times).all())
    # In a log of flows, "packets" is the size of each.
    flows = len(headed) == 1 and headings.FLOW_SIZES(table.names[headed[0]])
    flows = flows and not (distinct and bins.bin_width(times, sparsest=3))
    if len(headed) == 1 and not flows and ((on_a_grid and distinct) or len(others) == 1):
        return headed[0]
    if not (doubtful := headed or [other for other in numeric if _may_hold_counts(table, other)]):
        return None
    listed = " or ".join(map(table.label, doubtful[:5]))
    evenly_sent = not headed and keys.values and unit is None  # as a source of constant rate sends
    if on_a_grid and not flows and not evenly_sent and keys.column is None:
        raise BadInput(
            "",
            f"its times lie on a grid, as those of bins do, and column {listed} may hold their counts. "
            "Set count_column to that, or to false if each row is one arrival.",
        )
    notes.append(f"each row is one arrival. If column {listed} says how many it brings, set count_column.")
    return None


def _numbers_the_rows(table: Table, column: int) -> bool:
    numbers = table.sample_numbers(column)
    return len(numbers) >= FEWEST_NUMBERED and bool((np.diff(numbers) == 1).all())


def _may_hold_counts(table: Table, column: int) -> bool:
    name, numbers = table.names[column], table.sample_numbers(column)
    if headings.SIZES_AND_NAMES(name) or headings.DURATIONS(name) or headings.BATCH_SIZES(name):
        return False
    return bool(len(numbers) and np.ptp(numbers) and numbers.min() >= 0 and not columns.rises(table, column))
