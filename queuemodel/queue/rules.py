"""The optional tables of a queue: bulk service and interruptions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from queuemodel.arrays import Array
from queuemodel.checks import Time, checked
from queuemodel.distributions import Distribution, DistributionLike, SizeDistribution
from queuemodel.distributions.durations import durations, law_list
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Count, Flag, Flags, Matrix, MatrixLike, NonNegative, by
from queuemodel.parts.model_part import ModelPart
from queuemodel.parts.stochastic_matrices import checked_chain, guess_time
from queuemodel.phases import relaxation_time, stationary_phases


def _laws_or_none(value: Any) -> tuple[Distribution, ...] | None:
    return None if value is None else law_list(value)


class Bulk(ModelPart):
    """Bulk service: a server takes several customers at once, and they leave together.

    Parameters
    ----------
    size
        The most that one service takes, or the distribution of that number.
    minimum
        How many must be waiting for a service to start.
    service
        The distribution of the service time for 1, 2, ... customers, in place of the queue's. The last repeats.
    per_customer
        A time that is added to the service for each customer in it.
    linger
        A service also starts with fewer than `minimum`, once the oldest has waited this long.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Queue(bl.PoissonArrivals(4), bl.Exponential(mean=1), bulk=bl.Bulk(size=8, minimum=2)).kendall
    'M/M^[2,8]/1'
    """

    size: SizeDistribution
    minimum: Count
    service: Annotated[tuple[Distribution, ...] | None, by(_laws_or_none)]
    per_customer: NonNegative
    linger: NonNegative | None

    def __init__(
        self,
        size: DistributionLike = 1,
        minimum: int = 1,
        service: Sequence[DistributionLike] | DistributionLike | None = None,
        per_customer: float = 0.0,
        linger: float | None = None,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if self.size.chance_of_zero == 1:
            raise BadInput("size", "it is always 0, so nobody would be served. Give some chance to 1 or more.")

    def in_time(self, slotted: bool) -> Bulk:
        """Checked for a queue in slotted or continuous time."""
        if not slotted and self.masses[0] > 0:
            raise BadInput("size", "it can be 0, which only slotted time allows. Use a law that starts at 1.")
        for key in ("per_customer", "linger") if slotted else ():
            if (time := getattr(self, key) or 0) % 1:
                raise BadInput(key, f"{time:g} is not allowed in slotted time. Write whole slots.")
        if self.service is None:
            return self
        return self.replace(
            service=checked("service", lambda laws: durations(laws, slotted, "a service"), self.service)
        )

    @property
    def enough(self) -> int:
        """So many waiting are sure to be served, with no further arrival."""
        return self.minimum if self.linger is None else 1

    @property
    def lingers(self) -> bool:
        return self.linger is not None and self.minimum > 1

    @cached_property
    def masses(self) -> Array:
        return np.trim_zeros(self.size.masses(), "b")

    @property
    def largest(self) -> int:
        return len(self.masses) - 1

    @property
    def fixed_size(self) -> bool:
        return not self.masses[:-1].any()

    @property
    def one_by_one(self) -> bool:
        """Whether this is ordinary service: one customer at a time, as soon as possible."""
        return self.minimum == 1 and self.largest == 1 and not self.masses[0]


class Interruptions(ModelPart):
    """Breakdowns: a Markov chain whose state says whether the servers, all together, can work.

    Parameters
    ----------
    transitions
        The chain's generator, or in slotted time its stochastic matrix.
    available
        For each state, whether the servers work in it.
    policy
        Whether an interrupted service is resumed, or restarted with a fresh time.
    normalize
        Repair rows that miss their sum by more than rounding explains.
    time
        "slotted" or "continuous". If left out, it follows from the matrices.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Interruptions([[-1, 1], [3, -3]], available=[True, False]).availability
    0.75
    """

    time: Time | None
    transitions: Matrix
    available: Flags
    policy: Literal["resume", "restart"]
    normalize: Flag
    _repaired: Array
    _public: ClassVar[tuple[str, ...]] = ("availability",)

    def __init__(
        self,
        transitions: MatrixLike,
        available: Sequence[bool] | Array,
        policy: Literal["resume", "restart"] = "resume",
        normalize: bool = False,
        *,
        time: Time | None = None,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        time = self.time or guess_time([self.transitions])
        self._settle("time", time)
        self._repaired = checked_chain([self.transitions], ["transitions"], time, self.normalize, self._notes)[0]
        if len(self.available) != len(self.transitions):
            raise BadInput(
                "available",
                f"it has {len(self.available)} entries for {len(self.transitions)} states. "
                "Give true or false for each row of transitions.",
            )
        if self.availability == 0:
            raise BadInput("available", "in the long run the servers are never available. Make a recurring state true.")

    @property
    def matrix(self) -> Array:
        return self._repaired

    @cached_property
    def stationary(self) -> Array:
        return stationary_phases(self.matrix)

    @property
    def availability(self) -> float:
        """The long-run share of time in which the servers are available."""
        return float(self.stationary @ np.array(self.available))

    @property
    def relaxation_time(self) -> float:
        return relaxation_time(self.matrix, self.time == "slotted")
