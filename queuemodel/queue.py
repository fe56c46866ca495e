"""The description of a queue: the whole model file."""

import math
import numbers
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import ArrivalProcess, Trace, arrival_process
from queuemodel.checks import Time, chance, checked, count
from queuemodel.consistency import check_as_a_whole
from queuemodel.distributions import Distribution
from queuemodel.durations import duration, is_a_list
from queuemodel.errors import BadInput
from queuemodel.fields import Count, entries
from queuemodel.initial import Initial
from queuemodel.model_part import ModelPart, build, tidy_word
from queuemodel.readers.matrix_input import given_array
from queuemodel.rules import Bulk, Interruptions
from queuemodel.service_capacity import service_capacity
from queuemodel.service_sequences import ServiceSequence, ServiceTrace, service_of
from queuemodel.service_times import ServiceTimes
from queuemodel.vacations import Vacations

SLOT_ORDERS = {"las_da": "arrivals_first", "eas": "departures_first"}  # by their names in the literature


class Queue(ModelPart):
    """A queue, with the keys of the model file as arguments. `time` follows from `arrivals` if left out."""

    time: Time | None = None
    arrivals: ArrivalProcess
    service: Distribution | ServiceSequence | None = None
    servers: Count = 1
    capacity: int | None = None
    admission: Literal["partial", "complete_rejection", "complete_admission"] = "partial"
    slot_order: Literal["arrivals_first", "departures_first"] = "arrivals_first"
    bulk: Bulk = Bulk()
    interruptions: Interruptions | None = None
    initial: Initial = Initial()
    vacations: Vacations | None = None
    drop: tuple[float, ...] | None = None
    patience: Distribution | None = None

    @field_validator("arrivals", mode="plain")
    @classmethod
    def _read_arrivals(cls, value: Any, info: ValidationInfo) -> ArrivalProcess:
        return arrival_process(value, info.data.get("time"))

    @field_validator("service", mode="plain")
    @classmethod
    def _read_service(cls, value: Any, info: ValidationInfo) -> Distribution | ServiceSequence | None:
        if is_a_list(value):
            raise BadInput("", "a list of laws, one for each size of a bulk, belongs under [bulk]. Move it there.")
        return None if value is None else service_of(value, _time(info))

    @field_validator("capacity", mode="plain")
    @classmethod
    def _read_capacity(cls, value: Any) -> int | None:
        unlimited = value is None or str(value).strip().lower() in ("inf", "unlimited")
        return None if unlimited else count(value)

    @field_validator("slot_order", mode="before")
    @classmethod
    def _read_slot_order(cls, value: Any) -> Any:
        word = tidy_word(value) if isinstance(value, str) else ""
        if word == "las_ia":
            raise BadInput(
                "",
                'late arrival with immediate access has the numbers of "EAS". Write that, read before_arrivals for '
                "the queue length, and take one slot off the delay.",
            )
        return SLOT_ORDERS.get(word, value)

    @field_validator("bulk", mode="plain")
    @classmethod
    def _read_bulk(cls, value: Any, info: ValidationInfo) -> Bulk:
        return Bulk() if value is None else build(Bulk, value).in_time(_time(info) == "slotted")

    @field_validator("vacations", mode="plain")
    @classmethod
    def _read_vacations(cls, value: Any, info: ValidationInfo) -> Vacations | None:
        return None if value is None else build(Vacations, value).in_time(_time(info) == "slotted")

    @field_validator("drop", mode="plain")
    @classmethod
    def _read_drop(cls, value: Any) -> tuple[float, ...] | None:
        if value is None:
            return None
        given = [value] if isinstance(value, numbers.Real) else entries(given_array(value, "drop", 1), "[0, 0, 0.5]")
        return tuple(checked(f"[{found}]", chance, entry) for found, entry in enumerate(given))

    @field_validator("patience", mode="plain")
    @classmethod
    def _read_patience(cls, value: Any, info: ValidationInfo) -> Distribution | None:
        law = None if value is None else duration(value, _time(info) == "slotted", "a customer's patience")
        if law and law.chance_of_zero == 1:
            raise BadInput(
                "", "it is always 0, so everybody would leave before any start. For a loss system, set the capacity."
            )
        return law

    @field_validator("interruptions", mode="plain")
    @classmethod
    def _read_interruptions(cls, value: Any, info: ValidationInfo) -> Interruptions | None:
        return None if value is None else build(Interruptions, value, _time(info))

    @field_validator("initial", mode="plain")
    @classmethod
    def _read_initial(cls, value: Any) -> Initial:
        return build(Initial, {"in_system": value} if isinstance(value, numbers.Real | Distribution) else value)

    def _check(self) -> None:
        self._settle("time", self.arrivals.time)
        check_as_a_whole(self)

    @property
    def slotted(self) -> bool:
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
        return self.bulk.one_by_one and self.always_available and not self.has_further_rules

    @property
    def has_further_rules(self) -> bool:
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

    def with_room_as_capacity(self) -> "Queue":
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
        """The offered rate over the service capacity."""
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
        """With patience, a longer queue loses its customers faster, whatever the load."""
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

    def to_dict(self, **instead: Any) -> dict[str, Any]:
        return {"time": self.time} | super().to_dict(**instead)


def _time(info: ValidationInfo) -> str | None:
    return info.data["arrivals"].time if "arrivals" in info.data else info.data.get("time")
