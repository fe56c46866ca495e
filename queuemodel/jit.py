"""Compiles kernels with numba, caching them where a folder can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

at = np.uint64  # in a kernel, an unsigned index spares the test for a negative one
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(F, numba.njit(**options)(function))
