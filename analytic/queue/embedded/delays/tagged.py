"""Where an admitted customer joins the line, and which later arrivals can matter to it.

Later arrivals matter only while they are needed to make up a minimum or a threshold, or lengthen the customer's own
service. So those behind it are counted only up to `counts` - 1, and only at the places in the line from which they may
still be lacking when its turn comes. The states of such a count and of the arrival phase make a window.
"""

import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, require, require_entries
from analytic.markov.series import added, tail_sums
from analytic.queue.admission import Admission
from analytic.queue.embedded.absence import Absence, Away
from analytic.queue.embedded.arrivals import MOST_STEPS, flat
from analytic.queue.embedded.services import Activity, Kind, Services, left_waiting
from analytic.queue.embedded.uniformized import ENDS, TIME, Clock, Duration
from analytic.queue.measures.tails import UNLISTED
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Deterministic
from queuemodel.errors import NoExactSolution

SURELY_ENOUGH = 1e-15  # a smaller chance that too few arrive counts as none
MOST_SERVICES, MOST_KEPT = 20_000, 10_000_000


class Source(NamedTuple):
    """Customers join in the share of `time[level, column, phase]`, in this `mode` of the server.

    The columns are as for `Activity`. If a time is under way, it has this `duration`, and began with the flow `starts`.
    """

    mode: str
    time: Array
    taken: Integers
    following: Array
    duration: Duration | None = None
    starts: Array | None = None
    activity: Activity | None = None
    number: int = 0  # of the vacation


class TaggedCustomer:
    """The levels from `stand_ins` on are stand-ins, and those from `listed` on are right only in their moments."""

    def __init__(
        self,
        absence: Absence,
        services: Services,
        away: Away,
        busy: list[Activity],
        stand_ins: int | None,
        listed: int | None,
    ) -> None:
        self.absence, self.services, self.away, self.busy = absence, services, away, busy
        self.arrivals, self.queue, self.stand_ins, self.listed = (
            absence.arrivals,
            absence.arrivals.queue,
            stand_ins,
            listed,
        )
        self.counts = max(self.queue.bulk.minimum, self.queue.service_times.alike_from)
        masses = self.queue.bulk.masses
        self.drawn = [(kind, sizes) for kind in services.kinds if len(sizes := kind.taken[masses[kind.taken] > 0])]
        self._by_step: dict[tuple[int, bytes, int, float], Array] = {}
        self._forward = lru_cache(maxsize=2)(self._forward_step)
        self._admissions = [
            Admission(self.queue, D) for D in (self.arrivals.D.sum(axis=2, keepdims=True), self.arrivals.D)
        ]

    @cached_property
    def sources(self) -> list[Source]:
        found, states = [], np.eye(len(self.services.moves))
        nobody = np.zeros(len(states), dtype=np.int64)
        for number, each in enumerate([*self.away.begun, *self.busy]):
            mode = "vacation" if number < len(self.absence.vacations) else "setup"
            mode = mode if number < len(self.away.begun) else "service"
            ends, time = each.sums([ENDS, TIME])
            found.append(
                Source(mode, time, each.taken, each.following, each.during.duration, each.starts, each, number)
            )
            if mode == "service" and self.arrivals.departures_first:
                found.append(Source("on", left_waiting(ends, each.taken), 0 * each.taken, each.following))
        if "dormant_share" in (times := self.away.time):
            found.append(Source("dormant", times["dormant_share"], nobody, states))
        if closing := self.absence.close_down:
            found.append(Source("close-down", times["close_down_share"], nobody, states, closing, self.away.leaving))
        return found

    @cached_property
    def by_place(self) -> Array:
        """The flow of customers, by the number ahead of them in the line."""
        places = np.arange(max(len(each.time) for each in self.sources) + self.arrivals.admission.largest)
        flows = [self.joining(each.time[:, None], each.taken, places, 1)[0, :, :, 0] for each in self.sources]
        used = max(np.flatnonzero(flow.any(axis=1)).max(initial=0) for flow in flows) + 1
        return np.sum([flow[:used].sum(axis=1) for flow in flows], axis=0)

    def joining(self, law: Array, taken: Integers, ahead: Integers, counts: int) -> Array:
        """From law[level, row, column, phase], the flow by [row, one of `ahead`, column, first states of a window]."""
        _, rows, columns, order = law.shape
        law = law[: ahead[-1] + taken.max() + 1].reshape(-1, rows * columns, order)
        flow = self._admissions[counts > 1].positions(law, counts)
        flow = np.concatenate([flow, 0 * flow[:1]]).reshape(len(flow) + 1, rows, columns, -1)
        return flow[np.minimum(ahead[:, None] + taken + 1, len(flow) - 1), :, np.arange(columns)].transpose(2, 0, 1, 3)

    def joining_by_step(self, source: Source, ahead: Integers, counts: int, floor: float) -> Array:
        """The same with a row for each step of the time under way, until `floor` of the flow is left."""
        if (key := (id(source), ahead.tobytes(), counts, floor)) in self._by_step:
            return self._by_step[key]
        levels = self.queue.bulk.minimum if source.mode == "close-down" else int(ahead[-1] + source.taken.max() + 1)
        parts = []
        for laws in self._walk(source, levels, floor):
            parts.append(self.joining(laws, source.taken, ahead, counts))
            require_entries(2 * sum(each.size for each in parts), "the arrivals at each step of a service")
        if sum(each.size for each in self._by_step.values()) > MOST_KEPT:
            self._by_step.clear()
        return self._by_step.setdefault(key, np.concatenate(parts))

    def _walk(self, source: Source, levels: int, floor: float) -> Iterator[Array]:
        """The law on the first so many levels, by [level, step, column, phase], for some steps at a time."""
        assert source.duration is not None and source.starts is not None
        arrivals, order = self.arrivals, self.arrivals.order
        levels = min(levels, arrivals.levels or levels)
        forward = self._forward(levels)
        law = flat(added(source.starts[:levels], np.zeros((levels, *source.starts.shape[1:]))))
        admits = np.repeat(arrivals.admits[:levels] if arrivals.levels else np.ones(levels), order)
        steps, done = source.duration.steps, 0
        least = floor * self.by_place.sum() / arrivals.clock.rate
        while True:
            laws = np.empty((max(min(max(done // 4, 16), 2_000_000 // law.size), 1), *law.shape))
            for row in laws:
                row[:], law = law, forward @ law
            yield laws.reshape(len(laws), levels, order, -1).transpose(1, 0, 3, 2)
            done += len(laws)
            time = steps.first(max(64, 1 << done.bit_length())).summed()
            if not (admits @ abs(law)).sum() * (time.masses[done:].sum() + time.excess[0]) > least:
                return
            require(done * forward.nnz * law.shape[1], MOST_LOOP_OPERATIONS / 10, "operations to follow the services")
            require(done, MOST_STEPS, "or more steps of the arrivals during one service or vacation")

    def _forward_step(self, levels: int) -> sparse.csr_array:
        size = levels * self.arrivals.order
        return sparse.csr_array(self.arrivals.step(levels + 1)[:size, :size].T)

    @cached_property
    def counted(self) -> Integers:
        """The numbers ahead from which the line may be short of `counts` when the customer's turn comes."""
        if self.counts == 1:
            return np.zeros(0, dtype=np.int64)
        largest, places, below = self.queue.bulk.largest, len(self.by_place), (self.counts - 1) * self.arrivals.order
        lacking, services, moves = np.ones(below), 1, dict[int, list[Array]]()
        while services * largest < places and lacking.max() > SURELY_ENOUGH:
            require(services, MOST_SERVICES, "or more services ahead, with too few arrivals to fill a bulk")
            services += 1
            if (lowest := int(self.alike(np.array([services * largest]), self.counts)[0])) not in moves:
                window = self.window(lowest, self.counts)
                moves[lowest] = [
                    kind.during.duration.steps.mixed_power(window)[:below, :below] for kind, _ in self.drawn
                ]
            lacking = np.max([0 * lacking, *(each @ lacking for each in moves[lowest])], axis=0)
        ahead = np.arange(min(services * largest, places))
        if self.stand_ins and len(ahead) > self.stand_ins:
            raise NoExactSolution(UNLISTED)
        return ahead[ahead % math.gcd(*np.flatnonzero(self.queue.bulk.masses)) < self.counts - 1]

    def alike(self, lowest: Integers, counts: int) -> Integers:
        """For each level, the lowest from which a window of so many counts is the same."""
        if counts == 1:
            return 0 * lowest
        firsts = np.array([each.first for each in self.arrivals.admission.stretches])
        first, last = (np.searchsorted(firsts, lowest + above, "right") - 1 for above in (0, counts - 2))
        return np.where(first == last, firsts[first], lowest)

    def window(self, lowest: int, counts: int) -> Array:
        """One step of the arrivals, over (level from `lowest`, phase). The last level stands for all above it."""
        if counts == 1:
            return np.ones((1, 1))
        order = self.arrivals.order
        require_entries(20 * (counts * order) ** 2, "those who arrive behind one customer")
        window = np.zeros((counts, order, counts, order))
        for count in range(counts - 1):
            table, lacking = self.arrivals.admission.table_at(lowest + count), counts - 1 - count
            window[count, :, count:-1][:, : len(table)] = table[:lacking].transpose(1, 0, 2)
            window[count, :, -1] = table[lacking:].sum(axis=0)
        window[-1, :, -1] = np.eye(order)
        return window.reshape(counts * order, -1)

    def own_service(self, kind: Kind, ahead: Integers, waiting: Integers) -> Array:
        """The chance that a service of this kind takes the customer, with so many ahead, and so many waiting in all."""
        most = min(max(self.queue.bulk.largest, self.queue.bulk.minimum) + 1, self.arrivals.levels or 2**62)
        at_least = tail_sums(np.pad(self.services.chances(kind, most).T, ((0, 1), (0, 0))))
        return at_least[np.searchsorted(kind.taken, ahead + 1), np.minimum(waiting, most - 1)]

    @cached_property
    def one_slot(self) -> Duration:
        law = Deterministic(value=1)
        return Duration(law, 0.0, Clock(self.arrivals.D, law, slotted=True).service)

    @cached_property
    def durations(self) -> list[Duration]:
        """All that can be part of a wait or a delay."""
        absence = self.absence
        timed = [*absence.vacations, *filter(None, [absence.setup]), *(kind.during for kind in self.services.kinds)]
        closing = [absence.close_down] if absence.close_down and absence.minimum > 1 else []
        return [*(each.duration for each in timed), *closing]
