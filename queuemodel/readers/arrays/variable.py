"""An array in a file, known by its header until it is needed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

UNNAMED = ""
MOST_VARIABLES = 10_000


@dataclass(frozen=True)
class Variable:
    """`load` gives an array, or a list of them for a cell array. Where it is None, `holds` says what is there instead.

    A three-dimensional array is stacked along its first axis, whatever the file's habit.
    """

    shape: tuple[int, ...] = ()
    load: Callable[[], Any] | None = None
    holds: str = "numbers"
    entries: float = 0


def numbers(shape: tuple[int, ...], load: Callable[[], Any], item_bytes: int = 8) -> Variable:
    if min(shape, default=0) < 0:
        raise ValueError("an array has a negative size")
    return Variable(shape, load, entries=math.prod(shape) * max(item_bytes / 16, 1))


def something_else(what: str) -> Variable:
    return Variable(holds=what)
