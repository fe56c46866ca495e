"""Draws that run as usual through a warm-up, and then bring one rare thing on purpose."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from queuemodel.arrays import Array, Integers
from sim.draws.laws import Sampler
from sim.draws.traffic import LARGEST_BLOCK, Events, Markov, block_sizes


@dataclass(frozen=True)
class Visit:
    """A move that brings `size` customers and leads to the phase `first`.

    The chain is then kept among the phases `within` for the time `duration`, and goes on from the phase `then`.
    """

    size: int
    first: int
    within: Integers
    duration: float
    then: int


class DivertedChain:
    """Traffic, or interruptions, with the visit at the time `at`."""

    def __init__(self, chain: Markov, visit: Visit, at: float) -> None:
        self.chain, self.visit, self.at, self.event_rate = chain, visit, at, chain.event_rate

    def path(self, rng: np.random.Generator, largest: int = LARGEST_BLOCK) -> tuple[int, Iterator[Events]]:
        first, blocks = self.chain.path(rng, largest)
        return first, self._blocks(rng, blocks, largest)

    def _blocks(self, rng: np.random.Generator, usual: Iterator[Events], largest: int) -> Iterator[Events]:
        chain, visit = self.chain, self.visit
        yield from _ending_with(usual, self.at, visit.size, visit.first)
        if visit.duration:
            D = chain.moves[:, visit.within][:, :, visit.within]
            np.fill_diagonal(D[0], chain.slotted - D.sum(axis=(0, 2)))
            kept = Markov(D, chain.slotted, 1.0 * (visit.within == visit.first))
            inside = (block._replace(phases=visit.within[block.phases]) for block in kept.path(rng, largest)[1])
            yield from _ending_with(inside, visit.duration, 0, visit.then)
        yield from chain.blocks(rng, visit.then, largest)


def _ending_with(blocks: Iterator[Events], time: float, size: int, phase: int) -> Iterator[Events]:
    """The events before `time`, and then this one."""
    for block in blocks:
        times = np.cumsum(block.gaps)
        if (count := int(np.searchsorted(times, time))) == len(times):
            time -= times[-1]
            yield block
            continue
        last = time - (times[count - 1] if count else 0), size, phase
        yield Events(*(np.append(column[:count], value) for column, value in zip(block, last, strict=True)))
        return


class DivertedDraws:
    """Service times or bulk sizes. Once `armed`, the next block is `values`."""

    def __init__(self, draw: Sampler, values: list[float], block: int, rng: np.random.Generator) -> None:
        self.draw, self.values, self.block, self.rng = draw, values, block, rng
        self.armed = self.delivered = False

    def __iter__(self) -> Iterator[Array]:
        while not self.armed:
            yield self.draw(self.rng, self.block)
        self.delivered = True
        yield np.array(self.values)
        yield from (self.draw(self.rng, count) for count in block_sizes())
