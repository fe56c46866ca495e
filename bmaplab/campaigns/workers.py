"""Runs points here, or in local processes. A task carries its whole model."""

import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any

from threadpoolctl import threadpool_limits

from bmaplab.campaigns.point import Record, computed
from bmaplab.campaigns.rules import PointRules
from bmaplab.presentation.progress import compile_notice
from queuemodel.errors import BadInput
from queuemodel.jit import notice
from queuemodel.model import Model

Task = tuple[str, Model, PointRules]  # the point's key, its model and its rules
Done = tuple[str, Record | str]  # the key, and the record or the reason why there is none

WORKER_DIED = "its worker process died, perhaps for lack of memory"


def attempt(model: Model, rules: PointRules, settings: dict[str, Any], workers: int = 1) -> Record | str:
    try:
        return computed(model, settings, workers, rules)
    except BadInput as error:
        return str(error)
    except Exception as error:  # one point's fault must not end the campaign
        return f"{type(error).__name__}: {error}"


@cache
def _one_blas_thread() -> None:
    """Threads would change the order of sums, and with it the last digits."""
    import scipy.linalg  # noqa: F401  (it brings a library of its own)

    threadpool_limits(1)


def attempt_on_worker(model: Model, rules: PointRules, settings: dict[str, Any], tells: bool = False) -> Record | str:
    """If it `tells`, it says when it is compiling."""
    _one_blas_thread()
    with compile_notice(tells):
        return attempt(model, rules, settings)


def run_here(tasks: Iterable[Task], settings: dict[str, Any], workers: int) -> Iterator[Done]:
    """One point at a time, with the workers on its replications."""
    with threadpool_limits(1):
        for key, model, rules in tasks:
            yield key, attempt(model, rules, settings, workers)


def _follow_parent(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a killed parent leaves no orphans.

    `os.getppid` would not do: on Windows it never changes, and in a virtual environment it may name a launcher.
    """
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_in_processes(tasks: Iterable[Task], settings: dict[str, Any], workers: int) -> Iterator[Done]:
    remaining = iter(tasks)
    while suspects := (yield from _until_broken(remaining, settings, workers)):
        for task in suspects:  # each alone, to find the one that kills its worker
            if (yield from _until_broken(iter([task]), settings, 1)):
                yield task[0], WORKER_DIED


def _until_broken(tasks: Iterator[Task], settings: dict[str, Any], workers: int) -> Any:
    """Yields what is done, and returns the tasks that were under way if a worker died."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(workers, initializer=_follow_parent, initargs=(os.getpid(),))
    running: dict[Any, Task] = {}
    unsent: list[Task] = []
    tells = notice.is_heard()
    try:
        while True:
            unsent = list(islice(tasks, 3 * workers - len(running)))
            while unsent:
                future = pool.submit(attempt_on_worker, *unsent[0][1:], settings, tells)
                tells = False  # one worker speaks for all
                running[future] = unsent.pop(0)
            if not running:
                return []
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                result = future.result()
                yield running.pop(future)[0], result
    except BrokenExecutor:
        return [*running.values(), *unsent]
    finally:
        pool.shutdown(kill_workers=bool(running))
