"""Continuous time as steps of one Poisson clock, and what accumulates over the steps of a service."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from analytic.markov.mixed_poisson import Lengthened, MixedPoisson
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution

ENDS, TIME, RESIDUAL, RESIDUAL_SQUARE, FIRST_STAGE = range(5)  # the rows of `Clock.weights`


class Clock:
    """`moves[k]` is the chance that one step brings a batch of k, by phase: D[k] / rate, and I + D[0] / rate."""

    def __init__(self, D: Array, service: Distribution, longer_by: float = 0.0) -> None:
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
        """What step j of a service counts for: its end, its time, and that time by the residual and its square.

        With N the steps in a service, r their rate, and w+ the weights w summed over all later steps, the rows are

            w[j] = P(N = j),    w+[j] / r,    w++[j] / r^2,    2 w+++[j] / r^3.

        `by_stage` adds the time in each stage of a phase-type law (a, T): a (r (r I - T)^-1)^(j + 1) / r.
        """
        ends = self.service.first(max(64, 1 << (steps - 1).bit_length()))
        time = ends.summed()
        residual = time.summed()
        square = np.nan_to_num(2 * residual.summed().masses, posinf=0.0)  # an infinite moment is known beforehand
        rows = np.array([ends.masses, time.masses, residual.masses, square]) / self.rate ** np.arange(4)[:, None]
        if by_stage and self.service.has_stages:
            rows = np.concatenate([rows, self.service.stages_at(rows.shape[1] + 1)[1:].T / self.rate])
        return rows[:, :steps]


@dataclass(frozen=True)
class Services:
    """Services start at the rates `starts[level, phase]`. Past `steps` steps of one, nobody more is admitted."""

    clock: Clock
    starts: Array
    step: Callable[[Array], Array]
    steps: int

    def walk(self) -> Iterator[Array]:
        law = self.starts
        for _ in range(self.steps + 1):
            yield law
            law = self.step(law)

    def accumulated(self, full: Array | None = None) -> tuple[Array, Array, Array, Array]:
        """By [level, phase]: the rate of ends, the share of time, and that share times the residual and its square.

        `full` is the chain of the phase once nobody is admitted, for the steps beyond the walk.
        """
        clock, weights = self.clock, self.clock.weights(self.steps).T
        sums = np.zeros((4, *self.starts.shape))
        for j, law in enumerate(self.walk()):
            if j < self.steps:
                for total, weight in zip(sums, weights[j], strict=True):
                    total += weight * law
            elif full is not None:
                sums[0] += law @ clock.service.mixed_power(full, after=j)
                sums[1] += law @ clock.service.mixed_power(full, after=j, timed=True) / clock.rate
        return sums[0], sums[1], sums[2], sums[3]
