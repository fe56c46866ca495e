"""Times as whole numbers of a common tick, so that sums which are equal as written are equal as computed.

As floats, 0.1 + 0.1 + 0.1 is not 0.3. Whole numbers up to 2^53 add without error, in any unit and however many.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from queuemodel.arrays import Array

MOST_TICKS = 2.0**53
ULPS = 3  # what reading a number and changing its unit can add
LARGEST_DENOMINATOR = 10**7
BLOCK = 65_536


@dataclass(frozen=True)
class Tick:
    """The time `length / parts`. They are kept apart, since a float holds 1 and 10 exactly but not their ratio."""

    length: float = 1.0
    parts: float = 1.0

    def time(self, ticks: Any) -> Any:
        return ticks * self.length / self.parts

    def ticks(self, time: Any) -> Any:
        """Whole where the time is a whole number of ticks but for round-off."""
        return snapped(time * self.parts / self.length)

    def whole_ticks(self, time: Any) -> Any:
        ticks = np.asarray(time * self.parts)  # a long trace leaves no room for more copies
        ticks /= self.length
        return np.rint(ticks, out=ticks)


def snapped(ticks: Any) -> Any:
    with np.errstate(invalid="ignore"):  # an endless time stays as it is
        off = abs(ticks - (whole := np.rint(ticks)))
        if not np.any((off > 0) & (off <= 2 * ULPS * math.ulp(1) * ticks)):  # the spacing is slow to find
            return np.asarray(ticks, dtype=float)
        return np.where(off <= 2 * ULPS * np.spacing(ticks), whole, ticks)


def common_tick(columns: Sequence[Array], span: float) -> Tick | None:
    """The longest tick that all these times are multiples of, if there are at most 2^53 to the `span`.

    Times are read as decimals, as fractions such as 1/60, and as fractions of the shortest of them.
    """
    if (shortest := min(float(column.min(where=column > 0, initial=math.inf)) for column in columns)) == math.inf:
        return None
    largest = max(span, *(float(max(column.max(), -column.min())) for column in columns if len(column)))
    readings = _as_decimal, _as_fraction, lambda time: _as_fraction(time / shortest) * Fraction(shortest)
    found = [tick for reading in readings if (tick := _greatest_divisor(columns, reading, largest / MOST_TICKS))]
    return _coarsest(found) if found else None


def _coarsest(ticks: list[Tick]) -> Tick:
    """Of ticks that are equal but for round-off, the first."""
    longest = max(tick.time(1.0) for tick in ticks)
    return next(tick for tick in ticks if tick.time(1.0) > longest * (1 - 1e-9))


def _greatest_divisor(columns: Sequence[Array], reading: Callable[[float], Fraction], finest: float) -> Tick | None:
    divisor, tick = Fraction(0), None
    for column in columns:
        for first in range(0, len(column), BLOCK):
            times = abs(column[first : first + BLOCK])
            while len(times := times[times > 0] if tick is None else times[~_fits(tick, times)]):
                finer = _fraction_gcd(divisor, reading(float(times[0])))
                if finer == divisor or finer < finest:
                    return None
                divisor, tick = finer, _tick_of(finer)
    return tick


def _tick_of(time: Fraction) -> Tick:
    if max(time.numerator, time.denominator) > 1e22:
        return Tick(float(time), 1.0)
    return Tick(float(time.numerator), float(time.denominator))


def _fits(tick: Tick, times: Array) -> Array:
    return abs(tick.time(tick.whole_ticks(times)) - times) <= ULPS * np.spacing(times)


def _fraction_gcd(first: Fraction, second: Fraction) -> Fraction:
    return Fraction(math.gcd(first.numerator, second.numerator), math.lcm(first.denominator, second.denominator))


def _as_decimal(time: float) -> Fraction:
    texts = (f"{time:.{digits}e}" for digits in range(17))
    return Fraction(next(text for text in texts if abs(float(text) - time) <= ULPS * math.ulp(time)))


def _as_fraction(time: float) -> Fraction:
    """The simplest that is within round-off of it."""
    for power in range(round(math.log10(LARGEST_DENOMINATOR)) + 1):
        if abs((fraction := Fraction(time).limit_denominator(10**power)) - Fraction(time)) <= ULPS * math.ulp(time):
            return fraction
    return Fraction(time)
