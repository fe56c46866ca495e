"""Runs an engine on a clock of whole ticks, where times that the user wrote can coincide.

They can where arrivals are recorded, or where a backlog starts services at time 0. Random arrivals meet nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import Trace
from queuemodel.queue import Queue
from queuemodel.ticks import Tick, common_tick
from sim.draws.streams import Streams
from sim.draws.traffic import Events, Replay
from sim.estimation.histogram import COUNT, TOTAL
from sim.estimation.tally import IN_TIME, RECORD_COLUMNS, Engine, Sum, Tally, Watch

TIMES, SQUARED_TIMES = [Sum.TIME, Sum.BUSY, Sum.DELAY, Sum.WAIT], [Sum.DELAY_SQUARED, Sum.WAIT_SQUARED]
RECORDED_TIMES = [RECORD_COLUMNS.index(name) for name in ("arrival", "start", "departure")]


@dataclass(frozen=True)
class TickClock:
    """If `whole_delays`, every delay is a whole number of ticks."""

    tick: Tick
    replay: Replay | None
    whole_delays: bool

    def streams(self, streams: Streams) -> Streams:
        return replace(
            streams,
            traffic=self.replay.blocks() if self.replay else self._events(streams.traffic),
            switches=self._events(streams.switches),
            service_times=map(self.tick.ticks, streams.service_times),
        )

    def watch(self, watch: Watch) -> Watch:
        tail = tuple(float(self.tick.ticks(time)) for time in watch.tail)
        return replace(
            watch, tail=tail, floor=float(self.tick.ticks(watch.floor)), tie=0.0 if self.whole_delays else watch.tie
        )

    def _events(self, blocks: Iterator[Events]) -> Iterator[Events]:
        return (block._replace(gaps=self.tick.ticks(block.gaps)) for block in blocks)


def tick_clock(queue: Queue) -> TickClock | None:
    trace = queue.arrivals if isinstance(queue.arrivals, Trace) else None
    if queue.slotted or not (trace or queue.initial.largest_backlog):
        return None
    endless = queue.service.phase_type() is not None and queue.service.is_whole
    atoms = (np.ones(1),) if endless else queue.service.atoms()
    if trace is None:
        tick = atoms and common_tick([atoms[0]], queue.initial.largest_backlog * queue.service.moment(1))
        return TickClock(tick, None, whole_delays=False) if tick else None
    shared = trace.tick_with(atoms[0]) if atoms else None
    if (tick := shared or trace.tick) is None:
        return None
    whole_delays = shared is not None and queue.interruptions is None
    return TickClock(tick, Replay(*trace.batches_in(tick), trace.batch_rate), whole_delays)


class InTicks:
    """An engine whose streams count ticks, as seen in the model's unit of time."""

    def __init__(self, engine: Engine, tick: Tick) -> None:
        self.engine, self.tick = engine, tick

    @property
    def now(self) -> float:
        return float(self.tick.time(self.engine.now))

    @property
    def in_system(self) -> int:
        return self.engine.in_system

    @property
    def busy(self) -> int:
        return self.engine.busy

    def advance(self, until: float) -> Tally:
        tally, time = self.engine.advance(max(float(self.tick.ticks(until)), self.engine.now)), self.tick.time
        sums = tally.sums.copy()
        sums[TIMES], sums[SQUARED_TIMES] = time(sums[TIMES]), time(time(sums[SQUARED_TIMES]))
        counts = {name: time(table) if name in IN_TIME else table for name, table in tally.counts.items()}
        histograms = {
            name: np.column_stack([bins[:, COUNT], time(bins[:, TOTAL])]) for name, bins in tally.histograms.items()
        }
        return Tally(sums, tally.late, counts, histograms, float(time(tally.first_loss)))

    def records(self) -> Array:
        rows = self.engine.records()
        rows[:, RECORDED_TIMES] = self.tick.time(rows[:, RECORDED_TIMES])
        return rows
