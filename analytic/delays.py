"""Delay, wait and work, as the times that a customer's chain takes to be absorbed."""

import math

import numpy as np

from analytic.markov.absorption_time import AbsorptionTime, Steps
from analytic.markov.mixed_poisson import poisson_masses, poisson_reach
from analytic.markov.series import UNDERFLOW
from analytic.solution_draft import SolutionDraft
from analytic.stages import Stages
from queuemodel.arrays import Array

SHORT_LIST = 2_000  # with a capacity, lists run to their true end if it comes this soon


def add_slotted_delays(draft: SolutionDraft, absorption: AbsorptionTime, start: Array) -> None:
    """`start[level, state]` is where admitted customers begin; level 0 is their own service.

    Each step is a slot, so E[N^2] = E[N (N + 1)] - E[N].
    """
    for name, (mean, rising) in zip(("wait", "delay"), absorption.factorial_moments(start), strict=True):
        draft.add_raw_moments(name, mean, rising - mean)
    tail = draft.request.tail
    steps = _listed(draft, "delay", absorption, start, int(min(max(tail, default=0), 1e15)))
    for time in tail:
        if time < len(steps.survival):
            draft.delay_tail[time] = min(float(steps.survival[int(time)]), 1.0)
        elif steps.complete:
            draft.delay_tail[time] = 0.0
        else:
            draft.notes.append(f"P(delay > {time:g}) is absent: it lies beyond the limit of work.")


def add_continuous_delays(draft: SolutionDraft, absorption: AbsorptionTime, start: Array, rate: float) -> None:
    """The same for a chain uniformized at this rate r.

    N exponential steps take a time with the mean E[N] / r and the mean square E[N (N + 1)] / r^2.
    """
    for name, (mean, rising) in zip(("wait", "delay"), absorption.factorial_moments(start), strict=True):
        draft.add_raw_moments(name, mean / rate, rising / rate**2)
    for time, value in continuous_tail(absorption, start, rate, draft.request.tail).items():
        if value is None:
            draft.notes.append(f"P(delay > {time:g}) is absent: it lies beyond the limit of work.")
        else:
            draft.delay_tail[time] = min(value, 1.0)


def continuous_tail(
    absorption: AbsorptionTime, start: Array, rate: float, times: tuple[float, ...]
) -> dict[float, float | None]:
    """P(delay > t) = sum over k of exp(-r t) (r t)^k / k! P(N > k), or None beyond the limit of work."""
    reaches = {time: poisson_reach(min(rate * time, 1e15)) for time in times}
    steps = absorption.steps(start, math.inf, at_least=max(reaches.values(), default=0))
    return {
        time: float(poisson_masses(rate * time, len(steps.survival)) @ steps.survival)
        if steps.complete or reach < len(steps.survival)
        else None
        for time, reach in reaches.items()
    }


def add_work(draft: SolutionDraft, stages: Stages, idle: float, serving: Array) -> None:
    """One slotted server. serving[k, stage] is the chance that k wait behind a service in that stage."""
    absorption = stages.countdown()
    _, (mean, rising) = absorption.factorial_moments(serving)
    draft.add_raw_moments("work", mean, rising - mean)
    _listed(draft, "work", absorption, serving, at_zero=idle)


def _listed(
    draft: SolutionDraft, name: str, absorption: AbsorptionTime, start: Array, at_least: int = 0, at_zero: float = 0.0
) -> Steps:
    finite = draft.queue.capacity is not None
    steps = absorption.steps(start, draft.request.cutoff / 100, max(at_least, SHORT_LIST * finite))
    masses, left_out = np.append(at_zero, steps.masses[1:]), float(steps.survival[-1])
    if not finite:
        left_out += draft.request.negligible
    draft.add_distribution(name, masses, left_out, endless=left_out > UNDERFLOW)
    if not steps.complete and left_out > draft.request.cutoff:
        draft.notes.append(
            f"The list of {name} stops at the limit of work, with {left_out:.2g} of it left. "
            "Its mean and variance are complete."
        )
    return steps
