"""Pairs each value of a solver with the statistic that measures it.

A distribution is cut into bins, and each bin's share is a ratio with its own interval across replications.
That is valid however correlated the samples are within a replication, which a chi-square test would not be.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import TRANSIENT_METRICS, tail_name
from queuemodel.results import Solution, Transient
from sim.estimation.observations import Observations
from sim.estimation.tally import LONGEST_LIST
from sim.runs.transient import TransientRun
from sim.simulate import named_statistics
from validation.agreement import BIN_RESOLUTION, Comparisons, Pair, bin_pair, checks, metric_pair, negligible_sizes
from validation.verdicts import Check

LARGEST_BIN, SMALLEST_BIN = 0.05, 0.005
MOST_RUNS = 100


@dataclass(frozen=True)
class Values:
    """Numbers by name, with delay tails named as by `tail_name`; lists, with NaN for entries not given.

    `slack[name]` is how far rounding may have moved each, and `unlisted[name]` the mass beyond the end of a list.
    """

    numbers: dict[str, float]
    lists: dict[str, Array] = field(default_factory=dict)
    slack: dict[str, Array] = field(default_factory=dict)
    unlisted: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def of(solution: Solution) -> "Values":
        lists = dict(solution.distributions)
        tail = {tail_name(time): float(value) for time, value in lists.pop("delay_tail", ())}
        slack = {name: np.array(solution.error_bounds.get("delay_tail", 0.0)) for name in tail}
        return Values(
            solution.metrics | tail, lists, slack, {name: solution.error_bounds.get(name, 0.0) for name in lists}
        )


def steady_comparisons(values: Values, observations: Observations) -> Comparisons:
    statistics = named_statistics(observations)
    comparisons = {
        name: [metric_pair(name, value, statistics[name], float(values.slack.get(name, 0)))]
        for name, value in values.numbers.items()
        if name in statistics
    }
    for name, law in values.lists.items():
        if name in observations.joint and (pairs := _bin_pairs(law, values.slack.get(name), observations, name)):
            comparisons[name] = pairs
    return comparisons


def negligible_in(observations: Observations) -> dict[str, float]:
    return negligible_sizes({name: found.value for name, found in observations.metrics.items()})


def steady_checks(values: Values, observations: Observations) -> list[Check]:
    return checks(steady_comparisons(values, observations), negligible_in(observations))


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
    pairs = []
    for (entries, whole), seen in zip(bins, observations.shares(name, [entries for entries, _ in bins]), strict=True):
        allowed = 1e-12 + (0.0 if slack is None else float(slack[entries].sum()))
        pairs.append(bin_pair(float(law[entries].sum()), seen, bin_name(entries[0], entries[-1] + 1), allowed, whole))
    return pairs


def transient_comparisons(exact: Transient, run: TransientRun) -> Comparisons:
    """A slot's value is resolved against the largest over the slots, since a measure may fade to nothing."""
    comparisons: Comparisons = {}
    for name in TRANSIENT_METRICS:
        values = exact.metrics[name]
        largest = float(np.nan_to_num(values, posinf=0).max())
        for slot, (value, statistic) in enumerate(zip(values, run.statistics(name), strict=True), 1):
            if statistic and math.isfinite(value):
                pair = metric_pair(name, float(value), statistic, at=f"slot {slot}")
                resolution = metric_pair(name, largest, statistic).resolution * 2
                comparisons.setdefault(f"transient.{name}", []).append(
                    Pair(pair.value, statistic, max(resolution, BIN_RESOLUTION), at=pair.at)
                )
    return comparisons
