"""What the bulk server's two chains, with and without a capacity, have in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from analytic.markov.series import tail_sums
from analytic.queue.admission import Admission
from queuemodel.arrays import Array, Integers
from queuemodel.queue.rules import Bulk


@dataclass(frozen=True)
class BulkLaws:
    """All are by [level, ..., phase], and per unit of time.

    `serving(row)` adds up the steps of all services with that row of `Clock.weights`, by [level, kind, phase]. A level
    there is the number waiting plus `taken[kind]`. `walk(n)` yields the same for each step, on the first n levels.
    """

    idle: Array
    in_system: Array
    departures: Array
    services_by_size: Array
    taken: Integers
    serving: Callable[[int], Array]
    walk: Callable[[int], Iterator[Array]]
    left_out: float = 0.0
    listed: int | None = None


def taken_chances(bulk: Bulk, levels: int) -> Array:
    """[waiting, size]: the law of the bulk that starts when so many wait."""
    waiting, sizes = np.ogrid[:levels, : bulk.largest + 1]
    at_least = tail_sums(bulk.masses)
    chances = np.where(sizes < waiting, bulk.masses, np.where(sizes == waiting, at_least, 0.0))
    return chances * (waiting >= bulk.minimum)


def departures_of(ends: Array, taken: Integers) -> Array:
    """From the ends of services by [level, one of `taken`, phase]. The i-th of a bulk leaves i fewer behind."""
    flow, at_least = np.zeros((len(ends), ends.shape[2])), tail_sums(ends.transpose(1, 0, 2))
    for place in range(1, taken[-1] + 1):
        flow[:-place] += at_least[np.searchsorted(taken, place), place:]
    return flow


def by_place(admission: Admission, law: Array, taken: Integers) -> Array:
    """From law[level, one of `taken`, phase], the flow of admitted customers by the number waiting ahead of them."""
    places = admission.positions(law)[:, :, 0]
    flow = np.zeros(len(places))
    for kind, held in enumerate(taken):
        flow[: max(len(places) - held - 1, 0)] += places[held + 1 :, kind]
    return flow
