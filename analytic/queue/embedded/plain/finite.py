"""BMAP/G/1/N under the three admission rules, after Dudin et al.

With P one step of the arrivals over (level, phase), admission included, a service that starts at level i ends at level
l by the m x m block (sum over j of P(N = j) P^j)[i, l], where N counts its steps. The next starts at l - 1. That chain
goes to `stationary_levels`.
"""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.hessenberg import stationary_levels
from analytic.markov.series import UNDERFLOW, added, folded, powers, tail_sums
from analytic.queue.embedded.arrivals import WithCapacity
from analytic.queue.embedded.shifted_sums import is_settled
from analytic.queue.embedded.uniformized import ENDS
from analytic.queue.measures.solution_draft import SolutionDraft
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution


class FiniteQueue:
    """Whoever is admitted beyond the capacity is served before anyone else gets in.

    So the levels beyond it fold into the capacity itself, each with one factor `passage`: the change of phase
    while one level is worked off. `full` is the step of the phase meanwhile.
    """

    def __init__(self, during: WithCapacity, passage: Array | None = None) -> None:
        queue, clock = during.arrivals.queue, during.clock
        self.during, self.queue, self.clock, self.admission = during, queue, clock, during.arrivals.admission
        assert queue.capacity is not None and self.admission.top is not None
        self.capacity, self.top, self.order = queue.capacity, self.admission.top, clock.moves.shape[1]
        self.full = clock.moves.sum(axis=0) if passage is None else folded(clock.moves, passage)[0]
        self.passage = clock.service.mixed_power(self.full) if passage is None else passage
        self.step = during.arrivals.step(self.top + 1)
        fold = sparse.vstack([sparse.csr_array(power) for power in powers(self.passage, self.top - self.capacity + 1)])
        below = self.step[: self.capacity * self.order] @ sparse.block_diag(
            [sparse.eye_array(self.capacity * self.order), fold], format="csr"
        )
        last = sparse.hstack([sparse.csr_array((self.order, self.capacity * self.order)), sparse.csr_array(self.full)])
        self.folded_step = sparse.csr_array(sparse.vstack([below, last]))

    def visits(self, back: Array) -> Array:
        """By [level, phase], up to a factor. An absence leads to each level by the blocks `back`."""
        capacity, back = self.capacity, added(back, np.zeros((self.capacity + 1, self.order, self.order)))
        bottom = np.concatenate([back[:capacity], folded(back[capacity:], self.passage)[:1]])
        reach = np.flatnonzero(bottom.any(axis=(1, 2)))[-1] + 1
        law = added(
            stationary_levels(capacity, bottom[:reach], self._service_blocks()), np.zeros((self.top + 1, self.order))
        )
        if self.top > capacity:  # unfold the services that start at the capacity or beyond
            law[capacity] = 0
            ends = self.during.passed(np.concatenate([0 * law[:1], law[1:]])[:, None], [ENDS])[0][:, 0]
            after_an_end = np.pad(ends[capacity + 1 :], ((0, 1), (0, 0)))
            law[capacity:] = folded(added(after_an_end, law[0] @ back[capacity:]), self.passage)
        return law

    def _service_blocks(self) -> Array:
        """From the levels at which a service starts to the last few at which it may end.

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
                    return blocks[min(used, rows - columns) :].transpose(0, 2, 1, 3)
                total += law.masses[j] * reached
                reached = step @ reached
            steps, count = count, 4 * count
            work = steps * (step.nnz * reached.shape[1] + self.step.nnz)
            require(4 * work, MOST_LOOP_OPERATIONS, "or more operations to follow the arrivals during one service")


def check_the_loss(draft: SolutionDraft, departures: float) -> None:
    """Theorems 5 and 6 of Dudin et al. subtract from 1, so they only check the sum of the overflow terms."""
    metrics = draft.metrics
    checks = {
        "loss_from_admissions": 1 - metrics["throughput"] / metrics["arrival_rate"],
        "loss_from_departures": 1 - departures / metrics["arrival_rate"],
    }
    draft.details.update(checks)
    if (miss := max(abs(loss - metrics["loss_probability"]) for loss in checks.values())) > 1e-8:
        raise NoExactSolution(
            f"round-off spoilt the embedded chain: its three formulas for the loss differ by {miss:.2g}"
        )
