"""Compares claimed numbers with exact ones, allowing for the digits given."""

from dataclasses import dataclass, replace

import numpy as np

from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.model import Model
from queuemodel.results import Solution
from validation.agreement import UNDERFLOW
from validation.comparisons import Values
from validation.subject import Subject
from validation.verdicts import Verdict

NUMERICAL_ERROR, AFTER_REPAIR = 1e-6, 2e-5  # relative; another solver may have repaired a row differently
ROUND_OFF, LEAST_ROUND_OFF = 1e-12, 1e-20  # absolute, in what a solver gets by subtracting from 1
COARSEST_ROUNDING = 0.05
WHOLE = 0.99  # entries that hold this much are a whole distribution

FEW_DIGITS = "it is given to too few digits"
OUT_OF_REACH = "it lies beyond the end of the exact list"


@dataclass(frozen=True)
class Match:
    """`exact` is None where only a bound on it is known. From `noisy_from` on, a list may be mere round-off."""

    claimed: float
    exact: float | None
    allowed: float
    verdict: Verdict
    at: str | None = None
    warning: str | None = None
    noisy_from: int | None = None


def tolerance(model: Model) -> float:
    return AFTER_REPAIR if model.notes else NUMERICAL_ERROR


def deep_enough(subject: Subject, solution: Solution, claims: Values, method: str | None = None) -> Values:
    """The solution's values, with its endless lists taken on until they hold every entry that is claimed."""
    values, (cutoff, deepest) = Values.of(solution, claims.lists), subject.cutoffs
    while cutoff > deepest and (short := _too_short(values, claims)):
        cutoff = max(cutoff**2, deepest)
        try:
            deeper = Values.of(
                subject.solve(method=method, cutoff=cutoff, measures=Values({}, claims.lists).measures), short
            )
        except NoExactSolution:
            break
        if not (longer := [name for name in short if len(deeper.lists.get(name, ())) > len(values.lists[name])]):
            break
        values = replace(
            values,
            lists=values.lists | {name: deeper.lists[name] for name in longer},
            unlisted=values.unlisted | {name: deeper.unlisted[name] for name in longer},
        )
    return values


def _too_short(exact: Values, claims: Values) -> list[str]:
    names = claims.lists.keys() & exact.lists.keys()
    return [name for name in names if len(claims.lists[name]) > len(exact.lists[name]) and exact.unlisted[name] > 0]


def matches(claims: Values, exact: Values, relative: float) -> dict[str, Match]:
    """For each claim that has an exact value; for a list, its worst entry."""
    found = {}
    for name in claims.numbers.keys() & exact.numbers.keys():
        claimed, value, slack = claims.numbers[name], exact.numbers[name], float(claims.slack.get(name, 0))
        error = relative * abs(value) + float(exact.slack.get(name, 0)) + (ROUND_OFF if value == 0 else 0)
        found[name] = Match(
            claimed, value, error + slack, "agree" if abs(claimed - value) <= error + slack else "disagree"
        )
        if found[name].verdict == "agree" and abs(claimed - value) > error and slack > COARSEST_ROUNDING * abs(value):
            found[name] = replace(found[name], verdict="inconclusive", warning=FEW_DIGITS)
    for name in claims.lists.keys() & exact.lists.keys():
        slack_of_list = np.nan_to_num(claims.slack.get(name, np.zeros(len(claims.lists[name]))))
        found[name] = _list_match(claims.lists[name], slack_of_list, exact.lists[name], exact.unlisted[name], relative)
    return found


def _list_match(law: Array, slack: Array, listed: Array, unlisted: float, relative: float) -> Match:
    """Each entry is held to its own size. Past the end of the exact list, only to the mass that is left there."""
    given = np.flatnonzero(np.isfinite(law))
    claimed, slack, values = law[given], slack[given], np.pad(listed, (0, len(law)))[given]
    unknown = (given >= len(listed)) & (unlisted > UNDERFLOW)
    error = relative * values + UNDERFLOW + unlisted * unknown
    differences = abs(claimed - values)
    whole = values.sum() > WHOLE * (listed.sum() + unlisted)
    # The far end of a whole list may be cut off, or lost in round-off.
    noisy = whole & (differences > error + slack) & (differences <= ROUND_OFF)
    noisy &= (claimed == 0) | (differences >= LEAST_ROUND_OFF)
    allowed = error + slack + ROUND_OFF * noisy
    worst = int(np.argmax(differences / allowed))
    verdict: Verdict = "agree" if differences[worst] <= allowed[worst] else "disagree"
    coarse = (differences > error) & (slack > COARSEST_ROUNDING * values)
    warning = None
    if verdict == "agree" and ((unknown.any() and not whole) or (unknown | coarse).all()):
        worst = int(np.argmax(unknown if unknown.any() else coarse))
        verdict, warning = "inconclusive", OUT_OF_REACH if unknown.any() else FEW_DIGITS
    exact = None if unknown[worst] else float(values[worst])
    noisy_from = int(given[noisy | unknown][0]) if verdict == "agree" and (noisy | unknown).any() else None
    return Match(float(claimed[worst]), exact, float(allowed[worst]), verdict, str(given[worst]), warning, noisy_from)
