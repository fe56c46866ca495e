"""Looks for a value that meets the targets, where the measures need not move one way."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from bmaplab.sizing.judges import Trial

Value = TypeVar("Value", int, float)

DEEPEST = 4  # a dip is taken to fall at most so many times as far as its higher side lies above it


def first_that_meets(
    values: Iterable[Value], trial: Callable[[Value], Trial], between: Callable[[Value, Value], Value | None]
) -> Value | None:
    """Tries the values in their order. Where one comes nearer than both its neighbours, it also searches that dip.

    `between` gives a value between two others, or None if they are too close to tell apart.
    """
    failed: list[Value] = []
    for value in values:
        if trial(value).meets:
            return value
        failed.append(value)
        if len(failed) >= 3 and (found := _in_the_dip(failed[-3:], trial, between)) is not None:
            return found
    return None


def _in_the_dip(
    three: list[Value], trial: Callable[[Value], Trial], between: Callable[[Value, Value], Value | None]
) -> Value | None:
    while True:
        before, lowest, after = (trial(value).shortfall for value in three)
        if not (lowest < before and lowest <= after and lowest - DEEPEST * (max(before, after) - lowest) <= 1):
            return None
        inner = between(three[0], three[1]), between(three[1], three[2])
        values = [value for value in (three[0], inner[0], three[1], inner[1], three[2]) if value is not None]
        if len(values) == 3:
            return None
        if (found := next((value for value in values if trial(value).meets), None)) is not None:
            return found
        best = min(range(1, len(values) - 1), key=lambda place: trial(values[place]).shortfall)
        three = values[best - 1 : best + 2]
