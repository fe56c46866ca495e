"""The description of a queue: the whole model file."""

import math
import numbers
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import ArrivalProcess, Trace, arrival_process
from queuemodel.checks import Time, count
from queuemodel.distributions import Distribution, PhaseType, distribution, whole_distribution
from queuemodel.errors import BadInput
from queuemodel.fields import Count
from queuemodel.initial import Initial
from queuemodel.model_part import ModelPart, build, tidy_word
from queuemodel.rules import Bulk, Interruptions
from queuemodel.service_capacity import service_capacity

MOST_SERVERS = 100_000
LARGEST_BACKLOG = 10_000_000
SLOT_ORDERS = {"las_da": "arrivals_first", "eas": "departures_first"}  # by their names in the literature


class Queue(ModelPart):
    """A queue, with the keys of the model file as arguments. `time` follows from `arrivals` if left out."""

    time: Time | None = None
    arrivals: ArrivalProcess
    service: Distribution
    servers: Count = 1
    capacity: int | None = None
    admission: Literal["partial", "complete_rejection", "complete_admission"] = "partial"
    slot_order: Literal["arrivals_first", "departures_first"] = "arrivals_first"
    bulk: Bulk = Bulk()
    interruptions: Interruptions | None = None
    initial: Initial = Initial()

    @field_validator("arrivals", mode="plain")
    @classmethod
    def _read_arrivals(cls, value: Any, info: ValidationInfo) -> ArrivalProcess:
        return arrival_process(value, info.data.get("time"))

    @field_validator("service", mode="plain")
    @classmethod
    def _read_service(cls, value: Any, info: ValidationInfo) -> Distribution:
        slotted = _time(info) == "slotted"
        law = whole_distribution(value) if slotted else distribution(value)
        if slotted and law.chance_of_zero > 0:
            raise BadInput("", "this law can be 0, and a service takes at least 1 slot. Use a law without the value 0.")
        if law.chance_of_zero == 1:
            raise BadInput("", "it is always 0, so the servers would never be busy. Give some chance to a longer time.")
        if not slotted and isinstance(law, PhaseType) and law.is_whole:
            raise BadInput("T", "these are probabilities, but continuous time needs rates, with a negative diagonal.")
        if not 1e-100 < law.moment(1) < 1e100:
            raise BadInput("", f"its mean is {law.moment(1):g}. Choose a unit of time that brings it nearer to 1.")
        return law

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
    def _read_bulk(cls, value: Any) -> Bulk:
        return Bulk() if value is None else build(Bulk, value)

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
        if self.servers > MOST_SERVERS:
            raise BadInput("servers", f"{self.servers:,} is above the limit. Write at most {MOST_SERVERS:,}.")
        if self.interruptions and self.interruptions.time != self.time:
            raise BadInput("interruptions", f"they are not in {self.time} time, as the arrivals are. Use one for all.")
        if not self.slotted and self.bulk.masses[0] > 0:
            raise BadInput("bulk.size", "it can be 0, which only slotted time allows. Use a law that starts at 1.")
        self._check_initial()
        if self.capacity is not None and self.bulk.minimum > (most := self._most_waiting(self.capacity)):
            raise BadInput(
                "bulk.minimum",
                f"{self.bulk.minimum} must be waiting, but with capacity = {self.capacity} and these batches at most "
                f"{most} ever are. Lower the minimum, or raise the capacity.",
            )

    def _check_initial(self) -> None:
        most = min(self.capacity or LARGEST_BACKLOG, LARGEST_BACKLOG)
        initial, phases = self.initial, self.arrivals.phases
        if initial.largest_backlog > most:
            limit = "the capacity" if most == self.capacity else "the limit"
            raise BadInput(
                "initial.in_system" if initial.joint is None else "initial.joint",
                f"{initial.largest_backlog:,} is above {limit}. Write at most {most:,}.",
            )
        if initial.phase_law is not None and len(initial.phase_law) != phases:
            key, holder = ("phase", "it") if initial.joint is None else ("joint", "a row")
            raise BadInput(
                f"initial.{key}",
                f"{holder} has {len(initial.phase_law)} entries. Give one for each of the {phases} phases.",
            )

    def _most_waiting(self, capacity: int) -> int:
        """No more than this many can gather before the first service."""
        if self.admission == "complete_admission":
            return capacity - 1 + max(self.arrivals.max_batch, 1)
        small = self.arrivals.matrix_entries < 1e6 and capacity < 1e4
        if self.admission == "partial" or self.bulk.minimum == 1 or not small or self.replays_trace:
            return capacity
        sizes = np.flatnonzero(self.arrivals.matrices[1:].any(axis=(1, 2))) + 1
        reached = np.zeros(capacity + 1, dtype=bool)
        reached[self.initial.backlogs[0]] = True
        for level in range(capacity):
            reached[level + sizes[sizes <= capacity - level]] |= reached[level]
        return int(np.flatnonzero(reached)[-1]) if len(sizes) else capacity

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
        """Without bulk service or interruptions, so that nobody waits while a server is free."""
        return self.bulk.one_by_one and self.always_available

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
        return self.servers * service_capacity(self.service, self.bulk, self.interruptions, self.slotted)

    @property
    def load(self) -> float:
        """The offered rate over the service capacity."""
        offered = self.arrivals.arrival_rate
        if self.service_capacity == 0:
            return math.inf if offered else 0.0
        return offered / self.service_capacity

    @property
    def has_steady_state(self) -> bool:
        return self.capacity is not None or self.load < 1 - 1e-12

    def require_steady_state(self) -> None:
        if not self.has_steady_state and not self.replays_trace:
            unit = "slot" if self.slotted else "time unit"
            raise BadInput(
                "capacity",
                f"the queue is unlimited and overloaded: its load is {self.load:.6g} "
                f"({self.arrivals.arrival_rate:.6g} arrive and at most {self.service_capacity:.6g} are served per "
                f"{unit}), so it has no steady state. Set a capacity, add servers, or bring the load below 1.",
            )

    def to_dict(self, **instead: Any) -> dict[str, Any]:
        return {"time": self.time} | super().to_dict(**instead)


def _time(info: ValidationInfo) -> str | None:
    return info.data["arrivals"].time if "arrivals" in info.data else info.data.get("time")
