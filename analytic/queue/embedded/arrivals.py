"""The arrivals during a time of any law, as far as they are admitted.

With P one step of the arrivals over (level, phase), r the rate of steps and N their number in that time, a law x at its
start becomes x (sum over j of P(N = j) P^j) at its end, and spends the time x (sum over j of P(N > j) P^j) / r.
Laws are [level, column, phase]. Columns are carried along, and never mix.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.series import added, power_sums, product, tail_sums
from analytic.queue.admission import Admission
from analytic.queue.embedded.in_stages import InStages, has_few_stages
from analytic.queue.embedded.shifted_sums import ShiftedSums, is_settled
from analytic.queue.embedded.uniformized import ENDS, FIRST_STAGE, TIME, Clock, Duration
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue

MOST_STEPS = 2**18
FEW_LEVELS = 16  # from so few, following each is cheaper than shifting one


class AdmittedArrivals:
    """From the level `low` on, the drop has its last chance. `levels` is None with no capacity."""

    def __init__(self, queue: Queue, D: Array, negligible: float) -> None:
        self.queue, self.D, self.negligible, self.order = queue, D, negligible, D.shape[1]
        self.clock = Clock(D, queue.service_times.laws[0], slotted=queue.slotted)
        self.admission, self.low = Admission(queue, self.clock.moves), len(queue.drop_chances) - 1
        self.levels = None if self.admission.top is None else self.admission.top + 1
        self.departures_first = queue.slotted and queue.slot_order == "departures_first"
        require((self.levels or 0) * self.order, MOST_STATES, "states")

    def step(self, levels: int) -> sparse.csr_array:
        """P on at least the first so many levels. Without a capacity, a batch stops at the last of them."""
        return self.admission.step_matrix(levels) if self.levels is None else self._whole_step

    @cached_property
    def _whole_step(self) -> sparse.csr_array:
        return self.admission.step_matrix(self.levels or 0)

    @cached_property
    def admits(self) -> Array:
        """With a capacity: the levels that some batch can still change."""
        levels, smallest = np.arange(self.levels or 0), 1 + int(np.argmax(self.clock.moves[1:].any(axis=(1, 2))))
        return (self.admission.admitted(levels, smallest) > 0) & (self.admission.dropped(levels) < 1)

    def during(self, law: Distribution, longer_by: float = 0.0, stand_in: Distribution | None = None) -> "During":
        clock = Clock(self.D, stand_in or law, longer_by, self.queue.slotted)
        duration = Duration(law, longer_by, clock.service)
        if self.levels is not None:
            return WithCapacity(self, clock, duration)
        if not self.queue.drops and has_few_stages(clock):
            return InStages(clock, duration, self.negligible)
        return Unlimited(self, clock, duration)


class WithCapacity:
    def __init__(self, arrivals: AdmittedArrivals, clock: Clock, duration: Duration) -> None:
        assert arrivals.levels is not None
        self.arrivals, self.clock, self.duration, self.levels = arrivals, clock, duration, arrivals.levels
        refused = arrivals.admission.largest if arrivals.queue.admission == "complete_rejection" else 1
        self._first = max((arrivals.queue.capacity or 0) - refused, 0)  # no batch is cut short on the way to this level

    def passed(self, law: Array, rows: Sequence[int] = (ENDS, TIME)) -> list[Array]:
        """The sums with these rows of `Clock.weights`."""
        arrivals = self.arrivals
        require_entries((3 + len(rows)) * self.levels * law[0].size, "the arrivals during one service or vacation")
        law = added(law, np.zeros((self.levels, *law.shape[1:])))
        if not arrivals.queue.drops and law.shape[1] > 4 * (self.levels - self._first) * arrivals.order:
            sums = self._shifted(rows)
            return [sums.applied(law, row) for row in rows]
        return self._walked(flat(law), rows)

    def _walked(self, reached: Array, rows: Sequence[int]) -> list[Array]:
        arrivals, clock, order = self.arrivals, self.clock, self.arrivals.order
        scales = np.maximum(reached.sum(axis=0), 1e-300)
        reached, forward = reached / scales, sparse.csr_array(arrivals.step(self.levels).T)
        admits, totals, done, count = np.repeat(arrivals.admits, order), np.zeros((len(rows), *reached.shape)), 0, 16
        while True:
            count *= 4
            steps, weights = clock.service.first(count), clock.weights(count, max(rows) >= FIRST_STAGE)[list(rows)]
            later = tail_sums(steps.masses + steps.summed().masses) + steps.excess[0] + steps.excess[1]
            for j in range(done, count):
                if j and j % 16 == 0 and is_settled(totals[0].T, order, (admits @ reached).max() * later[j]):
                    rest, sums = by_level(reached * scales, order), [by_level(each * scales, order) for each in totals]
                    return [each + rest @ clock.once_full(j, row) for each, row in zip(sums, rows, strict=True)]
                totals += weights[:, j, None, None] * reached
                reached = forward @ reached
            done, work = count, count * reached.shape[1] * (forward.nnz + 3 * len(reached))
            require(4 * work, MOST_LOOP_OPERATIONS, "or more operations to follow the arrivals during one service")

    def _shifted(self, rows: Sequence[int]) -> ShiftedSums:
        return ShiftedSums(self.clock, self.arrivals.step(self.levels), self._first, self.arrivals.admits, rows)

    def ends_from(self, starts: Integers) -> sparse.csr_array:
        """Over (level, phase), with rows for these levels only."""
        order, low = self.arrivals.order, self.arrivals.low
        shifted = starts[starts >= low]
        if self._first < low or len(shifted) < FEW_LEVELS + self.levels - self._first:
            shifted = shifted[:0]
        followed = np.setdiff1d(starts, shifted)
        rows = sparse.csr_array((self.levels * order,) * 2)
        if len(followed):
            require_entries(5 * self.levels * len(followed) * order**2, "the arrivals during one service")
            ends = flat(self.passed(each_state(followed, order), [ENDS])[0]).T
            some = sparse.coo_array(ends * (ends > 1e-305))
            places = (followed[some.row // order] * order + some.row % order, some.col)
            rows = sparse.csr_array((some.data, places), shape=rows.shape)
        if len(shifted):
            chosen = np.repeat(np.isin(np.arange(self.levels), shifted), order)
            rows = rows + sparse.diags_array(1.0 * chosen) @ self._shifted([ENDS]).ends()
        return sparse.csr_array(rows)


class Unlimited:
    """Above the levels at which the drop changes, only the rise matters, and each sum is a series in it."""

    def __init__(self, arrivals: AdmittedArrivals, clock: Clock, duration: Duration) -> None:
        self.arrivals, self.clock, self.duration, self._series = arrivals, clock, duration, dict[int, Array]()
        if (steps := clock.service.steps_until(arrivals.negligible, MOST_STEPS)) is None:
            raise NoExactSolution("with no capacity, the longest services or vacations span too many arrivals")
        self.steps = steps

    @property
    def rises(self) -> Array:
        """A[k], for k admitted during the time."""
        return self._sums([ENDS])[0]

    def _sums(self, rows: Sequence[int]) -> list[Array]:
        if missing := [row for row in rows if row not in self._series]:
            moves = self.arrivals.admission.table_at(self.arrivals.low)
            sums = power_sums(moves, self._weights(missing), self.arrivals.negligible)
            self._series |= dict(zip(missing, sums, strict=True))
        return [self._series[row] for row in rows]

    def _weights(self, rows: Sequence[int]) -> Array:
        return self.clock.weights(self.steps, max(rows) >= FIRST_STAGE)[list(rows)]

    def passed(self, law: Array, rows: Sequence[int] = (ENDS, TIME)) -> list[Array]:
        low, higher = law[: self.arrivals.low], law.copy()
        higher[: self.arrivals.low] = 0
        found = [product(higher, series) for series in self._sums(rows)]
        if low.any():
            found = [added(*parts) for parts in zip(found, self._from_low_levels(low, rows), strict=True)]
        return found

    def _from_low_levels(self, law: Array, rows: Sequence[int]) -> list[Array]:
        arrivals = self.arrivals
        levels = arrivals.low + arrivals.admission.largest + len(self.rises) + 1
        require_entries((3 + len(rows)) * levels * law[0].size, "the arrivals during one service or vacation")
        reached = flat(added(law, np.zeros((levels, *law.shape[1:]))))
        forward = sparse.csr_array(arrivals.step(levels).T)
        work = self.steps * reached.shape[1] * (forward.nnz + 3 * len(reached))
        require(work, MOST_LOOP_OPERATIONS / 4, "operations to follow the arrivals during one service")
        totals = np.zeros((len(rows), *reached.shape))
        for weights in self._weights(rows).T:
            totals += weights[:, None, None] * reached
            reached = forward @ reached
        return [by_level(total, arrivals.order) for total in totals]


During = WithCapacity | Unlimited | InStages


def each_state(levels: Integers, order: int) -> Array:
    """A column for each phase of these levels, which starts there."""
    law = np.zeros((levels[-1] + 1, len(levels), order, order))
    law[levels, np.arange(len(levels))] = np.eye(order)
    return law.reshape(len(law), -1, order)


def flat(law: Array) -> Array:
    """[level, column, phase] as [(level, phase), column]."""
    return law.transpose(0, 2, 1).reshape(-1, law.shape[1])


def by_level(columns: Array, order: int) -> Array:
    return columns.reshape(-1, order, columns.shape[1]).transpose(0, 2, 1)
