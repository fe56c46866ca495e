"""The chain of service starts of one slotted server with a capacity.

With A one slot's batch over (level, phase), admission included, a service leads from level i to level l - 1 by the m x
m block (sum over s of P(S = s) A^s)[i, l]. This is the chain of Dudin et al., in slots.
"""

from collections.abc import Callable

import numpy as np

from analytic.limits import MOST_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.hessenberg import stationary_levels
from analytic.markov.series import added
from analytic.queue.admission import Admission
from queuemodel.arrays import Array

SPARSE_ENTRIES = 100_000


def finite_start_rates(admission: Admission, masses: Array, departures_first: bool) -> tuple[Array, Array]:
    """The chance of an idle slot by phase, and the starts per slot by [level, phase].

    The chain is watched just after each departure and in each idle slot. With departures first, that is before the
    slot's batch.
    """
    top, order = admission.top, admission.D.shape[1]
    assert top is not None
    require((top + 1) * order, MOST_STATES, "states")
    border, bottom = _service_blocks(admission, masses, top), admission.after_batch(np.eye(order)[None])
    if departures_first:  # the batch that ends the idle time is also the first of the service's batches
        serving, bottom = np.concatenate([0 * bottom[:1], bottom[1:]]), bottom[:1]
        for slots, chance in enumerate(masses[1:]):
            serving = admission.after_batch(serving) if slots else serving
            bottom = added(bottom, chance * serving[1:])
    starts = stationary_levels(top, bottom, border)
    if departures_first:
        starts = admission.after_batch(starts)
    idle, starts[0] = starts[0].copy(), 0
    total = idle.sum() + starts.sum() * (np.arange(len(masses)) @ masses)
    return idle / total, starts / total


def _service_blocks(admission: Admission, masses: Array, top: int) -> Array:
    """From the levels at which a service starts to the last few at which it may end.

    Up to the first of those, every batch gets in whole, so only the difference of the levels matters.
    """
    assert admission.capacity is not None
    order, largest = admission.D.shape[1], admission.largest
    whole = admission.capacity - (largest if admission.rule == "complete_rejection" else 1)
    columns = top + 1 - max(whole, 1)
    rows = min(top, columns + largest * (len(masses) - 1))
    require_entries(3 * rows * columns * order**2, "the arrivals during one service")
    work = len(masses) * rows * max(min(largest, rows) * columns * max(order, 8) ** 3, 1e4)
    require(work, MOST_OPERATIONS, "operations to follow the arrivals during one service")
    lowest = top + 1 - rows
    reached = np.eye(rows * order, columns * order, (columns - rows) * order)
    total = np.zeros_like(reached)
    one_slot = _one_slot(admission, lowest, top)
    for chance in masses[1:]:
        reached = one_slot(reached)
        total += chance * reached
    return total.reshape(rows, order, columns, order).transpose(0, 2, 1, 3)


def _one_slot(admission: Admission, lowest: int, top: int) -> Callable[[Array], Array]:
    """Multiplies by A from the left, on the levels from `lowest` on. It may overwrite what it is given."""
    order = admission.D.shape[1]
    if top * admission.D.size < SPARSE_ENTRIES:
        step = admission.step_matrix(top + 1)[lowest * order :, lowest * order :]
        return lambda reached: step @ reached

    def by_blocks(reached: Array) -> Array:
        for first, stop, taken, _ in admission.stretches:
            table = np.hstack(list(admission.table(taken)))
            # Going upward, a row is overwritten only once no other needs it.
            for level in range(max(first, lowest), top + 1 if stop is None else stop):
                above = reached[(level - lowest) * order :][: table.shape[1]]
                above[:order] = table[:, : len(above)] @ above
        return reached

    return by_blocks
