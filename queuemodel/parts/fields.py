"""The types of a model's keys: numbers, lists and matrices, each with its check."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any

from numpy.typing import ArrayLike

from queuemodel.checks import chance, count, flag, non_negative, number, positive, shown, whole
from queuemodel.errors import BadInput
from queuemodel.readers.matrix_input import given_array

# As users may give them: lists, arrays, DataFrames, a string in MATLAB's style, or the name of a file.
VectorLike = ArrayLike | Sequence[float | str] | os.PathLike[str]
MatrixLike = ArrayLike | Sequence[Any] | os.PathLike[str]  # to mypy, [[3, 0], [0, 0.3]] is a list of objects
Table = Mapping[str, Any]  # the keys of a part, as in the model file

Check = Callable[[Any, str], Any]  # takes a value and its key, and returns what is kept


def entries(value: Any, example: str) -> list[Any]:
    """A non-empty list, from any sequence or array."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple | range) or not value:
        raise BadInput("", f"{shown(value)} has the wrong shape. Write a list, such as {example}.")
    return list(value)


def _numbers(values: list[Any], place: str) -> tuple[float, ...]:
    result = []
    for index, value in enumerate(values, 1):
        try:
            result.append(number(value))
        except BadInput as error:
            raise BadInput("", f"{place} {index}: {error.problem}") from None
    return tuple(result)


def weights(value: Any) -> tuple[float, ...]:
    result = _numbers(entries(value, "[0.25, 0.75]"), "entry")
    for index, entry in enumerate(result, 1):
        if entry < 0:
            raise BadInput("", f"entry {index} is negative ({entry:g}). Write 0 or more.")
    return result


def matrix(value: Any) -> tuple[tuple[float, ...], ...]:
    rows = entries(value, "[[0.9, 0.1], [0.3, 0.7]]")
    result = []
    for index, row in enumerate(rows, 1):
        row = entries(row, "[[0.9, 0.1], [0.3, 0.7]]: a matrix is a list of rows")
        if len(row) != len(rows):
            raise BadInput(
                "",
                f"wrong shape: row {index} has {len(row)} entries, but there are {len(rows)} rows. "
                "Make the matrix square.",
            )
        result.append(_numbers(row, f"row {index}, column"))
    return tuple(result)


def matrix_list(value: Any) -> tuple[tuple[tuple[float, ...], ...], ...]:
    result = []
    for index, item in enumerate(entries(value, "[D0, D1], each a list of rows")):
        try:
            result.append(matrix(given_array(item, f"D{index}", 2)))
        except BadInput as error:
            raise error.under(f"[{index}]") from None
    return tuple(result)


def flags(value: Any) -> tuple[bool, ...]:
    return tuple(flag(item) for item in entries(value, "[true, false]"))


def by(check: Callable[[Any], Any]) -> Check:
    return lambda value, key: check(value)


def _array(check: Callable[[Any], Any], dimensions: int) -> Check:
    """The key names the variable to take from a file."""
    return lambda value, key: check(given_array(value, key, dimensions))


Number = Annotated[float, by(number)]
Positive = Annotated[float, by(positive)]
NonNegative = Annotated[float, by(non_negative)]
Chance = Annotated[float, by(chance)]
Whole = Annotated[int, by(whole)]
Count = Annotated[int, by(count)]
Flag = Annotated[bool, by(flag)]
Flags = Annotated[tuple[bool, ...], by(flags)]
Weights = Annotated[tuple[float, ...], _array(weights, 1)]
Matrix = Annotated[tuple[tuple[float, ...], ...], _array(matrix, 2)]
MatrixList = Annotated[tuple[tuple[tuple[float, ...], ...], ...], _array(matrix_list, 3)]
