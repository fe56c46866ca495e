"""Arrays as a table: the variables of a file, or what a program passes as data."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from queuemodel.checks import shown
from queuemodel.errors import BadInput
from queuemodel.readers.arrays.variable import Variable
from queuemodel.readers.logs.table import CHUNK_ROWS, Cells, Chunk, Table, as_sample, numbered
from queuemodel.readers.matrix_files import not_real, real_numbers

WIDEST = 100  # columns of one variable


@dataclass(frozen=True)
class _Column:
    """One that cannot be read has no rows, and says why when it is loaded."""

    name: str
    rows: int
    load: Callable[[], Cells]


class ArrayTable(Table):
    place = "entry"

    def __init__(self, columns: list[_Column]) -> None:
        super().__init__([column.name for column in columns])
        self.columns = columns

    def sample(self, column: int) -> Any:
        rows = self.columns[column].rows
        alone = all(other.rows <= 1 for other in self.columns)
        return as_sample(self.columns[column].load()) if rows > 1 or (rows and alone) else []

    def beside(self, column: int) -> list[int]:
        return [other for other in super().beside(column) if self.columns[other].rows == self.columns[column].rows]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        cells = [self.columns[column].load() for column in columns]
        if len({len(each) for each in cells}) > 1:
            raise BadInput("", f"{' and '.join(map(self.label, columns))} differ in length. Give each a value a row.")
        for first in range(0, len(cells[0]), CHUNK_ROWS):
            chunk = [each[first : first + CHUNK_ROWS] for each in cells]
            yield numbered(first + 1, len(chunk[0])), chunk


def table_of_variables(variables: Mapping[str, Variable]) -> ArrayTable:
    """A vector is a column. A matrix x has the columns x[1], x[2], ..., which run along its longer side."""
    columns = [column for name, variable in variables.items() for column in _columns_of(name, variable)]
    if columns and not any(column.rows for column in columns):
        next((column for column in columns if "." in column.name), columns[0]).load()
    return ArrayTable(columns)


def _columns_of(name: str, variable: Variable) -> list[_Column]:
    def refuse(what: str) -> Any:
        raise BadInput("", f"{name or 'it'} holds {what}, and a column is needed. Save one number for each row.")

    if variable.load is None or variable.holds == "a cell array":
        return [_Column(name, 0, partial(refuse, variable.holds))]
    sides, load = [side for side in variable.shape if side != 1], cache(variable.load)
    if len(sides) <= 1:
        return [_Column(name, math.prod(sides), cache(lambda: _cells(np.ravel(load()), name)))]
    if len(sides) > 2 or not 0 < min(sides) <= WIDEST:
        return [_Column(name, 0, partial(refuse, f"an array of {' x '.join(f'{side:,}' for side in sides)}"))]

    def column(index: int) -> Cells:
        matrix = np.squeeze(load())
        return _cells(matrix[:, index] if sides[0] >= sides[1] else matrix[index], name)

    return [_Column(name and f"{name}[{i + 1}]", max(sides), partial(column, i)) for i in range(min(sides))]


def is_plain(data: Any) -> bool:
    """Whether these are just numbers that floats can hold, with no dates, index or further columns."""
    if isinstance(data, Mapping) or hasattr(data, "columns") or _index_of_times(data) is not None:
        return False
    try:
        array = np.asarray(data)
    except (TypeError, ValueError):
        return True
    if array.ndim != 1 or not len(array):
        return array.ndim != 2
    return array.dtype.kind in "bf" or (array.dtype.kind in "iu" and array.max() < 2**53)


def table_of_data(data: Any) -> ArrayTable:
    """From a DataFrame, a dict of columns, a Series, an array or a list. An index of times is a column too."""
    if isinstance(data, Mapping) or hasattr(data, "column_names") or hasattr(data, "columns"):
        keys = data if isinstance(data, Mapping) else getattr(data, "column_names", None) or data.columns
        given = [(str(key), data[key]) for key in keys]
    elif np.ndim(data) == 2:
        given = [("", column) for column in np.asarray(data).T[:WIDEST]]
    else:
        given = [(str(getattr(data, "name", None) or ""), data)]
    index = _index_of_times(data)
    if index is not None and not (len(given) == 1 and getattr(data.dtypes, "kind", "") in ("M", "m")):
        given.append((str(index.name or "index of times"), index))
    for name, values in given:
        if np.ndim(values) != 1:
            raise BadInput("", f"{name or shown(values)} is not a list of numbers. Give one number for each row.")
    table = ArrayTable([_Column(name, len(cells), cache(partial(_from_memory, cells, name))) for name, cells in given])
    table.given = 0 if getattr(data, "ndim", 0) == 1 and len(given) > 1 else None
    return table


def _index_of_times(data: Any) -> Any:
    index = getattr(data, "index", None)
    return index if type(index).__name__ in ("DatetimeIndex", "TimedeltaIndex", "PeriodIndex") else None


def _from_memory(values: Any, name: str) -> Cells:
    if isinstance(values, np.ndarray) and values.dtype != object:
        return _cells(values, name)
    import pandas as pd

    series = values.to_pandas() if hasattr(values, "to_pandas") else values
    series = pd.Series(series).reset_index(drop=True)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    series = series.infer_objects()
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind == "M" and getattr(series.dt, "tz", None) is not None:
        series = series.dt.tz_convert("UTC").dt.tz_localize(None)
    return _cells(np.asarray(series), name)


def _cells(array: Any, name: str) -> Cells:
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        raise not_real(name, "durations with no fixed unit")
    if array.dtype.kind in "biufMm":
        return array
    if array.dtype.kind == "c":
        return real_numbers(array, name)
    import pyarrow as pa

    texts = (cell.decode("latin1") if isinstance(cell, bytes) else "" if cell is None else str(cell) for cell in array)
    return pa.array(texts, pa.string())
