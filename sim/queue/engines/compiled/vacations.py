"""Step 2, before any start: the servers close down, leave, return and set up."""

import math

import numpy as np

from queuemodel.jit.kernels import step
from sim.queue.engines.compiled.station import CLOSE_DOWN, FIRST_VACATION, SETUP, Draws, Observer, Station
from sim.queue.tally import Mode


@step
def change_mode(station: Station, undisturbed: float, draws: Draws, observer: Observer) -> bool:
    """Until the mode is one that lasts. No batch comes before the time `undisturbed`.

    Returns False if the draws ran out first. Called again, it goes on from there.
    """
    state, rules = station.state, station.dependent.rules
    while True:
        enough, over = state.waiting >= rules.enough, state.now >= state.mode_end
        if state.mode == Mode.ON:
            if state.busy or enough:
                return True
            following = Mode.CLOSE_DOWN if rules.closes_down else _after_leaving(station)
        elif state.mode == Mode.CLOSE_DOWN:
            if not (enough or over):
                return True
            following = Mode.ON if enough else _after_leaving(station)
        elif state.mode == Mode.SETUP:
            if not over:
                return True
            following = Mode.ON
        elif state.waiting >= rules.threshold and (over or state.mode == Mode.DORMANT):
            following = Mode.SETUP if rules.sets_up else Mode.ON
        elif over:
            following = Mode.VACATION if rules.repeats else Mode.DORMANT
        else:
            return True
        if not _begin(station, following, undisturbed, draws, observer):
            return False


@step
def _after_leaving(station: Station) -> Mode:
    return Mode.VACATION if station.dependent.rules.vacations else Mode.DORMANT


@step
def _begin(station: Station, mode: Mode, undisturbed: float, draws: Draws, observer: Observer) -> bool:
    state, rules = station.state, station.dependent.rules
    in_a_row = min(state.in_a_row + 1, rules.vacations - 1) if state.mode == Mode.VACATION else 0
    end = math.inf
    if mode != Mode.ON and mode != Mode.DORMANT:
        row = FIRST_VACATION + in_a_row if mode == Mode.VACATION else SETUP if mode == Mode.SETUP else CLOSE_DOWN
        again = mode == Mode.VACATION and rules.repeats and in_a_row == rules.vacations - 1
        again = again and state.waiting < rules.threshold
        if not draws.has(station, row, 1):
            return False
        time = draws.draw(station, row)
        end = state.now + time
        if again and rules.repeats_a_constant:
            end = _first_end_from(undisturbed, end, time, station.has.slots)
        while again and end < undisturbed and draws.has(station, row, 1):  # these would all end with too few
            end += draws.draw(station, row)
    if is_away(mode.value) and not is_away(state.mode):
        observer.servers_leave(station)
    state.mode, state.mode_end, state.in_a_row = mode.value, end, in_a_row
    return True


@step
def _first_end_from(earliest: float, end: float, time: float, whole: bool) -> float:
    """Of equal vacations in a row. Times that are not whole are added one by one, to round as in the SimPy engine."""
    if whole and end < earliest:
        return float(end + np.ceil((earliest - end) / time) * time)
    while end < earliest:
        end += time
    return end


@step
def is_away(mode: int) -> bool:
    return mode == Mode.VACATION.value or mode == Mode.DORMANT.value
