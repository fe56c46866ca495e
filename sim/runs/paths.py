"""Runs independent sample paths, on threads for the compiled engine and in processes for SimPy."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cached_property
from typing import Any, TypeVar

from queuemodel.queue import Queue
from sim.draws.streams import Samplers, Stage, Streams
from sim.estimation.tally import Engine, Stopped
from sim.options import Options
from sim.queue.engines.in_ticks import InTicks, TickClock, tick_clock

R = TypeVar("R")
Progress = Callable[[str, float], None]  # what is being done, and the share of it that is done

EVENTS_WORTH_PROCESSES = 600_000  # starting them takes seconds


class Paths:
    """A path depends on the seed, the stage and its number, and never on who runs it."""

    def __init__(self, queue: Queue, options: Options, progress: Progress | None = None) -> None:
        self.queue, self.options, self.progress = queue, options, progress
        self.stop, self._lock = threading.Event(), threading.Lock()
        self._live: weakref.WeakSet[Engine] = weakref.WeakSet()

    def __reduce__(self) -> tuple[Any, ...]:
        return Paths, (self.queue, self.options)

    def with_options(self, options: Options) -> "Paths":
        other = Paths(self.queue, options, self.progress)
        other.samplers, other.stop = self.samplers, self.stop
        return other

    @cached_property
    def samplers(self) -> Samplers:
        return Samplers(self.queue, long_run=not (self.options.transient or self.options.times))

    @cached_property
    def clock(self) -> TickClock | None:
        return tick_clock(self.queue)

    def engine(self, number: int, stage: Stage = Stage.MAIN) -> Engine:
        return self.engine_on(self.samplers.streams(self.options.seed, number, stage))

    def engine_on(self, streams: Streams) -> Engine:
        if self.stop.is_set():
            raise Stopped
        options, watch, clock = self.options, self.options.watch, self.clock
        if clock:
            streams, watch = clock.streams(streams), clock.watch(watch)
        engine: Engine
        if options.engine == "simpy":
            from sim.queue.engines.simpy.engine import SimpyEngine

            engine = SimpyEngine(self.queue, streams, watch, options.rules, self.stop, clock.tick if clock else None)
        else:
            from sim.queue.engines.compiled.engine import CompiledEngine

            engine = CompiledEngine(self.queue, streams, watch, self.stop)
        if clock:
            engine = InTicks(engine, clock.tick)
        with self._lock:
            self._live.add(engine)
        return engine

    def run(self, task: Callable[[int], R], numbers: Sequence[int], duration: float, label: str) -> Iterator[R]:
        """The task's results in order. Each takes about `duration` of simulated time."""
        workers = min(self.options.workers, len(numbers))
        events = len(numbers) * duration * self.samplers.event_rate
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
