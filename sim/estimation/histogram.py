"""Bins for delays and waits in continuous time, which give quantiles in a memory that does not grow with the run.

Bin 0 holds the time 0. Another time x goes by the leading bits of the float 1 + x / floor, as in Tene's HdrHistogram.
So bins are at most 0.2% wide above the floor, and equally wide below it.
"""

import math

import numpy as np

from queuemodel.arrays import Array

BITS = 9
PER_OCTAVE = 2**BITS
BINS = 48 * PER_OCTAVE  # the last holds everything beyond
COUNT, TOTAL = range(2)  # the columns of a histogram


def bin_of(time: float, floor: float) -> int:
    mantissa, exponent = math.frexp(1 + time / floor)
    return min((exponent - 1) * PER_OCTAVE + int((2 * mantissa - 1) * PER_OCTAVE) + (time > 0), BINS - 1)


def upper_edges(count: int, floor: float) -> Array:
    octave, step = np.divmod(np.arange(count), PER_OCTAVE)
    return floor * ((1 + step / PER_OCTAVE) * 2.0**octave - 1)
