"""Counts that come with times: finds the width of their bins, and puts back the bins that were left out."""

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.errors import BadInput
from queuemodel.readers.limits import TRACES
from queuemodel.ticks import common_tick

JITTER = 0.1  # of a bin: a collector's clock is never quite on time
FEWEST_JITTERED = 10
SPARSEST = 50  # bins for each row; times on a finer grid are instants that a clock has rounded


def bin_width(times: Array, sparsest: float = SPARSEST) -> float | None:
    """That of the grid which these sorted times lie on, if there is one."""
    steps = np.diff(times)
    if not len(steps := steps[steps > 0]):
        return None
    multiples = steps / np.median(steps[steps < 1.5 * steps.min()])
    miss, span = abs(multiples - np.rint(multiples)).max(), times[-1] - times[0]
    if miss < 1e-4 or (miss < JITTER and len(steps) >= FEWEST_JITTERED):
        width = _rounded(span / np.rint(multiples).sum(), miss * steps.min() / max(len(steps), 1))
    elif tick := common_tick([times - times[0]], float(span)):
        width = float(tick.time(1.0))
    else:
        return None
    return width if span / width < sparsest * (len(steps) + 1) else None


def _rounded(width: float, doubt: float) -> float:
    """With the fewest digits that its doubt allows."""
    candidates = (float(f"{width:.{digits}g}") for digits in range(1, 17))
    return next((short for short in candidates if abs(short - width) <= 3 * doubt + 1e-12 * width), width)


def bins_of(times: Array, width: float) -> Integers:
    """The bin of each of these sorted times."""
    if (times[-1] - times[0]) / width >= TRACES.entries:
        raise BadInput("", f"has over {TRACES.entries:,} bins of width {width:g}. Set bin to a larger width.")
    steps = np.diff(times, prepend=times[0]) / width
    whole = np.rint(steps)
    if abs(steps - whole).max() < JITTER and (whole > 0).sum() == (steps > 0).sum():
        return whole.cumsum().astype(np.int64)
    return np.floor((times - times[0]) / width + 1e-9).astype(np.int64)


def is_regular(times: Array) -> bool:
    """Whether nearly all of these sorted times follow each other at one step."""
    steps = np.diff(times)
    if len(steps) < 3 or not steps.min() > 0:
        return False
    return bool(np.mean(abs(steps / np.median(steps) - 1) < JITTER) >= 0.8)
