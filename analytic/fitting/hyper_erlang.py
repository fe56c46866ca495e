"""Fits a phase-type law to a sample: a mixture of Erlang laws, by EM (Thuemmler, Buchholz and Telek, 2006).

Branch b has the chance p[b], k[b] stages and the mean m[b]. A step weighs each value by the chance that it came from
the branch, and sets p and m to the weighted share and mean, and k to the whole shape of greatest likelihood.

A queue feels the second moment most, and likelihood does not keep it. So the means of the branches are then raised to
the one power, and scaled by the one factor, that restore the sample's first two moments.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammaln

from queuemodel.arrays import Array
from queuemodel.distributions import Distribution, Erlang, Exponential, Hyperexponential, PhaseType
from queuemodel.distributions.discrete import pooled_law

BRANCHES, STAGES_IN_A_BRANCH, MOST_STAGES = (1, 2, 3, 4, 6), (1, 2, 3, 5, 8, 15, 30), 60
CLASSES, STEPS = 400, 150
CLOSE_ENOUGH = 0.01  # Kolmogorov distance; a smaller sample is allowed what chance would give it
ROUNDING = 0.1  # so much of a jump of the sample's distribution is put down to rounding, and adds no distance
SECOND_MOMENT_SLACK = 0.02


@dataclass(frozen=True)
class Mixture:
    chances: Array
    stages: Array
    means: Array

    @property
    def second_moment(self) -> float:
        return float(self.chances @ (self.means**2 * (1 + 1 / self.stages)))

    def below(self, values: Array) -> Array:
        return gammainc(self.stages, values[:, None] * self.stages / self.means) @ self.chances


@dataclass(frozen=True)
class FittedLaw:
    """`distance` is Kolmogorov's, from the sample."""

    law: Distribution
    distance: float
    keeps_second_moment: bool


def fit_phase_type(sample: Array) -> FittedLaw:
    """With few stages, since each multiplies the states of a queue with several servers."""
    mean = float(sample.mean())
    values, chances = pooled_law(sample / mean, CLASSES).atoms()
    square, levels = float(np.mean((sample / mean) ** 2)), chances.cumsum() - chances / 2
    values = np.maximum(values, values[values > 0][0] / 4)  # a time of 0 is one that a clock has rounded down
    enough, tried = max(CLOSE_ENOUGH, 0.9 / math.sqrt(len(sample))), []
    for branches, most in sorted(product(BRANCHES, STAGES_IN_A_BRANCH), key=math.prod):
        if branches > 1 and len(sample) < 10 * branches:
            continue
        mixture = _one_branch(square, most) if branches == 1 else _em(values, chances, branches, most)
        mixture = _with_second_moment(mixture, square)
        distance = float((abs(mixture.below(values) - levels) + np.maximum(chances - ROUNDING, 0) / 2).max())
        kept = abs(mixture.second_moment / square - 1) < SECOND_MOMENT_SLACK
        if mixture.stages.sum() <= MOST_STAGES:
            tried.append((not kept, distance, mixture))
        if kept and distance <= enough:
            break
    missed, closest, _ = min(tried, key=lambda each: each[:2])
    good = [each for each in tried if each[0] == missed and each[1] <= max(enough, 1.2 * closest)]
    _, distance, mixture = min(good, key=lambda each: each[2].stages.sum())
    return FittedLaw(_as_law(mixture, mean), distance, not missed)


def _one_branch(square: float, most: int) -> Mixture:
    stages = np.clip(round(1 / max(square - 1, 1e-9)), 1, most)
    return Mixture(np.ones(1), np.array([stages]), np.ones(1))


def _em(values: Array, chances: Array, branches: int, most: int) -> Mixture:
    logs, shapes = np.log(values), np.arange(1, most + 1)
    # It starts from groups between equal in their chance and equal in their share of the second moment.
    spread = (chances / 2 + chances * values**2 / (chances @ values**2) / 2).cumsum() - chances / 4
    shares = (np.minimum(spread * branches, branches - 1).astype(int)[:, None] == np.arange(branches)) + 1e-4
    before = -math.inf
    for _ in range(STEPS):
        weights = chances[:, None] * shares / shares.sum(axis=1, keepdims=True) + 1e-300
        total = weights.sum(axis=0)
        means = values @ weights / total
        gap = logs @ weights / total - np.log(means) - 1
        stages = shapes[np.argmax(shapes * (np.log(shapes) + gap[:, None]) - gammaln(shapes), axis=1)]
        rates = stages / means
        density = np.log(total) + stages * np.log(rates) + np.outer(logs, stages - 1) - np.outer(values, rates)
        density -= gammaln(stages)
        largest = density.max(axis=1)
        shares = np.exp(density - largest[:, None])
        if (likelihood := chances @ (largest + np.log(shares.sum(axis=1)))) - before < 1e-7:
            break
        before = likelihood
    used = total > 1e-12
    return Mixture(total[used] / total[used].sum(), stages[used], means[used])


def _with_second_moment(mixture: Mixture, square: float) -> Mixture:
    """And with the mean 1."""

    def stretched(power: float) -> Mixture:
        means = mixture.means**power
        return Mixture(mixture.chances, mixture.stages, means / (mixture.chances @ means))

    if stretched(0.5).second_moment < square < stretched(2.0).second_moment:
        return stretched(brentq(lambda power: stretched(power).second_moment - square, 0.5, 2.0, xtol=1e-14))
    return stretched(1.0)


def _as_law(mixture: Mixture, unit: float) -> Distribution:
    chances, stages, means = mixture.chances, mixture.stages, mixture.means * unit
    if len(chances) == 1:
        return Exponential(mean=unit) if stages[0] == 1 else Erlang(stages=int(stages[0]), mean=unit)
    if stages.max() == 1:
        return Hyperexponential(probabilities=chances.tolist(), means=means.tolist())
    rates, alpha = np.repeat(stages / means, stages), np.zeros(stages.sum())
    alpha[stages.cumsum() - stages] = chances
    onward = rates.copy()
    onward[stages.cumsum() - 1] = 0
    return PhaseType(alpha=alpha.tolist(), T=(np.diag(onward[:-1], k=1) - np.diag(rates)).tolist())
