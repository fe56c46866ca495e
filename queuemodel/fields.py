"""The types of a model's values, with the checks that each must pass."""

import math
import numbers
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator, ValidationInfo

from queuemodel.errors import BadInput
from queuemodel.matrix_input import given_array
from queuemodel.numerals import number_of

Array = NDArray[Any]
Integers = NDArray[Any]
Time = Literal["slotted", "continuous"]

LARGEST_WHOLE = 2**53


V = TypeVar("V")


def checked(key: str, check: Callable[[Any], V], value: Any) -> V:
    """An option's value after its check, whose error then names the option."""
    try:
        return check(value)
    except BadInput as error:
        raise error.under(key) from None


def shown(value: object) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 40 else text[:37] + "..."


def number(value: Any) -> float:
    if isinstance(value, str) and "," not in value and (parsed := number_of(value)) is not None:
        value = parsed
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise BadInput("", f'{shown(value)} is not a number. Write one such as 0.25, or a fraction such as "1/26".')
    if isinstance(value, int) and abs(value) > 10**300:
        raise BadInput("", f"{shown(value)} is too large. Write a number below 1e300.")
    if not math.isfinite(value):
        raise BadInput("", f"{'NaN' if math.isnan(value) else value} is not allowed. Write a finite number.")
    return float(value)


def positive(value: Any) -> float:
    if (result := number(value)) <= 0:
        raise BadInput("", f"{result:g} is {'negative' if result else 'zero'}. Write a number above 0.")
    return result


def non_negative(value: Any) -> float:
    if (result := number(value)) < 0:
        raise BadInput("", f"{result:g} is negative. Write 0 or more.")
    return result


def chance(value: Any) -> float:
    if (result := non_negative(value)) > 1:
        raise BadInput("", f"{result:g} is not a probability. Write a chance between 0 and 1, not a rate.")
    return result


def whole(value: Any, least: int = 0) -> int:
    result = number(value)
    if result != int(result) or not least <= result <= LARGEST_WHOLE:
        raise BadInput("", f"{result:g} is not allowed. Write a whole number, {least} or more.")
    return int(result)


def count(value: Any) -> int:
    return whole(value, least=1)


def flag(value: Any) -> bool:
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    if not isinstance(value, bool | np.bool_):
        raise BadInput("", f"{shown(value)} is not true or false. Write one of those, without quotes.")
    return bool(value)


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


def _array(check: Callable[[Any], Any], dimensions: int) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Any:
        return check(given_array(value, info.field_name or "", dimensions))

    return PlainValidator(validate)


Number = Annotated[float, PlainValidator(number)]
Positive = Annotated[float, PlainValidator(positive)]
NonNegative = Annotated[float, PlainValidator(non_negative)]
Chance = Annotated[float, PlainValidator(chance)]
Whole = Annotated[int, PlainValidator(lambda value: whole(value))]
Count = Annotated[int, PlainValidator(count)]
Flag = Annotated[bool, PlainValidator(flag)]
Flags = Annotated[tuple[bool, ...], PlainValidator(flags)]
Weights = Annotated[tuple[float, ...], _array(weights, 1)]
Matrix = Annotated[tuple[tuple[float, ...], ...], _array(matrix, 2)]
MatrixList = Annotated[tuple[tuple[tuple[float, ...], ...], ...], _array(matrix_list, 3)]
