"""Turns any iterable of arrivals into a trace."""

import math
from array import array
from collections.abc import Iterable
from typing import Any

import numpy as np

from queuemodel.arrivals import Trace
from queuemodel.checks import non_negative, shown, whole
from queuemodel.errors import BadInput
from queuemodel.queue import Queue
from queuemodel.ticks import ULPS

MOST_ITEMS = 20_000_000


def with_traffic(queue: Queue, traffic: Iterable[Any], horizon: float = math.inf) -> Queue:
    """The queue, fed by counts per slot, or in continuous time by gaps or (gap, batch size) pairs.

    An endless iterable is read up to the time `horizon`.
    """
    if not isinstance(traffic, Iterable) or isinstance(traffic, str | bytes):
        raise BadInput("traffic", f"{shown(traffic)} is not an iterable of arrivals. Give a list or a generator.")
    numbers, time, lost_digits, skipped = array("d"), 0.0, 0.0, 0.0
    for index, item in enumerate(traffic, 1):
        try:
            gap, size = _event(item, queue.slotted)
        except BadInput as error:
            raise BadInput("traffic", f"item {index}: {error.problem}") from None
        if max(index, len(numbers) + size * (not queue.slotted)) > MOST_ITEMS:
            raise BadInput("traffic", f"it holds more than {MOST_ITEMS:,} arrivals. Give a length, or a shorter one.")
        step = gap + lost_digits  # Kahan's summation, so that round-off does not build up
        time, lost_digits = time + step, step - ((time + step) - time)
        if time > horizon + ULPS * math.ulp(horizon):
            break
        if queue.slotted:
            numbers.append(size)
        else:
            numbers.extend([skipped + gap, *[0.0] * (size - 1)][:size])
            skipped = 0.0 if size else skipped + gap
    try:
        trace = Trace(values="counts" if queue.slotted else "interarrivals", data=np.array(numbers))
    except BadInput as error:
        raise BadInput("traffic", error.problem) from None
    return queue.replace(arrivals=trace, initial=queue.initial.in_any_phase())


def _event(item: Any, slotted: bool) -> tuple[float, int]:
    if slotted:
        return 1.0, whole(item)
    gap, size = item if isinstance(item, tuple | list | np.ndarray) and len(item) == 2 else (item, 1)
    return non_negative(gap), whole(size)
