"""The tallies of independent replications, and the statistics of every measure."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from queuemodel.arrays import Array, Integers, padded_rows
from queuemodel.measures import entry_name
from queuemodel.model import Model
from sim.estimation.histogram import BINS, COUNT, upper_edges
from sim.estimation.quantiles import Bins, quantile_of
from sim.estimation.regime_effects import Episode
from sim.estimation.statistic import Formula, Statistic, jackknife, ratio, spread
from sim.options import Options
from sim.tally import LONGEST_LIST, Tally

SHORT = "the run is short beside the queue's relaxation time"
COLD = "the warm-up is short beside the queue's relaxation time"
UNSETTLED = "from its initial state the queue takes longer than a replication to reach its steady state"
COARSE = "a replication is so long that its clock no longer resolves a service time"
LEAST_RELAXATIONS = 500
COARSEST_TICK = 1e-3  # of the model's typical time

Share = Callable[[int, Tally], tuple[float, float]]  # the part and the whole, at the time of the tail with this index
Doubt = tuple[str, float] | None  # a flaw, and how far it can move the value


@dataclass(frozen=True, eq=False)
class Observations(ABC):
    """Each group is a replication, several pooled, or a stretch of a single path. `length` is that of one path.

    `start_up` is how long the initial state shows, beyond the relaxation time. A kind of model supplies its formulas
    and its scales, and may add reasons for doubt.
    """

    model: Model
    options: Options
    groups: list[Tally]
    length: float
    warm_up: float
    start_up: float
    apart: Mapping[str, Statistic] = field(default_factory=dict)  # from paths of their own, and reported instead
    episodes: list[Episode] = field(default_factory=list)  # of regimes that the groups may have missed
    known_flaw: str | None = None  # one that the groups do not show
    probabilities: ClassVar[tuple[str, ...]] = ("share",)

    @abstractmethod
    def sums_of(self, tallies: list[Tally]) -> Array:
        """A row for each, with the columns that the formulas read. The first is the time."""

    @property
    @abstractmethod
    def formulas(self) -> dict[str, Formula]:
        """Of the metrics that are defined in this run."""

    @property
    @abstractmethod
    def shares_at_times(self) -> dict[str, Share]:
        """The same for the lists such as delay_tail."""

    @property
    @abstractmethod
    def delays(self) -> tuple[str, ...]:
        """The times that this run has observed, and that have quantiles."""

    @property
    @abstractmethod
    def customers(self) -> int: ...

    @property
    @abstractmethod
    def relaxation(self) -> float: ...

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The least relative error."""

    @abstractmethod
    def _unseen(self, name: str, probability: bool) -> float:
        """How large the measure could be for each event that the run did not see."""

    @abstractmethod
    def _least_error(self, name: str, value: float) -> float: ...

    def _doubts(
        self, name: str, found: Statistic, groups: Array, formula: Formula, episodes: Array | None
    ) -> list[Doubt]:
        """Those that follow from the laws and the regimes of the model."""
        return []

    def _with_own_doubts(self, measure: str, found: Statistic) -> Statistic:
        """With those that concern this measure alone."""
        return found

    @cached_property
    def sums(self) -> Array:
        return self.sums_of(self.groups)

    @cached_property
    def total(self) -> Array:
        return self.sums.sum(axis=0)

    @property
    def time(self) -> float:
        return self.total[0]

    @cached_property
    def flaw(self) -> str | None:
        """What casts doubt on every interval of this run."""
        if self.time < LEAST_RELAXATIONS * self.relaxation:
            return SHORT
        if self._tick > COARSEST_TICK * self.model.typical_time:
            return COARSE
        if self.known_flaw or self.model.replays_trace:
            return self.known_flaw
        # The bias that is left from the start, in standard errors.
        settled = (self.warm_up - self.start_up) / self.relaxation
        bias = math.exp(-max(settled, 0)) * math.sqrt(self.time * self.relaxation / 2) / self.length
        return COLD if settled < -3 or bias > 0.25 else None

    @cached_property
    def metrics(self) -> dict[str, Statistic]:
        episodes = self.sums_of(self._episode_tallies)
        found = {
            name: self._with_own_doubts(name, self.statistic(name, self.sums, formula, episodes))
            for name, formula in self.formulas.items()
        }
        return self.model.measure_set.in_order({**found, **self.apart})

    @cached_property
    def pairs(self) -> dict[str, dict[float, Statistic]]:
        """The tails and the service level by their times, and the quantiles by their levels."""
        found: dict[str, dict[float, Statistic]] = {}
        for name, share in self.shares_at_times.items():
            found[name] = {
                time: self._share(name, partial(share, index)) for index, time in enumerate(self.options.watch.tail)
            }
        for name in self.delays:
            found[f"{name}_quantiles"] = {level: self._quantile(name, level) for level in self.options.quantiles}
        wanted = self.options.wanted
        return {
            name: pairs for name, pairs in self.model.measure_set.in_order(found).items() if pairs and name in wanted
        }

    @cached_property
    def numbers(self) -> dict[str, Statistic]:
        """Those that are wanted, with each entry of a tail or of the quantiles by itself."""
        found = {name: statistic for name, statistic in self.metrics.items() if name in self.options.wanted}
        for name, pairs in self.pairs.items():
            found |= {entry_name(name, argument): statistic for argument, statistic in pairs.items()}
        return found

    def growth_for_precision(self) -> dict[str, float]:
        """By how much the run must grow for each measure's 95% interval to be within the precision."""
        precision, growth = self.options.precision, {}
        for name, found in self.numbers.items():
            if precision and found.value and self.gains_from_replications(name):
                low, high = found.interval(0.05)
                growth[name] = (max(high - found.value, found.value - low) / found.value / precision) ** 2
        return growth

    def gains_from_replications(self, name: str) -> bool:
        return name not in self.apart

    def gains_from_warm_up(self, name: str) -> bool:
        """Whether a bias of this metric from the start calls for a longer warm-up."""
        return True

    @property
    def notes(self) -> list[str]:
        notes = []
        if short := [name for name, factor in self.growth_for_precision().items() if factor > 1]:
            notes.append(f"The precision was not reached within the budget for {', '.join(short)}. Raise the budget.")
        if self.length == self.time and not self.model.replays_trace:
            notes.append(
                f"With one replication, the intervals come from {len(self.groups)} consecutive stretches of it."
            )
        return notes

    @property
    def relaxation_in_words(self) -> str:
        return f"about {self.relaxation:.3g}"

    def pseudo_values(self, count: int) -> dict[str, Array]:
        """Of the numbers that come from the groups, with these pooled into so many."""

        def pooled(table: Array) -> Array:
            return np.array([table[group::count].sum(axis=0) for group in range(count)])

        sums = pooled(self.sums)
        found = {name: jackknife(sums, formula)[1] for name, formula in self.formulas.items() if name not in self.apart}
        for name, share in self.shares_at_times.items():
            for index, time in enumerate(self.options.watch.tail):
                counts = pooled(np.array([share(index, group) for group in self.groups]))
                found[entry_name(name, time)] = jackknife(counts, ratio(0, 1))[1]
        for name in () if self.model.slotted else self.delays:
            for level, quantile in self.pairs.get(f"{name}_quantiles", {}).items():
                found[entry_name(f"{name}_quantiles", level)] = self._quantile_pseudo_values(name, quantile, pooled)
        return found

    def _quantile(self, name: str, level: float) -> Statistic:
        def share_beyond(edge: int) -> Statistic:
            return self._share(name, partial(self._beyond, name, edge))

        return quantile_of(self._bins(name), level, share_beyond, self.model.replays_trace)

    def _beyond(self, name: str, edge: int, tally: Tally) -> tuple[float, float]:
        """How many of these times lie past that bin, and how many there are."""
        counts = tally.counts[name][:, 0] if self.model.slotted else tally.histograms[name][:, COUNT]
        return counts[edge + 1 :].sum(), counts.sum()

    def _quantile_pseudo_values(self, name: str, found: Statistic, pooled: Callable[[Array], Array]) -> Array:
        """In continuous time: those of the share beyond it, over the density that its interval shows."""
        edge = int(np.searchsorted(self._bins(name).upper, found.value))
        beyond = [self._beyond(name, edge, each) for each in self.groups]
        shares, (low, high) = jackknife(pooled(np.array(beyond)), ratio(0, 1))[1], found.interval(0.05)
        error = max(high - found.value, found.value - low) / found.quantile(0.975)
        return found.value + (shares - shares.mean()) * error / (spread(shares)[0] or math.inf)

    def _bins(self, name: str) -> Bins:
        if self.model.slotted:
            counts = self._pooled.counts[name][:, 0]
            slots = np.arange(len(counts), dtype=float)
            return Bins(counts, slots, slots, slots, open_ended=len(counts) >= LONGEST_LIST)
        counts, totals = self._pooled.histograms[name].T
        upper = upper_edges(len(counts), self.options.watch.floor)
        middle = totals / np.maximum(counts, 1)
        lower = np.append(0.0, upper[:-1]) * (1 - 1e-9)  # round-off may put a time just outside its bin
        return Bins(counts, lower, middle, np.maximum(upper * (1 + 1e-9), middle), open_ended=len(counts) >= BINS)

    def counts(self, name: str) -> Array:
        """[group, n, phase]."""
        return padded_rows([group.counts[name] for group in self.groups])

    @cached_property
    def joint(self) -> dict[str, Array]:
        return {name: counts / counts.sum() for name, counts in self._pooled.counts.items() if counts.any()}

    @cached_property
    def _pooled(self) -> Tally:
        return sum(self.groups[1:], self.groups[0])

    def shares(self, name: str, bins: list[Integers], phase: int | None = None) -> list[Statistic]:
        """Of each bin of entries, in the distribution of that name; or of its part with this phase."""
        probed = phase is None and all(name in tally.counts for tally in self._episode_tallies)
        tallies = [*self.groups, *self._episode_tallies * probed]
        table = np.zeros((len(tallies), len(bins) + 1))
        for row, tally in zip(table, tallies, strict=True):
            counts = tally.counts[name].sum(axis=1) if phase is None else tally.counts[name][:, phase]
            row[:] = *(counts[entries[entries < len(counts)]].sum() for entries in bins), tally.counts[name].sum()
        groups, episodes = table[: len(self.groups)], table[len(self.groups) :] if probed else None
        found = [self.statistic("share", groups, ratio(index, -1), episodes) for index in range(len(bins))]
        found = [self._with_own_doubts(name, share) for share in found]
        return found if probed else list(map(self._without_probes, found))

    def _without_probes(self, share: Statistic) -> Statistic:
        """For a share of a law that the episodes do not count."""
        return share

    def statistic(self, name: str, groups: Array, formula: Formula, episodes: Array | None = None) -> Statistic:
        """`groups` and `episodes` have a row for each, with the columns that the formula reads."""
        value, pseudo_values = jackknife(groups, formula)
        probability = name in self.probabilities
        if probability and value > 1 - 1e-13:
            value = 1.0
        error, skew = spread(pseudo_values)
        if error < (least := self._least_error(name, value)):
            error, skew = least, 0.0
        found = Statistic(value, error, len(groups), skew, probability, self._unseen(name, probability), self.flaw)
        if found.flaw or self.model.replays_trace:
            return found
        if not (held := [doubt for doubt in self._doubts(name, found, groups, formula, episodes) if doubt]):
            return found
        hidden = sum(part for _, part in held)
        return replace(
            found, flaw=max(held, key=lambda doubt: doubt[1])[0], hidden=hidden if hidden < math.inf else None
        )

    @property
    def _episode_tallies(self) -> list[Tally]:
        return [episode.tally for episode in self.episodes]

    def _share(self, measure: str, part_and_whole: Callable[[Tally], tuple[float, float]]) -> Statistic:
        groups, episodes = (np.array(list(map(part_and_whole, each))) for each in (self.groups, self._episode_tallies))
        return self._with_own_doubts(measure, self.statistic("share", groups, ratio(0, 1), episodes))

    @property
    def _tick(self) -> float:
        """The spacing of the clock's values at the end of a path."""
        return 0.0 if self.model.slotted or self.model.replays_trace else math.ulp(self.warm_up + self.length)
