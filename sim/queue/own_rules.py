"""Users' own rules, for the SimPy engine."""

import copy
import inspect
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from queuemodel.checks import shown
from queuemodel.errors import BadInput
from sim.option_table import Rule

ARGUMENTS = {"admission": ("state", "batch"), "service": ("state", "taken")}


@dataclass(frozen=True, slots=True)
class QueueState:
    """What a rule of your own sees when it is asked.

    Parameters
    ----------
    now
        The time.
    in_system
        How many customers wait or are in service.
    waiting
        How many of them wait.
    busy_servers
        How many servers have a service under way.
    oldest_wait
        How long the first in line has waited; 0 if nobody waits.
    rng
        The rules' own seeded stream of random numbers.
    vacations_taken
        For a vacation rule: how many in a row have just ended.

    Examples
    --------
    >>> import bmaplab as bl
    >>> def below_three(state: bl.QueueState, batch: int) -> bool:
    ...     return state.in_system < 3
    >>> run = bl.simulate(bl.example("mm1"), admission=below_three, length=50, warm_up=10, seed=1)
    >>> len(run.distributions["in_system"]) - 1
    3
    """

    now: float
    in_system: int
    waiting: int
    busy_servers: int
    oldest_wait: float
    rng: np.random.Generator
    vacations_taken: int = 0


@dataclass(frozen=True)
class Linger:
    """An answer of a bulk rule of your own: start nothing now, and ask again later.

    Parameters
    ----------
    time
        After how long to ask again, unless an event comes first.

    Examples
    --------
    >>> import bmaplab as bl
    >>> def full_or_late(state: bl.QueueState) -> int | bl.Linger:
    ...     if state.waiting >= 4 or state.oldest_wait >= 2:
    ...         return min(state.waiting, 4)
    ...     return bl.Linger(2 - state.oldest_wait)
    >>> run = bl.simulate(bl.example("mm1"), bulk=full_or_late, length=50, warm_up=10, seed=1)
    >>> run.metrics["mean_bulk_size"].estimate > 2
    True
    """

    time: float


@dataclass(frozen=True)
class OwnRules:
    admission: Rule | None = None
    bulk: Rule | None = None
    interruptions: Rule | None = None
    service: Rule | None = None
    vacations: Rule | None = None

    def __post_init__(self) -> None:
        for name, rule in vars(self).items():
            if rule is not None and not callable(rule):
                raise BadInput(
                    name, f"{shown(rule)} is not callable. Give a function or class, or set it in the Queue."
                )
            if rule is not None and not _takes(rule, ARGUMENTS.get(name, ("state",))):
                arguments = ", ".join(ARGUMENTS.get(name, ("state",)))
                raise BadInput(
                    name, f"the rule is called as rule({arguments}). Take these, and give any other a default."
                )

    def __bool__(self) -> bool:
        return any(rule is not None for rule in vars(self).values())

    @property
    def given(self) -> dict[str, Rule]:
        return {name: rule for name, rule in vars(self).items() if rule is not None}

    @property
    def change_the_service(self) -> bool:
        """Whether the servers may be faster or slower than the model says."""
        return any(rule is not None for rule in (self.bulk, self.interruptions, self.service, self.vacations))

    def fresh(self) -> "OwnRules":
        """Each replication gets its own instance of a class, or its own copy of an object."""
        return OwnRules(*(rule() if isinstance(rule, type) else copy.deepcopy(rule) for rule in vars(self).values()))


def _takes(rule: Rule, arguments: tuple[str, ...]) -> bool:
    """A class is judged by its instances, once they are made."""
    try:
        signature = None if isinstance(rule, type) else inspect.signature(rule, follow_wrapped=False)
    except (TypeError, ValueError):  # some built-in callables have none
        return True
    try:
        return signature is None or bool(signature.bind(*arguments))
    except TypeError:
        return False


def whole_answer(name: str, answer: Any, most: int) -> int:
    if isinstance(answer, bool | np.bool_):
        return most * bool(answer)
    if not isinstance(answer, numbers.Real) or not 0 <= float(answer) <= most or float(answer) % 1:
        raise BadInput(name, f"the rule returned {shown(answer)}. Return a whole number from 0 to {most}, or a bool.")
    return int(float(answer))


def time_answer(name: str, time: Any, slotted: bool) -> float:
    if not isinstance(time, numbers.Real) or not float(time) > 0:
        raise BadInput(name, f"the rule returned the time {shown(time)}. Return one above 0.")
    if slotted and float(time) < math.inf and float(time) % 1:
        raise BadInput(name, f"the rule returned the time {shown(time)}. In slotted time, return whole slots.")
    return float(time)


def duration_answer(name: str, time: Any, slotted: bool) -> float:
    """A time that ends. In continuous time it may be 0."""
    if isinstance(time, bool | np.bool_) or not isinstance(time, numbers.Real) or not 0 <= float(time) < math.inf:
        raise BadInput(name, f"the rule returned {shown(time)}. Return a finite time that is not negative.")
    return time_answer(name, time, slotted) if slotted else float(time)


def period_answer(answer: Any, slotted: bool) -> tuple[bool, float]:
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise BadInput("interruptions", f"the rule returned {shown(answer)}. Return a pair: (available, for how long).")
    return bool(answer[0]), time_answer("interruptions", answer[1], slotted)
