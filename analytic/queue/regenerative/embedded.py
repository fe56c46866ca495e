"""The chain at the moments when the server is on and no service runs, by [level, state of the service, phase]."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_STATES, require, require_entries
from analytic.markov.classes import long_run_laws, reachable
from analytic.markov.ladder import Boundary, walk_law
from analytic.markov.level_growth import Listing
from analytic.queue.regenerative.absence import Absence
from analytic.queue.regenerative.door import Door, Unlimited, WithCapacity, each_state, flat
from analytic.queue.regenerative.services import Services
from queuemodel.arrays import Array, Integers
from queuemodel.errors import NoExactSolution

STUCK = "the queue can get stuck below the minimum or the threshold"


class Visits(NamedTuple):
    """For each unit of time. The levels from `listed` on are stand-ins."""

    law: Array
    left_out: float = 0.0
    listed: int | None = None
    regimes: int = 1


class EmbeddedChain:
    def __init__(self, door: Door, absence: Absence, services: Services) -> None:
        self.door, self.services, self.minimum = door, services, door.queue.bulk.minimum
        self.states, self.order = len(services.moves), door.order
        away = absence.followed(each_state(np.arange(self.minimum), door.order))
        self.back = flat(away.back).T  # from (level, phase) below the minimum
        self.absent = np.sum([time.sum(axis=(0, 2)) for time in away.time.values()], axis=0).reshape(-1, 1, door.order)

    def with_capacity(self) -> Visits:
        queue, levels, width = self.door.queue, self.door.levels or 0, self.states * self.order
        require(levels * width, MOST_STATES, "states")
        flow = self._placed(sparse.coo_array(self.back), np.eye(self.states), 0)
        for kind in self.services.kinds:
            assert isinstance(kind.during, WithCapacity)
            chances = self.services.chances(kind, levels)
            ends = kind.during.ends_from(np.flatnonzero(chances.any(axis=1)))
            require(ends.nnz * np.count_nonzero(chances[-1]) * self.states, MOST_LOOP_OPERATIONS / 1000, "transitions")
            moves = self.services.moves * (np.arange(self.states) == kind.state)[:, None]
            by_level = sparse.csr_array(ends)
            for taken, by_start in zip(kind.taken, chances.T, strict=True):
                flow += self._placed(
                    (sparse.diags_array(np.repeat(by_start, self.order)) @ by_level).tocoo(), moves, taken
                )
        (backlogs, chances), start = queue.initial_law, np.zeros((levels, self.states, self.order))
        start[backlogs] = self.services.stationary[:, None] * chances[:, None]
        seen = reachable(flow, np.flatnonzero(start))
        if (flow.sum(axis=1)[seen] < 1 - 1e-9).any():
            raise NoExactSolution(STUCK)
        regimes, stays = long_run_laws(flow, start.ravel()), self._stays(levels).ravel()
        law = np.sum([chance * each / (each @ stays) for chance, each, _ in regimes], axis=0)
        return Visits(law.reshape(start.shape), regimes=len(regimes))

    def _placed(self, links: sparse.coo_array, moves: Array, leaving: int) -> sparse.csr_array:
        """Moves of (level, phase), with these of the state, after which so many leave."""
        (level, phase), (new_level, new_phase) = (np.divmod(node, self.order) for node in (links.row, links.col))
        old, new = np.nonzero(moves)
        rows = (level[:, None] * self.states + old) * self.order + phase[:, None]
        columns = ((new_level[:, None] - leaving) * self.states + new) * self.order + new_phase[:, None]
        chances, size = np.outer(links.data, moves[old, new]), (self.door.levels or 0) * self.states * self.order
        used = chances > 0
        return sparse.csr_array((chances[used], (rows[used], columns[used])), shape=(size, size))

    def without_capacity(self, listing: Listing) -> Visits:
        """From the `floor` on, a move is the arrivals in a service less a bulk, whatever the level."""
        bulk = self.door.queue.bulk
        floor = max(bulk.largest, bulk.minimum, self.door.low)
        if (self.back.sum(axis=1) < 1 - 1e-9).any():
            raise NoExactSolution(STUCK)
        boundary = Boundary(list(self._first_moves(floor)), [(level, 0) for level in range(floor)], np.eye(floor))
        found = walk_law(self._repeating(), bulk.largest, boundary, listing, period=1)
        law = found.law.reshape(-1, self.states, self.order)
        listed = found.listed and found.listed - 2 * bulk.largest
        return Visits(law / (law * self._stays(len(law))).sum(), found.beyond + listing.negligible, listed)

    def _repeating(self) -> Array:
        """Block k moves by k levels less the largest bulk."""
        bulk, parts = self.door.queue.bulk, []
        for kind in self.services.kinds:
            assert isinstance(kind.during, Unlimited)
            if (sizes := kind.taken[bulk.masses[kind.taken] > 0]).size:
                parts.append((kind.state, sizes, kind.during.series()))
        blocks = self._blocks(1, bulk.largest + max(len(series) for _, _, series in parts))[0]
        for state, sizes, series in parts:
            following = np.einsum("kij,s->kisj", series, self.services.moves[state])
            for size in sizes:
                blocks[bulk.largest - size :][: len(series), state] += bulk.masses[size] * following
        return blocks.reshape(len(blocks), self.states * self.order, -1)

    def _first_moves(self, floor: int) -> Array:
        """[level below the floor, next level, (state, phase), (state, phase)]."""
        back = self.back.reshape(self.minimum, self.order, -1, self.order).transpose(0, 2, 1, 3)
        parts: list[tuple[int, Integers, Array, Integers, Array]] = []
        for kind in self.services.kinds:
            chances = self.services.chances(kind, floor)
            if len(starts := np.flatnonzero(chances.any(axis=1))):
                ends = kind.during.passed(each_state(starts, self.order)).ends
                parts.append((kind.state, starts, chances, kind.taken, ends.reshape(len(ends), -1, *back.shape[2:])))
        moves = self._blocks(floor, max([back.shape[1], *(len(part[-1]) for part in parts)]))
        for state in range(self.states):
            moves[: self.minimum, : back.shape[1], state, :, state] = back
        for state, starts, chances, taken, ends in parts:
            for place, level in enumerate(starts):
                following = np.einsum("kij,s->kisj", ends[:, place], self.services.moves[state])
                for column in np.flatnonzero(chances[level]):
                    left = following[taken[column] :]
                    moves[level, : len(left), state] += chances[level, column] * left
        return moves.reshape(floor, moves.shape[1], self.states * self.order, -1)

    def _blocks(self, rows: int, count: int) -> Array:
        require_entries(4 * rows * count * (self.states * self.order) ** 2, "the lowest levels")
        return np.zeros((rows, count, self.states, self.order, self.states, self.order))

    def _stays(self, levels: int) -> Array:
        """The mean time of a move from each [level, state, phase]."""
        stays = np.zeros((levels, self.states, self.order))
        stays[: self.minimum] = self.absent
        listed = min(levels, max(self.door.queue.bulk.largest, self.minimum) + 1)
        for kind in self.services.kinds:
            by_level = kind.mean * self.services.chances(kind, listed).sum(axis=1)
            stays[:, kind.state] += by_level[np.minimum(np.arange(levels), listed - 1), None]
        return stays
