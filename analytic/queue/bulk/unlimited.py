"""The bulk server with unlimited room.

Once enough wait, their number moves by the arrivals in a service less a bulk.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from analytic.markov.ladder import Boundary, walk_law
from analytic.markov.level_growth import Listing
from analytic.markov.series import added, correlation, power_sums, product, tail_sums
from analytic.queue.bulk.in_stages import InStages
from analytic.queue.bulk.laws import BulkLaws, taken_chances
from analytic.queue.embedded.uniformized import ENDS, TIME, Clock
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue.rules import Bulk

MOST_STEPS = 2**18
SMALL_LEVEL = 100  # stages times phases

During = Callable[[Array], Callable[[int], Array]]  # from starts, and a row of `Clock.weights`, to that sum over them


def unlimited_laws(bulk: Bulk, clock: Clock, listing: Listing) -> BulkLaws:
    sizes, (during, through_services) = bulk.masses, _one_service(clock, listing.negligible / 100)
    blocks = product(during, sizes[::-1, None, None] * np.eye(during.shape[1]))
    visits = walk_law(blocks, bulk.largest, _boundary(bulk, clock, during), listing, math.gcd(*np.flatnonzero(sizes)))
    idle, starts = visits.law[: bulk.minimum] / clock.rate, visits.law.copy()
    starts[: bulk.minimum] = 0
    total = idle.sum() + starts.sum() * clock.service.law.moment(1)
    idle, starts, at_least = idle / total, starts / total, tail_sums(sizes)
    left = correlation(starts, sizes)  # by the number left waiting
    left[0] = at_least[: len(starts)] @ starts[: len(at_least)]
    by_size = starts[: bulk.largest].sum(axis=1) @ taken_chances(bulk, min(bulk.largest, len(starts)))

    serving = through_services(left)

    def walk(levels: int) -> Iterator[Array]:
        law = left[:levels]
        for _ in range(_steps(clock, listing.negligible / 100)):
            yield law[:, None]
            if (law := product(law, clock.moves)[:levels]).sum() < listing.negligible * 1e-4 * left.sum():
                return

    return BulkLaws(
        idle=idle,
        in_system=added(through_services(starts)(TIME), idle),
        # The i-th last of a bulk leaves i - 1 of it behind, and those who stayed and came.
        departures=through_services(correlation(starts, np.append(0, at_least[1:])))(ENDS),
        services_by_size=by_size + sizes * starts[bulk.largest :].sum(),
        taken=np.zeros(1, dtype=np.int64),
        serving=cache(lambda row: serving(row)[:, None]),
        walk=walk,
        left_out=visits.beyond + listing.negligible,
        listed=visits.listed and visits.listed - 2 * bulk.largest,
    )


def _one_service(clock: Clock, negligible: float) -> tuple[Array, During]:
    """The arrivals during one, and what follows from any starts."""
    if clock.service.has_stages and clock.service.stages_at(1).size * clock.moves.shape[1] <= SMALL_LEVEL:
        stages = InStages(clock)
        blocks = stages.arrivals(negligible)

        def by_stages(starts: Array) -> Callable[[int], Array]:
            time = stages.time(starts, len(blocks))
            return lambda row: stages.readings[row] @ time

        return blocks, by_stages
    weights = clock.weights(_steps(clock, negligible), by_stage=True)
    arrivals = cache(lambda row: power_sums(clock.moves, weights[row : row + 1], negligible)[0])
    return arrivals(ENDS), lambda starts: lambda row: product(starts, arrivals(row))


def _steps(clock: Clock, negligible: float) -> int:
    if (steps := clock.service.steps_until(negligible, MOST_STEPS)) is None:
        raise NoExactSolution("for a bulk server with no capacity, the longest services span too many arrivals")
    return steps


def _boundary(bulk: Bulk, clock: Clock, during: Array) -> Boundary:
    """Below the minimum the chain takes an idle step. From there on a service starts, and leaves some waiting."""
    floor, idle = max(bulk.largest, bulk.minimum), np.arange(bulk.minimum)
    waiting, taken = np.nonzero(chances := taken_chances(bulk, floor))
    left, source = np.unique(waiting - taken, return_inverse=True)
    routing = np.zeros((floor, len(left) + len(idle)))
    routing[waiting, source], routing[idle, len(left) + idle] = chances[waiting, taken], 1
    return Boundary([during, clock.moves], [*((0, int(w)) for w in left), *((1, int(w)) for w in idle)], routing)
