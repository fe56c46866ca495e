"""The arrivals during a time of any law, as far as they are admitted.

With P one step of the arrivals over (level, phase), r the rate of steps and N their number in that time, a law x at its
start becomes x (sum over j of P(N = j) P^j) at its end, and spends the time x (sum over j of P(N > j) P^j) / r.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.series import added, power_sums, product, tail_sums
from analytic.queue.admission import Admission
from analytic.queue.bulk.finite import OneService
from analytic.queue.embedded.finite import is_settled, step_matrix
from analytic.queue.embedded.uniformized import ENDS, TIME, Clock
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue

MOST_STEPS = 2**18
FEW_LEVELS = 16  # from so few, following each is cheaper than shifting one


class Passed(NamedTuple):
    """Both are by [level, kind, phase]. Kinds are carried along, and never mix."""

    ends: Array
    time: Array


class Door:
    """From the level `low` on, the drop has its last chance. `levels` is None with no capacity."""

    def __init__(self, queue: Queue, D: Array, negligible: float) -> None:
        self.queue, self.D, self.negligible, self.order = queue, D, negligible, D.shape[1]
        self.clock = Clock(D, queue.service_law)
        self.admission, self.low = Admission(queue, self.clock.moves), len(queue.drop_chances) - 1
        self.levels = None if self.admission.top is None else self.admission.top + 1
        require((self.levels or 0) * self.order, MOST_STATES, "states")

    def step(self, levels: int) -> sparse.csr_array:
        """P on at least the first so many levels. Without a capacity, a batch stops at the last of them."""
        if self.levels is not None:
            return self._whole_step
        cut = self.queue.replace(
            capacity=levels - 1, admission="partial", initial=0, vacations=None, bulk=None, service=1
        )
        return step_matrix(Admission(cut, self.clock.moves))

    @cached_property
    def _whole_step(self) -> sparse.csr_array:
        return step_matrix(self.admission)

    @cached_property
    def admits(self) -> Array:
        """With a capacity: the levels that some batch can still change."""
        levels, smallest = np.arange(self.levels or 0), 1 + int(np.argmax(self.clock.moves[1:].any(axis=(1, 2))))
        return (self.admission.admitted(levels, smallest) > 0) & (self.admission.dropped(levels) < 1)

    def during(self, law: Distribution, longer_by: float = 0.0) -> "WithCapacity | Unlimited":
        clock = Clock(self.D, law, longer_by)
        return Unlimited(self, clock) if self.levels is None else WithCapacity(self, clock)


class WithCapacity:
    def __init__(self, door: Door, clock: Clock) -> None:
        assert door.levels is not None
        self.door, self.clock, self.levels = door, clock, door.levels

    def passed(self, law: Array, rows: tuple[int, int] = (ENDS, TIME)) -> Passed:
        door, clock = self.door, self.clock
        require_entries(5 * self.levels * law[0].size, "the arrivals during one service or vacation")
        reached = flat(added(law, np.zeros((self.levels, *law.shape[1:]))))
        scales = np.maximum(reached.sum(axis=0), 1e-300)
        reached, forward = reached / scales, sparse.csr_array(door.step(self.levels).T)
        admits, totals, done, count = np.repeat(door.admits, door.order), np.zeros((2, *reached.shape)), 0, 16
        while True:
            count *= 4
            steps, weights = clock.service.first(count), clock.weights(count)[list(rows)]
            later = tail_sums(steps.masses + steps.summed().masses) + steps.excess[0] + steps.excess[1]
            for j in range(done, count):
                if j and j % 16 == 0 and is_settled(totals[0].T, door.order, (admits @ reached).max() * later[j]):
                    ends, time = (by_level(total * scales, door.order) for total in totals)
                    rest = by_level(reached * scales, door.order) * (rows == (ENDS, TIME))
                    return Passed(ends + rest @ self._rest(j, False), time + rest @ self._rest(j, True))
                totals += weights[:, j, None, None] * reached
                reached = forward @ reached
            done, work = count, count * reached.shape[1] * (forward.nnz + 3 * len(reached))
            require(4 * work, MOST_LOOP_OPERATIONS, "or more operations to follow the arrivals during one service")

    def _rest(self, after: int, timed: bool) -> Array:
        """From here on nobody gets in, and only the phase moves."""
        clock = self.clock
        return clock.service.mixed_power(clock.moves.sum(axis=0), after, timed) / (clock.rate if timed else 1)

    def ends_from(self, starts: Integers) -> sparse.coo_array:
        """Over (level, phase), with rows for these levels only."""
        door, order, queue = self.door, self.door.order, self.door.queue
        first = (queue.capacity or 0) - (door.admission.largest if queue.admission == "complete_rejection" else 1)
        shifted = starts[starts >= door.low]
        if first < door.low or len(shifted) < FEW_LEVELS + self.levels - first:
            shifted = shifted[:0]
        followed = np.setdiff1d(starts, shifted)
        rows = sparse.coo_array((self.levels * order,) * 2)
        if len(followed):
            require_entries(5 * self.levels * len(followed) * order**2, "the arrivals during one service")
            ends = flat(self.passed(each_state(followed, order)).ends).T
            some = sparse.coo_array(ends * (ends > 1e-305))
            places = (followed[some.row // order] * order + some.row % order, some.col)
            rows = sparse.coo_array((some.data, places), shape=rows.shape)
        if len(shifted):
            all_levels = OneService(self.clock, door.step(self.levels), first, door.admits, [ENDS, TIME]).ends()
            rows = (
                rows + sparse.diags_array(1.0 * np.repeat(np.isin(np.arange(self.levels), shifted), order)) @ all_levels
            )
        return sparse.coo_array(rows)


class Unlimited:
    """Above the levels at which the drop changes, only the rise matters, and each sum is a series in it."""

    def __init__(self, door: Door, clock: Clock) -> None:
        self.door, self.clock, self._series = door, clock, dict[int, Array]()
        if (steps := clock.service.steps_until(door.negligible, MOST_STEPS)) is None:
            raise NoExactSolution("with no capacity, the longest services or vacations span too many arrivals")
        self.weights = clock.weights(steps)

    def series(self, row: int = ENDS) -> Array:
        if row not in self._series:
            moves = self.door.admission.table_at(self.door.low)
            self._series[row] = power_sums(moves, self.weights[row : row + 1], self.door.negligible)[0]
        return self._series[row]

    def passed(self, law: Array, rows: tuple[int, int] = (ENDS, TIME)) -> Passed:
        low, higher = law[: self.door.low], law.copy()
        higher[: self.door.low] = 0
        found = [product(higher, self.series(row)) for row in rows]
        if low.any():
            found = [added(*parts) for parts in zip(found, self._from_low_levels(low, rows), strict=True)]
        return Passed(*found)

    def _from_low_levels(self, law: Array, rows: tuple[int, int]) -> list[Array]:
        door = self.door
        levels = door.low + door.admission.largest + len(self.series()) + 1
        require_entries(5 * levels * law[0].size, "the arrivals during one service or vacation")
        reached, forward = flat(added(law, np.zeros((levels, *law.shape[1:])))), sparse.csr_array(door.step(levels).T)
        work = self.weights.shape[1] * reached.shape[1] * (forward.nnz + 3 * len(reached))
        require(work, MOST_LOOP_OPERATIONS / 4, "operations to follow the arrivals during one service")
        totals = np.zeros((2, *reached.shape))
        for weights in self.weights[list(rows)].T:
            totals += weights[:, None, None] * reached
            reached = forward @ reached
        return [by_level(total, door.order) for total in totals]


def each_state(levels: Integers, order: int) -> Array:
    """A kind for each phase of these levels, which starts there."""
    law = np.zeros((levels[-1] + 1, len(levels), order, order))
    law[levels, np.arange(len(levels))] = np.eye(order)
    return law.reshape(len(law), -1, order)


def flat(law: Array) -> Array:
    """[level, kind, phase] as [(level, phase), kind]."""
    return law.transpose(0, 2, 1).reshape(-1, law.shape[1])


def by_level(columns: Array, order: int) -> Array:
    return columns.reshape(-1, order, columns.shape[1]).transpose(0, 2, 1)
