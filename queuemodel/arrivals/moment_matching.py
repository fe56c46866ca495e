"""A MAP or D-MAP from its rate, the variation of its gaps, and their correlation at lag 1.

Each gap is short or long, with a phase-type law for either. The kind of the next gap follows a Markov chain with the
stationary law p and the matrix g I + (1 - g) 1 p. If the two means account for the share s of the variance, the
correlation at lag k is s g^k, and g may be anything from -min(p) / max(p) to 1.

Two exponential laws make the usual MAP of order 2, which needs scv > 1 and has s = (1 - 1 / scv) / 2. Laws of more
stages vary less, which leaves a larger share to the means. The fewest stages that reach the correlation are taken.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances, stages_in_slots
from queuemodel.distributions.two_moments import LARGEST_SCV, least_variance, stage_law, whole_law
from queuemodel.errors import BadInput

MOST_STAGES = 100  # of each of the two laws
PERSISTENCE = 0.999  # the largest |g|; at 1 the chain would never mix
SHORTEST = 0.01  # of the mean gap, the least mean of a short one


class Branches(NamedTuple):
    """`odds` are those of a long gap. The two means differ from the overall `mean` with the variance `between`."""

    mean: float
    between: float
    odds: float
    variances: tuple[float, float]

    @property
    def means(self) -> tuple[float, float]:
        return _means(self.mean, self.between, self.odds)

    def correlations(self, variance: float) -> tuple[float, float]:
        """The least and the greatest that they reach."""
        share = self.between / variance
        return -share * min(self.odds, 1 / self.odds, PERSISTENCE), share * PERSISTENCE


def _means(mean: float, between: float, odds: float) -> tuple[float, float]:
    return mean - math.sqrt(between * odds), mean + math.sqrt(between / odds)


def matched_map(rate: float, scv: float, correlation: float, slotted: bool) -> tuple[Array, Array]:
    """D0 and D1."""
    _check(rate, scv, slotted)
    mean, variance = 1 / rate, scv / rate**2
    if correlation == 0:
        first, moves = _stages(mean, variance, slotted)
        return moves, np.outer(exit_chances(moves, slotted), first)
    least = greatest = 0.0
    for branches in _candidates(mean, variance, slotted) if variance else ():
        low, high = branches.correlations(variance)
        if low <= correlation <= high:
            return _switching(branches, correlation * variance / branches.between, slotted)
        least, greatest = min(least, low), max(greatest, high)
    raise BadInput(
        "correlation",
        f"{correlation:g} is out of reach with this rate and scv. The feasible range is from "
        f"{math.ceil(least * 1e4) / 1e4:g} to {math.floor(greatest * 1e4) / 1e4:g}. Write a value within it.",
    )


def _check(rate: float, scv: float, slotted: bool) -> None:
    if not 1e-100 < rate <= (1 if slotted else 1e100):
        reach = "above 0 and up to 1, since a slot brings at most one batch" if slotted else "from 1e-100 to 1e100"
        raise BadInput("rate", f"{rate:g} is out of reach. The feasible range is {reach}.")
    least = max(1 / MOST_STAGES - slotted * rate, slotted * least_variance(1 / rate) * rate**2)
    greatest = 0 if slotted and rate == 1 else LARGEST_SCV
    if not least * (1 - 1e-9) <= scv <= greatest:
        raise BadInput(
            "scv", f"{scv:g} is out of reach at this rate. The feasible range is from {least:.6g} to {greatest:g}."
        )


def _candidates(mean: float, variance: float, slotted: bool) -> Iterator[Branches]:
    """With k stages to a law of mean m, its variance is m^2 / k, less m in slots.

    So the whole variance is (mean^2 + between) / k + between, less the mean in slots. First come the odds at which each
    law carries half the mean, and then the most even ones, for a negative correlation.
    """
    for stages in range(1, MOST_STAGES + 1):
        between = (stages * (variance + slotted * mean) - mean**2) / (stages + 1)
        room = mean - max(slotted * stages, SHORTEST * mean)  # by how much the short mean may fall short
        if between <= 1e-12 * variance or room <= 0:
            continue
        balanced = (mean / (math.sqrt(between + mean**2) + math.sqrt(between))) ** 2
        for odds in (min(balanced, room**2 / between), min(1.0, room**2 / between)):
            short, long = (max(each**2 / stages - slotted * each, 0) for each in _means(mean, between, odds))
            yield Branches(mean, between, odds, (short, long))
    if slotted:
        yield from _with_constant_short_gaps(mean, variance)


def _with_constant_short_gaps(mean: float, variance: float) -> Iterator[Branches]:
    """Short gaps have no room for as many stages as long ones."""
    for share in np.linspace(0.01, 1, 100).tolist():
        for short in range(1, min(math.ceil(mean), MOST_STAGES)):
            between = share * variance
            odds = (mean - short) ** 2 / between
            long, left = _means(mean, between, odds)[1], (variance - between) * (1 + odds) / odds
            if left >= least_variance(long) and long**2 / (left + long) <= MOST_STAGES:
                yield Branches(mean, between, odds, (0.0, left))


def _stages(mean: float, variance: float, slotted: bool) -> tuple[Array, Array]:
    if not slotted:
        form = stage_law(mean, variance / mean**2).phase_type()
    else:
        mean = round(mean) if abs(mean - round(mean)) < 1e-9 else mean
        form = stages_in_slots(whole_law(mean, variance))
    assert form is not None
    return form


def _switching(branches: Branches, persistence: float, slotted: bool) -> tuple[Array, Array]:
    from scipy.linalg import block_diag

    laws = [_stages(*pair, slotted) for pair in zip(branches.means, branches.variances, strict=True)]
    chances = np.array([1, branches.odds]) / (1 + branches.odds)
    following = np.maximum(persistence * np.eye(2) + (1 - persistence) * chances, 0)
    endings = block_diag(*(exit_chances(moves, slotted)[:, None] for _, moves in laws))
    return block_diag(*(moves for _, moves in laws)), endings @ following @ block_diag(*(first for first, _ in laws))
