"""What the servers do when they run out of work: close down, take vacations, wait for a threshold, and set up."""

from functools import partial
from typing import Annotated, Any, ClassVar, Literal

from pydantic import PlainValidator

from queuemodel.checks import checked
from queuemodel.distributions import Distribution, distribution
from queuemodel.durations import duration, durations, is_a_list, law_list
from queuemodel.errors import BadInput
from queuemodel.fields import Count
from queuemodel.model_part import ModelPart


def _law_or_none(value: Any) -> Distribution | None:
    return None if value is None else distribution(value)


def _one_or_several(value: Any) -> Distribution | tuple[Distribution, ...] | None:
    return law_list(value) if is_a_list(value) else _law_or_none(value)


class Vacations(ModelPart):
    """Idle servers stay on call for `close_down`, and then leave, all together.

    `time` is the law of a vacation, or a list for the first, second, ... in a row. One that ends with fewer than
    `threshold` waiting is followed by the next (`policy="multiple"`), or the servers lie dormant ("single"), as they do
    with no `time`. Once `threshold` wait, it takes `setup` until services can start.
    """

    by_name_only: ClassVar[tuple[str, ...]] = ()
    time: Annotated[Distribution | tuple[Distribution, ...] | None, PlainValidator(_one_or_several)] = None
    policy: Literal["multiple", "single"] = "multiple"
    threshold: Count | None = None
    close_down: Annotated[Distribution | None, PlainValidator(_law_or_none)] = None
    setup: Annotated[Distribution | None, PlainValidator(_law_or_none)] = None

    def _check(self) -> None:
        if self.repeats and self.in_a_row[-1].chance_of_zero == 1:
            raise BadInput(
                "time",
                "the vacation that repeats is always 0, so time would stand still. Leave it out, or lengthen it.",
            )

    def in_time(self, slotted: bool) -> "Vacations":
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
