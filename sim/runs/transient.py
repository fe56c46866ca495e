"""Estimates slot by slot from the initial state, over many short replications."""

import math
from dataclasses import replace

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import TRANSIENT_METRICS
from queuemodel.results import Transient, padded_rows
from sim.draws.streams import Purpose, Stage, generator_for
from sim.estimation.observations import ratio, variance
from sim.estimation.statistic import Statistic, jackknife, spread
from sim.estimation.tally import Engine, Watch
from sim.estimation.time_scales import model_memory
from sim.regimes.search import rare_regimes
from sim.regimes.transient import slot_flaw
from sim.runs.paths import Paths

GROUPS = 32
USUAL_REPLICATIONS, FEWEST_REPLICATIONS = 10_000, 320
USUAL_EVENTS = {"compiled": 4e7, "simpy": 1e6}
PATHS, LENGTH, LENGTH_SQUARED, OFFERED, ACCEPTED, DELAY = range(6)
FORMULAS = {
    "mean_in_system": ratio(LENGTH, PATHS),
    "var_in_system": variance(LENGTH, LENGTH_SQUARED, PATHS),
    "offered": ratio(OFFERED, PATHS),
    "accepted": ratio(ACCEPTED, PATHS),
    "lost": lambda sums: (sums[OFFERED] - sums[ACCEPTED]) / sums[PATHS],
    "mean_delay": ratio(DELAY, ACCEPTED),
}


class TransientRun:
    def __init__(self, paths: Paths) -> None:
        queue, options = paths.queue, paths.options
        assert options.transient is not None
        self.slots = options.transient
        events = 2 * self.slots * paths.samplers.event_rate + 2 * queue.initial.in_system + 10
        # Threads would only fight over the interpreter, which does most of the work of a short path.
        workers = 1 if options.engine == "compiled" and events < 20_000 else options.workers
        self.paths = Paths(queue, replace(options, watch=Watch(records=True), workers=workers), paths.progress)
        affordable = int((options.budget or USUAL_EVENTS[options.engine]) / events)
        self.replications = options.replications or max(min(USUAL_REPLICATIONS, affordable), FEWEST_REPLICATIONS)
        self.groups = min(GROUPS, self.replications)
        results = list(
            self.paths.run(self._group, range(self.groups), self.slots * self.replications / GROUPS, "Simulating")
        )
        self.sums = np.array([sums for sums, _ in results])
        self.counts = {name: _summed([counts[name] for _, counts in results]) for name in ("in_system", "delay")}
        self.customers = int(self.sums[:, :, OFFERED].sum())
        rng = generator_for(options.seed, Stage.PROBE, 0, Purpose.SPLITTING)
        moving = queue.arrivals.arrival_rate and queue.service_capacity
        self.regimes = rare_regimes(paths.samplers, self.slots * self.replications, rng) if moving else []

    def statistics(self, name: str) -> list[Statistic | None]:
        """One for each slot; None where it is undefined."""
        queue, found = self.paths.queue, list[Statistic | None]()
        certain = name == "lost" and queue.capacity is None and not self.paths.options.rules.admission
        for slot in range(self.slots):
            sums = self.sums[:, slot]
            value, pseudo_values = jackknife(sums, FORMULAS[name])
            error, skew = spread(pseudo_values)
            unseen = 0.0 if certain else queue.arrivals.max_batch / self.replications
            if slot == 0 and name.endswith("in_system"):
                error = unseen = 0.0
            elif name == "mean_delay":  # a rare longer delay may have gone unseen
                error = max(error, 1 / max(sums[:, ACCEPTED].sum(), 1))
            elif value:
                error = max(error, 1 / self.replications)
            level, scale = float(FORMULAS["mean_in_system"](sums.sum(axis=0))), error or unseen
            doubt = scale and slot_flaw(queue, self.regimes, name, slot + 1, level, self.replications, scale)
            flaw, hidden = doubt or (None, None)
            statistic = Statistic(value, error, self.groups, skew, unseen=unseen, flaw=flaw, hidden=hidden)
            found.append(statistic if math.isfinite(value) else None)
        return found

    def result(self) -> Transient:
        columns = {
            name: np.array([(s.value, *s.interval(0.05)) if s else (math.nan,) * 3 for s in self.statistics(name)]).T
            for name in TRANSIENT_METRICS
        }
        metrics, low, high = ({name: column[part] for name, column in columns.items()} for part in range(3))
        laws = {name: table / np.maximum(table.sum(axis=1, keepdims=True), 1) for name, table in self.counts.items()}
        return Transient(metrics=metrics, distributions=laws, low=low, high=high)

    def _group(self, group: int) -> tuple[Array, dict[str, Array]]:
        slots, backlog = self.slots, self.paths.queue.initial.in_system
        sums, counts = np.zeros((slots, 6)), {"in_system": np.zeros((slots, 1)), "delay": np.zeros((slots, 1))}
        patience = slots + 1000 * (model_memory(self.paths.queue) + backlog * self.paths.queue.service.moment(1))
        for number in range(group, self.replications, self.groups):
            arrival, admitted, departure = self._follow(self.paths.engine(number), patience)
            patience *= not np.isnan(departure[admitted]).any()  # some are never served: stop waiting for them
            slot, joined = arrival.astype(np.int64), admitted & (arrival > 0)
            gone = np.bincount(departure[departure < slots].astype(np.int64), minlength=slots)
            accepted = np.bincount(slot[admitted], minlength=slots + 1)
            length = np.cumsum(accepted[:slots] - gone)
            delay = (departure - arrival)[joined]
            offered, delays = np.bincount(slot, minlength=slots + 1), np.bincount(slot[joined], delay, slots + 1)
            sums += np.column_stack([np.ones(slots), length, length**2.0, offered[1:], accepted[1:], delays[1:]])
            counts["in_system"] = _counted(counts["in_system"], np.arange(slots), length)
            known = np.isfinite(delay)
            counts["delay"] = _counted(counts["delay"], slot[joined][known] - 1, delay[known].astype(np.int64))
        return sums, counts

    def _follow(self, engine: Engine, patience: float) -> tuple[Array, Array, Array]:
        """The customers of the first slots, once they have left."""
        extra = 16
        while True:
            engine.advance(self.slots + extra)
            records = engine.records()
            arrival, _, admitted, _, departure = records[records[:, 0] <= self.slots].T
            if extra > patience or not np.isnan(departure[admitted > 0]).any():
                return arrival, admitted > 0, departure
            extra *= 4


def _counted(table: Array, rows: Array, values: Array) -> Array:
    values = np.minimum(values, 10_000_000 // len(table))  # the last column then holds all beyond
    if (width := values.max(initial=0) + 1) > table.shape[1]:
        table = np.pad(table, ((0, 0), (0, width - table.shape[1])))
    np.add.at(table, (rows, values), 1)
    return table


def _summed(tables: list[Array]) -> Array:
    return padded_rows([table.T for table in tables]).sum(axis=0).T
