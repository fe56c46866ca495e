"""The tallies of independent replications, and the statistics of every measure."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from queuemodel.arrays import Array, Integers, padded_rows
from queuemodel.measures import LOSSES, MODE_SHARES, SERVICE_LEVEL, TIMES, in_order
from queuemodel.queue import Queue
from sim.estimation.drawn_laws import DrawnLaws
from sim.estimation.formulas import (
    LENGTH,
    LENGTH_SQUARED,
    Formula,
    longer_than,
    metric_formulas,
    ratio,
    started_in_time,
    sums_of,
)
from sim.estimation.histogram import BINS, COUNT, upper_edges
from sim.estimation.in_step import IN_STEP, servers_stay_in_step
from sim.estimation.quantiles import Bins, quantile_of
from sim.estimation.regime_effects import BRIEF, Episode, growth_power, regime_flaw
from sim.estimation.statistic import WIDEST_RELATIVE_ERROR, Statistic, jackknife, spread
from sim.estimation.tally import LONGEST_LIST, Sum, Tally
from sim.estimation.time_scales import (
    level_relaxation,
    longest_stay,
    model_relaxation,
    observed_relaxation,
    start_up_time,
)
from sim.options import Options

SHORT = "the run is short beside the queue's relaxation time"
COLD = "the warm-up is short beside the queue's relaxation time"
UNSETTLED = "from its initial state the queue takes longer than a replication to reach its steady state"
COARSE = "a replication is so long that its clock no longer resolves a service time"
LEAST_RELAXATIONS = 500
COARSEST_TICK = 1e-3  # of a mean service time
FEW_BUSY_PERIODS = "the system is too seldom empty"
LEAST_BUSY_PERIODS = 300
FEW_SERVED = "too few customers are served"
OF_THE_SERVED = {form.format(time) for time in TIMES for form in ("{}", "mean_{}", "var_{}")}
OF_THE_SERVED |= {"wait_probability", "at_departure", "waiting_at_start", "bulk_size", "mean_bulk_size"}
# The measure whose scale and doubts each of these has.
LIKE = {"mean_waiting": "mean_in_system", "mean_before_arrivals": "mean_in_system", "wait_probability": "share"}
LIKE |= dict.fromkeys(LOSSES, "loss_probability") | dict.fromkeys(("mean_bulk_size", "mean_busy_period"), "throughput")
LIKE |= dict.fromkeys(("abandonment_probability", *MODE_SHARES), "share")


def _doubted(found: Statistic, flaw: str) -> Statistic:
    return replace(found, flaw=found.flaw or flaw, hidden=None)


@dataclass(frozen=True, eq=False)
class Observations:
    """Each group is a replication, several pooled, or a stretch of a single path. `length` is that of one path."""

    queue: Queue
    options: Options
    groups: list[Tally]
    length: float
    warm_up: float
    rare_loss: Statistic | None = None  # estimated apart, and then reported in place of the groups' own
    episodes: list[Episode] = field(default_factory=list)  # of regimes that the groups may have missed
    known_flaw: str | None = None  # one that the groups do not show
    first_loss: Statistic | None = None  # from paths of its own

    def with_flaw(self, flaw: str) -> "Observations":
        loss = self.rare_loss and replace(self.rare_loss, flaw=flaw, hidden=None)
        return replace(self, known_flaw=flaw, rare_loss=loss)

    @cached_property
    def sums(self) -> Array:
        return sums_of(self.groups)

    @cached_property
    def total(self) -> Array:
        return self.sums.sum(axis=0)

    @cached_property
    def relaxation(self) -> float:
        lengths = self.sums[:, [Sum.TIME, LENGTH, LENGTH_SQUARED]]
        seen = max(observed_relaxation(lengths), level_relaxation(self.counts("in_system").sum(axis=2)))
        return max(model_relaxation(self.queue) * (not self.queue.replays_trace), seen)

    @property
    def services(self) -> float:
        return float(self.total[Sum.DEPARTED] / self.queue.bulk.size.moment(1))

    @cached_property
    def flaw(self) -> str | None:
        """What casts doubt on every interval of this run."""
        queue, time, start_up = self.queue, self.total[Sum.TIME], start_up_time(self.queue)
        if queue.arrivals.arrival_rate == 0 and self.warm_up >= start_up:
            return self.known_flaw
        if time < LEAST_RELAXATIONS * self.relaxation:
            return SHORT
        if self._tick > COARSEST_TICK * queue.service_law.moment(1):
            return COARSE
        if self.known_flaw or queue.replays_trace:
            return self.known_flaw
        # The bias that is left from the start, in standard errors.
        settled = (self.warm_up - start_up) / self.relaxation
        bias = math.exp(-max(settled, 0)) * math.sqrt(time * self.relaxation / 2) / self.length
        return COLD if settled < -3 or bias > 0.25 else None

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return metric_formulas(self.queue, self.total, set(self.groups[0].counts))

    @cached_property
    def metrics(self) -> dict[str, Statistic]:
        episodes, found = sums_of(self._episode_tallies), dict[str, Statistic]()
        for name, formula in self.formulas.items():
            found[name] = self.statistic(LIKE.get(name, name), self.sums, formula, episodes)
        found |= {name: self._of_the_served(found[name]) for name in found.keys() & OF_THE_SERVED}
        if self.queue.can_lose and self._in_step:  # their offsets decide whose batch is cut, if not how many are lost
            found |= {name: _doubted(found[name], IN_STEP) for name in found.keys() & LOSSES[1:]}
        if "mean_busy_period" in found:
            found["mean_busy_period"] = self._doubted_if_seldom_empty(found["mean_busy_period"])
        apart = {"loss_probability": self.rare_loss, "mean_time_to_first_loss": self.first_loss}
        return in_order(found | {name: statistic for name, statistic in apart.items() if statistic})

    def _doubted_if_seldom_empty(self, busy_period: Statistic) -> Statistic:
        """What is rare sits in its denominator, so no widening makes up for what went unseen."""
        if self.total[Sum.BUSY_PERIODS] < LEAST_BUSY_PERIODS or busy_period.warning:
            return _doubted(busy_period, FEW_BUSY_PERIODS)
        return busy_period

    def _of_the_served(self, found: Statistic) -> Statistic:
        """Where nearly all abandon or are dropped, the rest are served in a few spells, which the batches do not tell.

        With n spells the throughput has a relative error of about 1 / sqrt(n).
        """
        if self._error_of_the_throughput > WIDEST_RELATIVE_ERROR:
            return _doubted(found, FEW_SERVED)
        return (
            replace(found, unseen=max(found.unseen, self._error_of_the_throughput**2)) if found.probability else found
        )

    @cached_property
    def _error_of_the_throughput(self) -> float:
        if not (self.queue.patience or self.queue.drops or self.options.rules) or not self.total[Sum.DEPARTED]:
            return 0.0
        value, pseudo_values = jackknife(self.sums, self.formulas["throughput"])
        return spread(pseudo_values)[0] / value

    @cached_property
    def pairs(self) -> dict[str, dict[float, Statistic]]:
        """The tails and the service level by their times, and the quantiles by their levels."""
        found: dict[str, dict[float, Statistic]] = {}
        for kind, name in enumerate(TIMES if self.total[Sum.DEPARTED] else ()):
            found[f"{name}_tail"] = {
                time: self._of_the_served(self._share(partial(longer_than, kind, index)))
                for index, time in enumerate(self.options.watch.tail)
            }
            found[f"{name}_quantiles"] = {level: self._quantile(name, level) for level in self.options.quantiles}
        if self.total[[Sum.DEPARTED, Sum.LOST, Sum.ABANDONED]].any():
            found[SERVICE_LEVEL] = {
                time: self._share(partial(started_in_time, index)) for index, time in enumerate(self.options.watch.tail)
            }
        return {name: pairs for name, pairs in in_order(found).items() if pairs}

    def _quantile(self, name: str, level: float) -> Statistic:
        def counts(tally: Tally) -> Array:
            return tally.counts[name][:, 0] if self.queue.slotted else tally.histograms[name][:, COUNT]

        def share_beyond(edge: int) -> Statistic:
            share = self._share(lambda tally: (counts(tally)[edge + 1 :].sum(), tally.sums[Sum.DEPARTED]))
            return self._of_the_served(share)

        return quantile_of(self._bins(name), level, share_beyond, self.queue.replays_trace)

    def quantile_pseudo_values(self, name: str, level: float, pooled: Callable[[Array], Array]) -> Array:
        """In continuous time: those of the share beyond it, over the density that its interval shows.

        `pooled` adds up the rows of a table with one for each group.
        """
        found = self.pairs[f"{name}_quantiles"][level]
        edge = int(np.searchsorted(self._bins(name).upper, found.value))
        beyond = [(each.histograms[name][edge + 1 :, COUNT].sum(), each.sums[Sum.DEPARTED]) for each in self.groups]
        shares, (low, high) = jackknife(pooled(np.array(beyond)), ratio(0, 1))[1], found.interval(0.05)
        error = max(high - found.value, found.value - low) / found.quantile(0.975)
        return found.value + (shares - shares.mean()) * error / (spread(shares)[0] or math.inf)

    def _bins(self, name: str) -> Bins:
        if self.queue.slotted:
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
        found = list(map(self._of_the_served, found)) if name in OF_THE_SERVED else found
        if not probed and (flaw := self.metrics["mean_in_system"].flaw):
            return [replace(share, flaw=flaw, hidden=None) for share in found]
        return found

    def statistic(self, name: str, groups: Array, formula: Formula, episodes: Array | None = None) -> Statistic:
        """`groups` and `episodes` have a row for each, with the columns that the formula reads."""
        value, pseudo_values = jackknife(groups, formula)
        probability = name in ("share", "loss_probability", "utilization")
        if probability and value > 1 - 1e-13:
            value = 1.0
        error, skew = spread(pseudo_values)
        if name == "loss_probability" and not self.queue.can_lose and not self.options.rules.admission:
            return Statistic(0.0, 0.0, len(groups), probability=True)
        if error < (least := self._least_error(name, value)):
            error, skew = least, 0.0
        found = Statistic(value, error, len(groups), skew, probability, self._unseen(name, probability), self.flaw)
        if found.flaw or self.queue.replays_trace:
            return found
        doubts = [*self._tails.doubts(name, value), self._doubt_about_step(name)]
        if episodes is not None and self.episodes:
            scale, power = found.unseen if found.at_edge else error, growth_power(self.queue, name)
            time = float(self.total[Sum.TIME])
            doubts.append(regime_flaw(self.episodes, episodes, groups.sum(axis=0), formula, power, scale, time))
        if not (held := [doubt for doubt in doubts if doubt]):
            return found
        hidden = sum(part for _, part in held)
        return replace(
            found, flaw=max(held, key=lambda doubt: doubt[1])[0], hidden=hidden if hidden < math.inf else None
        )

    @property
    def _episode_tallies(self) -> list[Tally]:
        return [episode.tally for episode in self.episodes]

    def _share(self, part_and_whole: Callable[..., tuple[float, float]]) -> Statistic:
        groups, episodes = (np.array(list(map(part_and_whole, each))) for each in (self.groups, self._episode_tallies))
        return self.statistic("share", groups, ratio(0, 1), episodes)

    @cached_property
    def _tails(self) -> DrawnLaws:
        return DrawnLaws(self.queue, self._pooled, self.services, own_service=self.options.rules.service is not None)

    def _doubt_about_step(self, name: str) -> tuple[str, float] | None:
        all_the_rest = name == "loss_probability" and not self.queue.patience  # of those who are not served
        unaffected = all_the_rest or name in ("arrival_rate", "throughput", "utilization")
        return (IN_STEP, math.inf) if self._in_step and not unaffected else None

    @cached_property
    def _in_step(self) -> bool:
        return servers_stay_in_step(self.queue, self.joint["in_system"].sum(axis=1), self.length)

    @property
    def _tick(self) -> float:
        """The spacing of the clock's values at the end of a path."""
        return 0.0 if self.queue.slotted or self.queue.replays_trace else math.ulp(self.warm_up + self.length)

    @cached_property
    def resolution(self) -> float:
        """The least relative error. Where a path ends is worth one event, even if all paths are alike."""
        paths = max(self.total[Sum.TIME] / self.length, 1)
        events = min(self.total[Sum.BATCHES], self.services / self.queue.servers or math.inf) / paths
        return float(1 / max(events, 1) / (1 if len(self.groups) < 4 else 2))

    def _least_error(self, name: str, value: float) -> float:
        resolution = self.resolution
        if name.endswith(("delay", "wait")) or name == "utilization":
            resolution += self._tick / self.queue.service_law.moment(1) / 2
        return float(resolution * (min(value, 1 - value) if name in ("share", "loss_probability") else value))

    @cached_property
    def _longest_brief_episode(self) -> float:
        """One that is over in a few arrivals may delay nobody in its probes, and yet somebody in the long run."""
        time, batches = self.total[Sum.TIME], self.queue.arrivals.batch_rate
        met = [(episode.duration * batches, episode.rate * time) for episode in self.episodes]
        return max((arrivals / batches for arrivals, count in met if 1e-3 / count < arrivals < BRIEF), default=0.0)

    def _unseen(self, name: str, probability: bool) -> float:
        """An event that no independent stretch showed could still fill one of them."""
        queue, time = self.queue, self.total[Sum.TIME]
        if queue.arrivals.arrival_rate == 0:
            return 0.0
        batch = queue.arrivals.arrival_rate / queue.arrivals.batch_rate
        if name in ("arrival_rate", "throughput"):
            return float(batch / time)
        share = 1 / max(min(self.total[Sum.BATCHES], time / (2 * self.relaxation or 1e-300)), 1)
        services = max(batch / queue.servers, 1) * queue.service_law.moment(1)
        stay = max(services, min(self.relaxation, longest_stay(queue)), self._longest_brief_episode)
        scale = batch if name.endswith("in_system") else stay
        return float(share if probability else share * scale ** (1 + name.startswith("var_")))
