"""Quantiles with intervals, by the method of Woodruff (1952).

The share of customers beyond a fixed time is a ratio with a valid interval, however correlated the customers of one
replication are. The quantiles at the two ends of that interval bound the quantile. That needs no density, so it also
holds for whole slots and at an atom.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from queuemodel.arrays import Array
from sim.estimation.statistic import FEW_EVENTS, Statistic

BEYOND_THE_BINS = "it lies beyond the longest time that is told apart"
OPEN_ABOVE = (
    "the trace has too few independent stretches to bound so high a quantile. Its interval ends at the longest time "
    "seen, and other traffic may go beyond that"
)
DISTANCES = np.geomspace(0.5, 200, 60)  # standard errors, at which the quantile function is kept


@dataclass(frozen=True)
class Bins:
    """The pooled law of a time: each bin's count, its edges, and the mean of what fell in it."""

    counts: Array
    lower: Array
    middle: Array
    upper: Array
    open_ended: bool


@dataclass(frozen=True, kw_only=True)
class Quantile(Statistic):
    """`share` is that of the customers beyond it. The time passed with chance `chances[k]` lies in `bounds[k]`."""

    share: Statistic
    chances: list[float]
    bounds: list[list[float]]
    ceiling: float

    @property
    def at_edge(self) -> bool:
        return False

    @property
    def warning(self) -> str | None:
        return self.share.warning

    def interval(self, alpha: float) -> tuple[float, float]:
        return self._times_within(*self.share.interval(alpha))

    def cautious_interval(self, alpha: float) -> tuple[float, float]:
        return self._times_within(*self.share.cautious_interval(alpha))

    def _times_within(self, least: float, most: float) -> tuple[float, float]:
        kept = list(zip(self.chances, self.bounds, strict=True))
        low = max((low for chance, (low, _) in kept if chance >= most), default=0.0)
        return low, min((high for chance, (_, high) in kept if chance <= least), default=self.ceiling)


def quantile_of(bins: Bins, level: float, share_beyond: Callable[[int], Statistic], of_a_trace: bool) -> Quantile:
    """`share_beyond(k)` is the share of the times that lie past bin k."""
    beyond = np.append(np.cumsum(bins.counts[:0:-1])[::-1], 0) / bins.counts.sum()

    def bin_passed_with(chance: float) -> int:
        return int(np.searchsorted(-beyond, -chance * (1 + 1e-12)))

    index = bin_passed_with(1 - level)
    share = _share_at(1 - level, [share_beyond(edge) for edge in range(max(index - 1, 0), index + 1)])
    if bins.open_ended and index == len(beyond) - 1:
        share = replace(share, flaw=BEYOND_THE_BINS, hidden=None)
    # Where a run has too few independent stretches to show so rare a time, only Markov's inequality is left. A trace
    # cannot be made longer, and its mean is no surer than its quantile, so it gets the longest time that it shows.
    ceiling = max(2 * float(bins.counts @ bins.middle / bins.counts.sum()) / (1 - level), float(bins.upper[-1]))
    if of_a_trace:
        ceiling = float(bins.middle[np.flatnonzero(bins.counts)[-1]])
        if share.interval(0.05)[0] <= share.unseen and share.flaw != BEYOND_THE_BINS:
            share = replace(share, flaw=OPEN_ABOVE, hidden=None)
    offsets = np.append(-DISTANCES, DISTANCES) * share.error / (level * (1 - level))
    chances = [*expit(logit(1 - level) + offsets).tolist(), *share.interval(0.05)]
    bounds = [
        [float(bins.lower[found]), float(bins.upper[found]) if chance > share.unseen else ceiling]
        for chance, found in zip(chances, map(bin_passed_with, chances), strict=True)
    ]
    quantile = Quantile(
        float(bins.middle[index]),
        0.0,
        share.groups,
        flaw=share.flaw,
        hidden=share.hidden,
        share=share,
        chances=chances,
        bounds=bounds,
        ceiling=ceiling,
    )
    low, high = quantile.interval(0.05)
    return replace(quantile, error=(high - low) / 2 / share.quantile(0.975))


def _share_at(chance: float, edges: list[Statistic]) -> Statistic:
    """That chance, with the error of the nearer edge of its bin, scaled as a binomial's would be."""
    inner = [edge for edge in edges if not edge.at_edge]
    nearest = min(inner, key=lambda edge: abs(logit(edge.value) - logit(chance)), default=edges[-1])
    variance = chance * (1 - chance)
    error = nearest.error * math.sqrt(variance / (nearest.value * (1 - nearest.value))) if inner else 0.0
    if edges[-1].value == 0:  # nothing longer was seen, and so nothing shows how often it comes
        error = max(error, math.sqrt(variance * nearest.unseen))
    far = nearest.warning == FEW_EVENTS and min(nearest.value, 1 - nearest.value) < variance / 10
    return replace(nearest, value=chance, error=error, skew=0.0 if far else nearest.skew)
