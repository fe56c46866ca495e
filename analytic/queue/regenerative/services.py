"""The services, by the number that they take and the state of the sequence."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from analytic.limits import require, require_entries
from analytic.queue.bulk.laws import taken_chances
from analytic.queue.regenerative.absence import During
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.phases import stationary_phases
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import MarkovianService

MOST_KINDS = 2_000


class Kind(NamedTuple):
    """The services in one `state` that take one of the numbers `taken`, and so have one law."""

    state: int
    taken: Integers
    law: Distribution
    mean: float
    during: During


class Services:
    """Only the states of the sequence that recur are kept. `moves` is their chain."""

    def __init__(self, queue: Queue, levels: int | None, during: Callable[[Distribution, float], During]) -> None:
        times, self.bulk = queue.service_times, queue.bulk
        if isinstance(queue.service, MarkovianService):  # each pair of phases is a state
            require(len(times.laws) ** 2, MOST_KINDS, "kinds of service")
        laws, moves = times.semi_markov
        self.stationary = stationary_phases(moves)
        kept = np.flatnonzero(self.stationary)
        self.moves, self.stationary = moves[np.ix_(kept, kept)], self.stationary[kept]
        sizes = np.arange(1, self.bulk.largest + 1)[: levels and levels - 1]
        sizes = sizes[(sizes >= self.bulk.minimum) | (self.bulk.masses[sizes] > 0)]
        classes = np.minimum(sizes, times.alike_from)
        require(len(np.unique(classes)) * len(kept), MOST_KINDS, "kinds of service")
        self.kinds = []
        for size in np.unique(classes).tolist():
            longer_by = size * self.bulk.per_customer
            for state, law in enumerate([laws[each] for each in kept] if laws else [times.law_for(size)]):
                mean = law.moment(1) + longer_by
                self.kinds.append(Kind(state, sizes[classes == size], law, mean, during(law, longer_by)))

    def chances(self, kind: Kind, levels: int) -> Array:
        """[level, one of its sizes]: the chance that a service which starts with so many waiting takes that many."""
        listed = min(levels, max(self.bulk.largest, self.bulk.minimum) + 1)
        require_entries(listed * self.bulk.largest, "the bulks that each level can start")
        return taken_chances(self.bulk, listed)[:, kind.taken][np.minimum(np.arange(levels), listed - 1)]

    def begun(self, visits: Array) -> Iterator[tuple[Kind, Integers, Array]]:
        """From visits[level, state, phase]: the flows of starts by [level, size, phase], with those sizes.

        A bulk that is short of its size takes the whole line, so those starts need few levels and go apart.
        """
        for kind in self.kinds:
            drawn = self.bulk.masses[kind.taken] > 0
            for group, levels in ((drawn, len(visits)), (~drawn, min(int(kind.taken[-1]) + 1, len(visits)))):
                require_entries(8 * levels * group.sum() * visits.shape[2], "the queue length with each bulk")
                chances = self.chances(kind._replace(taken=kind.taken[group]), levels)
                if (starts := chances[:, :, None] * visits[:levels, kind.state, None]).any():
                    yield kind, kind.taken[group], starts
