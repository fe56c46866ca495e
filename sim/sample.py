"""The tallies of independent replications, and the statistics of every measure."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from queuemodel.fields import Array
from queuemodel.measures import METRICS
from queuemodel.queue import Queue
from queuemodel.results import padded_rows
from sim.heavy_tails import HEAVY, hidden_part, service_power, tail_flaw, unseen_share
from sim.options import Options
from sim.statistic import Statistic, jackknife, spread
from sim.tally import Sum, Tally
from sim.time_scales import drift_time, length_moments, level_memory, model_memory, observed_memory

SHORT = "the run is short beside the time over which the queue remembers"
COLD = "the warm-up is too short for the queue to forget how it started"
UNSETTLED = "from its initial state the queue takes longer than a replication to reach its steady state"
LEAST_MEMORIES = 500
LENGTH, LENGTH_SQUARED = len(Sum), len(Sum) + 1


def ratio(numerator: int, denominator: int, scale: float = 1.0) -> Callable[[Array], Array]:
    return lambda sums: scale * sums[numerator] / sums[denominator]


def variance(first: int, second: int, weight: int) -> Callable[[Array], Array]:
    def of(sums: Array) -> Array:
        square = sums[second] / sums[weight]
        difference = square - (sums[first] / sums[weight]) ** 2
        return np.where(difference < 1e-10 * square, 0.0, difference)  # a constant, but for round-off

    return of


class Sample:
    """Each group is a replication, several pooled, or a stretch of a single path. `length` is that of one path."""

    def __init__(
        self,
        queue: Queue,
        options: Options,
        groups: list[Tally],
        length: float,
        warm_up: float,
        rare_loss: Statistic | None = None,
    ) -> None:
        self.queue, self.options, self.groups, self.length, self.warm_up = queue, options, groups, length, warm_up
        self.rare_loss = rare_loss  # estimated apart, and then reported in place of the groups' own
        self.lengths = np.array([length_moments(group) for group in groups])
        self.sums = np.column_stack([[group.sums for group in groups], self.lengths[:, 1:]])
        self.total = self.sums.sum(axis=0)
        self._tails: dict[int, tuple[str | None, float]] = {}

    def with_flaw(self, flaw: str) -> "Sample":
        loss = self.rare_loss and replace(self.rare_loss, flaw=flaw, hidden=None)
        flawed = Sample(self.queue, self.options, self.groups, self.length, self.warm_up, loss)
        flawed.flaw = flaw
        return flawed

    @cached_property
    def memory(self) -> float:
        seen = max(observed_memory(self.lengths), level_memory(self.counts("in_system").sum(axis=2)))
        return max(model_memory(self.queue) * (not self.queue.replays_trace), seen)

    @property
    def services(self) -> float:
        return float(self.total[Sum.DEPARTED] / self.queue.bulk.size.moment(1))

    @cached_property
    def flaw(self) -> str | None:
        """What casts doubt on every interval of this run."""
        time = self.total[Sum.TIME]
        if self.queue.arrivals.arrival_rate == 0 and self.warm_up >= drift_time(self.queue):
            return None
        if time < LEAST_MEMORIES * self.memory:
            return SHORT
        if self.queue.replays_trace:
            return None
        # The bias that is left from the start, in standard errors.
        settled = (self.warm_up - drift_time(self.queue)) / self.memory
        bias = math.exp(-max(settled, 0)) * math.sqrt(time * self.memory / 2) / self.length
        return COLD if settled < -3 or bias > 0.25 else None

    @cached_property
    def formulas(self) -> dict[str, Callable[[Array], Array]]:
        formulas = {
            "arrival_rate": ratio(Sum.OFFERED, Sum.TIME),
            "throughput": ratio(Sum.DEPARTED, Sum.TIME),
            "loss_probability": ratio(Sum.LOST, Sum.OFFERED if self.total[Sum.OFFERED] else Sum.TIME),
            "utilization": ratio(Sum.BUSY, Sum.TIME, 1 / self.queue.servers),
        }
        moments: dict[str, tuple[int, int, int]] = {"in_system": (LENGTH, LENGTH_SQUARED, Sum.TIME)}
        if self.total[Sum.DEPARTED]:
            moments["delay"] = Sum.DELAY, Sum.DELAY_SQUARED, Sum.DEPARTED
            moments["wait"] = Sum.WAIT, Sum.WAIT_SQUARED, Sum.DEPARTED
        if "work" in self.groups[0].counts:
            moments["work"] = Sum.WORK, Sum.WORK_SQUARED, Sum.TIME
        for name, (first, second, weight) in moments.items():
            formulas[f"mean_{name}"], formulas[f"var_{name}"] = ratio(first, weight), variance(first, second, weight)
        return {name: formulas[name] for name in METRICS if name in formulas}

    @cached_property
    def metrics(self) -> dict[str, Statistic]:
        found = {name: self.statistic(name, self.sums, formula) for name, formula in self.formulas.items()}
        return found | ({"loss_probability": self.rare_loss} if self.rare_loss else {})

    @cached_property
    def delay_tail(self) -> dict[float, Statistic]:
        late = np.array([group.late for group in self.groups]).T
        times = self.options.watch.tail if self.total[Sum.DEPARTED] else ()
        return {time: self.share(late[index], self.sums[:, Sum.DEPARTED]) for index, time in enumerate(times)}

    def counts(self, name: str) -> Array:
        """[group, n, phase]."""
        return padded_rows([group.counts[name] for group in self.groups])

    @cached_property
    def joint(self) -> dict[str, Array]:
        totals = sum(self.groups[1:], self.groups[0]).counts
        return {name: counts / counts.sum() for name, counts in totals.items() if counts.any()}

    def share(self, part: Array, whole: Array) -> Statistic:
        return self.statistic("share", np.column_stack([part, whole]), ratio(0, 1))

    def statistic(self, name: str, groups: Array, formula: Callable[[Array], Array]) -> Statistic:
        value, pseudo_values = jackknife(groups, formula)
        probability = name in ("share", "loss_probability", "utilization")
        if probability and value > 1 - 1e-13:
            value = 1.0
        error, skew = spread(pseudo_values)
        if name == "loss_probability" and self.queue.capacity is None and not self.options.rules.admission:
            return Statistic(0.0, 0.0, len(groups), probability=True)
        if error < (
            least := self._resolution * (min(value, 1 - value) if probability and name != "utilization" else value)
        ):
            error, skew = least, 0.0
        flaw, hidden = self.flaw, math.inf
        if not flaw and not self.queue.replays_trace:
            flaw, share = self._tail(service_power(self.queue, name))
            hidden = hidden_part(self.queue, name, value, share) if flaw == HEAVY else hidden
        unseen = self._unseen(name, probability)
        return Statistic(
            value, error, len(groups), skew, probability, unseen, flaw, hidden if hidden < math.inf else None
        )

    def _tail(self, power: int) -> tuple[str | None, float]:
        if power not in self._tails:
            flaw = tail_flaw(self.queue.service, power, self.services)
            self._tails[power] = flaw, unseen_share(self.queue.service, power, self.services) if flaw == HEAVY else 0.0
        return self._tails[power]

    @cached_property
    def _resolution(self) -> float:
        """Where a path ends is worth one event, even if all paths are alike."""
        paths = max(self.total[Sum.TIME] / self.length, 1)
        events = min(self.total[Sum.BATCHES], self.services / self.queue.servers or math.inf) / paths
        return float(1 / max(events, 1) / (1 if len(self.groups) < 4 else 2))

    def _unseen(self, name: str, probability: bool) -> float:
        """An event that no independent stretch showed could still fill one of them."""
        queue, time = self.queue, self.total[Sum.TIME]
        if queue.arrivals.arrival_rate == 0:
            return 0.0
        batch = queue.arrivals.arrival_rate / queue.arrivals.batch_rate
        if name in ("arrival_rate", "throughput"):
            return float(batch / time)
        share = 1 / max(min(self.total[Sum.BATCHES], time / (2 * self.memory or 1e-300)), 1)
        scale = batch if name.endswith("in_system") else max(batch * queue.service.moment(1), self.memory)
        return float(share if probability else share * scale ** (1 + name.startswith("var_")))
