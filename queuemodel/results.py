"""What the solvers and the simulator return."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queuemodel.arrays import Array

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Estimate:
    """A simulated value with its confidence interval. With a `warning`, the interval may be too narrow."""

    estimate: float
    low: float
    high: float
    warning: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return plain({name: value for name, value in vars(self).items() if value is not None})


@dataclass(frozen=True, eq=False, kw_only=True)
class Transient:
    """Slots 1, 2, ... from the initial state: each array has one row a slot. NaN marks what is undefined."""

    metrics: dict[str, Array]
    distributions: dict[str, Array]
    low: dict[str, Array] = field(default_factory=dict)
    high: dict[str, Array] = field(default_factory=dict)

    @property
    def slots(self) -> int:
        return len(self.metrics["mean_in_system"])

    def to_dict(self) -> dict[str, Any]:
        metrics: dict[str, Any] = dict(self.metrics)
        for name in self.low:
            metrics[name] = {"estimate": metrics[name], "low": self.low[name], "high": self.high[name]}
        return plain({"slot": np.arange(1, self.slots + 1), "metrics": metrics, "distributions": self.distributions})


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """Exact results. `joint[name][n, phase]` splits a distribution by the arrival phase."""

    metrics: dict[str, float]
    distributions: dict[str, Array]
    method: str
    notes: list[str] = field(default_factory=list)
    joint: dict[str, Array] = field(default_factory=dict)
    error_bounds: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    transient: Transient | None = None

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab solve --json` prints."""
        keys = ("metrics", "distributions", "method", "notes", "error_bounds", "details", "transient")
        return document(self, keys)


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """Simulated results, with 95% intervals. `customers` counts all that were offered after the warm-up."""

    metrics: dict[str, Estimate]
    distributions: dict[str, Array]
    seed: int
    customers: int
    engine: str
    replications: int
    length: float
    warm_up: float
    notes: list[str] = field(default_factory=list)
    delay_tail: dict[float, Estimate] = field(default_factory=dict)
    joint: dict[str, Array] = field(default_factory=dict)
    transient: Transient | None = None
    records: Any = None  # a pandas DataFrame, on request

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab simulate --json` prints."""
        keys = ("metrics", "distributions", "seed", "customers", "notes", "engine", "replications", "length", "warm_up")
        result = document(self, (*keys, "transient"))
        if self.delay_tail:
            result["delay_tail_intervals"] = [{"t": t} | value.to_dict() for t, value in self.delay_tail.items()]
        return result


def document(result: object, keys: tuple[str, ...]) -> dict[str, Any]:
    values = {key: getattr(result, key) for key in keys}
    return plain({key: value for key, value in values.items() if value is not None}) | {
        "format_version": FORMAT_VERSION
    }


def plain(value: Any) -> Any:
    """The value as strict JSON has it: what is not finite is null, and a complex number is [real, imaginary]."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if np.isrealobj(value) and np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def padded_rows(rows: list[Array]) -> Array:
    """Lists of different lengths as one array, filled out with zeros."""
    table = np.zeros((len(rows), max(len(row) for row in rows), *rows[0].shape[1:]))
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return table
