"""The order of the rules. The chain, its transient and the tagged customer are all built from it.

With B the factors of step 2, S those of steps 3 to 5, and A the batch, one slot is

    B A S  if arrivals come first,    B S A  if departures do.

In continuous time A and S hold rates, and each event is (A + S) B.
"""

from functools import cached_property

import numpy as np

from analytic.admission import Admission
from analytic.arrival_moves import arrival_moves
from analytic.chain.rules.factor import Factor, in_turn, racing
from analytic.chain.rules.interruptions import interruptions
from analytic.chain.rules.service import Service
from analytic.chain.rules.starts import Starts
from analytic.chain.states.jobs import JobCounts
from analytic.chain.states.layout import Layout
from analytic.solution_draft import Line
from analytic.stages import service_stages
from queuemodel.arrays import Array, Integers
from queuemodel.queue import Queue


class Dynamics:
    """A law is an array [level, state, phase], as `Layout` numbers them. `admission` applies the batch."""

    def __init__(self, queue: Queue, negligible: float, largest_batch: int | None = None) -> None:
        self.queue, stages = queue, service_stages(queue)
        D, self.kept_phases = arrival_moves(queue, negligible, largest_batch)
        self.admission, self.phases = Admission(queue, D), D.shape[1]
        self.layout = Layout(queue, stages, self.admission.top)
        self.departures_first = queue.slotted and queue.slot_order == "departures_first"

    @cached_property
    def start(self) -> Factor:
        """The rules that take no time, in their order."""
        return in_turn(self._starts.factor)

    @cached_property
    def serve(self) -> Factor:
        """The rules that take time, in their order within a slot."""
        factors = [self._service.factor]
        if self.queue.interruptions:
            factors.append(interruptions(self.layout))
        return in_turn(*factors) if self.queue.slotted else racing(*factors)

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self.layout)

    @cached_property
    def _service(self) -> Service:
        return Service(self.layout)

    @property
    def watched_before_starts(self) -> bool:
        """Fewer states are possible after the starts, but for services of one slot: before them none is under way."""
        return self.layout.one_slot

    def initial_law(self, backlogs: Integers, chances: Array) -> Array:
        """From `chances[backlog, phase]`. It is before the first start, so with no jobs."""
        law, modes = np.zeros((backlogs[-1] + 1, self.layout.block, self.phases)), self.layout.modes
        law[backlogs, : len(modes)] = modes.first[:, None] * chances[:, None, self.kept_phases]
        return law

    def found_by_batch(self, started: Array) -> Array:
        return self.serve.whole.moved(started) if self.departures_first else started

    def departures(self, started: Array) -> Array:
        """The flow of departing customers, by [number left behind, phase]."""
        batch_comes_first = self.queue.slotted and not self.departures_first
        return self._service.departures(self.admission.after_batch(started) if batch_comes_first else started)

    def utilization(self, watched: Array) -> float:
        """The mean number of services that advance, over the number of servers."""
        layout, by_state = self.layout, watched.sum(axis=2)
        if self.watched_before_starts:
            advancing = self._starts.services[np.minimum(np.arange(len(watched)), layout.listed - 1)]
        else:
            advancing = np.kron(layout.jobs.busy, layout.modes.serving)
        return float((advancing * by_state).sum()) / self.queue.servers

    def lines(self, found: Array) -> list[Line]:
        held = self.layout.held
        counts = [int(count) for count in np.unique(held) if count < len(found)]
        return [(count, found[count:, held == count].sum(axis=1)) for count in counts]

    def services_by_size(self, watched: Array) -> Array:
        """The flow of services by the number that they take."""
        layout = self.layout
        by_mode = watched.sum(axis=2).reshape(len(watched), -1, len(layout.modes))
        if isinstance(layout.jobs, JobCounts):
            return layout.jobs.ending_by_size(by_mode.sum(axis=0) @ layout.modes.serving)
        return self._starts.by_size(by_mode[:, layout.jobs.nobody] @ layout.modes.starting)

    def by_availability(self, law: Array) -> Array:
        """[level, available or not]."""
        serving = np.tile(self.layout.modes.serving, self.layout.block // len(self.layout.modes))
        return law.sum(axis=2) @ np.column_stack([serving, ~serving])
