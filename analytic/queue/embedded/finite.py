"""BMAP/G/1/N under the three admission rules, after Dudin et al.

With P one step of the arrivals over (level, phase), admission included, a service that starts at level i ends at level
l by the m x m block (sum over j of P(N = j) P^j)[i, l], where N counts its steps. The next starts at l - 1. That chain
goes to `stationary_levels`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.hessenberg import stationary_levels
from analytic.markov.series import UNDERFLOW, folded, powers, tail_sums
from analytic.queue.admission import Admission
from analytic.queue.embedded.uniformized import Clock, Services
from queuemodel.arrays import Array
from queuemodel.queue import Queue


@dataclass(frozen=True)
class Embedded:
    """The chance of an idle server by phase, and the services with what `Services.accumulated` gives."""

    idle: Array
    services: Services
    ends: Array
    time: Array
    residual: Array
    residual_square: Array


class FiniteQueue:
    """Whoever is admitted beyond the capacity is served before anyone else gets in.

    So the levels beyond it fold into the capacity itself, each with one factor `passage`: the change of phase
    while one level is worked off. `full` is the step of the phase meanwhile.
    """

    def __init__(self, queue: Queue, clock: Clock, passage: Array | None = None) -> None:
        self.queue, self.clock, self.admission = queue, clock, Admission(queue, clock.moves)
        assert queue.capacity is not None and self.admission.top is not None
        self.capacity, self.top, self.order = queue.capacity, self.admission.top, clock.moves.shape[1]
        require((self.top + 1) * self.order, MOST_STATES, "states")
        self.full = clock.moves.sum(axis=0) if passage is None else folded(clock.moves, passage)[0]
        self.passage = clock.service.mixed_power(self.full) if passage is None else passage
        self.step = step_matrix(self.admission)
        fold = sparse.vstack([sparse.csr_array(power) for power in powers(self.passage, self.top - self.capacity + 1)])
        below = self.step[: self.capacity * self.order] @ sparse.block_diag(
            [sparse.eye_array(self.capacity * self.order), fold], format="csr"
        )
        last = sparse.hstack([sparse.csr_array((self.order, self.capacity * self.order)), sparse.csr_array(self.full)])
        self.folded_step = sparse.csr_array(sparse.vstack([below, last]))

    def solve(self) -> Embedded:
        """The chain's visits become rates when divided by the time that they take: 1 / rate if idle, else E[S]."""
        order, clock = self.order, self.clock
        border, steps = self._service_blocks()
        bottom = self.folded_step[:order].toarray().reshape(order, -1, order).transpose(1, 0, 2)
        visits = stationary_levels(self.capacity, bottom[: self.admission.largest + 1], border)
        starts = np.zeros((self.top + 1, order))
        starts[1 : self.capacity + 1] = visits[1:]
        forward = sparse.csr_array(self.step.T)

        def step(law: Array) -> Array:
            return (forward @ law.ravel()).reshape(law.shape)

        if self.top > self.capacity:
            starts[self.capacity] = 0
        ends, time, residual, square = Services(clock, starts, step, steps).accumulated(self.full)
        crowded = np.zeros((0, order))
        if self.top > self.capacity:  # unfold the services that start at the capacity or beyond
            from_idle = (visits[0] @ self.step[:order]).reshape(-1, order)
            after_an_end = np.pad(ends[self.capacity + 1 :], ((0, 1), (0, 0)))
            crowded = folded(from_idle[self.capacity :] + after_an_end, self.passage)
            ends[self.capacity :] += crowded @ self.passage
            time[self.capacity :] += crowded @ clock.service.mixed_power(self.full, timed=True) / clock.rate
        total = visits[0].sum() / clock.rate + (starts.sum() + crowded.sum()) * self.queue.service_law.moment(1)
        services = Services(clock, starts / total, step, steps)
        return Embedded(visits[0] / clock.rate / total, services, *(x / total for x in (ends, time, residual, square)))

    def _service_blocks(self) -> tuple[Array, int]:
        """From the levels at which a service starts to the last few at which it may end, and the steps needed.

        Below those few, no batch was cut short on the way, so only the difference of the levels matters.
        """
        order, service, largest = self.order, self.clock.service, self.admission.largest
        columns = min(self.capacity, 1 + (largest if self.queue.admission == "complete_rejection" else 1))
        rows = min(self.capacity, columns + largest * (service.steps_until(UNDERFLOW, 4096) or self.capacity))
        require_entries(3 * rows * columns * order**2, "the arrivals during one service")
        step = self.folded_step[-rows * order :, -rows * order :]
        found = np.arange(self.capacity - rows + 1, self.capacity + 1)
        smallest = 1 + int(np.argmax(self.clock.moves[1:].any(axis=(1, 2))))
        # The extra column follows the chance that some batch can still get in.
        reached = np.eye(rows * order, columns * order + 1, (columns - rows) * order)
        reached[:, -1] = np.repeat(self.admission.admitted(found, smallest) > 0, order)
        total, steps, count = np.zeros_like(reached), 0, 64
        while True:
            law = service.first(count)
            later = tail_sums(law.masses + law.summed().masses) + law.excess[0] + law.excess[1]
            for j in range(steps, count):
                if j and j % 16 == 0 and is_settled(total[:, :-1], order, reached[:, -1].max() * later[j]):
                    # From here on nobody gets in, and only the phase moves.
                    rest = reached[:, :-1].reshape(-1, order) @ service.mixed_power(self.full, after=j)
                    blocks = (total[:, :-1] + rest.reshape(rows * order, -1)).reshape(rows, order, columns, order)
                    used = np.flatnonzero(blocks.max(axis=(1, 2, 3)) > 1e-305)[0]
                    return blocks[min(used, rows - columns) :].transpose(0, 2, 1, 3), j
                total += law.masses[j] * reached
                reached = step @ reached
            steps, count = count, 4 * count
            work = steps * (step.nnz * reached.shape[1] + self.step.nnz)
            require(4 * work, MOST_LOOP_OPERATIONS, "or more operations to follow the arrivals during one service")


def step_matrix(admission: Admission) -> sparse.csr_array:
    """P, from the moves of one step."""
    assert admission.top is not None
    order, parts, count = admission.D.shape[1], [], 0
    for first, stop, taken, dropped in admission.stretches:
        table = admission.table(taken, dropped)
        rise, old, new = np.nonzero(table)
        base = order * np.arange(first, admission.top + 1 if stop is None else stop)[:, None]
        count += len(base) * len(rise)
        require_entries(3 * count, "the steps of the arrival process")
        parts.append((base + old, base + order * rise + new, np.tile(table[rise, old, new], len(base))))
    rows, columns, data = (np.concatenate([x.ravel() for x in part]) for part in zip(*parts, strict=True))
    return sparse.csr_array((data, (rows, columns)), shape=((admission.top + 1) * order,) * 2)


def is_settled(blocks: Array, order: int, still_to_come: float) -> bool:
    """Whether that much would leave the digits of even the smallest block as they are."""
    sums = blocks.reshape(len(blocks), -1, order).sum(axis=2)
    smallest = float(sums[sums > 0].min()) if sums.any() else 0.0
    return bool(still_to_come < max(smallest, 1e-280) * 1e-15)
