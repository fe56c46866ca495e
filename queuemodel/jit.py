"""Compiles kernels with numba, caching them where a folder can be written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from queuemodel.kernel_cache import KernelCache

at = np.uint64  # in a kernel, an unsigned index spares the test for a negative one
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    return _compiled(function, inline="never")


def inlined(function: F) -> F:
    """A step inside a kernel's loop. A call would count a reference to every array that it is passed."""
    return _compiled(function, inline="always")


def _compiled(function: F, inline: str) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", inline=inline)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)
