"""On standard error: a progress bar, which appears only once a run has proved long, and a notice of compiling."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from datetime import timedelta
from functools import cache

from bmaplab.presentation.terminal import print_aside
from queuemodel.jit.notice import on_compiling

PATIENCE, LINE_INTERVAL = 1.5, 10  # seconds
COMPILING = "Compiling. This takes some seconds, and the result is kept for later runs."


class _Bar:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress

        self.display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        self.task, self.label, self.share = self.display.add_task("Working", total=1), "", 0.0
        self.timer = threading.Timer(PATIENCE, self.display.start)
        self.timer.start()

    def __call__(self, label: str, share: float) -> None:
        if label != self.label or share < self.share - 0.2:  # a new stage: estimate its time afresh
            self.display.reset(self.task, description=label)
        self.display.update(self.task, completed=0 if math.isnan(share) else share)
        self.label, self.share = label, share

    def close(self) -> None:
        self.timer.cancel()
        self.timer.join()
        if self.display.live.is_started:
            self.display.stop()


class _Lines:
    """For a log file: a line now and then."""

    def __init__(self) -> None:
        self.began = self.last = time.monotonic()
        self.first: float | None = None

    def __call__(self, label: str, share: float) -> None:
        now = time.monotonic()
        if math.isnan(share):  # there is no telling how much is left
            if now - self.began > PATIENCE and (self.last == self.began or now - self.last > PATIENCE):
                notify(label)
                self.last = now
            return
        self.first = share if self.first is None else self.first
        if now - self.last > LINE_INTERVAL and share > self.first:
            left = timedelta(seconds=round((now - self.began) * (1 - share) / (share - self.first)))
            notify(f"{label}: {share:.0%}, about {left} left")
            self.last = now


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[str, float], None] | None]:
    """By default there is one only on a terminal. If it is asked for elsewhere, it comes as lines."""
    with compile_notice(wanted):
        if wanted is False or not (_on_terminal() or wanted):
            yield None
        elif not (_on_terminal() or _in_notebook()):
            yield _Lines()
        else:
            with closing(_Bar()) as bar:
                yield bar


@contextmanager
def compile_notice(wanted: bool | None = None) -> Iterator[None]:
    """Says so, once in a process, if a run has to wait for the compiler. By default only where someone is watching.

    A log that wants it gets it for a first run alone, which is the long wait.
    """
    watched = _on_terminal() or _in_notebook()

    def listen(first_run: bool) -> None:
        if watched or first_run:
            _say_compiling()

    with on_compiling(listen) if wanted or (wanted is None and watched) else nullcontext():
        yield


@cache
def _say_compiling() -> None:
    notify(COMPILING)


def notify(text: str) -> None:
    with suppress(OSError):  # a notice is not worth the run
        print_aside(text)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules
