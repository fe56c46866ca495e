"""The description of a queue: the whole model file."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypedDict, Unpack

from queuemodel.arrivals import ArrivalProcess, Trace, arrival_process
from queuemodel.arrivals.trace_keys import Numbers
from queuemodel.checks import Time, chance, checked, count, shown
from queuemodel.distributions import Distribution, DistributionLike
from queuemodel.distributions.durations import duration, is_a_list
from queuemodel.errors import BadInput
from queuemodel.measures import MeasureSet
from queuemodel.parts.fields import Table, VectorLike, entries
from queuemodel.parts.model_part import brief, build, one_of, tidy_word
from queuemodel.queue.consistency import check_as_a_whole
from queuemodel.queue.initial import Initial
from queuemodel.queue.kendall import Notation, description_of, notation_of, setting_of
from queuemodel.queue.properties import Admission, QueueProperties
from queuemodel.queue.rules import Bulk, Interruptions
from queuemodel.queue.selection import measure_set_of
from queuemodel.queue.service_sequences import ServiceLike, ServiceSequence, ServiceTrace, service_of
from queuemodel.queue.vacations import Vacations
from queuemodel.readers.matrix_input import given_array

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


class Queue(QueueProperties):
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

    def with_room_as_capacity(self) -> Queue:
        """The same queue. If it has no capacity but drops every batch from some length on, with one that says so."""
        if self.capacity is not None or self.room is None:
            return self
        return self.replace(capacity=max(self.room, self.initial.largest_backlog, 1), admission="complete_admission")

    @property
    def kendall(self) -> str:
        """Kendall's notation, such as "BMAP/E2/1/20"."""
        return str(notation_of(self))

    @property
    def short_name(self) -> Notation:
        return notation_of(self)

    @property
    def setting(self) -> str:
        return setting_of(self)

    @property
    def description(self) -> str:
        return description_of(self)

    @cached_property
    def measure_set(self) -> MeasureSet:
        return measure_set_of(self)

    def stored_table(self) -> dict[str, Any]:
        traces: dict[str, Any] = {}
        if isinstance(self.arrivals, Trace):
            traces["arrivals"] = {"kind": "trace", "sha256": self.arrivals.digest}
        if isinstance(self.service, ServiceTrace):
            by_row = self.times_by_row  # by the customer, since the digest of the arrivals does not tell their rows
            digest = self.service.digest if by_row is None else Numbers(by_row).digest
            traces["service"] = {"kind": "trace", "sha256": digest, "by_row": by_row is not None}
        return self.as_table(**traces, time_unit=None)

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
