"""The options of a run, declared once: for `simulate` and `validate`, their commands, and campaign files.

It imports nothing heavy, so that `bmaplab --help` answers at once.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, get_args, get_type_hints

from queuemodel import checks
from queuemodel.checks import count, flag, non_negative, positive, quantile_levels, random_seed, shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.measures import measure_names

ENGINES = ("compiled", "simpy")

Rule = Callable[..., Any]


@dataclass(frozen=True)
class Option:
    """`symbol` stands for the value in a command's help. A switch has none."""

    symbol: str | None
    check: Callable[[Any], Any]
    help: str
    default: Any = None


def _engine(name: Any) -> str | None:
    if name and name not in ENGINES:
        raise BadInput("", f"{shown(name)} is unknown. {suggestion(name, ENGINES)}")
    return name or None


class PointOptions(TypedDict, total=False):
    """Those that a campaign gives to each of its points."""

    seed: Annotated[int | None, Option("S", random_seed, "Fixes the result. Random, and reported, if left out.")]
    length: Annotated[float | None, Option("T", positive, "Slots or time units per replication, after the warm-up.")]
    replications: Annotated[int | None, Option("R", count, "Independent replications; 32 if left out.")]
    warm_up: Annotated[
        float | None,
        Option("T", non_negative, "Time dropped from each replication. Chosen by a pilot run if left out."),
    ]
    precision: Annotated[
        float | None, Option("P", positive, "Run until each relative half-width is within this, such as 0.01.")
    ]
    budget: Annotated[float | None, Option("EVENTS", positive, "The most events that a run may grow to.")]
    engine: Annotated[str | None, Option("NAME", _engine, "compiled (the default) or simpy.")]
    tail: Annotated[
        float | Iterable[float],
        Option("TIMES", checks.times, "Add P(delay > t) and P(wait > t) for these times, such as 1,2,5.", default=()),
    ]
    quantiles: Annotated[
        float | Iterable[float],
        Option("LEVELS", quantile_levels, "Add these quantiles of delay and wait, such as 0.5,0.99.", default=()),
    ]
    measures: Annotated[
        str | Iterable[str],
        Option("NAMES", measure_names, "Only these, such as mean_delay,in_system; or all.", default=()),
    ]
    rare: Annotated[
        bool | None,
        Option(None, flag, "Estimate a small loss by splitting. If left out, only validate does, where it must."),
    ]


class RunOptions(PointOptions, total=False):
    workers: Annotated[int | None, Option("W", count, "All cores if left out.")]
    transient: Annotated[int | None, Option("K", count, "Follow the first K slots from the initial state.")]
    times: Annotated[
        float | Iterable[float],
        Option("TIMES", checks.times, "Follow a queue in continuous time to these times.", ()),
    ]


class RuleOptions(TypedDict, total=False):
    """The user's own rules, as keyword arguments."""

    admission: Rule | None
    bulk: Rule | None
    interruptions: Rule | None
    service: Rule | None
    vacations: Rule | None


_HINTS = {name: get_args(hint) for name, hint in get_type_hints(RunOptions, include_extras=True).items()}
TYPES: dict[str, Any] = {name: kind for name, (kind, _) in _HINTS.items()}
OPTIONS: dict[str, Option] = {name: option for name, (_, option) in _HINTS.items()}
CAMPAIGN_OPTIONS = tuple(PointOptions.__annotations__)
RULE_NAMES = tuple(RuleOptions.__annotations__)
