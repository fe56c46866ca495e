"""The arrival matrices as the solvers use them."""

import numpy as np

from analytic.limits import require_entries
from analytic.markov.series import product, sizes, tail_sums, trimmed
from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import ArrivalProcess, OnOff, Sources
from queuemodel.arrivals.on_off import binomial_masses
from queuemodel.queue import Queue

MANY_SOURCES = 100


def arrival_moves(queue: Queue, negligible: float, largest: int | None = None) -> tuple[Array, Integers]:
    """The matrices, without a diagonal of rates, and the phases that they cover.

    An unlimited queue is solved to an absolute error, so batches and phases rarer than that are left out. With a
    capacity, only batches that are that rare among those larger than the capacity are; or those above `largest`
    count as that size.
    """
    arrivals = queue.arrivals
    if queue.capacity is not None:
        D, phases = np.array(arrivals.matrices), np.arange(arrivals.phases)
    elif arrivals.phases > MANY_SOURCES and queue.initial.phase is None and _counts_sources(arrivals):
        require_entries(100 * arrivals.phases, "the law of the sources")
        phases = np.flatnonzero(arrivals.stationary > negligible / 10)
        require_entries(20 * len(phases) ** 2, "the arrival matrices")
        D = _among(arrivals, phases, negligible / 1000)
    else:
        D, phases = np.array(arrivals.matrices), np.arange(arrivals.phases)
    if not queue.slotted:
        np.fill_diagonal(D[0], 0)
    if queue.capacity is None:
        return trimmed(D, negligible * min(arrivals.arrival_rate, 1) / 1000, least=2), phases
    if largest:
        return np.concatenate([D[:largest], D[largest:].sum(axis=0, keepdims=True)]), phases
    filling = sizes(D[queue.capacity + 1 :]).sum()
    return trimmed(D, negligible * filling, least=2), phases


def recurrent_moves(queue: Queue, negligible: float, largest: int | None = None) -> tuple[Array, Integers]:
    """The same without the phases that the long run never meets."""
    D, phases = arrival_moves(queue, negligible, largest)
    recurrent = np.flatnonzero(queue.arrivals.stationary[phases])
    return D[:, recurrent][:, :, recurrent], phases[recurrent]


def can_fall_silent(D: Array, stationary: Array) -> bool:
    """Whether slotted arrivals can rest in one phase and bring nobody, for as long as a queue needs to empty."""
    return bool(np.diag(D[0]) @ stationary > 0)


def _counts_sources(arrivals: ArrivalProcess) -> bool:
    two_state = isinstance(arrivals, Sources) and arrivals.slotted and arrivals.source.phases == 2
    return two_state or isinstance(arrivals, OnOff)


def _among(arrivals: ArrivalProcess, phases: Integers, negligible: float) -> Array:
    """D[size, phase, phase] among these phases, each of which counts the sources that are in their second state.

    The sources in either state move independently, so a row is the convolution of their two laws from `_groups`.
    """
    if isinstance(arrivals, OnOff):
        largest = max(1, int((tail_sums(binomial_masses(phases[-1], arrivals.chance)) > negligible).sum()))
        require_entries(largest * len(phases) ** 2, "the arrival matrices")
        return arrivals.matrices_among(phases, largest)
    assert isinstance(arrivals, Sources)
    single = arrivals.scaled_source.matrices
    first = _groups(single[:, 0], arrivals.count - phases, negligible)
    second = _groups(single[:, 1], phases, negligible)
    largest = max(len(first[arrivals.count - phase][0]) + len(second[phase][0]) for phase in phases)
    require_entries(largest * len(phases) ** 2, "the arrival matrices")
    D = np.zeros((largest, len(phases), len(phases)))
    for row, phase in enumerate(phases):
        (left, left_least), (right, right_least) = first[arrivals.count - phase], second[phase]
        joint = np.zeros((largest, arrivals.count + 1))
        reached = joint[:, left_least + right_least :][:, : left.shape[1] + right.shape[1] - 1]
        for size, other in np.argwhere(np.outer(left.sum(axis=1), right.sum(axis=1)) > negligible / 100):
            reached[size + other] += np.convolve(left[size], right[other])
        D[:, row] = joint[:, phases]
    return D


def _groups(source: Array, counts: Integers, negligible: float) -> dict[int, tuple[Array, int]]:
    """For groups of sources that are all in one phase: the law of [customers sent, how many are in phase 2 next].

    The second axis starts at the number that comes with the law.
    """
    wanted, groups = set(counts.tolist()), {}
    law, least = np.ones((1, 1)), 0
    for count in range(max(wanted) + 1):
        if count in wanted:
            groups[count] = law, least
        stays, moves = (product(law[:, :, None], source[:, next_phase, None, None]) for next_phase in (0, 1))
        law = np.pad(stays[:, :, 0], ((0, 0), (0, 1))) + np.pad(moves[:, :, 0], ((0, 0), (1, 0)))  # one more is second
        sent, seconds = (np.flatnonzero(law.sum(axis=axis) > negligible / 1e4) for axis in (1, 0))
        law, least = law[: sent[-1] + 1, seconds[0] : seconds[-1] + 1], least + int(seconds[0])
    return groups
