"""Kernels, which Python calls and the disk caches, and the steps that they are made of."""

import functools
import gc
import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import unliteral
from numba.extending import overload_method

from queuemodel.jit import notice
from queuemodel.jit.cache import KernelCache, variant_of
from queuemodel.jit.references import Reference

at = np.uint64  # in a kernel, an unsigned index spares the test for a negative one
F = TypeVar("F", bound=Callable[..., Any])
P = TypeVar("P", bound=type)


class _StepLibrary(JITCodeLibrary):
    """A step only ever runs inlined in a kernel. Optimising and assembling it alone would be wasted time."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # the copy for kernels, made while the functions are whole
        self._finalized = False
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class _StepCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        compiled = super().compile_extra(function)
        if isinstance(compiled.signature.return_type, numba.types.Record | Reference):
            raise TypeError(f"{function.__name__} would return a copy of its record. Make it a view.")
        return compiled


OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
STEP_OPTIONS = OPTIONS | {
    "_nrt": False,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "pipeline_class": _StepCompiler,
}
_kernels: set[Any] = set()


def kernel(function: F) -> F:
    """Cached where a folder can be written. It releases the interpreter's lock."""
    return _cached(function)


def lean_kernel(function: F) -> F:
    """A kernel that may create no array, and in return counts no references to those that it gets."""
    return _cached(function, _nrt=False)


def _cached(function: F, **options: bool) -> F:
    # Variants from different processes could else bear one name in the machine code.
    function.__qualname__ += variant_of(function)
    dispatcher = numba.njit(nogil=True, **OPTIONS, **options)(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder is writable
        dispatcher._cache = KernelCache(function)
    _kernels.add(dispatcher)
    return cast(F, dispatcher)


def step(function: F) -> F:
    """A part of a kernel's loop, which only kernels can call. It may create no array."""
    dispatcher = numba.njit(**STEP_OPTIONS)(function)
    template_for = dispatcher.get_call_template
    # numba would compile it once more for each constant that a caller passes.
    dispatcher.get_call_template = lambda kinds, keywords: template_for(tuple(map(unliteral, kinds)), keywords)
    return cast(F, dispatcher)


def view(function: F) -> F:
    """A step that returns a record, or a reference. It is pasted into its callers, who would else get a copy."""
    return cast(F, numba.njit(inline="always")(function))


def interface(protocol: P) -> P:
    """Lets steps call this protocol's methods on a reference to any named tuple that has them. Each becomes a step."""
    for name, declared in vars(protocol).items():
        if inspect.isfunction(declared) and not name.startswith("_"):
            overload_method(Reference, name, jit_options=STEP_OPTIONS, strict=False)(_finder(declared))
    return protocol


def _finder(declared: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(declared)
    def implementation(self: Reference, *arguments: Any) -> Any:
        return getattr(self.instance_class, declared.__name__, None)

    return implementation


class _WhileCompiling(event.Listener):
    """Announces our kernels, and rests the garbage collector, which would take a sixth of their time."""

    def __init__(self) -> None:
        self.was_collecting: list[bool] = []

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _kernels:
            cache = compilation.data["dispatcher"]._cache
            notice.announce(first_run=not isinstance(cache, KernelCache) or cache.is_empty())
            self.was_collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] in _kernels and self.was_collecting and self.was_collecting.pop():
            gc.enable()


event.register("numba:compile", _WhileCompiling())
