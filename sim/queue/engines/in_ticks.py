"""Runs an engine on a clock of whole ticks, where times that the user wrote can coincide.

They can where arrivals are recorded, or where a backlog starts services at time 0. Random arrivals meet nothing,
but the patience that one of them sets running can end with the services that it sets running.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import Trace
from queuemodel.distributions import Distribution
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from queuemodel.ticks import Tick, common_tick
from sim.draws.traffic import Events, Replay
from sim.estimation.histogram import COUNT, TOTAL
from sim.queue.draws.streams import Purpose, Streams, rule_laws
from sim.queue.tally import IN_TIME, RECORD_COLUMNS, TIME_IN, Engine, Mode, Sum
from sim.tally import Tally, Watch

TIMES = [Sum.TIME, Sum.BUSY, Sum.DELAY, Sum.WAIT, Sum.ABANDONED_WAIT, *TIME_IN.values()]
SQUARED_TIMES = [Sum.DELAY_SQUARED, Sum.WAIT_SQUARED]
RECORDED_TIMES = [RECORD_COLUMNS.index(name) for name in ("arrival", "start", "departure", "abandonment")]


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
            rule_draws={
                key: blocks if key[0] == Purpose.DROP else map(self.tick.ticks, blocks)
                for key, blocks in streams.rule_draws.items()
            },
            linger=float(self.tick.ticks(streams.linger)),
            per_customer=float(self.tick.ticks(streams.per_customer)),
            times_by_row=None if streams.times_by_row is None else self.tick.ticks(streams.times_by_row),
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
    set_patience = queue.patience is not None and _values(queue.patience) is not None
    if queue.slotted or not (trace or queue.initial.largest_backlog or set_patience):
        return None
    written, all_written = _written_times(queue)
    if trace is None:
        span = max(queue.initial.largest_backlog, 1) * queue.service_law.moment(1)
        tick = common_tick([written], span) if len(written) else None
        return TickClock(tick, None, whole_delays=False) if tick else None
    shared = trace.tick_with(written) if len(written) else None
    if (tick := shared or trace.tick) is None:
        return None
    whole_delays = shared is not None and all_written and queue.interruptions is None
    return TickClock(tick, Replay(*trace.batches_in(tick), trace.batch_rate), whole_delays)


def _written_times(queue: Queue) -> tuple[Array, bool]:
    """The values of the model's times that have no density, and whether that is all of them."""
    if isinstance(queue.service, ServiceTrace):
        services: list[Array | None] = [queue.service.times]
    else:
        services = [_values(law) for law in queue.service_times.laws]
    columns = [*services, *map(_values, rule_laws(queue).values())]
    fixed = [time for time in (queue.bulk.per_customer, queue.bulk.linger) if time]
    written = [column for column in columns if column is not None]
    return np.concatenate([*written, fixed]), len(written) == len(columns)


def _values(law: Distribution) -> Array | None:
    if law.phase_type() is not None and law.is_whole:  # it has no largest value
        return np.ones(1)
    return None if (atoms := law.atoms()) is None else atoms[0]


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

    @property
    def mode(self) -> Mode:
        return self.engine.mode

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
