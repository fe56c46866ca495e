"""From the moment when the server is on with too few waiting, until it is on with enough. Nobody leaves meanwhile."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analytic.limits import require_entries
from analytic.markov.mixed_poisson import MixedPoisson
from analytic.markov.series import UNDERFLOW, added, polynomial
from analytic.markov.sojourn import sojourn_matrix
from analytic.queue.regenerative.door import Door, Unlimited, WithCapacity, by_level, each_state, flat
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.queue.vacations import Vacations

During = WithCapacity | Unlimited


@dataclass
class Away:
    """Laws by [level, kind, phase]: where the server is `back`, and the `time` in each mode, by the name of its share.

    `begun` has the flow into each timed part, with that part.
    """

    back: Array
    time: dict[str, Array] = field(default_factory=dict)
    begun: list[tuple[str, During, Array]] = field(default_factory=list)

    def spend(self, share: str, time: Array) -> None:
        self.time[share] = added(self.time[share], time) if share in self.time else time

    def through(self, share: str, during: During, law: Array) -> Array:
        ends, time = during.passed(law)
        self.spend(share, time)
        self.begun.append((share, during, law))
        return ends


class Absence:
    """Without `[vacations]` it is only the idle time, until the minimum has gathered."""

    def __init__(self, door: Door, during: Callable[[Distribution], During]) -> None:
        queue, table = door.queue, door.queue.vacations or Vacations()
        self.door, self.minimum, self.threshold = door, queue.bulk.minimum, queue.threshold
        require_entries(6 * (self.threshold * door.order) ** 2, "the levels below the threshold")
        self.step = door.step(self.threshold + door.admission.largest + 1)
        self.close_down = table.close_down if _takes_time(table.close_down) else None
        self.vacations = [during(law) for law in table.in_a_row if _takes_time(law)]
        self.setup = during(table.setup) if table.setup and _takes_time(table.setup) else None
        self.repeats = table.repeats

    def followed(self, law: Array) -> Away:
        """`law[level, kind, phase]` lies below the minimum."""
        away, returning = Away(0 * law), 0 * law
        if self.close_down:
            law = self._closing_down(law, away)
        for number, vacation in enumerate(self.vacations, 1):
            law = added(law, np.zeros((self.threshold, *law.shape[1:])))
            if self.repeats and number == len(self.vacations):
                law = by_level(self._vacations_begun.T @ flat(law), self.door.order)
            law, enough = _split(away.through("vacation_share", vacation, law), self.threshold)
            returning = added(returning, enough)
        if not self.repeats:
            law = added(law, np.zeros((self.threshold, *law.shape[1:])))
            steps = self._dormant_steps.T @ flat(law)
            away.spend("dormant_share", by_level(steps, self.door.order) / self.door.clock.rate)
            returning = added(returning, self._passing(steps, self.threshold))
        away.back = added(away.back, away.through("setup_share", self.setup, returning) if self.setup else returning)
        return away

    def _closing_down(self, law: Array, away: Away) -> Array:
        """Returns where the server leaves."""
        ends, steps = (each.T @ flat(added(law, np.zeros((self.minimum, *law.shape[1:])))) for each in self._timer)
        away.spend("close_down_share", by_level(steps, self.door.order) / self.door.clock.rate)
        away.back = self._passing(steps, self.minimum)
        return by_level(ends, self.door.order)

    def _passing(self, steps: Array, level: int) -> Array:
        """Where the steps that are taken below that level lead, if it is not below it again."""
        return _split(by_level(self.step[: len(steps)].T @ steps, self.door.order), level)[1]

    @cached_property
    def _timer(self) -> tuple[Array, Array]:
        """With L the steps that stay below the minimum, the sums of P(N = j) L^j and of P(N > j) L^j."""
        assert self.close_down is not None
        size, steps = self.minimum * self.door.order, MixedPoisson(self.close_down, self.door.clock.rate)
        staying, count = self.step[:size, :size].toarray(), 64
        power = np.linalg.matrix_power(staying, count)
        while True:
            law = steps.first(count)
            ends, left = polynomial(law.masses, staying), power.sum(axis=1) * (law.excess[0] + law.excess[1])
            if (left <= np.maximum(1e-17 * ends.sum(axis=1), UNDERFLOW)).all():
                return ends, polynomial(law.summed().masses, staying)
            count, power = 4 * count, np.linalg.matrix_power(power, 4)

    @cached_property
    def _vacations_begun(self) -> Array:
        """How many of the kind that repeats begin in each state below the threshold, from each."""
        ends = flat(self.vacations[-1].passed(each_state(np.arange(self.threshold), self.door.order)).ends).T
        return sojourn_matrix(ends[:, : len(ends)], ends[:, len(ends) :].sum(axis=1))

    @cached_property
    def _dormant_steps(self) -> Array:
        size = self.threshold * self.door.order
        return sojourn_matrix(self.step[:size, :size].toarray(), self.step[:size, size:].sum(axis=1))


def _takes_time(law: Distribution | None) -> bool:
    return law is not None and law.chance_of_zero < 1


def _split(law: Array, level: int) -> tuple[Array, Array]:
    """The part below that level, and the rest."""
    rest = law.copy()
    rest[:level] = 0
    return law[:level], rest
