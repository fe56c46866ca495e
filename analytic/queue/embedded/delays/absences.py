"""The customers who wait while the server is not on, or lacks its minimum.

Nobody leaves meanwhile, so those who can be held up by a lack of others share one window, from level 0.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from analytic.queue.embedded.delays.axis import Kernel
from analytic.queue.embedded.delays.cohort import Cohort, Timing
from queuemodel.arrays import Array


class Absences:
    """Follows a cohort until the server is on with enough waiting."""

    def __init__(self, timing: Timing) -> None:
        self.timing, self.absence = timing, timing.tagged.absence

    def by_level(self, cohort: Cohort) -> Cohort:
        if cohort.ahead[0] >= self.absence.threshold - 1:
            return cohort
        return cohort.with_windows(0 * cohort.ahead, self.absence.threshold + self.timing.tagged.counts)

    def whole_absence(self, few: Cohort) -> Cohort:
        if not self.absence.close_down:
            return self.until_back(few, 0)
        with self.timing.nobody_late():
            ends = self.timing.timed(few, self.absence.close_down)
        return self.after_closing_down(few, ends)

    def after_closing_down(self, few: Cohort, ends: Cohort) -> Cohort:
        """All gather the minimum, but for those who still lack it when the close-down `ends`."""
        leaving = ends.split(self.absence.minimum)[0]
        gathered = self._gathered(few.holding(few.mass - leaving.mass), self.absence.minimum)
        return few.holding(gathered.mass + self.until_back(leaving, 0).mass)

    def until_back(self, cohort: Cohort, following: int) -> Cohort:
        """From just before the vacation with that number, if it is taken."""
        absence = self.absence
        few, enough = cohort.split(absence.threshold)
        for vacation in absence.vacations[following:]:
            few, more = self.timing.timed(few, vacation.duration).split(absence.threshold)
            enough.mass[:] += more.mass
        if absence.repeats and few.mass.any():
            duration = absence.vacations[-1].duration
            with self.timing.nobody_late():
                begun = self._below(few, absence.threshold, partial(self.timing.axis.renewals, duration))
            enough.mass[:] += self.timing.timed(begun, duration).split(absence.threshold)[1].mass
        elif not absence.repeats:
            enough.mass[:] += self._gathered(few, absence.threshold).mass
        return self.timing.timed(enough, absence.setup.duration) if absence.setup else enough

    def _gathered(self, few: Cohort, level: int) -> Cohort:
        return self._below(few, level, self.timing.axis.gathering) if few.mass.any() else few

    def _below(self, few: Cohort, level: int, kernel_of: Callable[[Array, int], Kernel]) -> Cohort:
        below, mass = level * self.timing.tagged.arrivals.order, np.zeros_like(few.mass)
        moved = self.timing.through(few.mass[..., :below], kernel_of(self.timing.window(0, few.counts), below))
        mass[..., : moved.shape[-1]] = moved
        return few.holding(mass)
