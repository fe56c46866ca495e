"""Runs independent sample paths, on threads for the compiled engine and in processes for SimPy."""

import threading
import weakref
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, Self, TypeVar

from queuemodel.arrays import Array
from queuemodel.model import Model
from sim.draws.generators import Stage
from sim.estimation.observations import Observations
from sim.options import Options
from sim.tally import SamplePath, Tally

R = TypeVar("R")
Progress = Callable[[str, float], None]  # what is being done, and the share of it that is done

EVENTS_WORTH_PROCESSES = 600_000  # starting them takes seconds


class Paths(ABC):
    """The sample paths of one model. Each depends on the seed, the stage and its number, and never on who runs it."""

    def __init__(self, model: Model, options: Options, progress: Progress | None = None) -> None:
        self.model, self.options, self.progress = model, options, progress
        self.stop, self._lock = threading.Event(), threading.Lock()
        self._live: weakref.WeakSet[SamplePath] = weakref.WeakSet()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.options)

    @abstractmethod
    def engine(self, number: int, stage: Stage = Stage.MAIN) -> SamplePath:
        """A new path, which has been through `_started`."""

    @abstractmethod
    def observed(self, groups: list[Tally], length: float, warm_up: float) -> Observations: ...

    @abstractmethod
    def level_moments(self, tally: Tally) -> tuple[float, float, float]:
        """The time, and the integrals of a level and of its square. Pilot runs find the relaxation time from them."""

    @abstractmethod
    def record_frame(self, records: list[Array]) -> Any:
        """The records of all the paths, as a DataFrame."""

    @property
    @abstractmethod
    def event_rate(self) -> float:
        """About how many events a slot or time unit holds."""

    @property
    @abstractmethod
    def arrival_rate(self) -> float:
        """How many customers it brings. With none, the model comes to rest."""

    @property
    @abstractmethod
    def relaxation(self) -> float:
        """The relaxation time that the model suggests, before any run."""

    @property
    @abstractmethod
    def start_up(self) -> float:
        """How long the initial state shows, beyond the relaxation time."""

    def with_options(self, **changes: Any) -> Self:
        """The same paths, watched or run in another way. They stop together."""
        other = type(self)(self.model, replace(self.options, **changes), self.progress)
        other.stop = self.stop
        return other

    def _started(self, engine: SamplePath) -> None:
        """Lets the progress count a path that is under way."""
        with self._lock:
            self._live.add(engine)

    def run(self, task: Callable[[int], R], numbers: Sequence[int], duration: float, label: str) -> Iterator[R]:
        """The task's results in order. Each takes about `duration` of simulated time."""
        workers = min(self.options.workers, len(numbers))
        events = len(numbers) * duration * self.event_rate
        if self.options.engine == "simpy" and workers > 1 and events > EVENTS_WORTH_PROCESSES:
            from joblib import Parallel, delayed

            self._report(label, 0)
            results = Parallel(n_jobs=workers, return_as="generator")(delayed(task)(number) for number in numbers)
            for done, result in enumerate(results, 1):
                self._report(label, done / len(numbers))
                yield result
        else:
            yield from self.on_threads(task, numbers, duration, label, 1 if self.options.engine == "simpy" else workers)

    def on_threads(
        self, task: Callable[[int], R], numbers: Sequence[int], duration: float, label: str, workers: int
    ) -> Iterator[R]:
        if workers == 1 and not self.progress:  # with nothing to watch, a second thread would only slow the first
            yield from map(task, numbers)
            return
        pool, pending, finished = ThreadPoolExecutor(workers), deque[Future[R]](), False
        try:
            for done in range(len(numbers)):
                pending += [pool.submit(task, number) for number in numbers[done + len(pending) : done + 2 * workers]]
                while True:
                    if self.progress:
                        with self._lock:
                            running = sum(engine.now / duration for engine in self._live if engine.now < duration)
                        self._report(label, (done + min(running, workers)) / len(numbers))
                    if wait([pending[0]], timeout=0.1).done:
                        break
                yield pending.popleft().result()
            finished = True
        finally:
            if not finished:  # Ctrl-C or an error: the workers look at this between blocks
                self.stop.set()
            pool.shutdown(wait=False, cancel_futures=True)

    def _report(self, label: str, share: float) -> None:
        if self.progress:
            self.progress(label, min(share, 1.0))
