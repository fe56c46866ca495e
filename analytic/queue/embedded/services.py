"""The services, by the number that they take and the state of the sequence."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from analytic.limits import require, require_entries
from analytic.markov.series import added, correlation, tail_sums
from analytic.queue.embedded.arrivals import AdmittedArrivals, During
from analytic.queue.embedded.uniformized import ENDS, TIME
from queuemodel.arrays import Array, Integers, padded_rows
from queuemodel.distributions import Distribution
from queuemodel.phases import stationary_phases
from queuemodel.queue.service_sequences import MarkovianService

MOST_KINDS = 2_000


class Kind(NamedTuple):
    """The services in one `state` that take one of the numbers `taken`, and so have one law.

    Where departures come first in a slot, `during` leaves out the last slot.
    """

    state: int
    taken: Integers
    mean: float
    during: During


@dataclass
class Activity:
    """Services or vacations of one law. They begin with the flow `starts[level, column, phase]`.

    A level counts those who wait and `taken[column]`. The next service has its state by `following[column]`.
    """

    during: During
    taken: Integers
    starts: Array
    following: Array
    _sums: dict[int, Array] = field(default_factory=dict)

    def sums(self, rows: Sequence[int]) -> list[Array]:
        """With these rows of `Clock.weights`."""
        if missing := [row for row in rows if row not in self._sums]:
            self._sums |= dict(zip(missing, self.during.passed(self.starts, missing), strict=True))
        return [self._sums[row] for row in rows]


class Served(NamedTuple):
    """Of one kind, by [level, phase]: the time, the ends, and the customers by the number that they leave behind."""

    activity: Activity
    time: Array
    ends: Array
    departures: Array
    by_size: Array  # the flow of services


class Services:
    """Only the states of the sequence that recur are kept. `moves` is their chain."""

    def __init__(self, arrivals: AdmittedArrivals, during: Callable[[Distribution, float], During]) -> None:
        queue, self.arrivals = arrivals.queue, arrivals
        times, self.bulk = queue.service_times, queue.bulk
        if isinstance(queue.service, MarkovianService):  # each pair of phases is a state
            require(len(times.laws) ** 2, MOST_KINDS, "kinds of service")
        laws, moves = times.semi_markov
        self.stationary = stationary_phases(moves)
        kept = np.flatnonzero(self.stationary)
        self.moves, self.stationary = moves[np.ix_(kept, kept)], self.stationary[kept]
        sizes = np.arange(1, self.bulk.largest + 1)[: arrivals.levels and arrivals.levels - 1]
        sizes = sizes[(sizes >= self.bulk.minimum) | (self.bulk.masses[sizes] > 0)]
        classes = np.minimum(sizes, times.alike_from)
        require(len(np.unique(classes)) * len(kept), MOST_KINDS, "kinds of service")
        self.kinds = []
        for size in np.unique(classes).tolist():
            longer_by = size * self.bulk.per_customer
            for state, law in enumerate([laws[each] for each in kept] if laws else [times.law_for(size)]):
                before_the_end = during(law, longer_by - arrivals.departures_first)
                self.kinds.append(Kind(state, sizes[classes == size], law.moment(1) + longer_by, before_the_end))

    def chances(self, kind: Kind, levels: int) -> Array:
        """[level, one of its sizes]: the chance that a service which starts with so many waiting takes that many."""
        require_entries(3 * levels * len(kind.taken), "the bulks that each level can start")
        waiting, masses = np.arange(levels)[:, None], self.bulk.masses
        whole_line = np.where(kind.taken == waiting, tail_sums(masses)[kind.taken], 0.0)
        return np.where(kind.taken < waiting, masses[kind.taken], whole_line) * (waiting >= self.bulk.minimum)

    def served(self, visits: Array, rows: Sequence[int]) -> Iterator[Served]:
        """From visits[level, state, phase]. The activities get their sums with these rows on the way."""
        apart = self.arrivals.levels is not None or self.arrivals.queue.drops or self.bulk.one_by_one
        for kind in self.kinds:
            if visits[:, kind.state].any():
                yield (self._by_bulk_size if apart else self._merged)(kind, visits[:, kind.state], rows)

    def _by_bulk_size(self, kind: Kind, visits: Array, rows: Sequence[int]) -> Served:
        require_entries(8 * visits.size * len(kind.taken), "the queue length with each bulk")
        starts = self.chances(kind, len(visits))[:, :, None] * visits[:, None]
        activity = Activity(kind.during, kind.taken, starts, self.moves[[kind.state] * len(kind.taken)])
        ends, time, *_ = activity.sums(rows)
        by_size = np.bincount(kind.taken, starts.sum(axis=(0, 2)))
        return Served(activity, time.sum(axis=1), ends.sum(axis=1), _departures(ends, kind.taken), by_size)

    def _merged(self, kind: Kind, visits: Array, rows: Sequence[int]) -> Served:
        """Where admission does not depend on the level, the bulks can be taken off before the arrivals are added."""
        short = max(self.bulk.largest, self.bulk.minimum) + 1
        starts = self.chances(kind, min(short, len(visits)))[:, :, None] * visits[:short, None]
        long, drawn = visits.copy(), np.bincount(kind.taken, self.bulk.masses[kind.taken])
        long[:short] = 0
        waiting = added(correlation(long, drawn), left_waiting(starts, kind.taken).sum(axis=1))
        leaving = added(correlation(long, np.append(0, tail_sums(drawn)[1:])), _departures(starts, kind.taken))
        present = added(drawn.sum() * long, starts.sum(axis=1))
        ends, time = kind.during.passed(padded_rows([present, leaving]).transpose(1, 0, 2), (ENDS, TIME))
        activity = Activity(kind.during, np.zeros(1, dtype=np.int64), waiting[:, None], self.moves[[kind.state]])
        activity.sums(rows)
        by_size = np.bincount(kind.taken, starts.sum(axis=(0, 2))) + drawn * long.sum()
        return Served(activity, time[:, 0], ends[:, 0], ends[:, 1], by_size)


def left_waiting(law: Array, taken: Integers) -> Array:
    """law[level, one of `taken`, phase], by the number who wait."""
    waiting = np.zeros_like(law)
    for column, size in enumerate(taken):
        waiting[: max(len(law) - size, 0), column] = law[size:, column]
    return waiting


def _departures(ends: Array, taken: Integers) -> Array:
    """From the ends of services by [level, one of `taken`, phase]. The i-th of a bulk leaves i fewer behind."""
    flow, at_least = np.zeros((len(ends), ends.shape[2])), tail_sums(ends.transpose(1, 0, 2))
    for place in range(1, taken[-1] + 1):
        flow[:-place] += at_least[np.searchsorted(taken, place), place:]
    return flow
