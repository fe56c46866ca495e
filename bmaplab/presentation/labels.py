"""Measures and a model's keys in words and units, for the axes of plots."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from queuemodel.measures import QUANTILES, SERVICE_LEVEL, TAILS, measure_of
from queuemodel.model import Model
from queuemodel.readers.logs.headings import unit_named

TIME, SQUARED_TIME, RATE, CUSTOMERS = "{time}", "{time} squared", "per {one}", "customers"
BY_OWN_RULES = ", changed by your own rules"

MEASURES = {
    "arrival_rate": ("arrival rate", RATE),
    "throughput": ("throughput", RATE),
    "first_loss_probability": ("loss probability, first of a batch", ""),
    "last_loss_probability": ("loss probability, last of a batch", ""),
    "close_down_share": ("share of time closing down", ""),
    "vacation_share": ("share of time on vacation", ""),
    "dormant_share": ("share of time dormant", ""),
    "setup_share": ("share of time in setup", ""),
    "mean_in_system": ("mean number in system", ""),
    "var_in_system": ("variance of number in system", ""),
    "mean_waiting": ("mean number waiting", ""),
    "mean_before_arrivals": ("mean number before arrivals", ""),
    "mean_delay": ("mean delay", TIME),
    "var_delay": ("variance of delay", SQUARED_TIME),
    "mean_wait": ("mean wait", TIME),
    "var_wait": ("variance of wait", SQUARED_TIME),
    "wait_probability": ("probability of waiting", ""),
    "mean_work": ("mean unfinished work", TIME),
    "var_work": ("variance of unfinished work", SQUARED_TIME),
    "mean_bulk_size": ("mean bulk size", CUSTOMERS),
    "mean_busy_period": ("mean busy period", TIME),
    "mean_time_to_first_loss": ("mean time to first loss", TIME),
    "offered": ("customers offered", ""),
    "accepted": ("customers accepted", ""),
    "lost": ("customers lost", ""),
    "littles_law": ("Little's law", ""),
    "in_system": ("in system at any time", ""),
    "at_batch_arrival": ("found by a batch", ""),
    "at_customer_arrival": ("found by a customer", ""),
    "at_departure": ("left by a departure", ""),
    "before_arrivals": ("in system before arrivals", ""),
    "waiting": ("waiting at any time", ""),
    "waiting_at_batch_arrival": ("waiting, found by a batch", ""),
    "waiting_at_customer_arrival": ("waiting, found by a customer", ""),
    "waiting_at_start": ("waiting, left by a start", ""),
    "work": ("unfinished work", ""),
}
# The keys that hold a distribution, or a bare number for it.
QUANTITIES = {
    "service": ("service time", TIME),
    "patience": ("patience", TIME),
    "bulk.size": ("bulk size", CUSTOMERS),
    "bulk.service": ("service time of a bulk", TIME),
    "service.laws": ("service time", TIME),
    "vacations.time": ("vacation time", TIME),
    "vacations.setup": ("setup time", TIME),
    "vacations.close_down": ("close-down time", TIME),
    "arrivals.batch": ("batch size", CUSTOMERS),
    "arrivals.count": ("count", ""),
    "arrivals.interarrival": ("interarrival time", TIME),
    "initial": ("number waiting at time 0", ""),
    "initial.in_system": ("number waiting at time 0", ""),
}
KEYS = QUANTITIES | {
    "capacity": ("capacity", CUSTOMERS),
    "servers": ("number of servers", ""),
    "load": ("load", ""),
    "admission": ("admission rule", ""),
    "drop": ("probability of balking", ""),
    "service.rate": ("service rate", RATE),
    "arrivals.rate": ("rate of arrivals", RATE),
    "arrivals.rates": ("rate of arrivals", RATE),
    "arrivals.scale": ("factor on the arrival rate", ""),
    "arrivals.count.mean": ("mean number of arrivals", RATE),
    "arrivals.sources": ("number of sources", ""),
    "arrivals.mean_on": ("mean on period", TIME),
    "arrivals.mean_off": ("mean off period", TIME),
    "arrivals.emit": ("probability of sending while on", ""),
    "arrivals.correlation": ("lag-1 correlation of the gaps", ""),
    "arrivals.scv": ("squared coefficient of variation of the gaps", ""),
    "bulk.minimum": ("least bulk size", CUSTOMERS),
    "bulk.linger": ("linger time", TIME),
    "bulk.per_customer": ("service time per customer", TIME),
    "vacations.threshold": ("threshold for returning", CUSTOMERS),
}
PARAMETERS = {
    "scv": "squared coefficient of variation",
    "stages": "number of stages",
    "low": "least value",
    "high": "greatest value",
}


@dataclass(frozen=True)
class Labels:
    """What a result knows of its model: a line that describes it, and its unit of time."""

    model: str = ""
    slotted: bool = False
    time_unit: str | None = None

    @staticmethod
    def of(model: Model, own_rules: bool = False) -> "Labels":
        words = f"{model.short_name} {model.setting}{BY_OWN_RULES}" if own_rules else model.description
        return Labels(words, model.slotted, model.unit)

    def with_unit(self, words: str, unit: str) -> str:
        one = "slot" if self.slotted else "time unit"
        names = {"time": self.time_unit or f"{one}s", "one": unit_named(self.time_unit or "") or self.time_unit or one}
        return f"{words} ({unit.format_map(names)})" if unit else words

    def time(self, words: str) -> str:
        return self.with_unit(words, TIME)

    def measure(self, name: str) -> str:
        return self.with_unit(*_measure(name))

    def key(self, path: str, values: Sequence[object] = ()) -> str:
        """Values that are names have no unit."""
        words, unit = _key(path)
        return self.with_unit(words, "" if values and isinstance(values[0], str) else unit)


def measure_words(name: str) -> str:
    return _measure(name)[0]


def key_words(path: str) -> str:
    return _key(path)[0]


def _measure(name: str) -> tuple[str, str]:
    measure, at = measure_of(name), name.partition("[")[2][:-1]
    of_what = measure.partition("_")[0]
    if at and measure in TAILS:
        return f"P({of_what} > {at})", ""
    if at and measure == SERVICE_LEVEL:
        return f"service level within {at}", ""
    with suppress(ValueError):
        if measure in QUANTILES:
            return f"{100 * float(at):.10g}% quantile of {of_what}", TIME
    base, comma, phase = measure.removeprefix("transient.").partition(",")
    words, unit = MEASURES.get(base, (base.replace("_", " "), ""))
    return words + comma + phase + (at and f" [{at}]"), unit


def _key(path: str) -> tuple[str, str]:
    if own := re.fullmatch(r"rules\.(\w+)\.(\w+)", path):
        return f"{own[2]} of the {own[1]} rule".replace("_", " "), ""
    if part := re.fullmatch(r"arrivals\.(?:of\[(\d+)\]|source\b)(.*)", path, re.IGNORECASE):
        words, unit = _key(f"arrivals{part[2]}")
        return f"{words}, of {f'stream {int(part[1]) + 1}' if part[1] else 'one source'}", unit
    if places := re.findall(r"\[(\d+)\]", path):
        words, unit = _key(re.sub(r"\[\d+\]", "", path))
        return f"{words}, entry {', '.join(places)}", unit
    if path.lower() in KEYS:
        return KEYS[path.lower()]
    holder, _, last = path.rpartition(".")
    words, unit = _key(holder) if holder else ("", "")
    if holder.lower() in QUANTITIES and last.lower() in ("value", "mean"):
        return "mean " * (last.lower() == "mean") + words, unit
    unit = RATE if last.lower() == "rate" else unit if last.lower() in ("low", "high", "scale") else ""
    return PARAMETERS.get(last.lower(), last.replace("_", " ")) + (words and f" of the {words}"), unit
