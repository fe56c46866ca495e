"""The line of a particle whose customers linger, or abandon after a time that is not memoryless."""

import math

import numpy as np

from queuemodel.jit.intrinsics import overwrite
from queuemodel.jit.kernels import step
from queuemodel.queue import Queue
from sim.queue.engines.compiled.calendar import end_of, enter, reorder
from sim.queue.engines.compiled.patience import in_ring
from sim.queue.engines.compiled.station import SPARE_PLACES, Station, empty_station, in_line, place_behind
from sim.queue.rare.tilt import memoryless_rate


def particle_station(queue: Queue, levels: int) -> Station:
    """An empty one. With a memoryless patience it keeps no deadlines, since `run_gap` draws the abandonments."""
    simpler = queue.replace(patience=None) if memoryless_rate(queue.patience, queue.slotted) else queue
    line = 1 << (levels + SPARE_PLACES).bit_length() if simpler.patience or queue.bulk.lingers else 0
    station = empty_station(simpler, min(queue.servers, levels), line)
    return station._replace(has=station.has._replace(dependent=queue.has_state_dependent_rules))


@step
def turn_back_the_line(station: Station) -> None:
    """Its times then count from now, and its gaps are closed."""
    state, deadlines, patience = station.state, station.dependent.deadlines, station.dependent.rules.patience
    kept = 0
    for place in range(place_behind(station)):
        if patience:
            deadline = end_of(deadlines, in_ring(station, place))
            if deadline == math.inf:
                continue
            enter(deadlines, in_ring(station, place), math.inf)
            enter(deadlines, in_ring(station, kept), deadline - state.now)
        in_line(station, kept).joined = in_line(station, place).joined - state.now
        kept += 1
    state.gaps = 0
    reorder(deadlines)


@step
def remove_at_random(station: Station, count: int, among: int, rng: np.random.Generator) -> None:
    """So many abandon, from among that many at the front of the line."""
    state = station.state
    for gone in range(count if station.has.line else 0):
        for place in range(int(rng.random() * (among - gone)), 0, -1):
            overwrite(in_line(station, place), in_line(station, place - 1))
        state.front += 1
    state.in_system -= count
    state.waiting -= count
