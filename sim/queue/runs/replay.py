"""One pass through a trace, with every customer followed until it leaves."""

from dataclasses import replace

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import Trace
from queuemodel.errors import BadInput
from queuemodel.ticks import snapped
from sim.queue.paths import QueuePaths
from sim.queue.tally import IN_TIME, TIME_IN, Engine, Mode, Sum
from sim.runs.experiment import Run, stretches
from sim.runs.plan import MOST_RECORDS, REPLICATIONS
from sim.tally import Tally


class TraceRun(Run):
    """The groups are consecutive stretches of the one path: batch means."""

    paths: QueuePaths
    replications = 1

    def __init__(self, paths: QueuePaths) -> None:
        queue, options, trace = paths.model, paths.options, paths.model.arrivals
        assert isinstance(trace, Trace)
        self.paths, self.warm_up = paths, options.warm_up or 0.0
        self.end = self.warm_up + (options.length or trace.span)
        self.whole = bool(snapped(self.end / trace.span) >= 1)
        self.end = trace.span if self.whole else self.end
        if self.end - self.warm_up < (2 if queue.slotted else 1e-9 * trace.span):
            raise BadInput("warm_up", f"it leaves too little of the trace, which spans {trace.span:g}. Shorten it.")
        if queue.service_capacity == 0 and not options.rules.change_the_service:
            raise BadInput(
                "interruptions.policy", "with restarts no service ever ends. Use resume, or shorter services."
            )
        if options.watch.records and trace.arrival_rate * self.end > MOST_RECORDS:
            raise BadInput("records", f"this run would list more than {MOST_RECORDS:,.0f} customers. Make it shorter.")
        ((groups, records, self.stranded),) = paths.run(self._replay, [0], self.end, "Replaying")
        self.records = [records]
        self.observations = paths.observed(groups, self.end - self.warm_up, self.warm_up)

    def _replay(self, number: int) -> tuple[list[Tally], Array, int]:
        engine = self.paths.engine(number)
        if self.warm_up:
            engine.advance(self.warm_up)
        groups = stretches(engine, self.end, REPLICATIONS, self.paths.model.slotted)
        if self.whole:
            groups[-1] += self._drain(engine)
        return groups, engine.records(), engine.in_system * self.whole

    def _drain(self, engine: Engine) -> Tally:
        queue, own = self.paths.model, bool(self.paths.options.rules)
        step = float(max(round(queue.service_law.moment(1)), 1)) if queue.slotted else queue.service_law.moment(1)
        tally = last = engine.advance(engine.now + step)
        patience = 100 * max(self.paths.relaxation, self.end / REPLICATIONS)

        def needed() -> int:
            return queue.threshold if engine.mode in (Mode.VACATION, Mode.DORMANT) else queue.bulk.enough

        while engine.in_system and (engine.busy or own or queue.patience or engine.in_system >= needed()):
            if own and step > patience and not last.sums[Sum.BUSY]:  # the user's rule may never serve them
                break
            step *= 2
            last = engine.advance(engine.now + step)
            tally += last
        return _without_time(tally)

    @property
    def notes(self) -> list[str]:
        notes = [
            f"This is one pass through the trace. The estimates are its own averages; the intervals come from "
            f"{len(self.observations.groups)} consecutive stretches, and speak of other traffic from the same source "
            "only if it is stationary and those stretches are nearly independent."
        ]
        if self.whole:
            notes.append("Time averages end with the trace; its customers are followed until they leave.")
        if self.stranded:
            notes.append(f"{self.stranded:,} customers are left when the trace ends and no service starts for them.")
        if (self.paths.options.replications or 1) > 1:
            notes.append("A trace is replayed once, so `replications` has no effect.")
        if not self.paths.model.has_steady_state and not self.paths.options.rules:
            notes.append(f"The load is {self.paths.model.load:.3g}, so the queue grows with the length of the trace.")
        return notes


def _without_time(tally: Tally) -> Tally:
    """Only what is counted by the customer."""
    sums = tally.sums.copy()
    sums[[Sum.TIME, Sum.BUSY, Sum.WORK, Sum.WORK_SQUARED, Sum.BUSY_PERIODS, *TIME_IN.values()]] = 0
    timed = {name: np.zeros_like(tally.counts[name][:1]) for name in IN_TIME if name in tally.counts}
    return replace(tally, sums=sums, counts=tally.counts | timed)
