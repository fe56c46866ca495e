"""The bulk server with a capacity, which counts those in service.

A service that starts with n waiting has n in the system, and ends with l by the block (sum over j of P(N = j) P^j)[n,
l], where P is one step of the arrivals with their admission. Those that it took then leave.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.classes import long_run_laws
from analytic.markov.hitting_time import mean_time_to_exit
from analytic.markov.series import added, product, tail_sums
from analytic.queue.admission import Admission
from analytic.queue.bulk.laws import BulkLaws, departures_of, taken_chances
from analytic.queue.embedded.finite import is_settled, step_matrix
from analytic.queue.embedded.uniformized import ENDS, TIME, Clock
from queuemodel.arrays import Array
from queuemodel.queue import Queue


class OneService:
    """Sums of the powers of `step`, over (level, phase), with the `rows` of `Clock.weights`.

    Only the columns from the level `first` on are kept. No batch is cut short on the way to that one, so those before
    it are copies of it, shifted along the diagonal. `admits` marks the levels at which some batch still changes the
    level.
    """

    def __init__(self, clock: Clock, step: sparse.csr_array, first: int, admits: Array, rows: list[int]) -> None:
        self.order, self.levels, self.first = clock.moves.shape[1], len(admits), first
        size, width = step.shape[0], step.shape[0] - first * self.order
        require_entries((3 + len(rows)) * size * width, "the arrivals during one service")
        moves = step.toarray() if step.nnz > size**2 / 10 else step
        # The extra column follows the chance that some batch can still get in.
        reached = np.eye(size, width + 1, -first * self.order)
        reached[:, -1] = np.repeat(admits, self.order)
        totals, self.steps, count = {row: np.zeros_like(reached) for row in rows}, 0, 16
        while True:
            count *= 4
            law, weights = clock.service.first(count), clock.weights(count, by_stage=True)
            later = tail_sums(law.masses + law.summed().masses) + law.excess[0] + law.excess[1]
            while self.steps < count:
                j = self.steps
                if j and j % 16 == 0 and is_settled(totals[ENDS][:, :-1], self.order, reached[:, -1].max() * later[j]):
                    self.border = {row: total[:, :-1] for row, total in totals.items()}
                    self._add_the_rest(clock, reached[:, :-1])
                    return
                for row, total in totals.items():
                    total += weights[row, j] * reached
                reached, self.steps = moves @ reached, j + 1
            work = count * width * (min(step.nnz, size**2 / 10) + size * len(rows))
            require(4 * work, MOST_LOOP_OPERATIONS, "or more operations to follow the arrivals during one service")

    def _add_the_rest(self, clock: Clock, reached: Array) -> None:
        """From here on nobody gets in, and only the phase moves."""
        full = clock.moves.sum(axis=0)
        for row, scale in ((ENDS, 1.0), (TIME, 1 / clock.rate)):
            rest = scale * clock.service.mixed_power(full, after=self.steps, timed=row == TIME)
            self.border[row] = self.border[row] + (reached.reshape(-1, self.order) @ rest).reshape(reached.shape)

    def applied(self, law: Array, row: int) -> Array:
        """To law[level, kind, phase]."""
        result, kinds = np.zeros_like(law), law.shape[1]
        if self.first:
            result[: self.first] = product(law[: self.first], self._by_rise(row))[: self.first]
        flat = law.transpose(1, 0, 2).reshape(kinds, -1)
        result[self.first :] = (flat @ self.border[row]).reshape(kinds, -1, self.order).transpose(1, 0, 2)
        return result

    def ends(self) -> sparse.coo_array:
        order, first, blocks = self.order, self.first, self._by_rise(ENDS)
        rise, old, new = np.nonzero(blocks > 1e-305)
        require_entries(4 * float((first - rise).sum()), "the arrivals during one service")
        entry = np.repeat(np.arange(len(rise)), first - rise)
        level = np.arange(len(entry)) - np.repeat(np.cumsum(first - rise) - (first - rise), first - rise)
        last = sparse.coo_array(self.border[ENDS])
        rows = np.append(level * order + old[entry], last.row)
        columns = np.append((level + rise[entry]) * order + new[entry], last.col + first * order)
        chances = np.append(blocks[rise, old, new][entry], last.data)
        return sparse.coo_array((chances, (rows, columns)), shape=(self.levels * order,) * 2)

    def _by_rise(self, row: int) -> Array:
        column = self.border[row][: (self.first + 1) * self.order, : self.order]
        blocks = column.reshape(-1, self.order, self.order)[::-1]
        return blocks[: np.flatnonzero(blocks.any(axis=(1, 2))).max(initial=0) + 1]


def finite_laws(queue: Queue, clock: Clock, rows: list[int]) -> tuple[BulkLaws, int]:
    """Also the number of regimes. `rows` are those of `Clock.weights` that `serving` will be asked for."""
    admission, bulk = Admission(queue, clock.moves), queue.bulk
    assert admission.top is not None and queue.capacity is not None
    levels, order = admission.top + 1, clock.moves.shape[1]
    require(levels * order, MOST_STATES, "states")
    require_entries(levels * (bulk.largest + 1) * order * (3 + len(rows)), "the queue length with each bulk")
    step, smallest = step_matrix(admission), 1 + int(np.argmax(clock.moves[1:].any(axis=(1, 2))))
    whole = queue.capacity - (admission.largest if queue.admission == "complete_rejection" else 1)
    service = OneService(clock, step, max(whole, 0), admission.admitted(np.arange(levels), smallest) > 0, rows)
    chances = taken_chances(bulk, levels)
    regimes = long_run_laws(_transitions(queue, service.ends(), step, order), _start(queue, levels))
    stays = np.repeat(np.where(np.arange(levels) < bulk.minimum, 1 / clock.rate, queue.service_law.moment(1)), order)
    visits = np.sum([chance * law / (law @ stays) for chance, law, _ in regimes], axis=0).reshape(levels, order)
    taken = np.flatnonzero(chances.any(axis=0))
    starts = chances[:, taken, None] * visits[:, None, :]
    serving = cache(lambda row: service.applied(starts, row))
    idle, forward = visits[: bulk.minimum] / clock.rate, sparse.csr_array(step.T)

    def walk(wanted: int) -> Iterator[Array]:
        size = min(wanted, levels) * order
        law, moves = starts.transpose(0, 2, 1).reshape(levels * order, -1)[:size], forward[:size, :size]
        require(service.steps * moves.nnz * len(taken), MOST_LOOP_OPERATIONS / 10, "operations to follow the services")
        for _ in range(service.steps):
            yield law.reshape(-1, order, len(taken)).transpose(0, 2, 1)
            law = moves @ law

    in_system, departures = added(serving(TIME).sum(axis=1), idle), departures_of(serving(ENDS), taken)
    return BulkLaws(idle, in_system, departures, visits.sum(axis=1) @ chances, taken, serving, walk), len(regimes)


def time_to_first_loss(queue: Queue, clock: Clock) -> float:
    """A batch that loses somebody leads to one more level, which ends the chain."""
    admission, order = Admission(queue, clock.moves), clock.moves.shape[1]
    assert admission.top is not None and queue.capacity is not None
    levels = admission.top + 1
    require(levels * order, MOST_STATES, "states")
    step, size = _step_until_a_loss(admission, levels), levels * order
    service = OneService(clock, step, queue.capacity - 1, np.arange(levels + 1) < levels, [ENDS, TIME])
    ends, idle = sparse.csr_array(service.ends())[:size], np.repeat(np.arange(levels) < queue.bulk.minimum, order)
    exits = np.where(idle, step[:size, size:].sum(axis=1), ends[:, size:].sum(axis=1))
    # The time of a service below the level `first`, from each start, and then that from there on.
    below = np.cumsum(
        service.border[TIME][: (service.first + 1) * order, :order].sum(axis=1).reshape(-1, order)[::-1], axis=0
    )
    stays = added(
        below[-2::-1].ravel() if service.first else np.zeros(1), service.border[TIME][:size, :-order].sum(axis=1)
    )
    flow = _transitions(queue, ends[:, :size].tocoo(), step[:size, :size], order)
    return mean_time_to_exit(flow, exits, _start(queue, levels), np.where(idle, 1 / clock.rate, stays))


def _step_until_a_loss(admission: Admission, levels: int) -> sparse.csr_array:
    moves, every = admission.D, np.arange(levels + 1)
    sizes = np.flatnonzero(moves.any(axis=(1, 2))).tolist()
    require_entries(4 * levels * int(np.count_nonzero(moves)), "the steps of the arrival process")
    parts = []
    for size in sizes:
        landing = np.where((admission.admitted(every, size) == size) & (every < levels), every + size, levels)
        rise = sparse.coo_array((np.ones(len(every)), (every, landing)), shape=(len(every),) * 2)
        parts.append(sparse.kron(rise, moves[size], format="coo"))
    data, row, column = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return sparse.csr_array((data, (row, column)), shape=parts[0].shape)


def _transitions(queue: Queue, ends: sparse.coo_array, step: sparse.csr_array, order: int) -> sparse.csr_array:
    bulk = queue.bulk
    require(ends.nnz * np.count_nonzero(bulk.masses), MOST_LOOP_OPERATIONS / 100, "transitions")
    starts = ends.row >= bulk.minimum * order
    row, column, chances = ends.row[starts], ends.col[starts], ends.data[starts]
    flow = sparse.csr_array(sparse.diags_array(1.0 * (np.arange(step.shape[0]) < bulk.minimum * order)) @ step)
    for size in np.flatnonzero(bulk.masses):
        leaving = np.minimum(size, row // order) * order
        flow = flow + sparse.csr_array((bulk.masses[size] * chances, (row, column - leaving)), shape=flow.shape)
    return flow


def _start(queue: Queue, levels: int) -> Array:
    (backlogs, chances), start = queue.initial_law, np.zeros((levels, queue.arrivals.phases))
    start[backlogs] = chances
    return start.ravel()
