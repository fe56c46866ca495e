"""What a queue is asked to meet."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from queuemodel.checks import checked, non_negative, positive, quantile_level
from queuemodel.errors import BadInput
from queuemodel.measures import SERVICE_LEVEL, TIMES, entry_name
from queuemodel.parts.fields import entries


@dataclass(frozen=True)
class Target:
    """`measure` may be at most `limit`, at this `time` if it is a list; a service level must be at least that.

    `key` is the argument that asked for it.

    The p quantile is at most t exactly if P(X > t) <= 1 - p. So such a target is a tail, which remembers its `level`.
    """

    key: str
    measure: str
    limit: float
    time: float | None = None
    level: float | None = None

    @property
    def entry(self) -> str:
        return self.measure if self.time is None else entry_name(self.measure, self.time)

    @property
    def is_mean(self) -> bool:
        return self.measure.startswith("mean_")

    def excess(self, value: float) -> float:
        """What must be small: the measure itself, or the share that a service level leaves out."""
        return 1 - value if self.measure == SERVICE_LEVEL else value

    @property
    def most(self) -> float:
        return self.excess(self.limit)

    def shortfall(self, numbers: dict[str, float]) -> float:
        """At most 1 if it is met. A measure is absent if it is infinite, or if nobody is served."""
        return self.excess(numbers[self.entry]) / self.most if self.entry in numbers else math.inf

    def miss_in_words(self, numbers: dict[str, float]) -> str:
        """In the terms in which it was asked for, so a quantile is set against its time."""
        entry, limit = self.reported[1], self.limit if self.level is None else self.time
        if entry not in numbers:
            return f"{entry} is infinite, or undefined"
        too_large = f", {numbers[entry] / limit:.3g} times too large" if limit and numbers[entry] > limit else ""
        return f"{entry} is still {numbers[entry]:.4g}{too_large}"

    @property
    def reported(self) -> tuple[str, str]:
        """Its name in the result, and the entry that is shown there."""
        if self.level is None:
            return self.measure, self.entry
        return self.key, entry_name(f"{self.key}s", self.level)


def targets_of(loss: Any, abandonment: Any = None, service_level: Any = None, **given: Any) -> list[Target]:
    """From the keyword arguments of `bmaplab.size`."""
    targets = [] if loss is None else [Target("loss", "loss_probability", checked("loss", _probability, loss))]
    if abandonment is not None:
        limit = checked("abandonment", _probability, abandonment)
        targets.append(Target("abandonment", "abandonment_probability", limit))
    if service_level is not None:
        words = "a time t, and the least share of the offered customers whose service must start within it"
        time, share = _pair(SERVICE_LEVEL, service_level, (_time, quantile_level), words)
        targets.append(Target(SERVICE_LEVEL, SERVICE_LEVEL, share, time))
    for name in TIMES:
        if given[key := f"{name}_tail"] is not None:
            words = f"a time t, and the most that P({name} > t) may be"
            time, limit = _pair(key, given[key], (_time, _probability), words)
            targets.append(Target(key, key, limit, time))
        if given[key := f"{name}_quantile"] is not None:
            words = "a level such as 0.99, and the most that its quantile may be"
            level, time = _pair(key, given[key], (quantile_level, _time), words)
            targets.append(Target(key, f"{name}_tail", (1 - level) * (1 + 1e-12), time, level))
        if given[key := f"mean_{name}"] is not None:
            targets.append(Target(key, key, checked(key, positive, given[key])))
    if not targets:
        raise BadInput(
            "loss",
            "no target is given. Give a loss, a service level, or a tail, quantile or mean of the delay or the wait.",
        )
    return targets


def _pair(key: str, value: Any, checks: tuple[Callable[[Any], float], ...], words: str) -> list[float]:
    if len(pair := checked(key, lambda given: entries(given, "(20, 0.01)"), value)) != 2:
        raise BadInput(key, f"give two numbers: {words}.")
    return [checked(key, check, number) for check, number in zip(checks, pair, strict=True)]


def _time(value: Any) -> float:
    if isinstance(value, str) and "%" in value:
        raise BadInput("", f'"{value}" is a share, and a time is needed. A tail takes T,P and a quantile P,T.')
    return non_negative(value)


def _probability(value: Any) -> float:
    if not 1e-280 <= (result := positive(value)) < 1:
        raise BadInput("", f"{result:g} is not allowed. Write a probability between 1e-280 and 1, such as 1e-9.")
    return result
