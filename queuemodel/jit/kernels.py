"""Kernels, which Python calls and the disk caches, and the steps that they are made of.

With NUMBA_DISABLE_JIT=1 they all stay Python functions.
"""

import functools
import gc
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload_method, register_jitable

from queuemodel.jit import notice
from queuemodel.jit.fingerprint import variant_of

at = np.uint64  # in a kernel, an unsigned index spares the test for a negative one
F = TypeVar("F", bound=Callable[..., Any])
P = TypeVar("P", bound=type)

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
_STEP = _OPTIONS | {"forceinline": True}
_KERNEL = _LEAN = _OPTIONS
INTRINSICS: dict[str, Any] = {}  # by name. Steps and lean kernels are compiled only if there are any
if not numba.config.DISABLE_JIT:
    with notice.if_numba_allows(notice.INTERPRETED):
        from queuemodel.jit.internals import hints, references

        INTRINSICS = vars(hints) | vars(references)
if INTRINSICS:
    with notice.if_numba_allows(notice.UNTUNED):
        from queuemodel.jit.internals import steps

        steps.rehearse()
        _KERNEL, _LEAN, _STEP = _KERNEL | steps.KERNEL_OPTIONS, _LEAN | steps.LEAN_OPTIONS, _STEP | steps.STEP_OPTIONS

_caches: dict[Any, Any] = {}  # of each kernel, or None


def kernel(function: F) -> F:
    """Cached where a folder can be written. It releases the interpreter's lock."""
    return _interpreted(function) if numba.config.DISABLE_JIT else _cached(function, _KERNEL)


def lean_kernel(function: F) -> F:
    """A kernel that may create no array, and in return counts no references to those that it gets."""
    return _cached(function, _LEAN) if INTRINSICS else _interpreted(function)


def _interpreted(function: F) -> F:
    """As silent as compiled code is about overflow and division by zero."""

    @functools.wraps(function)
    def silent(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(F, silent)


def _cached(function: F, options: dict[str, Any]) -> F:
    # Variants from different processes could else bear one name in the machine code.
    function.__qualname__ += variant_of(function)
    dispatcher = numba.njit(nogil=True, **options)(function)
    _caches[dispatcher] = None
    with notice.if_numba_allows(notice.UNCACHED), suppress(RuntimeError):  # that is, no folder is writable
        from queuemodel.jit.internals.cache import KernelCache

        _caches[dispatcher] = KernelCache(dispatcher)
    return cast(F, dispatcher)


def step(function: F) -> F:
    """A part of a kernel's loop. It may create no array."""
    vars(function)["compiled_with"] = _STEP
    return cast(F, register_jitable(**_STEP)(function))


def view(function: F) -> F:
    """A step that returns a record, or a reference. It is pasted into its callers, who would else get a copy."""
    return cast(F, numba.njit(inline="always")(function)) if INTRINSICS else function


def interface(protocol: P) -> P:
    """Lets steps call this protocol's methods on a reference to any named tuple that has them. Each becomes a step."""
    for name, declared in vars(protocol).items():
        if INTRINSICS and inspect.isfunction(declared) and not name.startswith("_"):
            overload_method(references.Reference, name, jit_options=_STEP, strict=False)(_finder(declared))
    return protocol


def _finder(declared: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(declared)
    def implementation(self: Any, *arguments: Any) -> Any:
        return getattr(self.instance_class, declared.__name__, None)

    return implementation


class _WhileCompiling(event.Listener):
    """Announces our kernels, and rests the garbage collector, which would take a sixth of their time."""

    def __init__(self) -> None:
        self.was_collecting: list[bool] = []

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _caches:
            cache = _caches[compilation.data["dispatcher"]]
            notice.announce(first_run=cache is None or cache.is_empty())
            self.was_collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _caches and self.was_collecting and self.was_collecting.pop():
            gc.enable()


event.register("numba:compile", _WhileCompiling())
