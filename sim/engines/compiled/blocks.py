"""The draws of an ordinary path, which come in blocks that the SimPy engine consumes in the same order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import at, step
from queuemodel.jit.records import Record
from sim.draws.streams import Streams
from sim.engines.compiled.station import Station


class Used(Record):
    """How many of each block are, and how many unused ones it should have held when it last fell short."""

    service_times: int
    bulk_sizes: int
    times_wanted: int
    sizes_wanted: int


class Blocks(NamedTuple):
    used: Used
    service_times: Array
    bulk_sizes: Array

    def suffice(self, station: Station) -> bool:
        rules, state, used = station.rules, station.state, self.used
        free = rules.servers - state.busy
        if station.has.bulks and rules.draws_bulks and used.bulk_sizes + free > len(self.bulk_sizes):
            used.sizes_wanted = free
            return False
        return has_times(self, free if free < state.waiting else state.waiting)

    def next_service(self, station: Station, server: int) -> tuple[int, float]:
        if not station.has.bulks:
            return 1, self.fresh_time(station)
        size, used = station.rules.largest_bulk, self.used
        if station.rules.draws_bulks:
            size = int(self.bulk_sizes[at(used.bulk_sizes)])
            used.bulk_sizes += 1
        return size, self.fresh_time(station) if size else 0.0

    def fresh_time(self, station: Station) -> float:
        self.used.service_times += 1
        return self.service_times[at(self.used.service_times - 1)]


@step
def has_times(blocks: Blocks, count: int) -> bool:
    if blocks.used.service_times + count > len(blocks.service_times):
        blocks.used.times_wanted = count
        return False
    return True


def topped_up(blocks: Blocks, streams: Streams, times_wanted: int = 0) -> Blocks:
    """With the draws that were found wanting. None is fetched before it is needed, which the probes rely on."""
    used, times, sizes = blocks
    if wanted := max(used.times_wanted, times_wanted):
        times = _extended(times[used.service_times :], streams.service_times, wanted)
        used.service_times = used.times_wanted = 0
    if wanted := used.sizes_wanted:
        sizes = _extended(sizes[used.bulk_sizes :], streams.bulk_sizes, wanted)
        used.bulk_sizes = used.sizes_wanted = 0
    return Blocks(used, times, sizes)


def _extended(unused: Array, stream: Iterator[Array], wanted: int) -> Array:
    """By at least as many as are unused, so that those of a long queue are seldom copied."""
    parts = [unused] if len(unused) else []
    missing = max(wanted - len(unused), len(unused))
    while missing > 0:
        parts.append(next(stream))
        missing -= len(parts[-1])
    return np.concatenate(parts, dtype=float) if len(parts) > 1 else np.ascontiguousarray(parts[0], dtype=float)
