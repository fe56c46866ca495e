"""What model a campaign is about, and its files with the user's data left out."""

from collections.abc import Mapping
from typing import Any

from bmaplab.presentation.labels import BY_OWN_RULES, Labels
from queuemodel.model import Model, ShortName
from queuemodel.parts.model_part import ModelPart

MOST_NUMBERS, MOST_OBSERVATIONS = 400, 20  # in one list or matrix that a report shows
OBSERVED = ("values", "data")


class ModelSummary:
    """Of the models that it is told of: their common name, such as M/M/c/K, and their setting."""

    def __init__(self) -> None:
        self.first: Model | None = None
        self.name: ShortName | None = None
        self.settings: set[str] = set()

    def add(self, model: Model) -> None:
        self.first = self.first or model
        self.name = self.name.common(model.short_name) if self.name else model.short_name
        self.settings.add(model.setting)

    def labels(self, own_rules: bool) -> Labels:
        if self.first is None:
            return Labels()
        setting = min(self.settings) if len(self.settings) == 1 else f"in {self.first.time} time"
        model = f"{self.name} {setting}" + BY_OWN_RULES * own_rules
        return Labels(model, self.first.slotted, self.first.unit)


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
