"""Time as the steps of one Poisson clock, or as slots, and what accumulates over the steps of a service."""

from typing import NamedTuple

import numpy as np

from analytic.markov.mixed_poisson import Lengthened, MixedPoisson, WholeSteps
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution

ENDS, TIME, RESIDUAL, HALF_SQUARE, FIRST_STAGE = range(5)  # the rows of `Clock.weights`
INFINITE = 1e200  # stands for an infinite second moment, so that it vanishes where its chance is 0


class Duration(NamedTuple):
    """A draw from `law`, and `longer_by` more. `steps` counts the clock in it, perhaps with a long tail replaced."""

    law: Distribution
    longer_by: float
    steps: MixedPoisson


class Clock:
    """`moves[k]` is the chance that one step brings a batch of k, by phase: D[k] / rate, and I + D[0] / rate."""

    def __init__(self, D: Array, service: Distribution, longer_by: float = 0.0, slotted: bool = False) -> None:
        self.service: MixedPoisson
        if slotted:
            self.rate, self.moves, self.service = 1.0, D, WholeSteps(service, round(longer_by))
            return
        leaving = D.sum(axis=(0, 2))
        self.rate = 1.05 * float(leaving.max())  # some steps change nothing, so no chain is periodic
        self.moves = D / self.rate
        self.moves[0] += np.diag(1 - leaving / self.rate)
        self.service = Lengthened(service, self.rate, longer_by) if longer_by else MixedPoisson(service, self.rate)

    def light_steps(self, negligible: float, bulk: int = 1) -> int | None:
        """The steps that a service hardly ever passes; None if its tail is too long to list."""
        bounded = self.service.law.atoms() is not None and not self.service.law.has_unlisted_tail
        return self.service.steps_until(negligible, 2**18 if bounded else min(4096 * bulk, 2**14))

    def weights(self, steps: int, by_stage: bool = False) -> Array:
        """What step j of a service counts for: its end, its time, and that time by the residual R and by R^2 / 2.

        With N the steps in a service, r their rate, and w+ the weights w summed over all later steps, the rows are

            w[j] = P(N = j),    w+[j] / r,    w++[j] / r^2,    w+++[j] / r^3.

        In slots the last is by R (R - 1) / 2. `by_stage` adds the time in each stage of a phase-type law (a, T), which
        is a (r (r I - T)^-1)^(j + 1) / r.
        """
        ends = self.service.first(max(64, 1 << (steps - 1).bit_length()))
        time = ends.summed()
        residual = time.summed()
        rows = np.array([ends.masses, time.masses, residual.masses, residual.summed().masses])
        rows = np.minimum(rows / self.rate ** np.arange(4)[:, None], INFINITE)
        if by_stage and self.service.has_stages:
            rows = np.concatenate([rows, self.service.stages_at(rows.shape[1] + 1)[1:].T / self.rate])
        return rows[:, :steps]

    def once_full(self, after: int, row: int) -> Array:
        """The sum over the steps from `after` on, when nobody gets in and only the phase moves.

        The rows after TIME serve only for those who are admitted, so theirs is left out.
        """
        full = self.moves.sum(axis=0)
        return self.service.mixed_power(full, after, row == TIME) / self.rate**row if row <= TIME else 0 * full
