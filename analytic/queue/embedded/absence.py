"""From the moment when the server is on with too few waiting, until it is on with enough. Nobody leaves meanwhile."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from analytic.limits import require_entries
from analytic.markov.series import UNDERFLOW, added, polynomial
from analytic.markov.sojourn import sojourn_matrix
from analytic.queue.embedded.arrivals import AdmittedArrivals, During, by_level, each_state, flat
from analytic.queue.embedded.services import Activity
from analytic.queue.embedded.uniformized import ENDS, TIME, Clock, Duration
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.queue.vacations import Vacations


@dataclass
class Away:
    """By [level, column, phase]: where the server is `back`, and the `time` in each mode, by the name of its share.

    It left with the flow `leaving`. `begun` has the flow into each vacation, and then into the setup.
    """

    leaving: Array
    back: Array
    time: dict[str, Array] = field(default_factory=dict)
    begun: list[Activity] = field(default_factory=list)

    def spend(self, share: str, time: Array) -> None:
        self.time[share] = added(self.time[share], time) if share in self.time else time

    def through(self, share: str, during: During, law: Array) -> Array:
        self.begun.append(Activity(during, np.zeros(law.shape[1], dtype=np.int64), law, np.eye(law.shape[1])))
        ends, time = self.begun[-1].sums([ENDS, TIME])
        self.spend(share, time)
        return ends


class Absence:
    """Without `[vacations]` it is only the idle time, until the minimum has gathered."""

    def __init__(self, arrivals: AdmittedArrivals, during: Callable[[Distribution], During]) -> None:
        queue, table = arrivals.queue, arrivals.queue.vacations or Vacations()
        self.arrivals, self.minimum, self.threshold = arrivals, queue.bulk.minimum, queue.threshold
        require_entries(6 * (self.threshold * arrivals.order) ** 2, "the levels below the threshold")
        self.step = arrivals.step(self.threshold + arrivals.admission.largest + 1)
        self.close_down = None
        if table.close_down and _takes_time(table.close_down):
            steps = Clock(arrivals.D, table.close_down, slotted=queue.slotted).service
            self.close_down = Duration(table.close_down, 0.0, steps)
        self.vacations = [during(law) for law in table.in_a_row if _takes_time(law)]
        self.setup = during(table.setup) if table.setup and _takes_time(table.setup) else None
        self.repeats = table.repeats

    def followed(self, law: Array) -> Away:
        """`law[level, column, phase]` lies below the minimum."""
        away, returning = Away(law, 0 * law), 0 * law
        if self.close_down:
            law = self._closing_down(law, away)
        for number, vacation in enumerate(self.vacations, 1):
            law = added(law, np.zeros((self.threshold, *law.shape[1:])))
            if self.repeats and number == len(self.vacations):
                law = by_level(self._vacations_begun.T @ flat(law), self.arrivals.order)
            law, enough = _split(away.through("vacation_share", vacation, law), self.threshold)
            returning = added(returning, enough)
        if not self.repeats:
            law = added(law, np.zeros((self.threshold, *law.shape[1:])))
            steps = self._dormant_steps.T @ flat(law)
            away.spend("dormant_share", by_level(steps, self.arrivals.order) / self.arrivals.clock.rate)
            returning = added(returning, self._passing(steps, self.threshold))
        away.back = added(away.back, away.through("setup_share", self.setup, returning) if self.setup else returning)
        return away

    def _closing_down(self, law: Array, away: Away) -> Array:
        """Returns where the server leaves."""
        ends, steps = (each.T @ flat(added(law, np.zeros((self.minimum, *law.shape[1:])))) for each in self._timer)
        away.spend("close_down_share", by_level(steps, self.arrivals.order) / self.arrivals.clock.rate)
        away.back = self._passing(steps, self.minimum)
        return by_level(ends, self.arrivals.order)

    def _passing(self, steps: Array, level: int) -> Array:
        """Where the steps that are taken below that level lead, if it is not below it again."""
        return _split(by_level(self.step[: len(steps)].T @ steps, self.arrivals.order), level)[1]

    @cached_property
    def _timer(self) -> tuple[Array, Array]:
        """With L the steps that stay below the minimum, the sums of P(N = j) L^j and of P(N > j) L^j."""
        assert self.close_down is not None
        size, steps = self.minimum * self.arrivals.order, self.close_down.steps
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
        ends = flat(self.vacations[-1].passed(each_state(np.arange(self.threshold), self.arrivals.order), [ENDS])[0]).T
        return sojourn_matrix(ends[:, : len(ends)], ends[:, len(ends) :].sum(axis=1))

    @cached_property
    def _dormant_steps(self) -> Array:
        size = self.threshold * self.arrivals.order
        return sojourn_matrix(self.step[:size, :size].toarray(), self.step[:size, size:].sum(axis=1))


def _takes_time(law: Distribution | None) -> bool:
    return law is not None and law.chance_of_zero < 1


def _split(law: Array, level: int) -> tuple[Array, Array]:
    """The part below that level, and the rest."""
    rest = law.copy()
    rest[:level] = 0
    return law[:level], rest
