"""How many places in the line a grid must follow, and how fine a grid that allows."""

import math
from typing import NamedTuple

from analytic.markov.quadrature import most_services_within
from analytic.markov.series import tail_sums
from analytic.queue.embedded.delays.grid import FEW_POINTS, Grid
from analytic.queue.embedded.delays.path import Law, Paths
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.measures.tails import UNLISTED
from queuemodel.errors import NoExactSolution

USUAL_WORK, MOST_WORK = 1e9, 4e10  # in nanoseconds, roughly
MOST_NUMBERS = 2e7


class Reach(NamedTuple):
    """The places that are followed for some horizon, and the flow of those who find more ahead, and are late."""

    places: int
    late: float

    @staticmethod
    def of(tagged: TaggedCustomer, horizon: float, floor: float) -> "Reach":
        flow, slot = tagged.by_place, float(tagged.arrivals.departures_first)
        durations = (kind.during.duration for kind, _ in tagged.drawn)
        most = max((most_services_within(law, more + slot, horizon) for law, more, _ in durations), default=0)
        places = (most + 1) * tagged.queue.bulk.largest
        if tagged.listed and places >= tagged.listed:
            raise NoExactSolution(UNLISTED)
        if tagged.listed:  # only the levels that are listed are true ones
            total = tagged.queue.arrivals.arrival_rate if tagged.arrivals.queue.capacity else flow.sum()
            return Reach(min(places, len(flow)), max(total - flow[:places].sum(), 0.0))
        likely = int((tail_sums(flow) > floor * flow.sum()).sum())
        places = min(places, max(likely, tagged.queue.bulk.largest), len(flow))
        return Reach(places, float(flow[places:].sum()))

    def laws(self, tagged: TaggedCustomer, grid: Grid, floor: float) -> list[Law]:
        return [Law(law.mass, law.late + self.late) for law in Paths(tagged, grid, self.places, floor).wait_and_delay()]

    def affordable(self, tagged: TaggedCustomer, quick: bool, work: float) -> int:
        """The points of a grid that takes about this much work, and fits into memory."""
        order, threshold, states = tagged.arrivals.order, tagged.absence.threshold, len(tagged.services.moves)
        counted, width = int((tagged.counted < self.places).sum()), tagged.counts * order
        short, wide = threshold - 1, (threshold + tagged.counts) * order * (threshold > 1)
        windows = len(set(tagged.alike(tagged.counted[:counted] + 1, tagged.counts).tolist()))
        numbers = states * (self.places + counted * width + 2 * short * wide)
        products = states * (self.places + counted * width**2 + 4 * short * wide**2)
        matrices = windows * width**2 + 3 * wide**2
        few = all((atoms := law.atoms()) and len(atoms[0]) <= FEW_POINTS for law, _, _ in tagged.durations)
        if few:
            matrices = wide**2
        each = 100 * numbers + products / 2 + matrices * (60 + max(width, wide) / 8) + 2000 * len(tagged.durations)
        points = work / each
        if not quick and not (few and threshold == 1):
            points = min(points, math.sqrt(2 * work / products))
        return int(min(points, MOST_NUMBERS / 2 / (numbers + 3 * min(matrices, max(width, wide) ** 2))))
