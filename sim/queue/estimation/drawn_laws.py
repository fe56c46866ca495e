"""How often a run drew from each law of a time, and which measures their unseen tails put in doubt."""

from collections.abc import Iterator

import numpy as np

from queuemodel.distributions import Distribution
from queuemodel.distributions.mixture import parts_of
from queuemodel.queue import Queue
from sim.queue.estimation.heavy_tails import (
    HEAVY,
    OF_ABSENCES,
    absence_power,
    hidden_part,
    service_power,
    tail_flaw,
    unseen_share,
)
from sim.queue.estimation.time_scales import absence_laws
from sim.queue.tally import Sum
from sim.tally import Tally


class DrawnLaws:
    """`run` is the tally of all replications. Nothing is known of the times that a user's own rule gives."""

    def __init__(self, queue: Queue, run: Tally, services: float, own_service: bool) -> None:
        self.queue, time = queue, float(run.sums[Sum.TIME])
        of_services = [] if own_service else _service_laws(queue, run, services)
        of_absences = [(law, rate * time) for _, law, rate in absence_laws(queue, run.sums[Sum.ABSENCES] / time)]
        self._drawn, self._services = of_services + of_absences, len(of_services)
        self._known: dict[tuple[int, int], tuple[str | None, float]] = {}

    def doubts(self, name: str, value: float) -> Iterator[tuple[str, float]]:
        """Each flaw of this measure, with how far it can move the value."""
        for index in range(len(self._drawn)):
            absence = index >= self._services
            flaw, share = self._unseen(index, (absence_power if absence else service_power)(self.queue, name))
            if flaw:
                yield OF_ABSENCES[flaw] if absence else flaw, hidden_part(self.queue, name, value, share)

    def _unseen(self, index: int, power: int) -> tuple[str | None, float]:
        if (index, power) not in self._known:
            law, count = self._drawn[index]
            flaw = tail_flaw(law, power, count)
            self._known[index, power] = flaw, unseen_share(law, power, count) if flaw == HEAVY else 1.0
        return self._known[index, power]


def _service_laws(queue: Queue, run: Tally, services: float) -> list[tuple[Distribution, float]]:
    """Each with about how many of its times were drawn."""
    laws = queue.service_times.by_size
    if len(laws) == 1:
        return [(law, chance * services) for chance, law, _ in parts_of(laws[0])]
    by_size = run.counts["bulk_size"][1:, 0]
    return list(zip(laws, np.bincount(np.minimum(np.arange(len(by_size)), len(laws) - 1), by_size), strict=False))
