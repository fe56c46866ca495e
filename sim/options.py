"""The options of one simulation, checked against its model and against one another."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from queuemodel.checks import checked, flag
from queuemodel.errors import BadInput
from queuemodel.measures import transient_slots, transient_times
from queuemodel.model import Model
from sim.option_table import OPTIONS
from sim.tally import Watch

MOST_REPLICATIONS = 10_000_000
OF_THE_STEADY_STATE = ("rare", "precision", "length", "warm_up", "tail", "quantiles", "measures", "records", "by_phase")


@dataclass(frozen=True)
class Options:
    seed: int
    engine: str
    workers: int
    length: float | None = None
    warm_up: float | None = None
    replications: int | None = None
    precision: float | None = None
    budget: float | None = None
    transient: int | None = None
    times: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()
    measures: tuple[str, ...] = ()  # as they were named
    wanted: frozenset[str] = frozenset()  # all that is to be reported
    rare: bool = False
    watch: Watch = field(default_factory=Watch)


def option_values(given: Mapping[str, Any], engine: str, workers: int | None) -> dict[str, Any]:
    """The fields of `Options`, from the keyword arguments of `bmaplab.simulate`. None stands for the default."""
    checks = {name: option.check for name, option in OPTIONS.items()} | {"by_phase": flag, "records": flag}
    values: dict[str, Any] = {
        name: checked(name, check, given[name]) for name, check in checks.items() if given.get(name) is not None
    }
    values["engine"] = values.get("engine") or engine
    values["workers"] = values.get("workers") or workers or cores()
    values["watch"] = Watch(**{name: values.pop(name) for name in ("tail", "by_phase", "records") if name in values})
    values.setdefault("seed", fresh_seed())
    return values


def fresh_seed() -> int:
    return secrets.randbelow(2**32)


def cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def check_values(model: Model, options: Options) -> None:
    if options.transient is not None:
        transient_slots(options.transient, model.slotted)
    if options.times:
        transient_times(options.times, model.slotted)
    for key, time in (("length", options.length), ("warm_up", options.warm_up)):
        if time is not None and (time > 1e15 or (model.slotted and time % 1)):
            raise BadInput(
                key, f"{time:g} is not allowed. Write {'whole slots' if model.slotted else 'a time'} up to 1e15."
            )
    if (options.replications or 0) > MOST_REPLICATIONS:
        raise BadInput(
            "replications", f"that is too many. Ask for at most {MOST_REPLICATIONS:,}, and make them longer."
        )
    if (options.precision or 0) >= 1:
        raise BadInput("precision", "it is a relative half-width, not a percentage. Write 0.01 for 1%.")


def check_combinations(model: Model, options: Options) -> None:
    uses = {
        "a trace": model.replays_trace,
        "transient": options.transient is not None,
        "times": bool(options.times),
        "quantiles": bool(options.quantiles),
        "measures": bool(options.measures),
        "rare": options.rare,
        "precision": options.precision is not None,
        "length": options.length is not None,
        "warm_up": options.warm_up is not None,
        "tail": bool(options.watch.tail),
        "records": options.watch.records,
        "by_phase": options.watch.by_phase,
    }
    excluded = {
        "a trace": ("transient", "rare", "precision"),
        "transient": OF_THE_STEADY_STATE,
        "times": OF_THE_STEADY_STATE,
    }
    for setting, keys in excluded.items():
        for key in keys:
            if uses[setting] and uses[key]:
                raise BadInput(key, f"does not go with {setting}. Leave one of them out.")
    if options.replications == 1 and model.slotted and options.length == 1:
        raise BadInput("length", "one slot of one replication gives no interval. Write 2 or more.")
    for key in ("transient", "times", "precision"):
        if options.replications == 1 and uses[key]:
            raise BadInput("replications", f"{key} needs several. Write 2 or more.")
