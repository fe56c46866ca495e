"""The arrivals during one service below a capacity, from all levels at once."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.series import product, tail_sums
from analytic.queue.embedded.uniformized import ENDS, FIRST_STAGE, Clock
from queuemodel.arrays import Array


class ShiftedSums:
    """Sums of the powers of `step`, over (level, phase), with the `rows` of `Clock.weights`.

    Only the columns from the level `first` on are kept. No batch is cut short on the way to that one, so those before
    it are copies of it, shifted along the diagonal. `admits` marks the levels at which some batch still changes the
    level.
    """

    def __init__(self, clock: Clock, step: sparse.csr_array, first: int, admits: Array, rows: Sequence[int]) -> None:
        self.order, self.levels, self.first = clock.moves.shape[1], len(admits), first
        size, width = step.shape[0], step.shape[0] - first * self.order
        require_entries((3 + len(rows)) * size * width, "the arrivals during one service")
        moves = step.toarray() if step.nnz > size**2 / 10 else step
        # The extra column follows the chance that some batch can still get in.
        reached = np.eye(size, width + 1, -first * self.order)
        reached[:, -1] = np.repeat(admits, self.order)
        totals, done, count = {row: np.zeros_like(reached) for row in rows}, 0, 16
        while True:
            count *= 4
            law, weights = clock.service.first(count), clock.weights(count, max(rows) >= FIRST_STAGE)
            later = tail_sums(law.masses + law.summed().masses) + law.excess[0] + law.excess[1]
            for j in range(done, count):
                if (
                    j
                    and j % 16 == 0
                    and is_settled(totals[rows[0]][:, :-1], self.order, reached[:, -1].max() * later[j])
                ):
                    rests = {row: reached[:, :-1].reshape(-1, self.order) @ clock.once_full(j, row) for row in rows}
                    self.border = {row: totals[row][:, :-1] + rests[row].reshape(size, width) for row in rows}
                    return
                for row, total in totals.items():
                    total += weights[row, j] * reached
                reached = moves @ reached
            done, work = count, count * width * (min(step.nnz, size**2 / 10) + size * len(rows))
            require(4 * work, MOST_LOOP_OPERATIONS, "or more operations to follow the arrivals during one service")

    def applied(self, law: Array, row: int) -> Array:
        """To law[level, column, phase]."""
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


def is_settled(blocks: Array, order: int, still_to_come: float) -> bool:
    """Whether that much would leave the digits of even the smallest block as they are."""
    sums = blocks.reshape(len(blocks), -1, order).sum(axis=2)
    smallest = float(sums[sums > 0].min()) if sums.any() else 0.0
    return bool(still_to_come < max(smallest, 1e-280) * 1e-15)
