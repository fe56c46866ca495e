"""Tells whoever listens that a kernel is being compiled, and the log if numba has changed.

It imports no numba, so listening costs nothing.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

UNCACHED = "every run compiles afresh"
UNTUNED = "the compiled engine is slower to compile and to run"
INTERPRETED = "the compiled engine runs as slow Python. Use --engine simpy"

_listeners: list[Callable[[bool], None]] = []
_noted: set[str] = set()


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


@contextmanager
def if_numba_allows(otherwise: str) -> Iterator[None]:
    """For a block that uses numba's internals. If it fails, the program goes on, and one note says at what cost."""
    try:
        yield
    except Exception as error:
        if otherwise not in _noted:
            _noted.add(otherwise)
            logging.getLogger(__name__).warning(
                f"Note: this release of numba differs from those that bmaplab knows ({error}), so {otherwise}. "
                "The results are not affected."
            )
