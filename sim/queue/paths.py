"""The sample paths of a queue, by either engine."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from sim.draws.generators import Stage
from sim.queue.draws.streams import Samplers, Streams
from sim.queue.engines.in_ticks import InTicks, TickClock, tick_clock
from sim.queue.estimation.observations import QueueObservations
from sim.queue.estimation.time_scales import length_moments, model_relaxation, start_up_time
from sim.queue.options import QueueOptions
from sim.queue.tally import RECORD_COLUMNS, Engine
from sim.runs.paths import Paths
from sim.tally import Stopped, Tally


class QueuePaths(Paths):
    model: Queue
    options: QueueOptions

    def with_options(self, **changes: Any) -> Self:
        other = super().with_options(**changes)
        other.samplers = self.samplers
        return other

    @cached_property
    def samplers(self) -> Samplers:
        return Samplers(self.model, long_run=not (self.options.transient or self.options.times))

    @cached_property
    def clock(self) -> TickClock | None:
        return tick_clock(self.model)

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

            engine = SimpyEngine(self.model, streams, watch, options.rules, self.stop, clock.tick if clock else None)
        else:
            from sim.queue.engines.compiled.engine import CompiledEngine

            engine = CompiledEngine(self.model, streams, watch, self.stop)
        if clock:
            engine = InTicks(engine, clock.tick)
        self._started(engine)
        return engine

    def observed(self, groups: list[Tally], length: float, warm_up: float) -> QueueObservations:
        return QueueObservations(self.model, self.options, groups, length, warm_up, self.start_up)

    def level_moments(self, tally: Tally) -> tuple[float, float, float]:
        return length_moments(tally)

    @property
    def event_rate(self) -> float:
        return self.samplers.event_rate

    @property
    def arrival_rate(self) -> float:
        return self.model.arrivals.arrival_rate

    @cached_property
    def relaxation(self) -> float:
        return model_relaxation(self.model)

    @cached_property
    def start_up(self) -> float:
        return start_up_time(self.model)

    def record_frame(self, records: list[Array]) -> Any:
        import pandas as pd

        frame = pd.DataFrame(np.concatenate(records), columns=list(RECORD_COLUMNS)).astype(
            {"found": int, "admitted": bool}
        )
        frame.insert(0, "replication", np.repeat(np.arange(len(records)), [len(path) for path in records]))
        frame.insert(1, "customer", np.concatenate([np.arange(len(path)) for path in records]))
        frame = frame if self.model.patience else frame.drop(columns="abandonment")
        return frame.assign(wait=frame["start"] - frame["arrival"], delay=frame["departure"] - frame["arrival"])
