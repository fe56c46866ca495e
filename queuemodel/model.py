"""What the shared code may ask of a model of any kind: its keys, its measures, and the words for it."""

from abc import abstractmethod
from typing import Any, Protocol, Self

from queuemodel.checks import Time
from queuemodel.measures import MeasureSet
from queuemodel.parts.model_part import ModelPart


class ShortName(Protocol):
    """It prints as one word, such as M/D/1/10."""

    def common(self, other: Self) -> Self:
        """The name that covers both."""


class Model(ModelPart):
    """A whole model file. Its keys are those of any `ModelPart`."""

    time: Time | None

    @property
    def slotted(self) -> bool:
        """Whether time passes in slots."""
        return self.time == "slotted"

    @property
    @abstractmethod
    def measure_set(self) -> MeasureSet: ...

    @property
    @abstractmethod
    def short_name(self) -> ShortName: ...

    @property
    @abstractmethod
    def setting(self) -> str:
        """What the short name leaves out, such as "in continuous time, with balking"."""

    @property
    @abstractmethod
    def description(self) -> str:
        """One line, which begins with the short name and the setting."""

    @property
    @abstractmethod
    def load(self) -> float:
        """What a campaign sweeps as `load`. Raises BadInput if the model has none."""

    @property
    @abstractmethod
    def typical_time(self) -> float:
        """The scale against which a time is small, such as the mean service time."""

    @property
    @abstractmethod
    def replays_trace(self) -> bool: ...

    @property
    @abstractmethod
    def unit(self) -> str | None:
        """The name of its unit of time: that of the key `time_unit`, or else that of a trace."""

    @abstractmethod
    def stored_table(self) -> dict[str, Any]:
        """The keys that decide its numbers, with matrices written out and a trace known by its content."""
