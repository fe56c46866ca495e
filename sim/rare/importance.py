"""A rough guess at the loss to come from each (level, phase), and the sampling tables that follow from it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from queuemodel.fields import Array, Integers
from queuemodel.queue import Queue
from sim.draws.alias import AliasTable
from sim.rare.events import EventChain
from sim.rare.particles import IN_SYSTEM, WAITING, Mover, leaving_now

PLAIN_OUTCOMES = 0.1  # the share of outcomes drawn from their own law, which bounds the weights
HELD_PARTICLES, HELD_GAPS = 40_000, 24
UNSEEN = 1e-9


@dataclass(frozen=True)
class Sketch:
    """A chain on (level, phase) alone that imitates the queue, measured on particles held at each level.

    `lingering[n, e]` is the chance that e of n leave right after the batch; `served[u, phase, d]` the chance
    that d of the u who stay have gone before the next event. The last row of each serves all higher levels.
    """

    lingering: Array
    served: Array

    @staticmethod
    def measured(queue: Queue, events: EventChain, mover: Mover, haste: Array) -> "Sketch":
        levels = min(events.levels, queue.servers * queue.bulk.largest + queue.bulk.minimum + 12)
        cells = levels * events.phases
        level, phase = np.divmod(np.arange(cells * max(HELD_PARTICLES // cells, 2)) % cells, events.phases)
        states, no_batch = mover.fresh(level), np.zeros_like(level)
        lingering, served = np.zeros((levels, levels)), np.zeros((levels, events.phases, levels))
        stagger = mover.rng.uniform(1, 20, len(level)) * queue.service.moment(1)
        for turn in range(HELD_GAPS):
            gaps, ratios = events.hastened_gaps(mover.rng, phase, haste)
            if turn == 0:  # so that the services are out of step with the arrivals
                gaps = np.ceil(stagger) if queue.slotted else stagger
            missing = level - (states[:, IN_SYSTEM] - leaving_now(states))
            states[:, IN_SYSTEM] += missing
            states[:, WAITING] += missing
            mover.move(states, no_batch, np.minimum(gaps, np.ceil(1000 * queue.service.moment(1))))
            if turn > 2:
                found = states[:, IN_SYSTEM].astype(np.int64)
                np.add.at(served, (level, phase, level - found), ratios)
                np.add.at(lingering, (found, leaving_now(states)), 1)
        lingering[:, 0] += UNSEEN
        served[:, :, 0] += UNSEEN * served.sum(axis=2)
        return Sketch(lingering / lingering.sum(axis=1, keepdims=True), served / served.sum(axis=2, keepdims=True))


class Importance:
    """`usual[level, phase]` marks where excursions end. `slope` corrects the sketch by that much a level."""

    def __init__(self, events: EventChain, sketch: Sketch, usual: Array, slope: float = 0.0) -> None:
        self.events, self.usual = events, usual
        levels, phases = events.levels, events.phases
        level, phase = np.divmod(np.arange(levels * phases), phases)
        known = np.minimum(level, len(sketch.served) - 1)
        serve = _falls(level, phase, sketch.served[known, phase], phases) @ sparse.diags_array(1.0 * ~usual.ravel())
        source, size, target = np.nonzero(events.chances)
        step = sparse.csr_array((levels * phases,) * 2)
        for leaving in np.flatnonzero(sketch.lingering.any(axis=0)):
            found = np.arange(levels)[:, None]
            share = sketch.lingering[np.minimum(found, len(sketch.lingering) - 1), leaving]
            after = np.maximum(found + events.admitted[:, size] - leaving, 0)
            links = (found * phases + source).ravel(), (after * phases + target).ravel()
            step += sparse.csr_array(((share * events.chances[source, size, target]).ravel(), links), shape=step.shape)
        step.eliminate_zeros()
        system = sparse.csc_array((1 + 1e-9) * sparse.eye_array(levels * phases) - step @ serve)
        guess = splu(system, permc_spec="NATURAL", diag_pivot_thresh=0).solve(events.overflow.ravel())
        # Nothing may be worth zero, or it would never be followed.
        guess = np.maximum(guess * np.exp(np.clip(slope * (level - levels + 1), -600, 600)), 1e-290)
        self.of = guess.reshape(levels, phases)
        self._tilt(sketch, (serve @ guess).reshape(levels, phases))

    def _tilt(self, sketch: Sketch, onward: Array) -> None:
        events = self.events
        found = np.arange(events.levels)[:, None]
        worth = np.zeros((*events.admitted.shape, events.phases))
        for leaving in np.flatnonzero(sketch.lingering.any(axis=0)):
            share = sketch.lingering[np.minimum(found, len(sketch.lingering) - 1), leaving]
            worth += share[:, :, None] * onward[np.maximum(found + events.admitted - leaving, 0)]
        worth = worth / np.maximum(worth.max(axis=(1, 2), keepdims=True), 1e-300) + 1e-280
        tilted = (events.chances * worth[:, None]).reshape(events.levels, events.phases, -1)
        self.plain = events.chances.reshape(events.phases, -1)
        tilted /= np.maximum(tilted.sum(axis=2, keepdims=True), 1e-300)
        self.sampled = ((1 - PLAIN_OUTCOMES) * tilted + PLAIN_OUTCOMES * self.plain).reshape(-1, self.plain.shape[1])
        self.table = AliasTable(self.sampled)

    def outcomes(
        self, rng: np.random.Generator, levels: Integers, phases: Integers
    ) -> tuple[Integers, Integers, Array]:
        """Batch sizes and next phases, with their likelihood ratios."""
        rows = levels * self.events.phases + phases
        drawn = self.table.draw(rng.random(len(rows)), rows)
        sizes, following = np.divmod(drawn, self.events.phases)
        return sizes, following, self.plain[phases, drawn] / self.sampled[rows, drawn]


def _falls(level: Integers, phase: Integers, chances: Array, phases: int) -> sparse.csr_array:
    row, fall = np.nonzero(chances)
    columns = np.maximum(level[row] - fall, 0) * phases + phase[row]
    return sparse.csr_array((chances[row, fall], (row, columns)), shape=(len(level),) * 2)
