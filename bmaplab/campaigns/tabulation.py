"""From stored points to the rows of the results, with verdicts and paired differences."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bmaplab.campaigns.point import Record
from queuemodel.measures import DISTRIBUTIONS, measure_names
from sim.estimation.quantiles import Quantile
from sim.estimation.statistic import Statistic, spread
from validation import agreement

Row = dict[str, Any]
RESULT_COLUMNS = ("metric", "exact", "estimate", "low", "high", "verdict", "reason")
DIFFERENCE_COLUMNS = ("along", "from", "metric", "exact", "difference", "low", "high", "warning")
FAILED = "failed"
HALF_A_BIN = 0.001  # relative: of the histogram that a quantile is read from
REASONS = {"inconclusive": "the interval is too wide", "unconfirmed": "it is too small or too rare to measure"}


def result_rows(outcome: Record | str, points: int) -> Iterator[Row]:
    """The campaign's error rate is shared among its `points`."""
    if isinstance(outcome, str):
        yield {"verdict": FAILED, "reason": outcome}
    elif "comparisons" in outcome:
        yield from _judged(outcome, points)
    elif "simulated" in outcome:
        missing = outcome.get("no_exact_solution")
        verdict = "inconclusive" if outcome["settings"]["run"] == "validate" else None
        for name, stored in outcome["simulated"].items():
            reasons = [missing and f"no exact solution: {missing}", _statistic(stored).warning]
            yield _estimated(name, stored) | {"verdict": verdict, "reason": "; ".join(filter(None, reasons)) or None}
    else:
        label = "an approximation" if outcome["method"].startswith("approximation") else None
        yield from ({"metric": name, "exact": value, "reason": label} for name, value in outcome["exact"].items())


def _judged(record: Record, points: int) -> Iterator[Row]:
    comparisons = {
        name: [agreement.Pair(**pair | {"statistic": _statistic(pair["statistic"])}) for pair in pairs]
        for name, pairs in record["comparisons"].items()
    }
    estimates = {name: stored["value"] for name, stored in record["simulated"].items()}
    leniency = agreement.Leniency.of(estimates, measure_names(record["settings"].get("measures", ())))
    for check in agreement.checks(comparisons, leniency, agreement.ERROR_RATE / points):
        if check.name not in DISTRIBUTIONS or check.verdict == "disagree":
            name = check.name + (f"[{check.at}]" if check.at else "")
            reason = check.warning or REASONS.get(check.verdict)
            yield {key: getattr(check, key) for key in RESULT_COLUMNS[1:-1]} | {"metric": name, "reason": reason}

    def unchecked(name: str) -> str:
        return "unconfirmed" if leniency.is_secondary(name) else "inconclusive"

    for name, stored in record["simulated"].items():
        if name not in comparisons:
            yield _estimated(name, stored) | {"verdict": unchecked(name), "reason": "no exact value"}
    for name, value in record["exact"].items():
        if name not in comparisons:
            yield {"metric": name, "exact": value, "verdict": unchecked(name), "reason": "it was never observed"}


def _statistic(stored: dict[str, Any]) -> Statistic:
    fields = {key: value for key, value in stored.items() if key != "pairing"}
    return Quantile(share=Statistic(**fields.pop("share")), **fields) if "share" in stored else Statistic(**fields)


def _estimated(name: str, stored: dict[str, Any]) -> Row:
    found = _statistic(stored).estimate()
    return {"metric": name, "estimate": found.estimate, "low": found.low, "high": found.high}


def difference_rows(first: Record | str, second: Record | str) -> Iterator[Row]:
    """Second minus first, with 95% intervals from the replications that they share."""
    if isinstance(first, str) or isinstance(second, str):
        return
    for name, after in second.get("simulated", {}).items():
        if (before := first.get("simulated", {}).get(name)) is None:
            continue
        one, other = _statistic(before), _statistic(after)
        below, above = _reach(one, other, before["pairing"], after["pairing"])
        exact = [record["exact"].get(name) for record in (first, second)]
        difference = other.value - one.value
        yield {
            "metric": name,
            "exact": None if None in exact else exact[1] - exact[0],
            "difference": difference,
            "low": difference - below,
            "high": difference + above,
            "warning": one.warning or other.warning,
        }


def _reach(
    one: Statistic, other: Statistic, before: list[float] | None, after: list[float] | None
) -> tuple[float, float]:
    """How far the interval of a difference goes down, and up. `before` and `after` are their pseudo-values, if any."""
    (low, high), (other_low, other_high) = one.interval(0.05), other.interval(0.05)
    if before and after and len(before) == len(after):
        error, groups = spread(np.subtract(after, before))[0], len(after)
    elif isinstance(one, Quantile):  # as far as the two intervals allow
        return other.value - other_low + high - one.value, other_high - other.value + one.value - low
    else:  # not paired: this bounds the error whatever the correlation
        error, groups = one.error + other.error, min(one.groups, other.groups)
    half = Statistic(0, 0, groups).quantile(0.975) * error
    half += max((high - low) * one.at_edge, (other_high - other_low) * other.at_edge)
    half += HALF_A_BIN * (one.value + other.value) * isinstance(one, Quantile)
    return half, half
