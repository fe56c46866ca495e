"""The line of a particle whose customers linger or abandon."""

import math

from queuemodel.jit.kernels import step
from queuemodel.queue import Queue
from sim.engines.compiled.calendar import end_of, enter, reorder
from sim.engines.compiled.patience import in_ring, is_gap
from sim.engines.compiled.station import PATIENCE, SPARE_PLACES, Draws, Station, in_line, place_behind


def line_length(queue: Queue, levels: int) -> int:
    """0 where customers need only be counted."""
    return 1 << (levels + SPARE_PLACES).bit_length() if queue.patience or queue.bulk.lingers else 0


@step
def turn_back_the_line(station: Station) -> None:
    """Its times then count from now, and its gaps are closed."""
    state, deadlines, patience = station.state, station.further.deadlines, station.further.rules.patience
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
def redraw_deadlines(station: Station, draws: Draws) -> None:
    for place in range(place_behind(station)):
        if not is_gap(station, place):
            enter(station.further.deadlines, in_ring(station, place), draws.draw(station, PATIENCE))
    reorder(station.further.deadlines)


@step
def about_to_abandon(station: Station) -> int:
    """Those whose patience has ended, and who leave right after the batch."""
    count = 0
    for place in range(place_behind(station)):
        count += end_of(station.further.deadlines, in_ring(station, place)) <= 0
    return count
