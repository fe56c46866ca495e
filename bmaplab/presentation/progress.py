"""A progress bar on standard error, which appears only once a run has proved long."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

PATIENCE, LINE_INTERVAL = 1.5, 10  # seconds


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
                print(label, file=sys.stderr, flush=True)
                self.last = now
            return
        self.first = share if self.first is None else self.first
        if now - self.last > LINE_INTERVAL and share > self.first:
            left = timedelta(seconds=round((now - self.began) * (1 - share) / (share - self.first)))
            print(f"{label}: {share:.0%}, about {left} left", file=sys.stderr, flush=True)
            self.last = now


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[str, float], None] | None]:
    """By default there is one only on a terminal. If it is asked for elsewhere, it comes as lines."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if wanted is False or not (on_terminal or wanted):
        yield None
    elif not (on_terminal or "ipykernel" in sys.modules):
        yield _Lines()
    else:
        bar = _Bar()
        try:
            yield bar
        finally:
            bar.close()
