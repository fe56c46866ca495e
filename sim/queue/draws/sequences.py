"""Draws correlated service times."""

from collections.abc import Callable, Iterator

import numpy as np

from queuemodel.arrays import Array
from queuemodel.queue.service_sequences import MarkovianService, SemiMarkov, ServiceSequence, ServiceTrace
from sim.draws.laws import Sampler, quick_sampler
from sim.draws.traffic import LARGEST_BLOCK, Markov

Source = Callable[[np.random.Generator, bool], Iterator[Array]]  # the flag lets a trace begin at any row


def source_of(sequence: ServiceSequence) -> Source:
    match sequence:
        case SemiMarkov():
            return _semi_markov(sequence)
        case MarkovianService():
            return _gaps(sequence)
    assert isinstance(sequence, ServiceTrace)
    return _recorded(sequence.times)


def continuing(source: Source, anywhere: bool) -> Sampler:
    """A sampler for one path: each call goes on where the last one stopped."""
    blocks: Iterator[Array] | None = None
    left = np.zeros(0)

    def draw(rng: np.random.Generator, count: int) -> Array:
        nonlocal blocks, left
        blocks = blocks or source(rng, anywhere)
        while not len(left):
            left = next(blocks)
        drawn, left = left[:count], left[count:]
        return drawn

    return draw


def _semi_markov(sequence: SemiMarkov) -> Source:
    moves, samplers = sequence.state_moves, [quick_sampler(law) for law in sequence.laws]
    chain = Markov(np.array([0 * moves, moves]), True, sequence.stationary)

    def times(rng: np.random.Generator, _anywhere: bool) -> Iterator[Array]:
        for block in chain.path(rng)[1]:  # the states after a stationary one are stationary too
            drawn = np.empty(len(block.phases))
            for state in np.flatnonzero(np.bincount(block.phases)):
                places = np.flatnonzero(block.phases == state)
                drawn[places] = samplers[state](rng, len(places))
            yield drawn

    return times


def _gaps(sequence: MarkovianService) -> Source:
    chain = Markov(sequence.matrices, sequence.time == "slotted", sequence.stationary)

    def times(rng: np.random.Generator, _anywhere: bool) -> Iterator[Array]:
        under_way = 0.0
        for block in chain.path(rng)[1]:
            service = np.cumsum(block.sizes) - block.sizes
            drawn = np.bincount(service, block.gaps, block.sizes.sum() + 1)
            drawn[0] += under_way
            under_way = drawn[-1]
            yield drawn[:-1]

    return times


def _recorded(recorded: Array) -> Source:
    lap = np.tile(recorded, max(LARGEST_BLOCK // len(recorded), 1)) if len(recorded) < LARGEST_BLOCK else recorded

    def times(rng: np.random.Generator, anywhere: bool) -> Iterator[Array]:
        yield lap[rng.integers(len(recorded)) if anywhere else 0 :]
        while True:
            yield lap

    return times
