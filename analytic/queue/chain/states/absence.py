"""The states of servers that are not on: the stages of the close-down, of each vacation and of the setup."""

from dataclasses import dataclass

import numpy as np

from analytic.limits import MOST_SERVER_STATES, require
from analytic.queue.stages import Stages, stages_of
from queuemodel.distributions import Distribution
from queuemodel.queue import Queue

ON = 0


@dataclass(frozen=True)
class Timer:
    """Its stages are the states of `span`. When its time ends it is in the state `over`, until step 2."""

    stages: Stages
    span: range
    over: int


class Absence:
    """State 0 is idle servers that are on. `share_of` names the measure that counts each state."""

    def __init__(self, queue: Queue) -> None:
        self._slotted, vacations = queue.slotted, queue.vacations
        self.share_of: list[str | None] = [None]
        self.close_down = self.setup = None
        self.vacations: list[Timer] = []
        if vacations is None:
            return
        self.dormant = len(self)
        self.share_of.append("dormant_share")
        self.close_down = self._timer(vacations.close_down, "close_down_share")
        timers = [self._timer(law, "vacation_share") for law in vacations.in_a_row]
        self.vacations = [timer for timer in timers if timer]
        self.setup = self._timer(vacations.setup, "setup_share")

    def __len__(self) -> int:
        return len(self.share_of)

    @property
    def timers(self) -> list[Timer]:
        return [timer for timer in (self.close_down, *self.vacations, self.setup) if timer]

    @property
    def ageing(self) -> np.ndarray:
        found = np.zeros(len(self), dtype=bool)
        for timer in self.timers:
            found[timer.span] = timer.stages.ageing
        return found

    def _timer(self, law: Distribution | None, share: str) -> Timer | None:
        if law is None or law.chance_of_zero == 1:
            return None
        stages, first = stages_of(law, self._slotted), len(self)
        require(first + len(stages), MOST_SERVER_STATES, "states of the servers alone")
        self.share_of += [share] * (len(stages) + 1)
        return Timer(stages, range(first, first + len(stages)), first + len(stages))
