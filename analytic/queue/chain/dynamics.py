"""The order of the rules. The chain, its transient and the tagged customer are all built from it.

With B the factors of step 2, S those of steps 3 to 5, and A the batch, one slot is

    B A S  if arrivals come first,    B S A  if departures do.

In continuous time A and S hold rates, and each event is (A + S) B. Those who abandon go just before S. A batch that
comes first still finds them, but none of it is among them.
"""

from functools import cached_property

import numpy as np

from analytic.markov.series import UNDERFLOW, added
from analytic.queue.admission import Admission, Meanwhile
from analytic.queue.arrival_moves import arrival_moves
from analytic.queue.chain.rules.factor import Factor, in_turn, racing
from analytic.queue.chain.rules.idle_phase import FreeRunningService, idle_phase
from analytic.queue.chain.rules.interruptions import interruptions
from analytic.queue.chain.rules.patience import Patience
from analytic.queue.chain.rules.service import Service
from analytic.queue.chain.rules.starts import Starts
from analytic.queue.chain.rules.vacations import mode_changes, timers
from analytic.queue.chain.states.layout import Layout
from analytic.queue.chain.states.one_slot import OneSlotTotals
from analytic.queue.measures.solution_draft import Line
from analytic.queue.stages import require_stages
from queuemodel.arrays import Array, Integers
from queuemodel.measures import MODE_SHARES
from queuemodel.queue import Queue


class Dynamics:
    """A law is an array [level, state, phase], as `Layout` numbers them. `admission` applies the batch.

    A queue with patience and no capacity needs a `ceiling`, at which it cuts the batches short. `forgets_sizes` is as
    for `Layout`.
    """

    def __init__(
        self,
        queue: Queue,
        negligible: float,
        largest_batch: int | None = None,
        ceiling: int | None = None,
        forgets_sizes: bool = False,
    ) -> None:
        require_stages(queue)
        D, self.kept_phases = arrival_moves(queue, negligible, largest_batch)
        self.queue = queue.replace(capacity=ceiling, admission="partial", initial=0) if ceiling else queue
        self.admission, self.phases = Admission(self.queue, D), D.shape[1]
        self.layout = Layout(self.queue, self.admission.top, forgets_sizes)
        self.departures_first = queue.slotted and queue.slot_order == "departures_first"
        self.arrivals_first = queue.slotted and not self.departures_first
        self._least_fall = max(negligible * 1e-8, UNDERFLOW) if ceiling else UNDERFLOW

    @cached_property
    def start(self) -> Factor:
        """The rules that take no time, in their order."""
        return in_turn(*self.before_starts, self.starts.factor)

    @cached_property
    def before_starts(self) -> list[Factor]:
        return [mode_changes(self.layout)] if self.queue.vacations else []

    @cached_property
    def serve(self) -> Factor:
        """The rules that take time, in their order within a slot."""
        factors = [timers(self.layout)] if self.layout.absence.timers else []
        if isinstance(self.queue.service, FreeRunningService):
            factors.append(idle_phase(self.layout))
        factors.append(self._service.factor)
        if self.queue.interruptions:
            factors.append(interruptions(self.layout))
        return in_turn(*factors) if self.queue.slotted else racing(*factors)

    @cached_property
    def patience(self) -> Patience | None:
        if self.queue.patience is None:
            return None
        assert self.admission.top is not None
        return Patience(self.layout, self.admission.top, self._least_fall)

    @cached_property
    def starts(self) -> Starts:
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
        law = np.zeros((backlogs[-1] + 1, self.layout.block, self.phases))
        first = np.kron(self.layout.kinds.stationary, self.layout.modes.first)
        law[backlogs, : len(first)] = first[:, None] * chances[:, None, self.kept_phases]
        return law

    def found_by_batch(self, started: Array) -> Array:
        return self.serve.whole.moved(self._abandoned(started)) if self.departures_first else started

    def after_batch(self, found: Array) -> Array:
        return self.admission.after_batch(found, self.while_the_batch_waits)

    @property
    def while_the_batch_waits(self) -> Meanwhile | None:
        """What happens between the look that a batch takes and its joining."""
        return self._abandoned if self.patience and self.arrivals_first else None

    def after_one_move(self, started: Array) -> Array:
        """The law before the next starts; in continuous time, the flow of events that lead there."""
        if self.queue.slotted:
            joined = self.after_batch(self.found_by_batch(started))
            return self.serve.whole.moved(joined) if self.arrivals_first else joined
        leaving = self.serve.whole.moved(started)
        return added(self.after_batch(started), leaving + self._abandoned(started) if self.patience else leaving)

    def _abandoned(self, law: Array) -> Array:
        return self.patience.whole.moved(law) if self.patience else law

    def departures(self, started: Array) -> Array:
        """The flow of served customers, by [number left behind, phase]."""
        if self.arrivals_first:
            return self._service.departures(self.after_batch(started))
        return self._service.departures(self._abandoned(started) if self.departures_first else started)

    def starting_customers(self, started: Array) -> Array:
        """Their flow, by [number left waiting, phase]."""
        return self.starts.customers(self._ready(self.after_one_move(started)))

    def _ready(self, law: Array) -> Array:
        """From before step 2 to just before the starts."""
        return self.before_starts[0].whole.moved(law) if self.before_starts else law

    def utilization(self, watched: Array) -> float:
        """The mean number of services that advance, over the number of servers."""
        layout = self.layout
        if self.watched_before_starts:
            watched, advancing = self._ready(watched), self.starts.services
            advancing = advancing[np.minimum(np.arange(len(watched)), layout.listed - 1)]
        else:
            advancing = np.kron(np.pad(layout.jobs.busy, (0, layout.away)), layout.modes.serving)
        return float((advancing * watched.sum(axis=2)).sum()) / self.queue.servers

    def mode_shares(self, started: Array) -> dict[str, float]:
        layout = self.layout
        by_state = started.sum(axis=(0, 2)).reshape(layout.crews, -1).sum(axis=1)[layout.idle].sum(axis=1)
        names = np.array(layout.absence.share_of)
        return {name: float(by_state[names == name].sum()) for name in MODE_SHARES}

    def lines(self, law: Array) -> list[Line]:
        held = self.layout.held
        counts = [int(count) for count in np.unique(held) if count < len(law)]
        return [(count, law[count:, held == count].sum(axis=1)) for count in counts]

    def services_by_size(self, watched: Array) -> Array:
        """The flow of services by the number that they take."""
        layout, jobs = self.layout, self.layout.jobs
        shape = len(watched), layout.crews, len(layout.modes)
        if isinstance(jobs, OneSlotTotals):
            ready = self._ready(watched).sum(axis=2).reshape(shape)
            return self.starts.by_size(ready[:, jobs.nobody] @ layout.modes.starting)
        advancing = watched.sum(axis=2).reshape(shape).sum(axis=0) @ layout.modes.serving
        return jobs.ending_by_size(advancing[: len(jobs.states)])

    def by_availability(self, law: Array) -> Array:
        """[level, available or not]."""
        serving = np.tile(self.layout.modes.serving, self.layout.crews)
        return law.sum(axis=2) @ np.column_stack([serving, ~serving])
