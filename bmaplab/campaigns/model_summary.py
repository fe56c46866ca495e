"""What model a campaign is about, and its files with the user's data left out."""

from collections.abc import Mapping
from typing import Any

from bmaplab.presentation.labels import BY_OWN_RULES, Labels
from queuemodel.parts.model_part import ModelPart
from queuemodel.queue import Queue
from queuemodel.queue.kendall import common_notation, notation_of, setting_of

MOST_NUMBERS, MOST_OBSERVATIONS = 400, 20  # in one list or matrix that a report shows
OBSERVED = ("values", "data")


class ModelSummary:
    """Of the queues that it is told of: Kendall's notation, with a letter for what varies."""

    def __init__(self) -> None:
        self.first: Queue | None = None
        self.notations: set[Any] = set()
        self.settings: set[str] = set()

    def add(self, queue: Queue) -> None:
        self.first = self.first or queue
        self.notations.add(notation_of(queue))
        self.settings.add(setting_of(queue))

    def labels(self, own_rules: bool) -> Labels:
        if self.first is None:
            return Labels()
        setting = min(self.settings) if len(self.settings) == 1 else f"in {self.first.time} time"
        model = f"{common_notation(self.notations)} {setting}" + BY_OWN_RULES * own_rules
        return Labels(model, self.first.slotted, Labels.of(self.first).time_unit)


def without_data(value: Any, key: str = "") -> Any:
    """The same tables, with a remark in place of each sample and each long list. A report is passed around."""
    if isinstance(value, ModelPart):
        value = value.to_dict()
    if isinstance(value, Mapping):
        return {name: without_data(item, str(name)) for name, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    most = MOST_OBSERVATIONS if key.lower().rpartition(".")[2] in OBSERVED else MOST_NUMBERS
    if (count := _numbers_in(value)) > most:
        return f"<{count:,} numbers, left out here>"
    return [without_data(item) for item in value] if isinstance(value, list | tuple) else value


def _numbers_in(value: Any) -> int:
    if isinstance(value, str):  # a matrix in MATLAB's style
        return len(value.replace(",", " ").replace(";", " ").split()) if value.lstrip().startswith(("[", "{")) else 1
    if isinstance(value, list | tuple):
        return sum(map(_numbers_in, value))
    return 0 if isinstance(value, Mapping) else int(getattr(value, "size", 1))
