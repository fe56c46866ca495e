"""Chooses the warm-up and the length of the replications."""

import math
from dataclasses import dataclass

import numpy as np

from queuemodel.errors import BadInput
from sim.draws.generators import Stage
from sim.estimation.relaxation import observed_relaxation
from sim.runs.paths import Paths

REPLICATIONS = 32
USUAL_EVENTS = {"compiled": 4e7, "simpy": 1.5e6}
MOST_EVENTS = {"compiled": 5e8, "simpy": 4e6}  # for a slow model, or for a verdict
PRECISION_EVENTS = {"compiled": 3e9, "simpy": 2e7}
RECORDED_EVENTS, MOST_RECORDS = 1e6, 5e7
WARM_UP_RELAXATIONS, LENGTH_RELAXATIONS = 10, 200
LONGEST_CLOCK = 1e11  # typical times; a later clock would round each to fewer than five digits
PILOTS, PILOT_STRETCHES = 4, 16


@dataclass(frozen=True)
class Plan:
    replications: int
    length: float
    warm_up: float
    budget: float  # the most events, if replications are added


def make_plan(paths: Paths) -> Plan:
    model, options = paths.model, paths.options
    replications = options.replications or REPLICATIONS
    relaxation, start_up = paths.relaxation, paths.start_up
    rate = paths.event_rate if paths.arrival_rate else max(paths.event_rate, 1 / relaxation)
    budget = options.budget or (PRECISION_EVENTS if options.precision else MOST_EVENTS)[options.engine]
    usual, most = (min(events[options.engine], budget) / rate / replications for events in (USUAL_EVENTS, MOST_EVENTS))
    if options.watch.records:
        usual = most = min(usual, RECORDED_EVENTS / rate / replications)
    elif options.precision:
        most = budget / rate / replications
        usual = usual if options.engine == "simpy" else usual / 4
    if not model.slotted:
        usual, most = (min(time, LONGEST_CLOCK * model.typical_time) for time in (usual, most))
    if options.length is not None:  # nothing below may then depend on the engine
        usual, most = options.length, max(2 * options.length, 1e6 / rate / replications)
    if options.warm_up is None or options.length is None:
        pilot = min(usual * replications / 32, 4e6 / rate) / PILOTS
        relaxation = max(
            relaxation, _pilot_relaxation(paths, min(start_up, most), pilot, most * replications / 8 / PILOTS)
        )
    length = options.length or rounded_up(min(max(usual, LENGTH_RELAXATIONS * relaxation), most), model.slotted)
    warm_up = options.warm_up
    if warm_up is None:
        warm_up = rounded_up(
            min(WARM_UP_RELAXATIONS * relaxation, most / 2) + min(1.5 * start_up, 20 * most), model.slotted
        )
    if options.watch.records and replications * (length + warm_up) * paths.arrival_rate > MOST_RECORDS:
        raise BadInput("records", f"this run would list more than {MOST_RECORDS:,.0f} customers. Make it shorter.")
    return Plan(replications, length, warm_up, budget)


def _pilot_relaxation(paths: Paths, skipped: float, length: float, longest: float) -> float:
    """Short runs on streams of their own, lengthened until they are long beside the relaxation time that they show."""
    while True:
        stretch = rounded_up(length / PILOT_STRETCHES, paths.model.slotted)

        def pilot(number: int, stretch: float = stretch) -> list[tuple[float, float, float]]:
            engine, begin = paths.engine(number, Stage.PILOT), rounded_up(skipped, paths.model.slotted)
            engine.advance(begin)
            return [paths.level_moments(engine.advance(begin + stretch * (k + 1))) for k in range(PILOT_STRETCHES)]

        moments = np.array(list(paths.run(pilot, range(PILOTS), skipped + length, "Choosing the warm-up")))
        relaxation = max(observed_relaxation(moments.reshape(-1, joined, 3).sum(axis=1)) for joined in (1, 4))
        if relaxation < stretch / 4 or 4 * length > longest:
            return relaxation
        length *= 4


def rounded_up(time: float, slotted: bool) -> float:
    """Up to two digits, which also hides the round-off in which the engines differ."""
    if time <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    rounded = float(f"{math.ceil(time / unit - 1e-6) * unit:.2g}")
    return float(math.ceil(rounded)) if slotted else rounded
