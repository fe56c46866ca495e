"""How long a service takes, by the number that it holds and the state of a correlated sequence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.distributions.mixture import Part, mixture, parts_of
from queuemodel.queue.rules import Bulk
from queuemodel.queue.service_sequences import ServiceSequence


@dataclass(frozen=True)
class ServiceTimes:
    """`[service]` and `[bulk]` together. A time is a draw from one of `laws`, plus `per_customer` for each taken."""

    service: Distribution | ServiceSequence | None
    bulk: Bulk

    @property
    def sequence(self) -> ServiceSequence | None:
        return self.service if isinstance(self.service, ServiceSequence) else None

    @cached_property
    def by_size(self) -> tuple[Distribution, ...]:
        """For a bulk of 1, 2, ...; the last also serves the larger ones."""
        if self.bulk.service is not None:
            return self.bulk.service[: self.bulk.largest]
        assert self.service is not None
        return (self.service.marginal if isinstance(self.service, ServiceSequence) else self.service,)

    @property
    def laws(self) -> tuple[Distribution, ...]:
        return self.sequence.state_laws if self.sequence else self.by_size

    @property
    def alike_from(self) -> int:
        """Bulks of this size and more all take the same time."""
        return self.bulk.largest if self.bulk.per_customer else len(self.by_size)

    @property
    def vary(self) -> bool:
        """Whether they are anything but independent draws from one law."""
        return self.sequence is not None or len(self.by_size) > 1 or self.bulk.per_customer > 0

    def law_for(self, taken: int) -> Distribution:
        return self.by_size[min(taken, len(self.by_size)) - 1]

    @cached_property
    def semi_markov(self) -> tuple[tuple[Distribution, ...], Array]:
        """The law in each state, and the moves of the state. Without a sequence there is one state, and no law."""
        return self.sequence.as_semi_markov() if self.sequence else ((), np.ones((1, 1)))

    @cached_property
    def under_backlog(self) -> Distribution:
        """The law of one time while the queue never runs short."""
        if not self.vary:
            return self.by_size[0]
        masses, alike = self.bulk.masses, self.alike_from
        chances = np.append(masses[1:alike], masses[alike:].sum())
        sizes = np.flatnonzero(chances > 1e-20) + 1
        return mixture(
            Part(chances[size - 1] * part.chance, part.law, size * self.bulk.per_customer)
            for size in sizes.tolist()
            for part in parts_of(self.law_for(size))
        )
