"""The keys of a queue as they are kept, and what follows from them without solving it."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import ArrivalProcess, Trace
from queuemodel.distributions import Distribution
from queuemodel.errors import BadInput
from queuemodel.model import Model
from queuemodel.parts.fields import Count
from queuemodel.queue.initial import Initial
from queuemodel.queue.rules import Bulk, Interruptions
from queuemodel.queue.service_capacity import service_capacity
from queuemodel.queue.service_sequences import ServiceSequence, ServiceTrace
from queuemodel.queue.service_times import ServiceTimes
from queuemodel.queue.vacations import Vacations

Admission = Literal["partial", "complete_rejection", "complete_admission"]


class QueueProperties(Model):
    """The base of `Queue`, which adds the reading of the keys, their checks and Kendall's notation."""

    arrivals: ArrivalProcess
    service: Distribution | ServiceSequence | None
    servers: Count
    capacity: int | None
    admission: Admission
    slot_order: Literal["arrivals_first", "departures_first"]
    bulk: Bulk
    interruptions: Interruptions | None
    initial: Initial
    vacations: Vacations | None
    drop: tuple[float, ...] | None
    patience: Distribution | None
    time_unit: str | None

    @property
    def replays_trace(self) -> bool:
        return isinstance(self.arrivals, Trace)

    @property
    def unit(self) -> str | None:
        recorded = self.arrivals.time_unit if isinstance(self.arrivals, Trace) and not self.slotted else None
        return self.time_unit or recorded

    @property
    def always_available(self) -> bool:
        return self.interruptions is None or all(self.interruptions.available)

    @property
    def plain_servers(self) -> bool:
        """Without bulk service, interruptions or state-dependent rules, so that nobody waits while a server is free."""
        return self.bulk.one_by_one and self.always_available and not self.has_state_dependent_rules

    @property
    def has_state_dependent_rules(self) -> bool:
        """Any beyond admission, bulks of one service law and interruptions."""
        return bool(self.vacations or self.patience or self.drops or self.bulk.lingers or self.service_times.vary)

    @cached_property
    def service_times(self) -> ServiceTimes:
        return ServiceTimes(self.service, self.bulk)

    @cached_property
    def service_law(self) -> Distribution:
        """`service` itself; or where the times vary, their law while the queue never runs short."""
        return self.service_times.under_backlog

    @property
    def typical_time(self) -> float:
        return self.service_law.moment(1)

    @cached_property
    def times_by_row(self) -> Array | None:
        """The service time of each customer of a trace, where each row keeps its own."""
        if isinstance(self.service, ServiceTrace) and self.service.goes_by_row(self.arrivals):
            assert isinstance(self.arrivals, Trace)
            return self.arrivals.by_customer(self.service.times)
        return None

    @property
    def threshold(self) -> int:
        """How many must be waiting for the servers to return."""
        return self.vacations.threshold if self.vacations and self.vacations.threshold else self.bulk.enough

    @cached_property
    def drop_chances(self) -> Array:
        """By the number found, up to the first from which they stay the same."""
        chances = np.array(self.drop or [0.0])
        return chances[: np.flatnonzero(chances != chances[-1]).max(initial=-1) + 2]

    @property
    def drops(self) -> bool:
        return self.drop is not None and bool(self.drop_chances.any())

    @property
    def kept_when_long(self) -> float:
        """The share of the batches that a long queue does not drop."""
        return 1 - float(self.drop_chances[-1])

    @property
    def can_lose(self) -> bool:
        return self.capacity is not None or self.drops

    @property
    def room(self) -> int | None:
        """A batch that finds so many is never admitted."""
        if self.drop is None or self.drop_chances[-1] < 1:
            return self.capacity
        return min(len(self.drop_chances) - 1, self.capacity or len(self.drop_chances))

    @property
    def plain_single_server(self) -> bool:
        return self.servers == 1 and self.plain_servers

    @property
    def restarts(self) -> bool:
        """Whether an interrupted service begins again, with a fresh time."""
        return self.interruptions is not None and self.interruptions.policy == "restart"

    @property
    def has_work(self) -> bool:
        """Whether the unfinished work is among the measures."""
        return self.slotted and self.plain_single_server

    @property
    def initial_phase(self) -> Array:
        given = self.initial.phase_law
        return self.arrivals.stationary if given is None else given

    @property
    def initial_law(self) -> tuple[Integers, Array]:
        """The numbers that may wait at time 0, and the chance of each by [number, phase]."""
        backlogs, chances = self.initial.backlogs
        if self.initial.joint is None:
            return backlogs, np.outer(chances, self.initial_phase)
        return backlogs, np.array(self.initial.joint)[backlogs] / np.sum(self.initial.joint)

    @cached_property
    def service_capacity(self) -> float:
        """Customers served per slot or time unit while the queue never runs short."""
        return self.servers * service_capacity(self.service_times, self.interruptions, self.slotted)

    @property
    def load(self) -> float:
        """The arrival rate over the rate at which the servers work off an endless backlog: rho."""
        offered = self.arrivals.arrival_rate
        if self.service_capacity == 0:
            return math.inf if offered else 0.0
        return offered / self.service_capacity

    @property
    def load_after_drop(self) -> float:
        """That of the batches which a long queue does not drop."""
        return self.kept_when_long and self.kept_when_long * self.load

    @property
    def has_steady_state(self) -> bool:
        """Whether it is stable: it has a capacity, or patience, or a load below 1 after balking."""
        return self.capacity is not None or self.patience is not None or self.load_after_drop < 1 - 1e-12

    def require_steady_state(self) -> None:
        if not self.has_steady_state and not self.replays_trace:
            unit = "slot" if self.slotted else "time unit"
            after_drop = f", and still {self.load_after_drop:.6g} after the last chance in drop" * self.drops
            raise BadInput(
                "capacity",
                f"the queue is unlimited and overloaded: its load is {self.load:.6g} "
                f"({self.arrivals.arrival_rate:.6g} arrive and at most {self.service_capacity:.6g} are served per "
                f"{unit}){after_drop}, so it has no steady state. "
                "Set a capacity, add servers, or bring the load below 1.",
            )
