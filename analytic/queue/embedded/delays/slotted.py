"""The whole laws of the wait and of the delay in slots, where the grid is exact."""

import math

import numpy as np

from analytic.limits import require
from analytic.markov.absorption_time import Steps
from analytic.markov.series import UNDERFLOW, tail_sums
from analytic.queue.embedded.delays.grid import Grid
from analytic.queue.embedded.delays.path import Law
from analytic.queue.embedded.delays.reach import MOST_WORK, Reach
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from queuemodel.errors import NoExactSolution


class SlottedLaws:
    def __init__(self, tagged: TaggedCustomer, floor: float) -> None:
        self.tagged, self.floor = tagged, floor

    def within(self, slots: int) -> list[Law]:
        reach = Reach.of(self.tagged, slots, self.floor)
        require(slots, max(reach.affordable(self.tagged, False, MOST_WORK), 1), "slots to follow one customer")
        return reach.laws(self.tagged, Grid(1.0, slots, 1.0, slotted=True, quick=False), self.floor)

    def steps(self, negligible: float, at_least: int) -> list[Steps]:
        """Until `negligible` is left and `at_least` are listed, as far as the limits allow."""
        flow, laws, complete = self.tagged.by_place.sum(), list[Law](), False
        longest = max(each.law.moment(1) + each.longer_by for each in self.tagged.durations)
        slots = int(4 * longest) + 32
        while not complete:
            try:
                laws = self.within(slots)
            except NoExactSolution:
                if laws and slots <= 2 * len(laws[1].mass[0]):
                    break
                if not (slots := slots // 2):
                    raise
                continue
            mass, late = laws[1].mass[0], laws[1].late
            complete = late <= self.floor * flow or (late <= negligible * flow and slots > at_least)
            decay = math.log1p(mass[slots // 2 :].sum() / max(late, UNDERFLOW)) / (slots / 2)
            needed = math.log(max(late / negligible / flow, 1.0)) / max(decay, UNDERFLOW)
            slots = int(np.clip(max(slots + 1.1 * needed, at_least + 1), 1.3 * slots, 4 * slots))
        masses = [np.maximum(law.mass[0], 0) / flow for law in laws]
        ended = laws[1].late <= self.floor * flow
        lates = [max(law.late, 0.0) / flow for law in laws]
        return [
            Steps(each, tail_sums(np.append(each[1:], late)), ended) for each, late in zip(masses, lates, strict=True)
        ]
