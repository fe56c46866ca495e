"""The transient of a queue: its length, its flows and its delays, slot by slot or at given times."""

import math
from abc import abstractmethod

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import TIMED_METRICS, TRANSIENT_METRICS
from sim.draws.generators import Stage, generator_for
from sim.estimation.statistic import Statistic, jackknife, ratio, spread, variance
from sim.queue.draws.streams import Purpose
from sim.queue.paths import QueuePaths
from sim.queue.regimes.search import rare_regimes
from sim.queue.regimes.transient import slot_flaw
from sim.queue.tally import Engine, Sum
from sim.runs.transient import TransientRun, counted
from sim.tally import Watch

PATHS, LENGTH, LENGTH_SQUARED, OFFERED, ACCEPTED, DELAY, SERVED, COLUMNS = range(8)
FORMULAS = {
    "mean_in_system": ratio(LENGTH, PATHS),
    "var_in_system": variance(LENGTH, LENGTH_SQUARED, PATHS),
    "offered": ratio(OFFERED, PATHS),
    "accepted": ratio(ACCEPTED, PATHS),
    "lost": lambda sums: (sums[OFFERED] - sums[ACCEPTED]) / sums[PATHS],
    "mean_delay": ratio(DELAY, SERVED),
}


class _QueueTransient(TransientRun):
    paths: QueuePaths

    def __init__(self, paths: QueuePaths, moments: Array) -> None:
        queue, options = paths.model, paths.options
        super().__init__(paths, moments, 2 * queue.initial.largest_backlog)
        rng = generator_for(options.seed, Stage.PROBE, 0, Purpose.SPLITTING)
        moving = queue.arrivals.arrival_rate and queue.service_capacity and self.horizon
        self.regimes = rare_regimes(paths.samplers, self.horizon * self.replications, rng) if moving else []

    def statistics(self, name: str) -> list[Statistic | None]:
        queue, found = self.paths.model, list[Statistic | None]()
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

    @abstractmethod
    def _is_given(self, name: str, moment: float) -> bool:
        """Whether the initial state leaves nothing to chance."""


def transient_run(paths: QueuePaths) -> TransientRun:
    if paths.options.transient:
        return _SlotBySlot(paths, np.arange(1, paths.options.transient + 1))
    return _AtTimes(paths, np.array(paths.options.times))


class _AtTimes(_QueueTransient):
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
            counts = counted(counts, np.arange(len(rows)), lengths)
        return sums, {"in_system": counts}

    @property
    def customers(self) -> int:
        return int(self.sums[:, :, OFFERED].sum(axis=0).max())

    def _is_given(self, name: str, moment: float) -> bool:
        queue = self.paths.model
        instant = [*queue.service_times.laws, *filter(None, [queue.patience])]
        by_chance = len(queue.initial.backlogs[0]) > 1 or any(law.chance_of_zero for law in instant)
        return moment == 0 and not (name.endswith("in_system") and by_chance)


class _SlotBySlot(_QueueTransient):
    metrics, laws, watch = TRANSIENT_METRICS, ("in_system", "delay"), Watch(records=True)

    @property
    def customers(self) -> int:
        return int(self.sums[:, :, OFFERED].sum())

    def _is_given(self, name: str, moment: float) -> bool:
        return moment == 1 and name.endswith("in_system") and len(self.paths.model.initial.backlogs[0]) == 1

    def _group(self, group: int) -> tuple[Array, dict[str, Array]]:
        slots, backlog = len(self.moments), self.paths.model.initial.largest_backlog
        sums, counts = np.zeros((slots, COLUMNS)), {"in_system": np.zeros((slots, 1)), "delay": np.zeros((slots, 1))}
        patience = slots + 1000 * (self.paths.relaxation + backlog * self.paths.model.service_law.moment(1))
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
            counts["in_system"] = counted(counts["in_system"], np.arange(slots), length)
            known = np.isfinite(delay)
            counts["delay"] = counted(counts["delay"], slot[joined][known] - 1, delay[known].astype(np.int64))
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
