"""Mutable state with named fields, which kernels and Python share."""

import inspect
from operator import itemgetter
from typing import Any, ClassVar, Self, cast

import numpy as np

from queuemodel.arrays import Array

FIELD_TYPES = {float: np.float64, int: np.int64, bool: np.bool_}


class Record:
    """Declares the fields of a numpy record by annotations: float, int or bool. All begin as 0."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        fields = {name: FIELD_TYPES[annotation] for name, annotation in inspect.get_annotations(cls).items()}
        # numpy's own record type looks each attribute up in Python, which short runs would feel.
        scalar = type(cls.__name__, (np.void,), {name: _attribute(name) for name in fields})
        cls.dtype = np.dtype((scalar, np.dtype(list(fields.items()), align=True)))

    @classmethod
    def zeros(cls, *shape: int) -> Array:
        return np.zeros(shape, cls.dtype)

    @classmethod
    def one(cls) -> Self:
        return cast(Self, cls.zeros(1)[0])


def _attribute(name: str) -> property:
    def store(record: Any, value: Any) -> None:
        record[name] = value

    return property(itemgetter(name), store)
