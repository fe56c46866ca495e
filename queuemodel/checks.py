"""Checks on single values, in a model or among a run's options. Each returns the value, or raises BadInput."""

import datetime
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, Literal, TypeVar

from queuemodel.errors import BadInput
from queuemodel.numerals import number_of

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
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(seconds=1)
    elif type(value).__name__ == "timedelta64":  # numpy calls it a whole number, whatever its unit
        value = value / type(value)(1, "s")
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


def random_seed(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 0:
        raise BadInput("", f"{shown(value)} is not allowed. Write a whole number, 0 or more.")
    return int(value)


def times(value: Any) -> tuple[float, ...]:
    """One or several, without repeats."""
    return tuple(dict.fromkeys(map(_time, _several(value))))


def _time(value: Any) -> float:
    if isinstance(value, str) and "%" in value:
        raise BadInput("", f"{shown(value)} is a share, and a time is needed. For a percentile, use --quantiles 0.99.")
    return non_negative(value)


def quantile_levels(value: Any) -> tuple[float, ...]:
    """One or several, without repeats."""
    return tuple(dict.fromkeys(map(quantile_level, _several(value))))


def quantile_level(value: Any) -> float:
    if not 1e-12 <= (result := number(value)) <= 1 - 1e-12:
        raise BadInput("", f"{result:.15g} is not allowed. Write a share above 0 and below 1, such as 0.99 or 99%.")
    return result


def _several(value: Any) -> Iterable[Any]:
    return value if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def flag(value: Any) -> bool:
    if isinstance(value, str) and value.strip().lower() in ("true", "false"):
        return value.strip().lower() == "true"
    if not isinstance(value, bool) and not _is_numpy_flag(value):
        raise BadInput("", f"{shown(value)} is not true or false. Write one of those, without quotes.")
    return bool(value)


def _is_numpy_flag(value: Any) -> bool:
    """Without importing numpy, which `bmaplab --help` does not need."""
    return getattr(value, "shape", None) == () and getattr(value, "dtype", None) == "bool"
