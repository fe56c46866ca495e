"""What the solvers and the simulator return."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import AT_TIMES, PAIRS, Metrics, entry_name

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
    """From the initial state: each array has a row for each of `times`, or else for slots 1, 2, ...

    NaN marks what is undefined.
    """

    metrics: dict[str, Array]
    distributions: dict[str, Array]
    low: dict[str, Array] = field(default_factory=dict)
    high: dict[str, Array] = field(default_factory=dict)
    times: Array | None = None

    @property
    def axis(self) -> tuple[str, Array]:
        """What the rows stand for: "slot" or "time", and the values."""
        return ("slot", np.arange(1, self.slots + 1)) if self.times is None else ("time", self.times)

    @property
    def slots(self) -> int:
        return len(self.metrics["mean_in_system"])

    def to_dict(self) -> dict[str, Any]:
        metrics: dict[str, Any] = dict(self.metrics)
        for name in self.low:
            metrics[name] = {"estimate": metrics[name], "low": self.low[name], "high": self.high[name]}
        return plain(dict([self.axis]) | {"metrics": metrics, "distributions": self.distributions})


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
    measures: tuple[str, ...] = ()  # those that the call named

    @property
    def numbers(self) -> dict[str, float]:
        """The metrics, and each entry of the tails and quantiles under a name such as delay_tail[2]."""
        pairs = {name: self.distributions.get(name, ()) for name in PAIRS}
        entries = {entry_name(name, at): float(value) for name in PAIRS for at, value in pairs[name]}
        return Metrics(self.metrics | entries)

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
    wait_tail: dict[float, Estimate] = field(default_factory=dict)
    service_level: dict[float, Estimate] = field(default_factory=dict)
    delay_quantiles: dict[float, Estimate] = field(default_factory=dict)
    wait_quantiles: dict[float, Estimate] = field(default_factory=dict)
    joint: dict[str, Array] = field(default_factory=dict)
    transient: Transient | None = None
    records: Any = None  # a pandas DataFrame, on request
    measures: tuple[str, ...] = ()  # those that the call named

    @property
    def numbers(self) -> dict[str, Estimate]:
        """The metrics, and each entry of the tails and quantiles under a name such as delay_tail[2]."""
        pairs = {name: getattr(self, name).items() for name in PAIRS}
        return Metrics(self.metrics | {entry_name(name, at): found for name in PAIRS for at, found in pairs[name]})

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab simulate --json` prints."""
        keys = ("metrics", "distributions", "seed", "customers", "notes", "engine", "replications", "length", "warm_up")
        result = document(self, (*keys, "transient"))
        for name in PAIRS:
            if pairs := getattr(self, name):
                argument = "t" if name in AT_TIMES else "p"
                result[f"{name}_intervals"] = [{argument: at} | found.to_dict() for at, found in pairs.items()]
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
