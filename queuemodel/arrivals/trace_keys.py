"""The keys that the traces of arrivals and of service times share."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from queuemodel.arrays import Array
from queuemodel.checks import count, shown
from queuemodel.errors import BadInput
from queuemodel.parts.fields import by
from queuemodel.readers.logs.array_tables import is_plain
from queuemodel.readers.logs.columns import Name
from queuemodel.readers.logs.dates import checked_format
from queuemodel.readers.text_files import beside_model


class Numbers:
    """A column of numbers that compares by its content."""

    array: Array

    def __init__(self, values: Any) -> None:
        try:
            values = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values
            self.array = values.array if isinstance(values, Numbers) else np.array(values, dtype=float)
        except (TypeError, ValueError):
            self.array = np.zeros(())
        if self.array.ndim != 1:
            raise BadInput("", f"{shown(values)} is not a list of numbers. Give one number for each row.")

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.ascontiguousarray(self.array).data).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Numbers) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{len(self.array):,} numbers>"

    def tolist(self) -> list[float]:
        return list(self.array.tolist())


def _path(value: Any) -> str | None:
    if value is not None and not isinstance(value, str | os.PathLike):
        raise BadInput("", f"{shown(value)} is not the name of a file. Write it in quotes, or give numbers as data.")
    return None if value is None else str(beside_model(value).absolute())


def column_name(value: Any) -> Name | None:
    if isinstance(value, list | tuple) and 0 < len(value) <= 4:
        return tuple(part if isinstance(part, str) else count(part) for part in value)
    return value if value is None or isinstance(value, str) else count(value)


def column_or_none(value: Any) -> Name | None:
    """False declines a column that would be taken for its heading."""
    declined = value is False or (isinstance(value, str) and value.strip().lower() == "false")
    return False if declined else column_name(value)


def given_data(value: Any) -> Any:
    """Plain numbers as `Numbers`. Dates, durations and tables stay as they are, until the trace has read them."""
    if value is None:
        return None
    return Numbers(value) if isinstance(value, Numbers) or is_plain(value) else value


def keys_for_numbers(numbers: Array, unit: str | None) -> dict[str, Any]:
    """So that a model can be compared and saved, dates and tables give way to the numbers that they mean."""
    used_up = dict.fromkeys(("column", "date_format", "header"))
    return used_up | {"data": Numbers(numbers), "unit": "s" if unit == "s" else None}


def source_of(file: str | None, data: Any) -> Any:
    if (data is None) == (file is None):
        raise BadInput("file", "give the trace either as a file, or as a list of numbers under data.")
    return file or (data.array if isinstance(data, Numbers) else data)


@contextmanager
def blamed_on_source(file: str | None) -> Iterator[None]:
    """What is wrong in a trace is wrong with its key `file` or `data`."""
    try:
        yield
    except BadInput as error:
        if error.key == "values":
            raise BadInput(error.key, error.problem) from None
        raise BadInput("file" if file else "data", str(error.in_file(file) if file else error)) from None


ColumnLike = str | int | Sequence[str | int]
FileName = Annotated[Any, by(_path)]
ColumnName = Annotated[Any, by(column_name)]
OptionalColumn = Annotated[Any, by(column_or_none)]
DateFormat = Annotated[Any, by(lambda value: None if value is None else checked_format(value))]
Data = Annotated[Any, by(given_data)]
DecimalMark = Literal[".", ","]
Unit = Literal["ns", "us", "ms", "s", "min", "h", "d"]
