"""Tells whoever listens that a kernel is being compiled. It imports no numba, so listening costs nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Calls the listener whenever a kernel is not found in the cache, from the thread that needs it."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def announce() -> None:
    for listener in _listeners[:]:
        listener()
