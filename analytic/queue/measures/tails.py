"""Tails and quantiles of the delay and the wait, from P(X > t) as a function or as a list."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analytic.queue.measures.solution_draft import SolutionDraft
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

Survival = Callable[[float], float]  # it may raise NoExactSolution

UNLISTED = "it lies beyond the levels that are listed"
TIE = 1e-12  # a chance this close to 1 - p is that chance, but for round-off


class Found(NamedTuple):
    """A quantile, a time near it at which the tail was `tried`, the density there, and the error of the search."""

    time: float
    tried: float
    density: float
    error: float


def add_tails(
    draft: SolutionDraft, name: str, survival: Survival, spacing: float | None = None, sketch: Survival | None = None
) -> dict[float, Found]:
    """In continuous time. The law has atoms at most at 0 and at the multiples of `spacing`.

    If the tail is dear, a cheaper `sketch` of it guides the search for each quantile. It returns how those were found.
    """
    for time in draft.request.tail_of(name):
        try:
            draft.pairs[f"{name}_tail"][time] = min(max(survival(time), 0.0), 1.0)
        except NoExactSolution as refusal:
            draft.notes.append(f"P({name} > {time:g}) is absent: {refusal.reason}.")
    search = _Search(sketch or survival, _usual_time(draft, name), spacing, digits=1e-6 if sketch else 1e-12)
    found = {}
    for level in draft.request.quantiles_of(name):
        try:
            time = search.quantile(1 - level)
            found[level] = _corrected(time, 1 - level, survival, sketch) if sketch else Found(time, time, math.inf, 0.0)
            draft.pairs[f"{name}_quantiles"][level] = found[level].time
        except NoExactSolution as refusal:
            draft.notes.append(f"The {level:.15g} quantile of the {name} is absent: {refusal.reason}.")
    return found


def _corrected(time: float, chance: float, survival: Survival, sketch: Survival) -> Found:
    """One step of Newton's method from the sketch's quantile, where the law is smooth; else a search with no sketch."""
    if time == 0:
        return Found(0.0, 0.0, math.inf, 0.0)
    step, here = 1e-3 * time, sketch(time)
    left, right = (sketch(time - step) - here) / step, (here - sketch(time + step)) / step
    density = (left + right) / 2
    if abs(left - right) < density / 10 and abs(correction := (survival(time) - chance) / density) < step:
        return Found(time + correction, time, density, abs(correction) / 10 + 1e-9 * time)
    time = _Search(survival, time, None, 1e-6).quantile(chance)
    survival(time)
    return Found(time, time, max(left, right), 2e-6 * time)


def add_slotted_tails(draft: SolutionDraft, name: str, survival: Array, complete: bool) -> None:
    """survival[k] = P(X > k). If it is `complete`, nothing lies beyond it."""
    reason = UNLISTED if draft.listed else "it lies beyond the limit of work"

    def beyond(time: float) -> float:
        if time >= len(survival) and not complete:
            raise NoExactSolution(reason)
        return float(survival[int(time)]) if time < len(survival) else 0.0

    for time in draft.request.tail_of(name):
        try:
            draft.pairs[f"{name}_tail"][time] = min(beyond(time), 1.0)
        except NoExactSolution as refusal:
            draft.notes.append(f"P({name} > {time:g}) is absent: {refusal.reason}.")
    for level in draft.request.quantiles_of(name):
        if (passed := survival <= (1 - level) * (1 + TIE)).any() or complete:
            draft.pairs[f"{name}_quantiles"][level] = float(np.argmax(np.append(passed, True)))
        else:
            draft.notes.append(f"The {level:.15g} quantile of the {name} is absent: {reason}.")


def _usual_time(draft: SolutionDraft, name: str) -> float:
    """Where the search for a quantile begins: the mean of those who wait at all, if that is finite."""
    mean = draft.metrics.get(f"mean_{name}", 0.0)
    if name == "wait":
        mean /= draft.metrics.get("wait_probability") or 1.0
    return mean if 0 < mean < math.inf else draft.queue.service_law.moment(1)


class _Search:
    """Finds the least t with P(X > t) <= chance. It remembers the values, which may be dear."""

    def __init__(self, survival: Survival, usual: float, spacing: float | None, digits: float) -> None:
        self.survival, self.usual, self.spacing, self.digits = survival, usual, spacing, digits
        self.known: dict[float, float] = {}

    def quantile(self, chance: float) -> float:
        from scipy.optimize import brentq

        def excess(time: float) -> float:
            if time not in self.known:
                self.known[time] = self.survival(time)
            return math.log(max(self.known[time], 1e-300) / chance) - TIE

        if excess(0.0) <= 0:
            return 0.0
        low = max(time for time in list(self.known) if excess(time) > 0)
        high = min((time for time in list(self.known) if excess(time) <= 0), default=None)
        while high is None:
            trial = self._further(low, chance)
            low, high = (trial, None) if excess(trial) > 0 else (low, trial)
        if self.spacing:
            first, last = math.floor(low / self.spacing), math.ceil(high / self.spacing)
            while last - first > 1:
                middle = (first + last) // 2
                first, last = (middle, last) if excess(middle * self.spacing) > 0 else (first, middle)
            low, high = first * self.spacing, (last - 1e-8) * self.spacing
            if excess(high) > 0:  # it is the atom
                return float(f"{last * self.spacing:.15g}")
        return float(brentq(excess, low, high, xtol=1e-300, rtol=self.digits, maxiter=500))

    def _further(self, low: float, chance: float) -> float:
        """Just past where an exponential tail would fall to that chance, since far values are the dearest."""
        if not low:
            return self.usual * min(1.0, 1.2 * math.log(self.known[0.0] / chance))
        before = max(time for time in self.known if time < 0.9 * low)
        decay = math.log(max(self.known[before] / self.known[low], 1.0)) / (low - before)
        return low + min(max(1.1 * math.log(self.known[low] / chance) / (decay or 1e-300), low / 8), 2 * low)
