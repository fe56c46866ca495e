"""The statistics of a queue: its formulas, its scales, and the reasons to doubt each measure."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

from queuemodel.arrays import Array
from queuemodel.measures import LOSSES, MODE_SHARES, NOBODY_SERVED, PRINCIPAL, SERVICE_LEVEL, TIMES
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from sim.estimation.observations import Doubt, Observations, Share
from sim.estimation.regime_effects import BRIEF, regime_flaw
from sim.estimation.relaxation import level_relaxation, observed_relaxation
from sim.estimation.statistic import WIDEST_RELATIVE_ERROR, Formula, Statistic, jackknife, spread
from sim.queue.estimation.drawn_laws import DrawnLaws
from sim.queue.estimation.formulas import LENGTH, LENGTH_SQUARED, longer_than, metric_formulas, started_in_time, sums_of
from sim.queue.estimation.heavy_tails import growth_power
from sim.queue.estimation.in_step import IN_STEP, servers_stay_in_step
from sim.queue.estimation.time_scales import longest_stay, model_relaxation
from sim.queue.options import QueueOptions
from sim.queue.tally import Sum
from sim.tally import LONGEST_LIST, Tally

FEW_BUSY_PERIODS = "the system is too seldom empty"
LEAST_BUSY_PERIODS = 300
FEW_SERVED = "too few customers are served"
OF_THE_SERVED = {form.format(time) for time in TIMES for form in ("{}", "mean_{}", "var_{}", "{}_tail")}
OF_THE_SERVED |= {"wait_probability", "at_departure", "waiting_at_start", "bulk_size", "mean_bulk_size"}
# The measure whose scale and doubts each of these has.
LIKE = {"mean_waiting": "mean_in_system", "mean_before_arrivals": "mean_in_system", "wait_probability": "share"}
LIKE |= dict.fromkeys(LOSSES, "loss_probability") | dict.fromkeys(("mean_bulk_size", "mean_busy_period"), "throughput")
LIKE |= dict.fromkeys(("abandonment_probability", *MODE_SHARES), "share")


def _doubted(found: Statistic, flaw: str) -> Statistic:
    return replace(found, flaw=found.flaw or flaw, hidden=None)


@dataclass(frozen=True, eq=False)
class QueueObservations(Observations):
    model: Queue
    options: QueueOptions
    probabilities = ("share", "loss_probability", "utilization")

    def with_flaw(self, flaw: str) -> Self:
        """A rare loss shares it, since its paths start as those of the groups do."""
        loss = {name: replace(self.apart[name], flaw=flaw, hidden=None) for name in self.apart.keys() & LOSSES}
        return replace(self, known_flaw=flaw, apart={**self.apart, **loss})

    def sums_of(self, tallies: list[Tally]) -> Array:
        return sums_of(tallies)

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        return metric_formulas(self.model, self.total, set(self.groups[0].counts))

    @property
    def shares_at_times(self) -> dict[str, Share]:
        shares: dict[str, Share] = {f"{name}_tail": partial(longer_than, kind) for kind, name in enumerate(self.delays)}
        if self.total[[Sum.DEPARTED, Sum.LOST, Sum.ABANDONED]].any():
            shares[SERVICE_LEVEL] = started_in_time
        return shares

    @property
    def delays(self) -> tuple[str, ...]:
        return TIMES if self.total[Sum.DEPARTED] else ()

    @property
    def customers(self) -> int:
        return int(self.total[Sum.OFFERED])

    @property
    def services(self) -> float:
        return float(self.total[Sum.DEPARTED] / self.model.bulk.size.moment(1))

    @cached_property
    def relaxation(self) -> float:
        lengths = self.sums[:, [Sum.TIME, LENGTH, LENGTH_SQUARED]]
        seen = max(observed_relaxation(lengths), level_relaxation(self.counts("in_system").sum(axis=2)))
        return max(model_relaxation(self.model) * (not self.model.replays_trace), seen)

    @property
    def relaxation_in_words(self) -> str:
        queue, words = self.model, super().relaxation_in_words
        if queue.interruptions and queue.interruptions.relaxation_time > self.relaxation / 2:
            return f"{words}, as slow outages make it"
        return words + ", as slow phases of the arrivals make it" * (
            queue.arrivals.relaxation_time > self.relaxation / 2
        )

    @cached_property
    def flaw(self) -> str | None:
        at_rest = self.model.arrivals.arrival_rate == 0 and self.warm_up >= self.start_up
        return self.known_flaw if at_rest else super().flaw

    def gains_from_replications(self, name: str) -> bool:
        with_a_rare_loss = name in LOSSES and "loss_probability" in self.apart
        hopeless = name == "mean_busy_period" and self.metrics[name].flaw
        return super().gains_from_replications(name) and not (with_a_rare_loss or hopeless)

    def gains_from_warm_up(self, name: str) -> bool:
        return name in (*PRINCIPAL, *MODE_SHARES) and not (self._in_step and self.metrics[name].flaw == IN_STEP)

    @property
    def notes(self) -> list[str]:
        queue, options, notes = self.model, self.options, []
        if not self.total[Sum.DEPARTED]:
            notes.append(NOBODY_SERVED)
        elif "mean_busy_period" in options.measures and "mean_busy_period" not in self.metrics:
            notes.append("mean_busy_period is absent: the system was never empty.")
        if "mean_time_to_first_loss" in options.wanted and "mean_time_to_first_loss" not in self.apart:
            notes.append("mean_time_to_first_loss is absent: no path met a loss within the budget.")
        notes += super().notes
        recorded = len(queue.service.times) if isinstance(queue.service, ServiceTrace) else 0
        if 0 < recorded < self.services and queue.times_by_row is None:
            notes.append(f"The {recorded:,} service times are used again once they run out.")
        if options.rules and not queue.has_steady_state and not queue.replays_trace:
            notes.append(
                f"Without your rules the load is {queue.load:.3g}: there is a steady state only if they make one."
            )
        notes += [
            f"The last entry of {name} holds everything from there on."
            for name in ("delay", "wait", "work")
            if len(self.joint.get(name, ())) >= LONGEST_LIST
        ]
        if "loss_probability" in self.apart:
            notes.append("loss_probability is estimated by splitting and importance sampling, apart from the rest.")
        return notes

    def statistic(self, name: str, groups: Array, formula: Formula, episodes: Array | None = None) -> Statistic:
        name = LIKE.get(name, name)
        if name == "loss_probability" and not self.model.can_lose and not self.options.rules.admission:
            return Statistic(0.0, 0.0, len(groups), probability=True)
        return super().statistic(name, groups, formula, episodes)

    def _doubts(
        self, name: str, found: Statistic, groups: Array, formula: Formula, episodes: Array | None
    ) -> list[Doubt]:
        doubts = [*self._tails.doubts(name, found.value), self._doubt_about_step(name)]
        if episodes is not None and self.episodes:
            scale, power = found.unseen if found.at_edge else found.error, growth_power(self.model, name)
            total = groups.sum(axis=0)
            doubts.append(regime_flaw(self.episodes, episodes, total, formula, power, scale, float(self.time)))
        return doubts

    def _with_own_doubts(self, measure: str, found: Statistic) -> Statistic:
        if measure in OF_THE_SERVED:
            return self._of_the_served(found)
        if measure in LOSSES[1:] and self.model.can_lose and self._in_step:
            return _doubted(found, IN_STEP)  # their offsets decide whose batch is cut, if not how many are lost
        return self._doubted_if_seldom_empty(found) if measure == "mean_busy_period" else found

    def _without_probes(self, share: Statistic) -> Statistic:
        flaw = self.metrics["mean_in_system"].flaw
        return replace(share, flaw=flaw, hidden=None) if flaw else share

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
        if not (self.model.patience or self.model.drops or self.options.rules) or not self.total[Sum.DEPARTED]:
            return 0.0
        value, pseudo_values = jackknife(self.sums, self.formulas["throughput"])
        return spread(pseudo_values)[0] / value

    @cached_property
    def _tails(self) -> DrawnLaws:
        return DrawnLaws(self.model, self._pooled, self.services, own_service=self.options.rules.service is not None)

    def _doubt_about_step(self, name: str) -> Doubt:
        all_the_rest = name == "loss_probability" and not self.model.patience  # of those who are not served
        unaffected = all_the_rest or name in ("arrival_rate", "throughput", "utilization")
        return (IN_STEP, math.inf) if self._in_step and not unaffected else None

    @cached_property
    def _in_step(self) -> bool:
        return servers_stay_in_step(self.model, self.joint["in_system"].sum(axis=1), self.length)

    @cached_property
    def resolution(self) -> float:
        """Where a path ends is worth one event, even if all paths are alike."""
        paths = max(self.time / self.length, 1)
        events = min(self.total[Sum.BATCHES], self.services / self.model.servers or math.inf) / paths
        return float(1 / max(events, 1) / (1 if len(self.groups) < 4 else 2))

    def _least_error(self, name: str, value: float) -> float:
        resolution = self.resolution
        if name.endswith(("delay", "wait")) or name == "utilization":
            resolution += self._tick / self.model.service_law.moment(1) / 2
        return float(resolution * (min(value, 1 - value) if name in ("share", "loss_probability") else value))

    @cached_property
    def _longest_brief_episode(self) -> float:
        """One that is over in a few arrivals may delay nobody in its probes, and yet somebody in the long run."""
        time, batches = self.time, self.model.arrivals.batch_rate
        met = [(episode.duration * batches, episode.rate * time) for episode in self.episodes]
        return max((arrivals / batches for arrivals, count in met if 1e-3 / count < arrivals < BRIEF), default=0.0)

    def _unseen(self, name: str, probability: bool) -> float:
        """An event that no independent stretch showed could still fill one of them."""
        queue, time = self.model, self.time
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
