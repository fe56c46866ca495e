"""Pairs each value of a solver with the statistic that measures it.

A distribution is cut into bins, and each bin's share is a ratio with its own interval across replications.
That is valid however correlated the samples are within a replication, which a chi-square test would not be.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import AT_TIMES, PAIRS, QUANTILES, measure_of
from queuemodel.results import Solution, Transient
from sim.estimation.observations import Observations
from sim.runs.transient import TransientRun
from sim.tally import LONGEST_LIST
from validation.agreement import BIN_RESOLUTION, Comparisons, Leniency, Pair, bin_pair, checks, metric_pair
from validation.verdicts import Check

LARGEST_BIN, SMALLEST_BIN = 0.05, 0.005
MOST_RUNS = 100


@dataclass(frozen=True)
class Values:
    """Numbers by name, as `entry_name` has those of tails and quantiles; lists, with NaN for entries not given.

    `slack[name]` is how far rounding may have moved each, and `unlisted[name]` the mass beyond the end of a list.
    """

    numbers: dict[str, float]
    lists: dict[str, Array] = field(default_factory=dict)
    slack: dict[str, Array] = field(default_factory=dict)
    unlisted: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def of(solution: Solution, also: Iterable[str] = ()) -> "Values":
        """`also` may name lists of one phase, which are otherwise left out."""
        numbers, bounds = solution.numbers, solution.error_bounds
        lists = {name: law for name, law in solution.distributions.items() if name not in PAIRS}
        for name in also:
            law, phase = law_and_phase(name)
            if phase is not None and law in solution.joint and phase < solution.joint[law].shape[1]:
                lists[name] = solution.joint[law][:, phase]
        slack = {name: np.array(bounds.get(measure_of(name), 0.0)) for name in numbers}
        return Values(numbers, lists, slack, {name: bounds.get(law_and_phase(name)[0], 0.0) for name in lists})

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*map(measure_of, self.numbers), *(law_and_phase(name)[0] for name in self.lists)]))

    @property
    def by_phase(self) -> bool:
        return any(law_and_phase(name)[1] is not None for name in self.lists)

    def arguments(self, *pairs: str) -> tuple[float, ...]:
        """The times of these tails, or the levels of these quantiles."""
        names = [name for name in self.numbers if measure_of(name) in pairs]
        return tuple(dict.fromkeys(float(name.partition("[")[2][:-1]) for name in names))

    def asked(self) -> dict[str, Any]:
        """The options of `solve` or `simulate` that give just these."""
        return {"measures": self.measures, "tail": self.arguments(*AT_TIMES), "quantiles": self.arguments(*QUANTILES)}


def phase_name(law: str, phase: int | None) -> str:
    return law if phase is None else f"{law}, phase {phase}"


def law_and_phase(name: str) -> tuple[str, int | None]:
    law, _, phase = name.partition(", phase ")
    return law, int(phase) if phase else None


def steady_comparisons(values: Values, observations: Observations) -> Comparisons:
    statistics, comparisons = observations.numbers, dict[str, list[Pair]]()
    for name in [name for name in values.numbers if name in statistics]:
        pair = metric_pair(name, values.numbers[name], statistics[name], float(values.slack.get(name, 0)))
        if observations.model.slotted and measure_of(name) in QUANTILES:  # two neighbours are the best that can be had
            pair = replace(pair, resolution=max(pair.resolution, 0.5))
        comparisons[name] = [pair]
    for name, law in values.lists.items():
        base, phase = law_and_phase(name)
        seen = base in observations.joint and (phase is None or observations.options.watch.by_phase)
        # A nearby convention may have fewer phases than the model of the claims.
        seen = seen and (phase or 0) < observations.joint[base].shape[1]
        if seen and (pairs := _bin_pairs(law, values.slack.get(name), observations, name)):
            comparisons[name] = pairs
    return comparisons


def leniency_in(observations: Observations) -> Leniency:
    estimates = {name: found.value for name, found in observations.metrics.items()}
    return Leniency.of(estimates, observations.options.measures)


def steady_checks(values: Values, observations: Observations) -> list[Check]:
    return checks(steady_comparisons(values, observations), leniency_in(observations))


def bin_edges(law: Array) -> list[int]:
    """Bins of about 5% each, and finer ones in the tail."""
    reached, edges = np.append(0, np.cumsum(law)), [0]
    while edges[-1] < len(law):
        left = reached[-1] - reached[edges[-1]]
        wanted = max(min(LARGEST_BIN, left / 2), SMALLEST_BIN)
        edge = min(max(int(np.searchsorted(reached, reached[edges[-1]] + wanted)), edges[-1] + 1), len(law))
        edges.append(edge if reached[-1] - reached[edge] >= SMALLEST_BIN else len(law))
    return edges


def bin_name(first: int, stop: int) -> str:
    return str(first) if stop == first + 1 else f"{first}..{stop - 1}"


def _bin_pairs(law: Array, slack: Array | None, observations: Observations, name: str) -> list[Pair]:
    """Each run of consecutive entries is binned by itself, so that a lone far entry is not lost in a sum."""
    given = np.flatnonzero(np.isfinite(law[: LONGEST_LIST - 1]))
    runs = np.split(given, np.flatnonzero(np.diff(given) > 1) + 1)
    bins = []
    for run in runs if len(runs) <= MOST_RUNS else [given]:
        masses = np.clip(law[run], 0, 1)
        bins += [(run[first:stop], min(2 * float(masses.sum()), 1.0)) for first, stop in pairwise(bin_edges(masses))]
    pairs, (base, phase) = [], law_and_phase(name)
    shares = observations.shares(base, [entries for entries, _ in bins], phase)
    for (entries, whole), seen in zip(bins, shares, strict=True):
        allowed = 1e-12 + (0.0 if slack is None else float(slack[entries].sum()))
        pairs.append(bin_pair(float(law[entries].sum()), seen, bin_name(entries[0], entries[-1] + 1), allowed, whole))
    return pairs


def transient_comparisons(exact: Transient, run: TransientRun) -> Comparisons:
    """Each value is resolved against the largest over the slots or times, since a measure may fade to nothing."""
    comparisons: Comparisons = {}
    axis, moments = exact.axis
    for name in run.metrics:
        values = exact.metrics[name]
        largest = float(np.nan_to_num(values, posinf=0).max())
        for moment, value, statistic in zip(moments, values, run.statistics(name), strict=True):
            if statistic and math.isfinite(value):
                pair = metric_pair(name, float(value), statistic, at=f"{axis} {moment:g}")
                resolution = metric_pair(name, largest, statistic).resolution * 2
                comparisons.setdefault(f"transient.{name}", []).append(
                    Pair(pair.value, statistic, max(resolution, BIN_RESOLUTION), at=pair.at)
                )
    return comparisons
