"""The chain at the moments when the server is on and no service runs, by [level, state of the service, phase]."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.classes import long_run_laws, reachable
from analytic.markov.ladder import Boundary, walk_law
from analytic.markov.level_growth import Listing
from analytic.markov.series import product
from analytic.queue.embedded.absence import Absence
from analytic.queue.embedded.arrivals import AdmittedArrivals, WithCapacity, each_state, flat
from analytic.queue.embedded.plain.finite import FiniteQueue
from analytic.queue.embedded.services import Kind, Services
from analytic.queue.embedded.uniformized import ENDS
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution

STUCK = "the queue can get stuck below the minimum or the threshold"


class Visits(NamedTuple):
    """For each unit of time. The levels from `listed` on are stand-ins."""

    law: Array
    method: str
    left_out: float = 0.0
    listed: int | None = None
    regimes: int = 1


class EmbeddedChain:
    def __init__(self, arrivals: AdmittedArrivals, absence: Absence, services: Services) -> None:
        self.arrivals, self.services, self.minimum = arrivals, services, arrivals.queue.bulk.minimum
        self.states, self.order = len(services.moves), arrivals.order
        away = absence.followed(each_state(np.arange(self.minimum), self.order))
        self.back = away.back  # from each (level, phase) below the minimum
        self.absent = np.sum([time.sum(axis=(0, 2)) for time in away.time.values()], axis=0).reshape(-1, 1, self.order)

    def falling_one_level(self, passage: Array | None = None) -> Visits:
        """With a capacity, for a plain server. `passage` is as for `FiniteQueue`."""
        during = self.services.kinds[0].during
        assert isinstance(during, WithCapacity)
        law = FiniteQueue(during, passage).visits(self.back)[:, None]
        return Visits(law / (law * self._stays(len(law))).sum(), "the recursion of Dudin et al.")

    def with_capacity(self) -> Visits:
        arrivals, levels = self.arrivals, self.arrivals.levels or 0
        require(levels * self.states * self.order, MOST_STATES, "states")
        flow = sparse.csr_array((levels * self.states * self.order,) * 2)
        for kind in self.services.kinds:
            assert isinstance(kind.during, WithCapacity)
            chances = self.services.chances(kind, levels)
            ends = kind.during.ends_from(np.flatnonzero(chances.any(axis=1))).tocoo()
            require(ends.nnz * np.count_nonzero(chances[-1]) * self.states, MOST_LOOP_OPERATIONS / 100, "transitions")
            moves, level = self.services.moves * (np.arange(self.states) == kind.state)[:, None], ends.row // self.order
            # A bulk takes the whole line, or else the size that was drawn.
            whole_line = np.bincount(kind.taken, chances[kind.taken, np.arange(len(kind.taken))], levels)
            flow += self._placed(ends, whole_line[level], moves, level)
            for size in kind.taken[arrivals.queue.bulk.masses[kind.taken] > 0]:
                drawn = arrivals.queue.bulk.masses[size] * (level >= max(size + 1, self.minimum))
                flow += self._placed(ends, drawn, moves, size)
        if arrivals.departures_first:
            flow = flow @ self._placed(arrivals.step(levels).tocoo(), 1.0, np.eye(self.states), 0)
        flow += self._placed(sparse.coo_array(flat(self.back).T), 1.0, np.eye(self.states), 0)
        (backlogs, chances), start = arrivals.queue.initial_law, np.zeros((levels, self.states, self.order))
        start[backlogs] = self.services.stationary[:, None] * chances[:, None]
        if (flow.sum(axis=1)[reachable(flow, np.flatnonzero(start))] < 1 - 1e-9).any():
            raise NoExactSolution(STUCK)
        regimes, stays = long_run_laws(flow, start.ravel()), self._stays(levels).ravel()
        law = np.sum([chance * each / (each @ stays) for chance, each, _ in regimes], axis=0)
        return Visits(law.reshape(start.shape), "GTH elimination", regimes=len(regimes))

    def _placed(
        self, links: sparse.coo_array, shares: Array | float, moves: Array, leaving: Array | int
    ) -> sparse.csr_array:
        """These shares of the moves of (level, phase), with the `moves` of the state, after which so many leave."""
        used = np.flatnonzero(data := links.data * shares)
        (level, phase), (new_level, new_phase) = (np.divmod(node[used], self.order) for node in (links.row, links.col))
        new_level = new_level - np.broadcast_to(leaving, data.shape)[used]
        old, new = np.nonzero(moves)
        rows = (level[:, None] * self.states + old) * self.order + phase[:, None]
        columns = (new_level[:, None] * self.states + new) * self.order + new_phase[:, None]
        chances, size = np.outer(data[used], moves[old, new]), (self.arrivals.levels or 0) * self.states * self.order
        return sparse.csr_array((chances.ravel(), (rows.ravel(), columns.ravel())), shape=(size, size))

    def without_capacity(self, listing: Listing) -> Visits:
        """From the `floor` on, a move is the arrivals in a service less a bulk, whatever the level."""
        bulk = self.arrivals.queue.bulk
        if (self.back.sum(axis=(0, 2)) < 1 - 1e-9).any():
            raise NoExactSolution(STUCK)
        classes = [
            self.services.kinds[first:][: self.states] for first in range(0, len(self.services.kinds), self.states)
        ]
        repeating = [self._rises(kinds, self.arrivals.low) for kinds in classes]
        blocks = np.zeros((bulk.largest + max(map(len, repeating)), *repeating[0].shape[1:]))
        for kinds, rises in zip(classes, repeating, strict=True):
            for size in kinds[0].taken[bulk.masses[kinds[0].taken] > 0]:
                blocks[bulk.largest - size :][: len(rises)] += bulk.masses[size] * rises
        boundary, period = self._boundary(classes, repeating), math.gcd(*np.flatnonzero(bulk.masses))
        found = walk_law(blocks, bulk.largest, boundary, listing, period)
        law = found.law.reshape(-1, self.states, self.order)
        listed = found.listed and found.listed - 2 * bulk.largest
        law = law / (law * self._stays(len(law))).sum()
        return Visits(law, "ladder heights", found.beyond + listing.negligible, listed)

    def _boundary(self, classes: list[list[Kind]], repeating: list[Array]) -> Boundary:
        """A source is a law of the rise, from the level at which it leaves the line."""
        bulk, low = self.arrivals.queue.bulk, self.arrivals.low
        floor = max(bulk.largest, bulk.minimum, low)
        back = self.back.reshape(len(self.back), self.minimum, self.order, self.order)
        kernels = [np.kron(np.eye(self.states), back[level:, level]) for level in range(self.minimum)]
        routes = {(level, level): {level: 1.0} for level in range(self.minimum)}
        for kinds, rises in zip(classes, repeating, strict=True):
            chances, alike = self.services.chances(kinds[0], floor), len(kernels)
            kernels.append(rises)
            for level in np.flatnonzero(chances.any(axis=1)).tolist():
                kernels += [self._rises(kinds, level)] if level < low else []
                for column in np.flatnonzero(chances[level]).tolist():
                    source = len(kernels) - 1 if level < low else alike, level - int(kinds[0].taken[column])
                    routes.setdefault(source, {})[level] = chances[level, column]
        require_entries(floor * len(routes), "the lowest levels")
        routing = np.zeros((floor, len(routes)))
        for column, by_level in enumerate(routes.values()):
            routing[list(by_level), column] = list(by_level.values())
        return Boundary(kernels, list(routes), routing)

    def _rises(self, kinds: list[Kind], level: int) -> Array:
        """[rise, (state, phase), (state, phase)], over a service of these kinds that starts at this level."""
        parts = []
        for kind in kinds:
            assert not isinstance(kind.during, WithCapacity)
            if level < self.arrivals.low:
                rises = kind.during.passed(each_state(np.array([level]), self.order), [ENDS])[0][level:]
            else:
                rises = kind.during.rises
            parts.append(
                product(rises, self.arrivals.admission.table_at(0)) if self.arrivals.departures_first else rises
            )
        require_entries(4 * max(map(len, parts)) * (self.states * self.order) ** 2, "the arrivals during one service")
        blocks = np.zeros((max(map(len, parts)), self.states, self.order, self.states, self.order))
        for state, rises in enumerate(parts):
            blocks[: len(rises), state] = rises[:, :, None] * self.services.moves[state, :, None]
        return blocks.reshape(len(blocks), self.states * self.order, -1)

    def _stays(self, levels: int) -> Array:
        """The mean time of a move from each [level, state, phase]."""
        stays = np.zeros((levels, self.states, self.order))
        stays[: self.minimum] = self.absent
        listed = min(levels, max(self.arrivals.queue.bulk.largest, self.minimum) + 1)
        for kind in self.services.kinds:
            by_level = kind.mean * self.services.chances(kind, listed).sum(axis=1)
            stays[:, kind.state] += by_level[np.minimum(np.arange(levels), listed - 1), None]
        return stays
