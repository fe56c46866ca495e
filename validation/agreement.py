"""Tests of agreement between values and simulated statistics, under one overall error rate."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from queuemodel.measures import MEASURES, PRINCIPAL, measure_of
from sim.estimation.statistic import FEW_EVENTS, MOST_SKEW, SKEWED, Statistic
from validation.verdicts import Check, Verdict

ERROR_RATE = 0.002  # nominal; skew at such levels makes the true rate somewhat higher
RESOLUTION, VARIANCE_RESOLUTION, BIN_RESOLUTION = 0.1, 0.2, 0.01
ROUND_OFF, UNDERFLOW = 1e-9, 1e-250  # relative, and absolute
WORST_LAST = ("agree", "unconfirmed", "inconclusive", "disagree")
NEGLIGIBLE = 1e-3  # of a measure's own scale
SECONDARY_SHARE = 0.1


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

    def check(self, name: str, alpha: float, negligible: float = 0.0) -> Check:
        """A value that cannot be resolved is unconfirmed if it and its upper bound are both `negligible`."""
        found = self.statistic
        low, high = found.cautious_interval(alpha)
        slack = self.slack + ROUND_OFF * abs(self.value) + UNDERFLOW
        verdict: Verdict
        if not found.can_judge:
            verdict = "inconclusive"
        elif not low - slack <= self.value <= high + slack:
            verdict = "disagree"
        else:
            both_zero = max(abs(self.value), found.value) < UNDERFLOW
            verdict = "agree" if both_zero or (high - low) / 2 + self.slack <= self.resolution else "inconclusive"
            if verdict == "inconclusive" and max(self.value + self.slack, high) <= negligible:
                verdict = "unconfirmed"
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

    def growth_needed(self, alpha: float, negligible: float = 0.0) -> float:
        """About how much longer the run must be for a verdict."""
        found, check = self.statistic, self.check("", alpha, negligible)
        if check.verdict != "inconclusive" or not found.can_judge or self.resolution <= self.slack:
            return 1.0
        if self.value < negligible / 2 and check.high is not None:
            return max(check.high / negligible, 1.5)
        if found.at_edge:
            return max(3000 * found.unseen / max(self.resolution * 10, 1e-300), 4)
        half = found.quantile(1 - alpha / 2) * found.error
        growth = (half / max(self.resolution - self.slack, 1e-150)) ** 2
        if found.hidden:  # a longer run meets more of what is rare
            return max(growth, (found.hidden / self.resolution) ** 2, 3.0)
        cure = {FEW_EVENTS: 4.0, SKEWED: (found.skew / MOST_SKEW) ** 2}
        return max(growth, cure.get(found.warning or "", 1.5))

    @property
    def distance(self) -> float:
        scale = self.statistic.error + self.statistic.unseen + self.slack
        return abs(self.value - self.statistic.value) / max(scale, 1e-12)


def metric_pair(name: str, value: float, statistic: Statistic, slack: float = 0.0, at: str | None = None) -> Pair:
    if name == "var_in_system" and abs(value) < 1e-20:  # round-off about a constant
        value = 0.0
    share = VARIANCE_RESOLUTION if name.startswith("var_") else RESOLUTION
    return Pair(value, statistic, share * abs(value), slack, at)


def bin_pair(value: float, statistic: Statistic, at: str, slack: float, whole: float) -> Pair:
    """`whole` is the mass of the list, or of the part of it, that the bin was cut from."""
    return Pair(value, statistic, max(RESOLUTION * value, BIN_RESOLUTION * whole), slack, at)


Comparisons = dict[str, list[Pair]]


@dataclass(frozen=True)
class Leniency:
    """What does not hold up a verdict: a `negligible` value, and a secondary measure that nobody `named`.

    Such a measure can still disagree. Together they get a small share of the error rate.
    """

    negligible: Mapping[str, float] = field(default_factory=dict)
    named: Collection[str] = ()

    @staticmethod
    def of(estimates: Mapping[str, float], named: Collection[str]) -> "Leniency":
        """The scale of a time is the time in service, and that of a count is one. A probability has none."""
        service = estimates.get("mean_delay", 0.0) - estimates.get("mean_wait", 0.0)
        scales = {"in_system": 1.0, "waiting": 1.0, "delay": service, "wait": service, "work": service}
        means = {f"mean_{name}": NEGLIGIBLE * scale for name, scale in scales.items()}
        return Leniency(means | {f"var_{name}": NEGLIGIBLE * scale**2 for name, scale in scales.items()}, named)

    def is_secondary(self, name: str) -> bool:
        return (measure := measure_of(name)) in MEASURES and measure not in PRINCIPAL and measure not in self.named

    def error_rates(self, names: Collection[str], whole: float) -> dict[str, float]:
        """By Bonferroni's rule."""
        secondary = [name for name in names if self.is_secondary(name)]
        share = SECONDARY_SHARE if 0 < len(secondary) < len(names) else float(bool(secondary))
        return {
            name: whole * (share / len(secondary) if name in secondary else (1 - share) / (len(names) - len(secondary)))
            for name in names
        }


STRICT = Leniency()


def checks(comparisons: Comparisons, leniency: Leniency = STRICT, error_rate: float = ERROR_RATE) -> list[Check]:
    """Each check's error rate is shared among its parts."""
    results = []
    for name, rate in leniency.error_rates(comparisons, error_rate).items():
        pairs = comparisons[name]
        parts = [(pair.check(name, rate / len(pairs), leniency.negligible.get(name, 0.0)), pair) for pair in pairs]
        worst = max(parts, key=lambda part: (WORST_LAST.index(part[0].verdict), part[1].distance))[0]
        if worst.verdict == "inconclusive" and leniency.is_secondary(name):
            worst = replace(worst, verdict="unconfirmed")
        reaches = [check.detectable for check, _ in parts if check.detectable is not None]
        results.append(replace(worst, detectable=max(reaches) if len(reaches) == len(parts) else None))
    return results


def growth_needed(comparisons: Comparisons, leniency: Leniency) -> list[float]:
    return [
        max(
            pair.growth_needed(rate / len(comparisons[name]), leniency.negligible.get(name, 0.0))
            for pair in comparisons[name]
        )
        for name, rate in leniency.error_rates(comparisons, ERROR_RATE).items()
        if not leniency.is_secondary(name)
    ]
