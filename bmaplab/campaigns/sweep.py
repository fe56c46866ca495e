"""The values that a campaign crosses."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bmaplab.campaigns.keys import steps_of
from queuemodel.checks import checked, number, positive
from queuemodel.errors import BadInput, suggestion
from queuemodel.numerals import number_of
from queuemodel.parts.fields import entries
from queuemodel.parts.model_part import respelt

MOST_POINTS = 1_000_000
LONGEST_LABEL = 60
Label = int | float | str


@dataclass(frozen=True)
class Sweep:
    """Keys in one of `axes` move in step, and the axes are crossed, the last fastest.

    `labels` are the values as the results show them.
    """

    values: dict[str, list[Any]]
    labels: dict[str, list[Label]]
    axes: list[list[str]]

    @staticmethod
    def of(table: Any, in_step: Any) -> "Sweep":
        if not isinstance(table, Mapping) or not table:
            raise BadInput("sweep", "is missing or empty. Add a table such as [sweep] with capacity = [4, 6, 8].")
        given: dict[str, list[Any]] = {}
        for key, values in _flattened(table):
            checked("sweep", steps_of, key)
            if key.lower() in map(str.lower, given):
                raise BadInput(f"sweep.{key}", "is given twice. Keep one.")
            given[key] = checked(f"sweep.{key}", _listed, values)
        values = {key: [_unlabelled(value) for value in listed] for key, listed in given.items()}
        sweep = Sweep(values, {key: _labels(listed) for key, listed in given.items()}, _axes(given, in_step))
        if math.prod(sweep.shape) > MOST_POINTS:
            raise BadInput(
                "sweep", f"it has {math.prod(sweep.shape):,} points, and the limit is {MOST_POINTS:,}. Thin it."
            )
        return sweep

    @property
    def shape(self) -> list[int]:
        return [len(self.labels[keys[0]]) for keys in self.axes]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def places(self, point: int) -> list[int]:
        """The point's place along each axis."""
        return [point // math.prod(self.shape[axis + 1 :]) % size for axis, size in enumerate(self.shape)]

    def at(self, point: int, table: Mapping[str, list[Any]]) -> dict[str, Any]:
        place = {key: index for keys, index in zip(self.axes, self.places(point), strict=True) for key in keys}
        return {key: listed[place[key]] for key, listed in table.items()}

    def neighbours(self, point: int) -> Iterator[tuple[str, int]]:
        """The point before this one along each axis, with that axis's first key."""
        for axis, place in enumerate(self.places(point)):
            if place:
                yield self.axes[axis][0], point - math.prod(self.shape[axis + 1 :])


def _flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads service.mean = [...] without quotes as a table inside a table."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not {"from", "to"} & {str(name).lower() for name in value}:
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}".strip(), value


def _listed(values: Any) -> list[Any]:
    if not isinstance(values, Mapping):
        return [_plain(value) for value in entries(values, "[4, 6, 8], or {from = 4, to = 8, step = 2}")]
    limits = {"step": 1} | respelt(values, ("from", "to", "step"))
    if limits.keys() != {"from", "to", "step"}:
        raise BadInput("", "a range has the keys from, to and step. Write one such as {from = 4, to = 8, step = 2}.")
    first, last, step = (
        checked(key, check, limits[key]) for key, check in (("from", number), ("to", number), ("step", positive))
    )
    if not 0 <= (steps := (last - first) / step + 1e-9) < MOST_POINTS:
        raise BadInput("", f"this range is empty, or has more than {MOST_POINTS:,} values. Correct it.")
    spaced = [float(f"{first + index * step:.14g}") for index in range(int(steps) + 1)]
    return [int(value) for value in spaced] if first % 1 == step % 1 == 0 else spaced


def _plain(value: Any) -> Any:
    if hasattr(value, "rvs") or hasattr(value, "iccdf"):
        raise BadInput("", "a scipy distribution cannot be stored. Use one of bmaplab's own kinds.")
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if hasattr(value, "tolist"):
        return value.tolist()
    return "unlimited" if value is None else value


def _unlabelled(value: Any) -> Any:
    return {key: item for key, item in value.items() if key.lower() != "label"} if isinstance(value, dict) else value


def _labels(values: list[Any]) -> list[Label]:
    """Numbers if all are, so that a column has one type."""
    numbers = [_as_number(value) for value in values]
    if None not in numbers:
        whole = all(isinstance(value, int) and abs(value) < 2**62 for value in values)
        return list(values) if whole else [float(found) for found in numbers if found is not None]
    texts = [_text(value) for value in values]
    distinct = len(set(texts)) == len({repr(value) for value in values})
    return [text if distinct else f"{text} #{index}" for index, text in enumerate(texts, 1)]


def stored_labels(labels: list[Label]) -> list[Label]:
    """JSON has no infinity, so the store writes that number as text."""
    numbers = [float(label) if label in ("inf", "-inf", "nan") else label for label in labels]
    return labels if any(isinstance(label, str) for label in numbers) else numbers


def _as_number(value: Any) -> float | None:
    if isinstance(value, str):
        return math.inf if value.strip().lower() == "unlimited" else number_of(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if isinstance(value, float) or abs(value) < 10**300 else None


def _text(value: Any) -> str:
    if not isinstance(value, dict):
        return _short(f"{value:.6g}" if isinstance(value, float) else str(value))
    table = respelt(value, ("label", "kind"))
    if "label" in table:
        return str(table["label"])
    kind = table.pop("kind", "")
    return _short(f"{kind}({', '.join(f'{key}={_text(item)}' for key, item in table.items())})")


def _short(text: str) -> str:
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 3] + "..."


def _axes(given: dict[str, list[Any]], in_step: Any) -> list[list[str]]:
    example = '[["capacity", "servers"]]'
    groups: list[Any] = []
    if in_step is True:
        groups = [list(given)]
    elif in_step:
        groups = checked("in_step", lambda keys: entries(keys, example), in_step)
    groups = [groups] if groups and all(isinstance(key, str) for key in groups) else groups
    group_of: dict[str, list[str]] = {}
    for group in groups:
        for key in checked("in_step", lambda keys: entries(keys, example), group):
            if not isinstance(key, str) or key not in given or key in group_of:
                raise BadInput("in_step", f'"{key}" is not swept, or is listed twice. {suggestion(key, given)}')
            if len(given[key]) != len(given[group[0]]):
                raise BadInput(
                    f"sweep.{key}",
                    f"it has {len(given[key])} values, and {group[0]} has {len(given[group[0]])}. Give both as many.",
                )
            group_of[key] = list(group)
    axes = [group_of.get(key, [key]) for key in given]
    return [keys for index, keys in enumerate(axes) if keys not in axes[:index]]
