"""What the servers do when they run out of work: close down, take vacations, wait for a threshold, and set up."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Literal

from queuemodel.checks import checked
from queuemodel.distributions import Distribution, DistributionLike, distribution
from queuemodel.distributions.durations import duration, durations, is_a_list, law_list
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Count, by
from queuemodel.parts.model_part import ModelPart


def _law_or_none(value: Any) -> Distribution | None:
    return None if value is None else distribution(value)


def _one_or_several(value: Any) -> Distribution | tuple[Distribution, ...] | None:
    return law_list(value) if is_a_list(value) else _law_or_none(value)


class Vacations(ModelPart):
    """What idle servers do, all together: close down, take vacations, wait for a threshold, and set up.

    Parameters
    ----------
    time
        The distribution of a vacation, or a list for the first, second, ... in a row, whose last repeats. With none,
        the servers lie dormant until they are needed.
    policy
        If they return to too few, whether they take another vacation ("multiple") or lie dormant ("single").
    threshold
        How many must be waiting to end the absence: the N-policy.
    close_down
        The distribution of the time for which idle servers stay on call before they leave.
    setup
        The distribution of the time from the end of the absence until they serve.

    Examples
    --------
    >>> import bmaplab as bl
    >>> sleepy = bl.example("mm1").replace(vacations=bl.Vacations(time=10))
    >>> round(bl.solve(sleepy).metrics["mean_wait"], 6)  # 4, and half a vacation
    9.0
    """

    time: Annotated[Distribution | tuple[Distribution, ...] | None, by(_one_or_several)]
    policy: Literal["multiple", "single"]
    threshold: Count | None
    close_down: Annotated[Distribution | None, by(_law_or_none)]
    setup: Annotated[Distribution | None, by(_law_or_none)]

    def __init__(
        self,
        time: Sequence[DistributionLike] | DistributionLike | None = None,
        policy: Literal["multiple", "single"] = "multiple",
        threshold: int | None = None,
        close_down: DistributionLike | None = None,
        setup: DistributionLike | None = None,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if self.repeats and self.in_a_row[-1].chance_of_zero == 1:
            raise BadInput(
                "time",
                "the vacation that repeats is always 0, so time would stand still. Leave it out, or lengthen it.",
            )

    def in_time(self, slotted: bool) -> Vacations:
        """Checked for a queue in slotted or continuous time."""
        changes: dict[str, Any] = {}
        for key, what in (("time", "a vacation"), ("close_down", "a close-down"), ("setup", "a setup")):
            if (given := getattr(self, key)) is not None:
                check: Any = durations if isinstance(given, tuple) else duration
                changes[key] = checked(key, partial(check, slotted=slotted, what=what), given)
        return self.replace(**changes)

    @property
    def in_a_row(self) -> tuple[Distribution, ...]:
        """The laws of the vacations that can follow one another."""
        if self.time is None:
            return ()
        laws = self.time if isinstance(self.time, tuple) else (self.time,)
        return laws[:1] if self.policy == "single" else laws

    @property
    def repeats(self) -> bool:
        """Whether one vacation follows another. If not, the servers can be dormant."""
        return self.time is not None and self.policy == "multiple"

    @property
    def laws(self) -> tuple[Distribution, ...]:
        return tuple(law for law in (self.close_down, *self.in_a_row, self.setup) if law is not None)
