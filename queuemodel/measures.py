"""The names of what is measured, in the order in which results list them."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from queuemodel.checks import checked, count, shown
from queuemodel.errors import BadInput, suggestion

LOSSES = ("loss_probability", "first_loss_probability", "last_loss_probability")
MODE_SHARES = ("close_down_share", "vacation_share", "dormant_share", "setup_share")
METRICS = (
    "arrival_rate",
    "throughput",
    *LOSSES,
    "abandonment_probability",
    "utilization",
    *MODE_SHARES,
    "mean_in_system",
    "var_in_system",
    "mean_waiting",
    "mean_before_arrivals",
    "mean_delay",
    "var_delay",
    "mean_wait",
    "var_wait",
    "wait_probability",
    "mean_work",
    "var_work",
    "mean_bulk_size",
    "mean_busy_period",
    "mean_time_to_first_loss",
)
EPOCHS = ("in_system", "at_batch_arrival", "at_customer_arrival", "at_departure")
WAITING_EPOCHS = ("waiting_at_batch_arrival", "waiting_at_customer_arrival", "waiting_at_start")
BY_PHASE = (*EPOCHS, "before_arrivals", "waiting", *WAITING_EPOCHS)
DISTRIBUTIONS = (*BY_PHASE, "bulk_size", "delay", "wait", "work")
TIMES = ("delay", "wait")
TAILS, QUANTILES = ("delay_tail", "wait_tail"), ("delay_quantiles", "wait_quantiles")
SERVICE_LEVEL = "service_level"
AT_TIMES = (*TAILS, SERVICE_LEVEL)  # lists of [t, a probability], at the times of `tail`
PAIRS = (*AT_TIMES, *QUANTILES)  # the latter are lists of [p, quantile]
MEASURES = (*METRICS, *DISTRIBUTIONS, *PAIRS)

ON_REQUEST = frozenset({"mean_time_to_first_loss", *WAITING_EPOCHS})  # each costs about as much as all the rest
# A verdict waits for these. The others are secondary: it waits for them only where they are named.
PRINCIPAL = frozenset(
    {"arrival_rate", "throughput", "loss_probability", "utilization", *EPOCHS, "delay", "work", "delay_tail"}
    | {f"{moment}_{name}" for moment in ("mean", "var") for name in ("in_system", "delay", "wait", "work")}
    | {*QUANTILES}
)
SYMBOLS = {"l": "mean_in_system", "lq": "mean_waiting", "w": "mean_delay", "wq": "mean_wait"}
SYMBOLS |= {"ls": SYMBOLS["l"], "ws": SYMBOLS["w"], "ploss": "loss_probability"}

TRANSIENT_METRICS = ("mean_in_system", "var_in_system", "offered", "accepted", "lost", "mean_delay")
TIMED_METRICS = TRANSIENT_METRICS[:-1]  # in continuous time
NOBODY_SERVED = "Nobody is served, so the measures of a served customer are absent."
MOST_TRANSIENT_SLOTS = 100_000
MOST_TRANSIENT_TIMES = 10_000

V = TypeVar("V")


@dataclass(frozen=True)
class MeasureSet:
    """The names that one model gives its measures.

    `absent` holds those that only other models of its kind have, each with what it needs. A law in `by_phase` can be
    split over so many `phases`. `headings` maps the words that papers put above a column to its law, and
    `if_repeated` has advice for one who claims two values for an entry of a law.
    """

    metrics: tuple[str, ...]
    distributions: tuple[str, ...]
    at_times: tuple[str, ...]
    quantiles: tuple[str, ...]
    absent: Mapping[str, str]
    by_phase: tuple[str, ...]
    phases: int
    headings: Mapping[str, str]
    if_repeated: Mapping[str, str]

    @property
    def pairs(self) -> tuple[str, ...]:
        return *self.at_times, *self.quantiles

    @property
    def names(self) -> tuple[str, ...]:
        return *self.metrics, *self.distributions, *self.pairs

    def has(self, name: str) -> bool:
        return name in self.names and name not in self.absent

    def also(self, present: Collection[str]) -> "MeasureSet":
        return replace(self, absent={name: need for name, need in self.absent.items() if name not in present})

    def in_order(self, values: Mapping[str, V]) -> dict[str, V]:
        return {name: values[name] for name in self.names if name in values}


def in_order(values: Mapping[str, V]) -> dict[str, V]:
    return {name: values[name] for name in MEASURES if name in values}


def entry_name(pairs: str, argument: float) -> str:
    """Such as delay_tail[2] or wait_quantiles[0.99]."""
    return f"{pairs}[{argument:.15g}]"


def measure_of(name: str) -> str:
    """The measure that an entry belongs to."""
    return name.split("[")[0]


def spelt_out(name: str) -> str:
    """The measure that a symbol such as Lq, W_q or E[W] stands for; any other name stays."""
    symbol = re.sub(r"^e\s*[\[(](.*)[\])]$", r"\1", name)
    plural = re.sub(r"^(delay|wait)_quantile\b", r"\1_quantiles", name)
    return SYMBOLS.get(re.sub(r"[\s_{}$]", "", symbol), plural)


def full_name(name: str) -> str:
    """The same in any letter case."""
    return spelt if (spelt := spelt_out(name.strip().lower())) in METRICS else name


class Metrics(dict[str, V]):
    """A dict by the names of measures, in which their symbols find them too."""

    def __missing__(self, name: str) -> V:
        if isinstance(name, str) and super().__contains__(full := full_name(name)):
            return self[full]
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(full_name(name) if isinstance(name, str) else name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def measure_names(value: Any) -> tuple[str, ...]:
    """One or several, without repeats. "all" stands for every measure that the model has."""
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    if not isinstance(value, Iterable):
        raise BadInput("", f'{shown(value)} is not a list of names. Write one such as ["mean_delay", "in_system"].')
    names = tuple(dict.fromkeys(spelt_out(str(name).strip().lower()) for name in value))
    for name in names:
        if name not in (*MEASURES, "all"):
            raise BadInput("", f"{shown(name)} is not a measure. {suggestion(name, (*MEASURES, 'all'))}")
    return names


def transient_slots(slots: int, slotted: bool) -> int:
    if not slotted:
        raise BadInput("transient", "the analysis slot by slot needs slotted time. Give times instead: --times 0.5,2.")
    if (slots := checked("transient", count, slots)) > MOST_TRANSIENT_SLOTS:
        raise BadInput("transient", f"{slots:,} slots are too many. Ask for at most {MOST_TRANSIENT_SLOTS:,}.")
    return slots


def transient_times(times: tuple[float, ...], slotted: bool) -> tuple[float, ...]:
    if slotted:
        raise BadInput("times", "they are for continuous time. Give a number of slots instead: --transient 20.")
    if len(times) > MOST_TRANSIENT_TIMES:
        raise BadInput("times", f"{len(times):,} are too many. Ask for at most {MOST_TRANSIENT_TIMES:,}.")
    if max(times) > 1e15:
        raise BadInput("times", f"{max(times):g} is not allowed. Write times up to 1e15.")
    return times
