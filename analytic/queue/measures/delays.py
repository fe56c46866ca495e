"""Delay, wait and work, as the times that a customer's chain takes to be absorbed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from analytic.markov.absorption_time import MOST_STEPS, AbsorptionTime, Steps
from analytic.markov.mixed_poisson import poisson_masses, poisson_reach
from analytic.markov.series import UNDERFLOW, added
from analytic.markov.stepwise import Stepwise
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.measures.tails import UNLISTED, Survival, add_slotted_tails, add_tails
from analytic.queue.stages import Stages
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

SHORT_LIST = 2_000  # with a capacity, lists run to their true end if it comes this soon
ROUGH_FLOOR = 1e-30
NAMES = ("wait", "delay")  # as `AbsorptionTime` orders them


@dataclass(frozen=True)
class Followed:
    """`start[level, state]` is where admitted customers begin; level 0 is their own service.

    If the queue's list was cut, only the levels below `known` are true ones.
    """

    absorption: AbsorptionTime
    start: Array
    known: int | None = None

    @property
    def share_that_waits(self) -> float:
        return float(self.start[1:].sum())

    def factorial_moments(self) -> tuple[Array, Array]:
        return self.absorption.factorial_moments(self.start)

    @property
    def horizon(self) -> float:
        """For this many steps, nobody from the levels that are not known reaches a service."""
        moves = self.absorption.moves
        return math.inf if self.known is None else max(self.known - moves.listed, 0) // max([1, *moves.drops])

    def steps(self, negligible: float, at_least: int) -> list[Steps]:
        """Of the wait and of the delay."""
        return self.stepping(UNDERFLOW * 1e-5)(negligible, at_least)

    def stepping(self, floor: float) -> Callable[[float, int], list[Steps]]:
        """Like `steps`, but each call goes on from the last. Masses below `floor` may be dropped."""
        more_steps = self.absorption.stepping(self.start[: self.known], floor)
        if self.known is None:
            return lambda negligible, at_least: more_steps(negligible, at_least, MOST_STEPS)
        far, count = max(float(self.start[self.known :].sum()), 0.0), int(self.horizon) + 1

        def within_the_horizon(negligible: float, at_least: int) -> list[Steps]:
            laws = more_steps(negligible, at_least, count)
            rest = np.zeros(count if laws[1].survival[-1] <= UNDERFLOW else 0)
            return [
                Steps(added(law.masses, rest)[:count], added(law.survival, rest)[:count] + far, False) for law in laws
            ]

        return within_the_horizon


def add_slotted_delays(draft: SolutionDraft, followed: Followed | Stepwise) -> None:
    """Each step is a slot, so E[N^2] = E[N (N + 1)] - E[N]."""
    draft.metrics["wait_probability"] = followed.share_that_waits
    if draft.request.wants("var_delay", "var_wait") or draft.queue.patience:
        for name, (mean, rising) in zip(NAMES, followed.factorial_moments(), strict=True):
            draft.add_time_moments(name, mean, rising - mean)
    add_slotted_laws(draft, followed.steps, to_the_end=isinstance(followed, Followed))


def add_slotted_laws(
    draft: SolutionDraft, steps_of: Callable[[float, int], list[Steps]], to_the_end: bool = False
) -> None:
    """The lists, tails and quantiles. `steps_of` takes what is negligible, and the least number of steps."""
    request = draft.request
    lists = request.wants(*NAMES)
    if not (lists or request.tail or request.quantiles):
        return
    longest = int(min(max(request.tail, default=0), 1e15))
    least = min([1.0, *(1 - level for level in request.quantiles), *[request.cutoff / 100] * lists])
    to_the_end = to_the_end and lists and draft.queue.capacity is not None
    laws = steps_of(least, max(longest, SHORT_LIST * to_the_end))
    for name, steps in zip(NAMES, laws, strict=True):
        add_slotted_tails(draft, name, steps.survival, steps.complete)
        if request.wants(name):
            _add_list(draft, name, steps)


def add_continuous_delays(draft: SolutionDraft, followed: Followed, rate: float) -> None:
    """The same for a chain uniformized at this rate r.

    N exponential steps take a time with the mean E[N] / r and the mean square E[N (N + 1)] / r^2.
    """
    draft.metrics["wait_probability"] = followed.share_that_waits
    if draft.request.wants("var_delay", "var_wait") or draft.queue.patience:
        for name, (mean, rising) in zip(NAMES, followed.factorial_moments(), strict=True):
            draft.add_time_moments(name, mean / rate, rising / rate**2)
    draft.add_means_by_littles_law()
    for name, survival in zip(NAMES, continuous_survivals(followed, rate), strict=True):
        add_tails(draft, name, survival)


def continuous_survivals(followed: Followed, rate: float) -> list[Survival]:
    """P(X > t) = sum over k of exp(-r t) (r t)^k / k! P(N > k), for the wait and for the delay.

    A first pass leaves out the smallest masses and the farthest steps. It stands unless P(X > t) is small too.
    """
    passes = cache(followed.stepping)

    def survival(which: int, time: float) -> float:
        mean = min(rate * time, 1e15)
        for floor, reach in (
            (ROUGH_FLOOR, int(mean + 12 * math.sqrt(mean) + 40)),
            (UNDERFLOW * 1e-5, poisson_reach(mean)),
        ):
            if reach * bool(time) > followed.horizon:
                raise NoExactSolution(UNLISTED)
            steps = passes(floor)(math.inf, reach * bool(time))[which]
            if time and reach >= len(steps.survival) and not steps.complete:
                raise NoExactSolution("it lies beyond the limit of work")
            kept = steps.survival[: reach + 1]
            if (value := float(poisson_masses(mean, len(kept)) @ kept)) > ROUGH_FLOOR * 1e16 or not time:
                break
        return value

    return [lambda time: survival(0, time), lambda time: survival(1, time)]


def add_work(draft: SolutionDraft, stages: Stages, idle: float, serving: Array) -> None:
    """One slotted server. serving[k, stage] is the chance that k wait behind a service in that stage."""
    followed = Followed(stages.countdown(), serving, draft.listed and draft.listed - 1)
    _, (mean, rising) = followed.factorial_moments()
    draft.add_raw_moments("work", mean, rising - mean)
    if draft.request.wants("work"):
        steps = followed.steps(draft.request.cutoff / 100, SHORT_LIST * (draft.queue.capacity is not None))[1]
        _add_list(draft, "work", replace(steps, masses=np.append(idle, steps.masses[1:])))


def _add_list(draft: SolutionDraft, name: str, steps: Steps) -> None:
    left_out = float(steps.survival[-1]) + draft.request.negligible * (draft.queue.capacity is None)
    draft.add_distribution(name, steps.masses, left_out, endless=left_out > UNDERFLOW)
    if not steps.complete and left_out > draft.request.cutoff and draft.listed is None:
        draft.notes.append(
            f"The list of {name} stops at the limit of work, with {left_out:.2g} of it left. "
            "Its mean and variance are complete."
        )
