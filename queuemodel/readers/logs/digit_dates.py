"""Finds dates and times of day that are written with digits alone, and would pass for plain numbers."""

import math
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array

CHANCE = 1e-6  # that plain numbers pass for a time


class Form(NamedTuple):
    """`fields` are the pairs of digits from the right, each with its least and greatest value."""

    date_format: str
    fields: tuple[tuple[int, int], ...]
    last_digits: int = 0  # of a second, after the fields


SIXTY, HOUR, DAY, MONTH, YEAR, CENTURY = (0, 59), (0, 23), (1, 31), (1, 12), (0, 99), (19, 20)
FORMS = (
    Form("%Y%m%d%H%M%S", (SIXTY, SIXTY, HOUR, DAY, MONTH, YEAR, CENTURY)),
    Form("%Y%m%d%H%M", (SIXTY, HOUR, DAY, MONTH, YEAR, CENTURY)),
    Form("%y%m%d%H%M%S", (SIXTY, SIXTY, HOUR, DAY, MONTH, YEAR)),
    Form("%Y%m%d%H", (HOUR, DAY, MONTH, YEAR, CENTURY)),
    Form("%Y%m%d", (DAY, MONTH, YEAR, CENTURY)),
    Form("%H%M", (SIXTY, HOUR)),
    Form("%H%M%S", (SIXTY, SIXTY, HOUR)),
    Form("%y%m%d", (DAY, MONTH, YEAR)),
    Form("%Y%m%d%H%M%S%f", (SIXTY, SIXTY, HOUR, DAY, MONTH, YEAR, CENTURY), 3),
    Form("%H%M%S%f", (SIXTY, SIXTY, HOUR), 3),
)


class Found(NamedTuple):
    date_format: str
    sure: bool


def digit_date(offsets: Array, origin: int, texts: list[str]) -> Found | None:
    """The form that origin + offsets seem to have, if any. `texts` are the first of them as written.

    A pair of digits that stays within its range, though its left neighbour changes, is evidence: plain numbers do that
    with the chance (range / 100) for each distinct value. Leading zeros, and a century in front, are evidence too.
    """
    if not 0 <= origin + offsets.min() <= origin + offsets.max() < 1e17:
        return None
    for form in FORMS:
        if not _fits(_whole(offsets[:1000], origin, form), form):
            continue
        numbers = _whole(offsets, origin, form)
        if not _fits(numbers, form):
            continue
        digits = 2 * len(form.fields) + form.last_digits
        padded = all(len(text.partition(".")[0]) == digits for text in texts) and any(text[:1] == "0" for text in texts)
        unlikely = _log_chance(np.unique(numbers[:: len(numbers) // 100_000 + 1]), form) < math.log(CHANCE)
        dated = form.fields[-1] == CENTURY and digits != 10  # seconds since 1970 have ten digits too
        if dated or padded or unlikely:
            fraction = ".%f" if (offsets % 1).any() else ""
            sure = digits >= 14 or (unlikely and (dated or (padded and form.date_format == "%H%M%S")))
            return Found(form.date_format + fraction, sure)
    return None


def _whole(offsets: Array, origin: int, form: Form) -> Array:
    return (np.floor(offsets).astype(np.int64) + origin) // 10**form.last_digits


def _fits(numbers: Array, form: Form) -> bool:
    for least, greatest in form.fields:
        numbers, pair = np.divmod(numbers, 100)
        if pair.min() < least or pair.max() > greatest:
            return False
    return not numbers.any()


def _log_chance(numbers: Array, form: Form) -> float:
    total = 0.0
    for least, greatest in form.fields[:-1]:
        numbers, pair = np.divmod(np.unique(numbers), 100)
        distinct = len(np.unique(pair))
        if numbers[0] < numbers[-1] and distinct > 3:  # round numbers end in only a few ways
            total += min(len(pair), 4 * distinct) * math.log((greatest - least + 1) / 100)
    return total
