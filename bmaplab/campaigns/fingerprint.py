"""A digest of all that decides what a user's rule does: its code, and every value and helper that the code reaches.

Libraries count by their name and version. Comments, line numbers and the rule's own name do not count.
"""

import dis
import hashlib
import importlib
import os
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from queuemodel.jit.fingerprint import nested_code

LIBRARY_FOLDERS = tuple(str(Path(sysconfig.get_path(name)).resolve()) for name in ("stdlib", "purelib", "platlib"))
OWN_PACKAGES = ("bmaplab", "validation", "sim", "analytic", "queuemodel")
# A digest names the module of each public class that a rule uses. Stored digests have these modules under other names.
STORED_MODULE_NAMES = {
    "queuemodel.queue.model": "queuemodel.queue",
    "queuemodel.queue.initial": "queuemodel.initial",
    "queuemodel.queue.rules": "queuemodel.rules",
    "queuemodel.queue.service_sequences": "queuemodel.service_sequences",
    "queuemodel.queue.vacations": "queuemodel.vacations",
    "queuemodel.parts.model_part": "queuemodel.model_part",
    "queuemodel.files.model_file": "queuemodel.model_file",
    "bmaplab.sizing.queue.result": "bmaplab.sizing.result",
    "validation.queue.selfcheck": "validation.selfcheck",
    "sim.queue.own_rules": "sim.own_rules",
}
UNTRACEABLE = {"globals", "eval", "exec", "__import__", "import_module"}
BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__annotations__", "__firstlineno__", "__slotnames__"),
    *("_abc_impl", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__"),
}
PLAIN = (type(None), bool, int, float, complex, bytes, range, type(Ellipsis))


class Untraceable(Exception):
    """The rule reaches something whose content cannot be known."""


def fingerprint(rule: Any) -> str:
    try:
        return _Walk(rule).digest(rule)
    except RecursionError:
        raise Untraceable("it is nested too deeply") from None


class _Walk:
    def __init__(self, rule: Any) -> None:
        home = getattr(rule, "__module__", None) or ""
        self.home = "" if home in sys.stdlib_module_names else home.partition(".")[0]  # even if it is installed
        self.known: dict[int, tuple[Any, str]] = {}  # with the value, so that its id stays its own

    def digest(self, value: Any) -> str:
        if type(value) in PLAIN:
            return repr(value)
        if id(value) not in self.known:
            self.known[id(value)] = value, "the whole of which this is a part"
            self.known[id(value)] = value, hashlib.sha256(ascii(list(self._parts(value))).encode()).hexdigest()
        return self.known[id(value)][1]

    def _parts(self, value: Any) -> Iterator[Any]:
        yield type(value).__name__
        if type(value) is str or isinstance(value, Path):
            yield from (str(value), _file_digest(value))
        elif type(value) in (list, tuple):
            yield from map(self.digest, value)
        elif type(value) in (set, frozenset):
            yield from sorted(map(self.digest, value))
        elif type(value) in (dict, MappingProxyType):
            yield from ((self.digest(key), self.digest(item)) for key, item in value.items())
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            yield from (str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest())
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount)
            yield from map(self.digest, value.co_consts)
        elif isinstance(value, FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, type):
            yield from self._of_class(value)
        elif isinstance(value, ModuleType):
            yield from self._of_module(value, {name for name in vars(value) if not name.startswith("__")})
        else:
            yield from map(self.digest, _inside(value))

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        enclosed = [cell.cell_contents for cell in function.__closure__ or () if cell != type(cell)()]
        yield from map(self.digest, (function.__code__, function.__defaults__, function.__kwdefaults__))
        if self._is_library(function.__globals__.get("__name__") or ""):
            yield _version(function.__module__)
            yield from map(self.digest, filter(callable, enclosed))  # a decorator's own code is not the rule
            return
        yield from map(self.digest, (enclosed, vars(function)))
        steps = [step for code in nested_code(function.__code__) for step in dis.get_instructions(code)]
        names = {step.argval for step in steps if isinstance(step.argval, str)}
        if used := UNTRACEABLE & {name for code in nested_code(function.__code__) for name in code.co_names}:
            raise Untraceable(f"it uses {min(used)}")
        if names & {"environ", "getenv"}:
            yield sorted((name, os.environ[name]) for name in names & os.environ.keys())
        for name in sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}):
            if name in function.__globals__:
                yield name, self._by_these_names(function.__globals__[name], names, "getattr" in names)
        for name in sorted({step.argval for step in steps if step.opname == "IMPORT_NAME"}):
            yield name, self._by_these_names(_imported(name), names, "getattr" in names)

    def _by_these_names(self, value: Any, names: set[str], any_name: bool) -> Any:
        """Of a module, only what the code names matters."""
        return (
            list(self._of_module(value, names))
            if isinstance(value, ModuleType) and not any_name
            else self.digest(value)
        )

    def _of_module(self, module: ModuleType, names: set[str]) -> Iterator[Any]:
        if self._is_library(module.__name__):
            yield _version(module.__name__)
        else:
            yield from ((name, self.digest(vars(module)[name])) for name in sorted(names & vars(module).keys()))

    def _of_class(self, kind: type) -> Iterator[Any]:
        if self._is_library(kind.__module__) and getattr(sys.modules[kind.__module__], kind.__name__, kind) is kind:
            yield from (kind.__qualname__, _version(kind.__module__))
        else:
            yield from map(self.digest, kind.__bases__)
            yield from ((name, self.digest(item)) for name, item in vars(kind).items() if name not in BOOKKEEPING)

    def _is_library(self, name: str) -> bool:
        package = name.partition(".")[0]
        if package in ("__main__", self.home) or name not in sys.modules:
            return False
        file = getattr(sys.modules[name], "__file__", None)
        if file is None:
            return package in sys.stdlib_module_names
        return package in OWN_PACKAGES or str(Path(file).resolve()).startswith(LIBRARY_FOLDERS)


def _inside(value: Any) -> list[Any]:
    """What any other object is made of."""
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget, value.fset]
    if hasattr(value, "__wrapped__"):  # a cache, a compiled function, a static method or a class method
        return [value.__wrapped__]
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:
        raise Untraceable(f"it holds a {type(value).__name__}") from None
    return (
        [recipe] if isinstance(recipe, str) else [list(part) if isinstance(part, Iterator) else part for part in recipe]
    )


def _imported(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (ImportError, ValueError):
        raise Untraceable(f"it imports {name or 'from its package'}") from None


def _version(module: str | None) -> str:
    package = (module or "").partition(".")[0]
    module = STORED_MODULE_NAMES.get(module or "", module)
    return f"{module} {'' if package in OWN_PACKAGES else getattr(sys.modules.get(package), '__version__', '')}"


def _file_digest(name: str | Path) -> str | None:
    """A text that names a file stands for what is in it too."""
    try:
        if not os.path.isfile(name):
            return None
        with open(name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
