"""Tails and quantiles of the delay and the wait, from P(X > t) as a function or as a list."""

import math
from collections.abc import Callable

import numpy as np

from analytic.queue.measures.solution_draft import SolutionDraft
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

Survival = Callable[[float], float]  # it may raise NoExactSolution

UNLISTED = "it lies beyond the levels that are listed"
TIE = 1e-12  # a chance this close to 1 - p is that chance, but for round-off


def add_tails(draft: SolutionDraft, name: str, survival: Survival, spacing: float | None = None) -> None:
    """In continuous time. The law has atoms at most at 0 and at the multiples of `spacing`."""
    add_pairs(draft, name, survival, _Search(survival, usual_time(draft, name), spacing).quantile)


def add_pairs(draft: SolutionDraft, name: str, survival: Survival, time_with: Callable[[float], float]) -> None:
    """`time_with` gives the least t at which P(X > t) is at most some chance."""
    for time in draft.request.tail_of(name):
        try:
            draft.pairs[f"{name}_tail"][time] = min(max(survival(time), 0.0), 1.0)
        except NoExactSolution as refusal:
            draft.notes.append(f"P({name} > {time:g}) is absent: {refusal.reason}.")
    for level in draft.request.quantiles_of(name):
        try:
            draft.pairs[f"{name}_quantiles"][level] = time_with(1 - level)
        except NoExactSolution as refusal:
            draft.notes.append(f"The {level:.15g} quantile of the {name} is absent: {refusal.reason}.")


def add_slotted_tails(draft: SolutionDraft, name: str, survival: Array, complete: bool) -> None:
    """survival[k] = P(X > k). If it is `complete`, nothing lies beyond it."""
    reason = UNLISTED if draft.listed else "it lies beyond the limit of work"

    def beyond(time: float) -> float:
        if time >= len(survival) and not complete:
            raise NoExactSolution(reason)
        return float(survival[int(time)]) if time < len(survival) else 0.0

    def time_with(chance: float) -> float:
        if not (passed := survival <= chance * (1 + TIE)).any() and not complete:
            raise NoExactSolution(reason)
        return float(np.argmax(np.append(passed, True)))

    add_pairs(draft, name, beyond, time_with)


def usual_time(draft: SolutionDraft, name: str) -> float:
    """Where the search for a quantile begins: the mean of those who wait at all, if that is finite."""
    mean = draft.metrics.get(f"mean_{name}", 0.0)
    if name == "wait":
        mean /= draft.metrics.get("wait_probability") or 1.0
    return mean if 0 < mean < math.inf else draft.queue.service_law.moment(1)


class _Search:
    """Finds the least t with P(X > t) <= chance. It remembers the values, which may be dear."""

    def __init__(self, survival: Survival, usual: float, spacing: float | None) -> None:
        self.survival, self.usual, self.spacing = survival, usual, spacing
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
            trial = self._next_trial(low, chance)
            low, high = (trial, None) if excess(trial) > 0 else (low, trial)
        if self.spacing:
            first, last = math.floor(low / self.spacing), math.ceil(high / self.spacing)
            while last - first > 1:
                middle = (first + last) // 2
                first, last = (middle, last) if excess(middle * self.spacing) > 0 else (first, middle)
            low, high = first * self.spacing, (last - 1e-8) * self.spacing
            if excess(high) > 0:  # it is the atom
                return float(f"{last * self.spacing:.15g}")
        return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-12, maxiter=500))

    def _next_trial(self, low: float, chance: float) -> float:
        """Just past where an exponential tail would fall to that chance, since far values are the dearest."""
        if not low:
            return self.usual * min(1.0, 1.2 * math.log(self.known[0.0] / chance))
        before = max(time for time in self.known if time < 0.9 * low)
        decay = math.log(max(self.known[before] / self.known[low], 1.0)) / (low - before)
        return low + min(max(1.1 * math.log(self.known[low] / chance) / (decay or 1e-300), low / 8), 2 * low)
