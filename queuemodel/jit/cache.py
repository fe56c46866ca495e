"""Keeps compiled kernels on disk, under a name that changes with anything that was compiled into them.

numba's own cache looks only at the file that holds a function. It misses a change to a kernel or a constant that
comes from another file, and it trusts a damaged entry.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

CHECKSUM_BYTES = 32
COMPILER = f"{sys.version} numba {numba.__version__} numpy {np.__version__}"


class KernelCache(FunctionCache):
    """One file for each signature and each set of enclosed constants.

    Whatever is wrong with a file or its folder, the kernel is compiled instead.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            content = self._file(signature, context.codegen()).read_bytes()
            checksum, payload = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(payload).digest():
                return self._impl.rebuild(context, pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        file, payload = self._file(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
        draft = file.with_name(f"{secrets.token_hex(8)}.draft")
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                os.replace(draft, file)
            finally:
                draft.unlink(missing_ok=True)
            for outdated in file.parent.glob(f"{file.name.split('.')[0]}.*.nbc"):
                if outdated != file:
                    outdated.unlink()

    def is_empty(self) -> bool:
        """Whether the folder holds no kernel at all."""
        with suppress(OSError):
            return not any(Path(self.cache_path).glob("*.nbc"))
        return True

    def _file(self, signature: Any, codegen: Any) -> Path:
        function = self._py_func
        machine = f"{COMPILER} {codegen.magic_tuple()}"
        target = _digest(f"{function.__module__} {variant_of(function)} {machine} {_with_field_names(signature)}")
        name = function.__name__.strip("<>")
        return Path(self.cache_path, f"{name}-{target}.{fingerprint(function, signature)}.nbc")


def variant_of(function: Callable[..., Any]) -> str:
    """A digest of the constants that the function encloses, if any."""
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return _digest(str(enclosed)) if enclosed else ""


def fingerprint(function: Callable[..., Any], signature: Any = ()) -> str:
    """A digest of the function's code, and of every step, method and constant that it reaches.

    It is taken from memory, since a file may have changed after it was imported.
    """
    seen: set[Any] = set()
    parts = list(_function_parts(function, seen))
    for kind in _named_tuples(signature):
        parts += _value_parts(kind, [], seen)
    return _digest("\n".join(parts))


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
    elif hasattr(value, "_defn"):  # an intrinsic
        yield from _function_parts(value._defn, seen)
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


def _with_field_names(kind: Any) -> str:
    """numba's name for a named tuple leaves out the order of its fields."""
    return f"{kind} {[named._fields for named in _named_tuples(kind)]}"


def _named_tuples(kind: Any) -> Iterator[Any]:
    """The classes of those in a signature."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        yield kind.instance_class
    if isinstance(kind, tuple | numba.types.BaseTuple):
        for member in kind:
            yield from _named_tuples(member)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
