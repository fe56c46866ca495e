"""The mean time to the first loss at one server in continuous time, with one law of service and no other rule."""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.hitting_time import mean_time_to_exit
from analytic.markov.series import added
from analytic.queue.admission import Admission
from analytic.queue.embedded.shifted_sums import ShiftedSums
from analytic.queue.embedded.uniformized import ENDS, TIME, Clock
from queuemodel.arrays import Array
from queuemodel.queue import Queue


def time_to_first_loss(queue: Queue, clock: Clock) -> float:
    """A batch that loses somebody leads to one more level, which ends the chain."""
    admission, order = Admission(queue, clock.moves), clock.moves.shape[1]
    assert admission.top is not None and queue.capacity is not None
    levels = admission.top + 1
    require(levels * order, MOST_STATES, "states")
    step, size = _step_until_a_loss(admission, levels), levels * order
    service = ShiftedSums(clock, step, queue.capacity - 1, np.arange(levels + 1) < levels, [ENDS, TIME])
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
