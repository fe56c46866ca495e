"""The draws of an ordinary path, which come in blocks that the SimPy engine consumes in the same order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import at, step
from queuemodel.jit.records import Record
from sim.queue.draws.streams import Streams
from sim.queue.engines.compiled.station import Station, free_servers, row_by_size


class Used(Record):
    """How many of each block are, and how many unused ones it should have held when it last fell short."""

    service_times: int
    bulk_sizes: int
    times_wanted: int
    sizes_wanted: int


class Pool(NamedTuple):
    """A row for each stream of the state-dependent rules. Its unused draws run from `first[row]` to the end of the row.

    A row that fell short should have held `wanted[row]`.
    """

    draws: Array
    first: Integers
    wanted: Integers


class Blocks(NamedTuple):
    used: Used
    service_times: Array
    bulk_sizes: Array
    pool: Pool

    def suffice(self, station: Station) -> bool:
        rules, state, used = station.rules, station.state, self.used
        free = free_servers(station)
        if station.has.bulks and rules.draws_bulks and used.bulk_sizes + free > len(self.bulk_sizes):
            used.sizes_wanted = free
            return False
        starts = free if free < state.waiting else state.waiting
        if not _differ_by_size(station):
            return has_times(self, starts)
        waiting, turn = state.waiting, 0
        while waiting and turn < free:
            size = int(self.bulk_sizes[at(used.bulk_sizes + turn)]) if rules.draws_bulks else rules.largest_bulk
            if size and not self.has(station, row_by_size(station, min(size, waiting)), starts):
                return False
            waiting, turn = max(waiting - size, 0), turn + 1
        return True

    def next_service(self, station: Station, server: int) -> tuple[int, float]:
        if not station.has.bulks:
            return 1, self.fresh_time(station, 1)
        size, used = station.rules.largest_bulk, self.used
        if station.rules.draws_bulks:
            size = int(self.bulk_sizes[at(used.bulk_sizes)])
            used.bulk_sizes += 1
        return size, self.fresh_time(station, min(size, station.state.waiting)) if size else 0.0

    def fresh_time(self, station: Station, taken: int) -> float:
        if _differ_by_size(station):
            return self.draw(station, row_by_size(station, taken))
        self.used.service_times += 1
        return self.service_times[at(self.used.service_times - 1)]

    def has(self, station: Station, row: int, count: int) -> bool:
        pool = self.pool
        if pool.first[at(row)] + count > pool.draws.shape[1]:
            pool.wanted[at(row)] = count
            return False
        return True

    def draw(self, station: Station, row: int) -> float:
        place = self.pool.first[at(row)]
        self.pool.first[at(row)] = place + 1
        return self.pool.draws[at(row), at(place)]


@step
def _differ_by_size(station: Station) -> bool:
    return station.has.dependent and station.dependent.rules.laws_by_size > 1


@step
def can_restart(blocks: Blocks, station: Station) -> bool:
    """Whether there is a fresh time for every service."""
    if not _differ_by_size(station):
        return has_times(blocks, station.state.busy)
    for server in range(len(station.servers)):
        taken = station.servers[server].taken
        if taken and not blocks.has(station, row_by_size(station, taken), station.state.busy):
            return False
    return True


@step
def has_times(blocks: Blocks, count: int) -> bool:
    if blocks.used.service_times + count > len(blocks.service_times):
        blocks.used.times_wanted = count
        return False
    return True


def topped_up(blocks: Blocks, streams: Streams, times_wanted: int = 0) -> Blocks:
    """With the draws that were found wanting. None is fetched before it is needed, which the probes rely on."""
    used, times, sizes, pool = blocks
    if wanted := max(used.times_wanted, times_wanted):
        times = _extended(times[used.service_times :], streams.service_times, wanted)
        used.service_times = used.times_wanted = 0
    if wanted := used.sizes_wanted:
        sizes = _extended(sizes[used.bulk_sizes :], streams.bulk_sizes, wanted)
        used.bulk_sizes = used.sizes_wanted = 0
    return Blocks(used, times, sizes, pool)


def empty_pool(rows: int) -> Pool:
    return Pool(np.zeros((rows, 0)), np.zeros(rows, np.int64), np.zeros(rows, np.int64))


def refilled(pool: Pool, streams: dict[int, Iterator[Array]]) -> Pool:
    """The same for the rows of the pool, from the stream of each."""
    for row in np.flatnonzero(pool.wanted).tolist():
        drawn = _extended(pool.draws[row, pool.first[row] :], streams[row], int(pool.wanted[row]))
        if (more := len(drawn) - pool.draws.shape[1]) > 0:
            wider = np.empty((len(pool.draws), len(drawn)))  # rows that are never used take no memory
            for each in np.flatnonzero(pool.first < pool.draws.shape[1]):
                wider[each, more + pool.first[each] :] = pool.draws[each, pool.first[each] :]
            pool = Pool(wider, pool.first + more, pool.wanted)
        pool.first[row], pool.wanted[row] = pool.draws.shape[1] - len(drawn), 0
        pool.draws[row, pool.first[row] :] = drawn
    return pool


def _extended(unused: Array, stream: Iterator[Array], wanted: int) -> Array:
    """By at least as many as are unused, so that those of a long queue are seldom copied."""
    parts = [unused] if len(unused) else []
    missing = max(wanted - len(unused), len(unused))
    while missing > 0:
        parts.append(next(stream))
        missing -= len(parts[-1])
    return np.concatenate(parts, dtype=float) if len(parts) > 1 else np.ascontiguousarray(parts[0], dtype=float)
