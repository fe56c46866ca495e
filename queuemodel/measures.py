"""The names of what is measured, in the order in which results list them."""

from collections.abc import Mapping
from typing import TypeVar

from queuemodel.checks import checked, count
from queuemodel.errors import BadInput

METRICS = (
    "arrival_rate",
    "throughput",
    "loss_probability",
    "utilization",
    "mean_in_system",
    "var_in_system",
    "mean_delay",
    "var_delay",
    "mean_wait",
    "var_wait",
    "mean_work",
    "var_work",
)
EPOCHS = ("in_system", "at_batch_arrival", "at_customer_arrival", "at_departure")
DISTRIBUTIONS = (*EPOCHS, "delay", "work")
TRANSIENT_METRICS = ("mean_in_system", "var_in_system", "offered", "accepted", "lost", "mean_delay")
NOBODY_SERVED = "Nobody is served, so the measures of a served customer are absent."
MOST_TRANSIENT_SLOTS = 100_000

V = TypeVar("V")


def in_order(values: Mapping[str, V]) -> dict[str, V]:
    return {name: values[name] for name in (*METRICS, *DISTRIBUTIONS, "delay_tail") if name in values}


def transient_slots(slots: int, slotted: bool) -> int:
    if not slotted:
        raise BadInput("transient", "the analysis slot by slot needs slotted time. Leave it out.")
    if (slots := checked("transient", count, slots)) > MOST_TRANSIENT_SLOTS:
        raise BadInput("transient", f"{slots:,} slots are too many. Ask for at most {MOST_TRANSIENT_SLOTS:,}.")
    return slots


def tail_name(time: float) -> str:
    return f"delay_tail[{time:.15g}]"
