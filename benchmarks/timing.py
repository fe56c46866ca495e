"""Shared by the benchmarks."""

import time
from collections.abc import Callable
from typing import TypeVar

R = TypeVar("R")


def timed(work: Callable[[], R], repeats: int = 5) -> tuple[float, R]:
    """The median seconds of warm runs, and the result. With one repeat there is no warming run."""
    if repeats > 1:
        work()
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - began)
    return sorted(seconds)[repeats // 2], result
