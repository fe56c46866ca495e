"""The arrival process as a chain of events, with the overflow that each event is expected to cause."""

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.fields import Array, Integers
from sim.draws.streams import Samplers
from sim.draws.traffic import Markov
from sim.engines.compiled import rules_of
from sim.rare.particles import admitted_table
from sim.tally import Watch

MOST_OUTCOMES = 30_000_000
PLAIN_GAPS = 0.2  # the share of gaps drawn from their own law, which bounds the weights


class EventChain:
    """An outcome is batch size * phases + next phase. Levels run up to the most that can be in the system."""

    def __init__(self, samplers: Samplers) -> None:
        queue, traffic = samplers.queue, samplers.traffic
        assert queue.capacity is not None
        self.levels = queue.capacity + 1 + (queue.arrivals.max_batch - 1) * (queue.admission == "complete_admission")
        if not isinstance(traffic, Markov) or self.levels * traffic.moves.size > MOST_OUTCOMES:
            raise BadInput(
                "rare",
                f"it needs a table of levels x batch sizes x phases x phases of at most {MOST_OUTCOMES:,} entries, "
                "and this model's is larger. Leave it out, or make the model smaller.",
            )
        self.traffic, self.phases = traffic, len(traffic.leaving)
        leaving = np.where(traffic.leaving > 0, traffic.leaving, 1)
        self.chances = traffic.moves.transpose(1, 0, 2) / leaving[:, None, None]  # [phase, size, next phase]
        self.stationary = queue.arrivals.stationary * traffic.leaving / traffic.event_rate
        sizes = np.arange(len(traffic.moves))
        self.admitted = admitted_table(rules_of(queue, Watch()), self.levels, sizes[-1])
        self.overflow = (sizes - self.admitted) @ self.chances.sum(axis=2).T  # [level, phase]
        self.customers_per_event = queue.arrivals.arrival_rate / traffic.event_rate

    def gaps(self, rng: np.random.Generator, phases: Integers) -> Array:
        return self._timed(rng.standard_exponential(len(phases)) * self.traffic.scales[phases])

    def hastened_gaps(self, rng: np.random.Generator, phases: Integers, haste: Array) -> tuple[Array, Array]:
        """Most gaps are drawn shorter, by the phase's factor. Returns them with their likelihood ratios."""
        scales, factors = self.traffic.scales[phases], haste[phases]
        chosen = np.where(rng.random(len(phases)) < PLAIN_GAPS, 1, factors)
        gaps = self._timed(rng.standard_exponential(len(phases)) * scales * chosen)
        rates = 1 / np.maximum(scales, 1e-3 if self.traffic.slotted else 0)
        if self.traffic.slotted:
            odds = np.exp((gaps - 1) * rates * (1 - 1 / factors)) * np.expm1(-rates / factors) / np.expm1(-rates)
        else:
            odds = np.exp(gaps * rates * (1 - 1 / factors)) / factors
        return gaps, 1 / (PLAIN_GAPS + (1 - PLAIN_GAPS) * odds)

    def _timed(self, exponentials: Array) -> Array:
        return np.floor(exponentials) + 1 if self.traffic.slotted else exponentials
