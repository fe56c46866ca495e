"""Digests of everything that is compiled into a kernel."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from enum import EnumMeta
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np


def variant_of(function: Callable[..., Any]) -> str:
    """A digest of the constants that the function encloses, if any."""
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return digest(str(enclosed)) if enclosed else ""


def fingerprint(function: Callable[..., Any], signature: Any = ()) -> str:
    """A digest of the function's code, and of every step, method and constant that it reaches.

    It is taken from memory, since a file may have changed after it was imported.
    """
    seen: set[Any] = set()
    parts = list(_function_parts(function, seen))
    for kind in _named_tuples(signature):
        parts += _value_parts(kind, [], seen)
    return digest("\n".join(parts))


def _function_parts(function: Any, seen: set[Any]) -> Iterator[str]:
    if function in seen:
        return
    seen.add(function)
    names: list[str] = []
    for code in nested_code(function.__code__):
        constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
        yield f"{code.co_code.hex()} {constants} {code.co_names} {code.co_varnames}"
        names += code.co_names
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for value in (*used, *enclosed, *(function.__defaults__ or ())):
        yield from _value_parts(value, names, seen)


def _value_parts(value: Any, names: list[str], seen: set[Any]) -> Iterator[str]:
    if hasattr(value, "py_func"):
        yield repr(sorted(value.targetoptions.items()))
        yield from _function_parts(value.py_func, seen)
    elif hasattr(value, "compiled_with"):  # a step or an intrinsic
        yield repr(value.compiled_with)
        yield from _function_parts(inspect.unwrap(value), seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        for member in (vars(value)[name] for name in names if name in vars(value)):
            if not isinstance(member, ModuleType):
                yield from _value_parts(member, names, seen)
    elif isinstance(value, EnumMeta):
        yield repr(dict(value.__members__))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield f"{value.__name__} {value._fields}"
        for name, member in vars(value).items():
            if isinstance(member, FunctionType) and not name.startswith("_"):
                yield from _function_parts(member, seen)
    elif callable(value):
        yield getattr(value, "__name__", "")
    else:
        yield repr(value)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def with_field_names(kind: Any) -> str:
    """numba's name for a named tuple leaves out the order of its fields."""
    return f"{kind} {[named._fields for named in _named_tuples(kind)]}"


def _named_tuples(kind: Any) -> Iterator[Any]:
    """The classes of those in a signature."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        yield kind.instance_class
    if isinstance(kind, tuple | numba.types.BaseTuple):
        for member in kind:
            yield from _named_tuples(member)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
