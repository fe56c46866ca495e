"""Estimates from the initial state, slot by slot or at given times, over many short replications."""

import math
from dataclasses import replace

import numpy as np

from queuemodel.arrays import Array, padded_rows
from queuemodel.measures import TIMED_METRICS, TRANSIENT_METRICS
from queuemodel.results import Transient
from sim.draws.streams import Purpose, Stage, generator_for
from sim.estimation.formulas import ratio, variance
from sim.estimation.statistic import Statistic, jackknife, spread
from sim.estimation.tally import Engine, Sum, Watch
from sim.estimation.time_scales import model_relaxation
from sim.queue.regimes.search import rare_regimes
from sim.queue.regimes.transient import slot_flaw
from sim.runs.paths import Paths

GROUPS = 32
USUAL_REPLICATIONS, FEWEST_REPLICATIONS = 10_000, 320
USUAL_EVENTS = {"compiled": 4e7, "simpy": 1e6}
EVENTS_A_LOOK = {"compiled": 200, "simpy": 10}  # what stopping a path at one of the times costs
PATHS, LENGTH, LENGTH_SQUARED, OFFERED, ACCEPTED, DELAY, SERVED, COLUMNS = range(8)
FORMULAS = {
    "mean_in_system": ratio(LENGTH, PATHS),
    "var_in_system": variance(LENGTH, LENGTH_SQUARED, PATHS),
    "offered": ratio(OFFERED, PATHS),
    "accepted": ratio(ACCEPTED, PATHS),
    "lost": lambda sums: (sums[OFFERED] - sums[ACCEPTED]) / sums[PATHS],
    "mean_delay": ratio(DELAY, SERVED),
}


class TransientRun:
    """`moments` are the slots or times that are watched. A subclass follows the paths of one group."""

    metrics: tuple[str, ...]
    laws: tuple[str, ...]
    watch: Watch

    def __init__(self, paths: Paths, moments: Array) -> None:
        queue, options = paths.queue, paths.options
        self.moments, self.horizon = moments, float(moments.max())
        events = 2 * self.horizon * paths.samplers.event_rate + 2 * queue.initial.largest_backlog + 10
        events += EVENTS_A_LOOK[options.engine] * len(options.times)
        # Threads would only fight over the interpreter, which does most of the work of a short path.
        workers = 1 if options.engine == "compiled" and events < 20_000 else options.workers
        self.paths = Paths(queue, replace(options, watch=self.watch, workers=workers), paths.progress)
        affordable = int((options.budget or USUAL_EVENTS[options.engine]) / events)
        self.replications = options.replications or max(min(USUAL_REPLICATIONS, affordable), FEWEST_REPLICATIONS)
        self.groups = min(GROUPS, self.replications)
        results = list(
            self.paths.run(self._group, range(self.groups), self.horizon * self.replications / GROUPS, "Simulating")
        )
        self.sums = np.array([sums for sums, _ in results])
        self.counts = {name: _summed([counts[name] for _, counts in results]) for name in self.laws}
        self.customers = self._customers()
        rng = generator_for(options.seed, Stage.PROBE, 0, Purpose.SPLITTING)
        moving = queue.arrivals.arrival_rate and queue.service_capacity and self.horizon
        self.regimes = rare_regimes(paths.samplers, self.horizon * self.replications, rng) if moving else []

    def statistics(self, name: str) -> list[Statistic | None]:
        """One for each moment; None where it is undefined."""
        queue, found = self.paths.queue, list[Statistic | None]()
        certain = name == "lost" and not queue.can_lose and not self.paths.options.rules.admission
        for row, moment in enumerate(self.moments):
            sums = self.sums[:, row]
            value, pseudo_values = jackknife(sums, FORMULAS[name])
            error, skew = spread(pseudo_values)
            unseen = 0.0 if certain else queue.arrivals.max_batch / self.replications
            if self._is_given(name, moment):
                error = unseen = 0.0
            elif name == "mean_delay":  # a rare longer delay may have gone unseen
                error = max(error, 1 / max(sums[:, SERVED].sum(), 1))
            elif value:
                error = max(error, 1 / self.replications)
            level, scale = float(FORMULAS["mean_in_system"](sums.sum(axis=0))), error or unseen
            doubt = scale and slot_flaw(queue, self.regimes, name, moment, level, self.replications, scale)
            flaw, hidden = doubt or (None, None)
            statistic = Statistic(value, error, self.groups, skew, unseen=unseen, flaw=flaw, hidden=hidden)
            found.append(statistic if math.isfinite(value) else None)
        return found

    def result(self) -> Transient:
        columns = {
            name: np.array([(s.value, *s.interval(0.05)) if s else (math.nan,) * 3 for s in self.statistics(name)]).T
            for name in self.metrics
        }
        metrics, low, high = ({name: column[part] for name, column in columns.items()} for part in range(3))
        laws = {name: table / np.maximum(table.sum(axis=1, keepdims=True), 1) for name, table in self.counts.items()}
        times = None if self.paths.queue.slotted else self.moments
        return Transient(metrics=metrics, distributions=laws, low=low, high=high, times=times)

    def _group(self, group: int) -> tuple[Array, dict[str, Array]]:
        """Its sums by [moment, column], and the counts of each law by [moment, value]."""
        raise NotImplementedError

    def _customers(self) -> int:
        raise NotImplementedError

    def _is_given(self, name: str, moment: float) -> bool:
        """Whether the initial state leaves nothing to chance."""
        raise NotImplementedError


def transient_run(paths: Paths) -> TransientRun:
    if paths.options.transient:
        return _SlotBySlot(paths, np.arange(1, paths.options.transient + 1))
    return _AtTimes(paths, np.array(paths.options.times))


class _AtTimes(TransientRun):
    """Customers are counted from time 0 on."""

    metrics, laws, watch = TIMED_METRICS, ("in_system",), Watch()

    def _group(self, group: int) -> tuple[Array, dict[str, Array]]:
        rows = np.argsort(self.moments)
        sums, counts = np.zeros((len(rows), COLUMNS)), np.zeros((len(rows), 1))
        for number in range(group, self.replications, self.groups):
            engine, lengths, offered, lost = self.paths.engine(number), np.zeros(len(rows), dtype=np.int64), 0.0, 0.0
            for row in rows:
                tally = engine.advance(self.moments[row])
                offered, lost = offered + tally.sums[Sum.OFFERED], lost + tally.sums[Sum.LOST]
                lengths[row] = length = engine.in_system
                sums[row] += 1, length, length**2, offered, offered - lost, 0, 0
            counts = _counted(counts, np.arange(len(rows)), lengths)
        return sums, {"in_system": counts}

    def _customers(self) -> int:
        return int(self.sums[:, :, OFFERED].sum(axis=0).max())

    def _is_given(self, name: str, moment: float) -> bool:
        queue = self.paths.queue
        instant = [*queue.service_times.laws, *filter(None, [queue.patience])]
        by_chance = len(queue.initial.backlogs[0]) > 1 or any(law.chance_of_zero for law in instant)
        return moment == 0 and not (name.endswith("in_system") and by_chance)


class _SlotBySlot(TransientRun):
    metrics, laws, watch = TRANSIENT_METRICS, ("in_system", "delay"), Watch(records=True)

    def _customers(self) -> int:
        return int(self.sums[:, :, OFFERED].sum())

    def _is_given(self, name: str, moment: float) -> bool:
        return moment == 1 and name.endswith("in_system") and len(self.paths.queue.initial.backlogs[0]) == 1

    def _group(self, group: int) -> tuple[Array, dict[str, Array]]:
        slots, backlog = len(self.moments), self.paths.queue.initial.largest_backlog
        sums, counts = np.zeros((slots, COLUMNS)), {"in_system": np.zeros((slots, 1)), "delay": np.zeros((slots, 1))}
        patience = slots + 1000 * (
            model_relaxation(self.paths.queue) + backlog * self.paths.queue.service_law.moment(1)
        )
        for number in range(group, self.replications, self.groups):
            arrival, admitted, departure, abandoned = self._follow(self.paths.engine(number), patience)
            patience *= not np.isnan(departure[admitted]).any()  # some are never served: stop waiting for them
            slot, joined = arrival.astype(np.int64), admitted & ~abandoned & (arrival > 0)
            gone = np.bincount(departure[departure < slots].astype(np.int64), minlength=slots)
            accepted = np.bincount(slot[admitted], minlength=slots + 1)
            length = np.cumsum(accepted[:slots] - gone)
            delay = (departure - arrival)[joined]
            offered, delays = np.bincount(slot, minlength=slots + 1), np.bincount(slot[joined], delay, slots + 1)
            served = np.bincount(slot[joined], minlength=slots + 1)
            sums += np.column_stack(
                [np.ones(slots), length, length**2.0, offered[1:], accepted[1:], delays[1:], served[1:]]
            )
            counts["in_system"] = _counted(counts["in_system"], np.arange(slots), length)
            known = np.isfinite(delay)
            counts["delay"] = _counted(counts["delay"], slot[joined][known] - 1, delay[known].astype(np.int64))
        return sums, counts

    def _follow(self, engine: Engine, patience: float) -> tuple[Array, Array, Array, Array]:
        """The customers of the first slots, once they have left: when, and whether it was by abandoning."""
        extra = 16
        while True:
            engine.advance(self.horizon + extra)
            records = engine.records()
            arrival, _, admitted, _, departure, abandonment = records[records[:, 0] <= self.horizon].T
            departure = np.fmin(departure, abandonment)
            if extra > patience or not np.isnan(departure[admitted > 0]).any():
                return arrival, admitted > 0, departure, ~np.isnan(abandonment)
            extra *= 4


def _counted(table: Array, rows: Array, values: Array) -> Array:
    values = np.minimum(values, 10_000_000 // len(table))  # the last column then holds all beyond
    if (width := values.max(initial=0) + 1) > table.shape[1]:
        table = np.pad(table, ((0, 0), (0, width - table.shape[1])))
    np.add.at(table, (rows, values), 1)
    return table


def _summed(tables: list[Array]) -> Array:
    return padded_rows([table.T for table in tables]).sum(axis=0).T
