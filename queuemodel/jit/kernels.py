"""Compiles kernels with numba, caching them where a folder can be written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from queuemodel.jit.cache import KernelCache

at = np.uint64  # in a kernel, an unsigned index spares the test for a negative one
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    return _compiled(function)


def step(function: F) -> F:
    """A part of a kernel's loop, which only kernels can call.

    It may create no array, and in return counts no references to those that it gets.
    """
    return _compiled(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def _compiled(function: F, **options: bool) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)
