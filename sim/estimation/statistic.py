"""One estimate from independent groups, with its jackknife error and its intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, stdtrit

from queuemodel.arrays import Array
from queuemodel.results import Estimate

FEW_EVENTS = "it rests on few events"
SKEWED = "a few replications dominate it"
NO_EVENTS = "nothing of the kind was seen, so the interval is an upper bound"
WIDEST_RELATIVE_ERROR = 0.1
MOST_SKEW = 0.36  # of the estimate; for 32 replications, 2 in each

Formula = Callable[[Array], Array]  # of the columns of a run's sums


@dataclass(frozen=True)
class Statistic:
    """A measure that is never negative. `unseen` is how large it could be per event that the run did not see."""

    value: float
    error: float
    groups: int
    skew: float = 0.0
    probability: bool = False
    unseen: float = 0.0
    flaw: str | None = None  # of the run or the model, which casts doubt on the interval
    hidden: float | None = None  # at most how far the flaw can move the value, where that is known

    @property
    def can_judge(self) -> bool:
        return self.flaw is None or self.hidden is not None

    @property
    def at_edge(self) -> bool:
        return self.value == 0 or (self.probability and self.value == 1)

    @property
    def relative_error(self) -> float:
        """Relative to the distance from the nearer end of the range."""
        room = min(self.value, 1 - self.value) if self.probability else self.value
        return self.error / room if room else 0.0

    @property
    def warning(self) -> str | None:
        if self.flaw or self.at_edge:
            return self.flaw or (NO_EVENTS if self.unseen and self.value == 0 else None)
        if self.relative_error > WIDEST_RELATIVE_ERROR:
            return FEW_EVENTS
        return SKEWED if abs(self.skew) > MOST_SKEW else None

    def quantile(self, level: float) -> float:
        return float(stdtrit(self.groups - 1, level))

    def interval(self, alpha: float) -> tuple[float, float]:
        """Student's interval on the log or logit scale, which follows the skew of a small positive measure."""
        if self.at_edge:
            bound = -math.log(alpha / 2) * self.unseen
            return (max(1 - bound, 0.0), 1.0) if self.value else (0.0, min(bound, 1.0) if self.probability else bound)
        half = self.quantile(1 - alpha / 2) * self.error / self.value
        if not self.probability:
            return self.value * math.exp(-min(half, 50)), self.value * math.exp(min(half, 50))
        low, high = expit(logit(self.value) + np.array([-half, half]) / (1 - self.value))
        low = max(low, self.value * (1 - 4 * half)) if self.value > 0.5 else low  # near 1 the logit overshoots
        return min(float(low), self.value), max(float(high), self.value)

    def cautious_interval(self, alpha: float) -> tuple[float, float]:
        """Widened to make up for a warning about the data, so that a verdict can rest on it."""
        if self.flaw and self.hidden is not None:
            low, high = replace(self, flaw=None, error=self.error * 1.5).cautious_interval(alpha)
            return max(low - self.hidden, 0.0), min(high + self.hidden, 1.0 if self.probability else math.inf)
        if self.warning == SKEWED:
            return replace(self, error=2 * self.error).interval(alpha)
        low, high = self.interval(alpha)
        if self.warning != FEW_EVENTS:
            return low, high
        # Toward the edge, Markov's inequality; away from it, what may have gone unseen.
        unseen = -math.log(alpha / 2) * self.unseen
        if self.probability and self.value > 0.5:
            return max(low - unseen, 0.0), max(high, 1 - (1 - self.value) * alpha / 2)
        return min(low, self.value * alpha / 2), min(high + unseen, 1.0) if self.probability else high + unseen

    def estimate(self) -> Estimate:
        return Estimate(self.value, *self.interval(0.05), self.warning)


def ratio(numerator: int, denominator: int, scale: float = 1.0) -> Formula:
    return lambda sums: scale * sums[numerator] / sums[denominator]


def variance(first: int, second: int, weight: int) -> Formula:
    def of(sums: Array) -> Array:
        square = sums[second] / sums[weight]
        difference = square - (sums[first] / sums[weight]) ** 2
        return np.where(difference < 1e-10 * square, 0.0, difference)  # a constant, but for round-off

    return of


def jackknife(groups: Array, function: Formula) -> tuple[float, Array]:
    """The function of the column sums, and its pseudo-values: what each group adds, to first order (Tukey, 1958).

    `groups` is [n, columns]. With f(-i) the value without group i, they are f + (n - 1) (mean of f(-j) - f(-i)). A
    ratio or a variance is thus estimated from the totals, never as a mean of ratios.
    """
    total = groups.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        value, without = float(function(total)), function((total - groups).T)
    without = np.where(np.isfinite(without), without, 0.0)
    return value, value + (len(groups) - 1) * (without.mean() - without)


def spread(pseudo_values: Array) -> tuple[float, float]:
    """The standard error of their mean, and the skewness of that mean."""
    centred = pseudo_values - pseudo_values.mean()
    if not (scale := float(abs(centred).max())) > 1e-13 * abs(pseudo_values).max():
        return 0.0, 0.0
    variance = float(np.mean((centred / scale) ** 2))
    third_moment, count = float(np.mean((centred / scale) ** 3)), len(centred)
    return scale * math.sqrt(variance / (count - 1)), third_moment / math.sqrt(count * variance**3)
