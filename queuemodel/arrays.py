"""The names of array types, for annotations, and tables made of lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Integers = NDArray[Any]


def padded_rows(rows: list[Array]) -> Array:
    """Lists of different lengths as one array, filled out with zeros."""
    table = np.zeros((len(rows), max(len(row) for row in rows), *rows[0].shape[1:]))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
