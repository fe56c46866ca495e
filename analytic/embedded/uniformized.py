"""Continuous time as steps of one Poisson clock, and what accumulates over the steps of a service."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from analytic.markov.mixed_poisson import MixedPoisson
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution


class Clock:
    """`moves[k]` is the chance that one step brings a batch of k, by phase: D[k] / rate, and I + D[0] / rate."""

    def __init__(self, D: Array, service: Distribution) -> None:
        leaving = D.sum(axis=(0, 2))
        self.rate = 1.05 * float(leaving.max())  # some steps change nothing, so no chain is periodic
        self.moves = D / self.rate
        self.moves[0] += np.diag(1 - leaving / self.rate)
        self.service = MixedPoisson(service, self.rate)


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

        With x[j] the starts after j steps, N the steps in a service, r their rate, and w+ the weights w summed over all
        later steps, these are the sums over j of x[j] times

            w[j] = P(N = j),    w+[j] / r,    w++[j] / r^2,    2 w+++[j] / r^3.

        `full` is the chain of the phase once nobody is admitted, for the steps beyond the walk.
        """
        clock = self.clock
        ends = clock.service.first(max(64, 1 << (self.steps - 1).bit_length()))
        time = ends.summed()
        residual = time.summed()
        square = np.nan_to_num(2 * residual.summed().masses, posinf=0.0)  # an infinite moment is known beforehand
        weights = np.array([ends.masses, time.masses, residual.masses, square]).T / clock.rate ** np.arange(4)
        sums = np.zeros((4, *self.starts.shape))
        for j, law in enumerate(self.walk()):
            if j < self.steps:
                for total, weight in zip(sums, weights[j], strict=True):
                    total += weight * law
            elif full is not None:
                sums[0] += law @ clock.service.mixed_power(full, after=j)
                sums[1] += law @ clock.service.mixed_power(full, after=j, timed=True) / clock.rate
        return sums[0], sums[1], sums[2], sums[3]
