"""A particle that meets the events of an ordinary path must hold the same customers."""

import numpy as np
from hypothesis import assume, given, settings, strategies

import bmaplab as bl
from queuemodel.jit.intrinsics import reference
from queuemodel.jit.kernels import kernel
from sim.queue.engines.compiled.station import empty_station
from sim.queue.options import checked_options
from sim.queue.paths import QueuePaths
from sim.queue.rare.particles import (
    Exposure,
    ExposureCounter,
    Population,
    Setting,
    Steering,
    meet_event,
    particle_of,
    run_gap,
)
from sim.queue.rare.services import PLAIN, tilted_services
from sim.queue.rare.tilt import Tilt
from tests.helpers import random_queues

SLOTS = 300


@kernel
def lengths_of_a_particle(setting, population, sizes, available, lengths):
    particle = particle_of(reference(setting), reference(population), 0)
    for slot in range(len(sizes)):
        run_gap(particle, 1.0, available[slot], Steering(PLAIN, 0.0, 0.0, 1.0))
        meet_event(particle, sizes[slot], 0)
        lengths[slot] = particle.station.state.in_system


def by_slot(blocks, first_phase):
    """The batch that ends each slot, and the phase during it."""
    sizes, phases, now = np.zeros(SLOTS, np.int64), np.full(SLOTS, first_phase), 0.0
    for block in blocks:
        for gap, size, phase in zip(*block, strict=True):
            if (now := now + gap) > SLOTS:
                return sizes, phases
            sizes[int(now) - 1], phases[int(now) :] = size, phase
    raise AssertionError("the blocks are endless")


@settings(max_examples=60)
@given(random_queues, strategies.integers(2, 4), strategies.integers(1, 3))
def test_a_particle_follows_the_simpy_engine(queue, service, bulk):
    assume(queue.slotted and queue.capacity and queue.load)
    queue = queue.replace(
        service=bl.Deterministic(service), bulk=queue.bulk.replace(size=bl.Deterministic(bulk)), initial=0
    )
    paths = QueuePaths(queue, checked_options(queue, seed=1, engine="simpy"))
    engine, streams = paths.engine(0), paths.samplers.streams(1, 0)
    expected = [engine.advance(slot + 1) and engine.in_system for slot in range(SLOTS)]

    sizes, _ = by_slot(streams.traffic, 0)
    _, states = by_slot(streams.switches, streams.interruption_state)
    available = np.array(queue.interruptions.available if queue.interruptions else [True])[states]
    empty, found = empty_station(queue, queue.servers, line=0), np.zeros(SLOTS, np.int64)
    services = tilted_services(Tilt(queue, None), 1.0)[0]
    setting = Setting(empty, services, ExposureCounter(Exposure.one()), np.random.default_rng(0))
    lengths_of_a_particle(setting, Population.of(1, empty), sizes, available, found)
    assert found.tolist() == expected
