"""The description of a queue: the whole model file."""

from __future__ import annotations

import math
import numbers
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypedDict, Unpack

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import ArrivalProcess, Trace, arrival_process
from queuemodel.checks import Time, chance, checked, count, shown
from queuemodel.distributions import Distribution, DistributionLike
from queuemodel.distributions.durations import duration, is_a_list
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Count, Table, VectorLike, entries
from queuemodel.parts.model_part import ModelPart, brief, build, one_of, tidy_word
from queuemodel.queue.consistency import check_as_a_whole
from queuemodel.queue.initial import Initial
from queuemodel.queue.kendall import description_of, notation_of
from queuemodel.queue.rules import Bulk, Interruptions
from queuemodel.queue.service_capacity import service_capacity
from queuemodel.queue.service_sequences import ServiceLike, ServiceSequence, ServiceTrace, service_of
from queuemodel.queue.service_times import ServiceTimes
from queuemodel.queue.vacations import Vacations
from queuemodel.readers.matrix_input import given_array

Admission = Literal["partial", "complete_rejection", "complete_admission"]
SlotOrder = Literal["arrivals_first", "departures_first", "LAS-DA", "EAS"]
LONGEST_UNIT = 30
SLOT_ORDERS = {"las_da": "arrivals_first", "eas": "departures_first"}  # by their names in the literature


class QueueKeys(TypedDict, total=False):
    """The arguments of `Queue`, so that a type checker knows those of `replace`."""

    arrivals: ArrivalProcess | Table
    service: ServiceLike | None
    servers: int
    capacity: int | Literal["unlimited"] | None
    admission: Admission
    slot_order: SlotOrder
    bulk: Bulk | Table | None
    interruptions: Interruptions | Table | None
    initial: Initial | Table | Distribution | int
    vacations: Vacations | Table | None
    drop: VectorLike | None
    patience: DistributionLike | None
    time: Time | None
    time_unit: str | None


class Queue(ModelPart):
    """One station, served first come first served: what `solve`, `simulate` and `validate` work on.

    The arguments are the keys of the model file. A queue is frozen, and `replace` makes a changed copy.

    Parameters
    ----------
    arrivals
        An arrival process, such as `PoissonArrivals`, `MAP`, `BMAP` or `Trace`.
    service
        The distribution of a service time: one of bmaplab's, one of scipy.stats, or a number for a constant. A `MAP`,
        `SemiMarkov` or `ServiceTrace` gives correlated times. Required, unless `bulk` lists the times.
    servers
        How many identical servers there are.
    capacity
        The most customers in the system, counting those in service. Unlimited if left out.
    admission
        What becomes of a batch that does not fit. "partial" fills the free places, "complete_rejection" turns all of it
        away, and "complete_admission" takes all of it if any place is free.
    slot_order
        Which come first at one instant: "arrivals_first" (in slots, the late arrival system "LAS-DA") or
        "departures_first" (the early arrival system "EAS").
    bulk
        Service of several customers at once: see `Bulk`.
    interruptions
        Breakdowns of the servers: see `Interruptions`.
    initial
        The number waiting at time 0, or an `Initial`.
    vacations
        What idle servers do: see `Vacations`.
    drop
        Balking: a batch that finds n customers is lost with the chance `drop[n]`. The last entry repeats.
    patience
        The distribution of the time after which a waiting customer abandons.
    time
        "slotted" or "continuous". It follows from the arrivals if left out.
    time_unit
        The name of the unit of time, such as "ms", or in slotted time of one slot. It labels plots, and converts
        nothing.

    Raises
    ------
    BadInput
        If an argument is unknown or wrong. The message names it, and says what to change.

    Examples
    --------
    >>> import bmaplab as bl
    >>> queue = bl.Queue(bl.PoissonArrivals(rate=0.8), bl.Exponential(mean=1), capacity=10)
    >>> queue
    <Queue M/M/1/10 in continuous time, at load 0.8>
    >>> queue.replace(servers=2, service=1.5).kendall
    'M/D/2/10'
    """

    time: Time | None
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
    _public: ClassVar[tuple[str, ...]] = ("kendall", "load", "slotted", "has_steady_state")

    def __init__(
        self,
        arrivals: ArrivalProcess | Table,
        service: ServiceLike | None = None,
        servers: int = 1,
        capacity: int | Literal["unlimited"] | None = None,
        admission: Admission = "partial",
        slot_order: SlotOrder = "arrivals_first",
        bulk: Bulk | Table | None = None,
        interruptions: Interruptions | Table | None = None,
        initial: Initial | Table | Distribution | int = 0,
        vacations: Vacations | Table | None = None,
        drop: VectorLike | None = None,
        patience: DistributionLike | None = None,
        *,
        time: Time | None = None,
        time_unit: str | None = None,
    ) -> None:
        self._set_keys(locals())

    def _read_arrivals(self, value: Any) -> ArrivalProcess:
        return arrival_process(value, self.time)

    def _read_service(self, value: Any) -> Distribution | ServiceSequence | None:
        if is_a_list(value):
            raise BadInput("", "a list of laws, one for each size of a bulk, belongs under [bulk]. Move it there.")
        return None if value is None else service_of(value, self.arrivals.time)

    def _read_capacity(self, value: Any) -> int | None:
        unlimited = value is None or str(value).strip().lower() in ("inf", "unlimited")
        return None if unlimited else count(value)

    def _read_slot_order(self, value: Any) -> Any:
        word = tidy_word(value) if isinstance(value, str) else ""
        if word == "las_ia":
            raise BadInput(
                "",
                'late arrival with immediate access has the numbers of "EAS". Write that, read before_arrivals for '
                "the queue length, and take one slot off the delay.",
            )
        return one_of(tuple(SLOT_ORDERS.values()), SLOT_ORDERS.get(word, value))

    def _read_bulk(self, value: Any) -> Bulk:
        return Bulk() if value is None else build(Bulk, value).in_time(self.arrivals.slotted)

    def _read_vacations(self, value: Any) -> Vacations | None:
        return None if value is None else build(Vacations, value).in_time(self.arrivals.slotted)

    def _read_drop(self, value: Any) -> tuple[float, ...] | None:
        if value is None:
            return None
        given = [value] if isinstance(value, numbers.Real) else entries(given_array(value, "drop", 1), "[0, 0, 0.5]")
        return tuple(checked(f"[{found}]", chance, entry) for found, entry in enumerate(given))

    def _read_patience(self, value: Any) -> Distribution | None:
        law = None if value is None else duration(value, self.arrivals.slotted, "a customer's patience")
        if law and law.chance_of_zero == 1:
            raise BadInput(
                "", "it is always 0, so everybody would leave before any start. For a loss system, set the capacity."
            )
        return law

    def _read_interruptions(self, value: Any) -> Interruptions | None:
        return None if value is None else build(Interruptions, value, self.arrivals.time)

    def _read_initial(self, value: Any) -> Initial:
        return build(Initial, {"in_system": value} if isinstance(value, numbers.Real | Distribution) else value)

    def _read_time_unit(self, value: Any) -> str | None:
        if value is not None and not (
            isinstance(value, str) and 0 < len(value.strip()) <= LONGEST_UNIT and value.isprintable()
        ):
            raise BadInput("", f'{shown(value)} is not the name of a unit. Write a short one in quotes, such as "ms".')
        return value and value.strip()

    def _check(self) -> None:
        self._settle("time", self.arrivals.time)
        check_as_a_whole(self)

    @property
    def slotted(self) -> bool:
        """Whether time passes in slots."""
        return self.time == "slotted"

    @property
    def replays_trace(self) -> bool:
        return isinstance(self.arrivals, Trace)

    @property
    def always_available(self) -> bool:
        return self.interruptions is None or all(self.interruptions.available)

    @property
    def plain_servers(self) -> bool:
        """Without bulk service, interruptions or further rules, so that nobody waits while a server is free."""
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

    def with_room_as_capacity(self) -> Queue:
        """The same queue. If it has no capacity but drops every batch from some length on, with one that says so."""
        if self.capacity is not None or self.room is None:
            return self
        return self.replace(capacity=max(self.room, self.initial.largest_backlog, 1), admission="complete_admission")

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

    @property
    def kendall(self) -> str:
        """Kendall's notation, such as "BMAP/E2/1/20"."""
        return str(notation_of(self))

    def replace(self, **changes: Unpack[QueueKeys]) -> Self:  # type: ignore[override]
        """A copy with some of the constructor's arguments changed, checked anew."""
        return super().replace(**changes)

    def as_table(self, **instead: Any) -> dict[str, Any]:
        return {"time": self.time} | super().as_table(**instead)

    def __repr__(self) -> str:
        return f"<Queue {description_of(self)}>"

    def __str__(self) -> str:
        """The description, and below it each key that was given."""
        return "\n".join([description_of(self), *(f"  {key} = {brief(value)}" for key, value in self.given().items())])
