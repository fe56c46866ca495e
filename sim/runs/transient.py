"""Estimates from the initial state, slot by slot or at given times, over many short replications."""

import math
from abc import ABC, abstractmethod

import numpy as np

from queuemodel.arrays import Array, padded_rows
from queuemodel.results import Transient
from sim.estimation.statistic import Statistic
from sim.runs.paths import Paths
from sim.tally import Watch

GROUPS = 32
USUAL_REPLICATIONS, FEWEST_REPLICATIONS = 10_000, 320
USUAL_EVENTS = {"compiled": 4e7, "simpy": 1e6}
EVENTS_A_LOOK = {"compiled": 200, "simpy": 10}  # what stopping a path at one of the times costs


class TransientRun(ABC):
    """`moments` are the slots or times that are watched. A path has `initial_events` beside those of its rate."""

    metrics: tuple[str, ...]
    laws: tuple[str, ...]
    watch: Watch

    def __init__(self, paths: Paths, moments: Array, initial_events: float) -> None:
        options = paths.options
        self.moments, self.horizon = moments, float(moments.max())
        events = 2 * self.horizon * paths.event_rate + initial_events + 10
        events += EVENTS_A_LOOK[options.engine] * len(options.times)
        # Threads would only fight over the interpreter, which does most of the work of a short path.
        workers = 1 if options.engine == "compiled" and events < 20_000 else options.workers
        self.paths = paths.with_options(watch=self.watch, workers=workers)
        affordable = int((options.budget or USUAL_EVENTS[options.engine]) / events)
        self.replications = options.replications or max(min(USUAL_REPLICATIONS, affordable), FEWEST_REPLICATIONS)
        self.groups = min(GROUPS, self.replications)
        results = list(
            self.paths.run(self._group, range(self.groups), self.horizon * self.replications / GROUPS, "Simulating")
        )
        self.sums = np.array([sums for sums, _ in results])
        self.counts = {name: _summed([counts[name] for _, counts in results]) for name in self.laws}

    @abstractmethod
    def _group(self, group: int) -> tuple[Array, dict[str, Array]]:
        """Follows its paths. Returns its sums by [moment, column], and the counts of each law by [moment, value]."""

    @abstractmethod
    def statistics(self, name: str) -> list[Statistic | None]:
        """One for each moment; None where it is undefined."""

    @property
    @abstractmethod
    def customers(self) -> int: ...

    def result(self) -> Transient:
        columns = {
            name: np.array([(s.value, *s.interval(0.05)) if s else (math.nan,) * 3 for s in self.statistics(name)]).T
            for name in self.metrics
        }
        metrics, low, high = ({name: column[part] for name, column in columns.items()} for part in range(3))
        laws = {name: table / np.maximum(table.sum(axis=1, keepdims=True), 1) for name, table in self.counts.items()}
        times = None if self.paths.model.slotted else self.moments
        return Transient(metrics=metrics, distributions=laws, low=low, high=high, times=times)


def counted(table: Array, rows: Array, values: Array) -> Array:
    values = np.minimum(values, 10_000_000 // len(table))  # the last column then holds all beyond
    if (width := values.max(initial=0) + 1) > table.shape[1]:
        table = np.pad(table, ((0, 0), (0, width - table.shape[1])))
    np.add.at(table, (rows, values), 1)
    return table


def _summed(tables: list[Array]) -> Array:
    return padded_rows([table.T for table in tables]).sum(axis=0).T
