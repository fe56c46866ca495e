"""Tests of agreement between values and simulated statistics, under one overall error rate."""

from dataclasses import dataclass, replace

from sim.statistic import FEW_EVENTS, MOST_SKEW, SKEWED, Statistic
from validation.verdicts import Check, Verdict, overall

ERROR_RATE = 0.002  # nominal; skew at such levels makes the true rate somewhat higher
RESOLUTION, VARIANCE_RESOLUTION, BIN_RESOLUTION = 0.1, 0.2, 0.01
ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Pair:
    """A value, known to within `slack`, and the statistic that should equal it.

    They agree only if the interval's half-width is within `resolution`: a wider one would have fitted anything.
    """

    value: float
    statistic: Statistic
    resolution: float
    slack: float = 0.0
    at: str | None = None

    def check(self, name: str, alpha: float) -> Check:
        found = self.statistic
        low, high = found.cautious_interval(alpha)
        slack = self.slack + ROUND_OFF * abs(self.value)
        verdict: Verdict
        if not found.can_judge:
            verdict = "inconclusive"
        elif not low - slack <= self.value <= high + slack:
            verdict = "disagree"
        else:
            both_zero = self.value == 0 == found.value
            verdict = "agree" if both_zero or (high - low) / 2 + self.slack <= self.resolution else "inconclusive"
        reach = max(high - found.value, found.value - low) + found.quantile(0.99) * found.error + self.slack
        warning = None if verdict == "agree" else found.warning
        return Check(
            name,
            self.value,
            found.value,
            low,
            high,
            verdict,
            reach if found.can_judge else None,
            None,
            self.at,
            warning,
        )

    def growth_needed(self, alpha: float) -> float:
        """About how much longer the run must be for a verdict."""
        found = self.statistic
        if self.check("", alpha).verdict != "inconclusive" or found.flaw or self.resolution <= self.slack:
            return 1.0
        if found.at_edge:
            return max(3000 * found.unseen / max(self.resolution * 10, 1e-300), 4)
        half = found.quantile(1 - alpha / 2) * found.error
        growth = (half / max(self.resolution - self.slack, 1e-150)) ** 2
        cure = {FEW_EVENTS: 4.0, SKEWED: (found.skew / MOST_SKEW) ** 2}
        return max(growth, cure.get(found.warning or "", 1.5))

    @property
    def distance(self) -> float:
        scale = self.statistic.error + self.statistic.unseen + self.slack
        return abs(self.value - self.statistic.value) / max(scale, 1e-12)


def metric_pair(name: str, value: float, statistic: Statistic, slack: float = 0.0, at: str | None = None) -> Pair:
    if name.startswith("var_") and abs(value) < 1e-20:  # round-off about a constant
        value = 0.0
    share = VARIANCE_RESOLUTION if name.startswith("var_") else RESOLUTION
    return Pair(value, statistic, share * abs(value), slack, at)


def bin_pair(value: float, statistic: Statistic, at: str, slack: float = 0.0) -> Pair:
    return Pair(value, statistic, max(RESOLUTION * value, BIN_RESOLUTION), slack, at)


Comparisons = dict[str, list[Pair]]


def checks(comparisons: Comparisons, error_rate: float = ERROR_RATE) -> list[Check]:
    """Bonferroni's rule shares the error rate among the checks, and each check's among its parts."""
    results = []
    for name, pairs in comparisons.items():
        parts = [(pair.check(name, error_rate / len(comparisons) / len(pairs)), pair) for pair in pairs]
        verdict = overall(check.verdict for check, _ in parts)
        worst = max((part for part in parts if part[0].verdict == verdict), key=lambda part: part[1].distance)[0]
        reaches = [check.detectable for check, _ in parts if check.detectable is not None]
        results.append(replace(worst, detectable=max(reaches) if len(reaches) == len(parts) else None))
    return results


def growth_needed(comparisons: Comparisons) -> list[float]:
    return [
        max(pair.growth_needed(ERROR_RATE / len(comparisons) / len(pairs)) for pair in pairs)
        for pairs in comparisons.values()
    ]
