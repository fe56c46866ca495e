"""Tells whoever listens that a kernel is being compiled. It imports no numba, so listening costs nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[bool], None]] = []


@contextmanager
def on_compiling(listener: Callable[[bool], None]) -> Iterator[None]:
    """Calls the listener whenever a kernel is not found in the cache, from the thread that needs it.

    It is told whether this is a first run: whether nothing from that kernel's folder is cached yet.
    """
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def is_heard() -> bool:
    return bool(_listeners)


def announce(first_run: bool) -> None:
    for listener in _listeners[:]:
        listener(first_run)
