"""Compares claimed numbers with exact ones, allowing for the digits given."""

from dataclasses import dataclass

import numpy as np

from queuemodel.queue import Queue
from validation.comparisons import Values
from validation.verdicts import Verdict

NUMERICAL_ERROR, AFTER_REPAIR = 1e-6, 2e-5  # relative; another solver may have repaired a row differently
LIST_ERROR = 1e-12
COARSEST_ROUNDING = 0.05


@dataclass(frozen=True)
class Match:
    claimed: float
    exact: float
    allowed: float
    verdict: Verdict
    at: str | None = None


def tolerance(queue: Queue) -> float:
    return AFTER_REPAIR if queue.notes else NUMERICAL_ERROR


def matches(claims: Values, exact: Values, relative: float) -> dict[str, Match]:
    """For each claim that has an exact value; for a list, its worst entry."""
    found = {}
    for name in claims.numbers.keys() & exact.numbers.keys():
        claimed, value, slack = claims.numbers[name], exact.numbers[name], float(claims.slack.get(name, 0))
        error = relative * abs(value) + float(exact.slack.get(name, 0)) + (LIST_ERROR if value == 0 else 0)
        verdict: Verdict = "agree" if abs(claimed - value) <= error + slack else "disagree"
        if verdict == "agree" and abs(claimed - value) > error and slack > COARSEST_ROUNDING * abs(value):
            verdict = "inconclusive"
        found[name] = Match(claimed, value, error + slack, verdict)
    for name in claims.lists.keys() & exact.lists.keys():
        law, listed = claims.lists[name], exact.lists[name]
        unlisted = max(1 - listed.sum(), 0) * (np.arange(len(law)) >= len(listed))
        values = np.pad(listed, (0, len(law)))[: len(law)]
        allowed = relative * values + LIST_ERROR + unlisted + np.nan_to_num(claims.slack.get(name, 0.0))
        misses = np.nan_to_num(abs(law - values) / allowed, nan=-1)
        worst = int(np.argmax(misses))
        verdict = "agree" if misses[worst] <= 1 else "disagree"
        found[name] = Match(float(law[worst]), float(values[worst]), float(allowed[worst]), verdict, str(worst))
    return found
