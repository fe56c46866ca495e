"""The options of one simulation, checked against its queue and against one another."""

import secrets
from dataclasses import dataclass, field, replace
from typing import Any

from queuemodel.checks import checked, flag
from queuemodel.errors import BadInput
from queuemodel.measures import MODE_SHARES, WAITING_EPOCHS, transient_slots, transient_times
from queuemodel.queue import Queue
from queuemodel.queue.selection import selected
from sim.draws.traffic import is_merged
from sim.estimation.histogram import floor_for
from sim.estimation.tally import Watch
from sim.option_table import OPTIONS
from sim.queue.own_rules import RULE_NAMES, OwnRules

MOST_REPLICATIONS = 10_000_000
MOST_PHASES_TO_WATCH = 5_000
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
    rules: OwnRules = field(default_factory=OwnRules)


def checked_options(queue: Queue, **given: Any) -> Options:
    """From the keyword arguments of `bmaplab.simulate`. None stands for the default."""
    checks = {name: option.check for name, option in OPTIONS.items()} | {"by_phase": flag, "records": flag}
    values: dict[str, Any] = {
        name: checked(name, check, given[name]) for name, check in checks.items() if given.get(name) is not None
    }
    rules = OwnRules(**{name: given.get(name) for name in RULE_NAMES})
    values["engine"] = values.get("engine") or ("simpy" if rules else "compiled")
    values["workers"] = values.get("workers") or (1 if rules else cores())
    values.setdefault("seed", fresh_seed())
    watch = Watch(**{name: values.pop(name) for name in ("tail", "by_phase", "records") if name in values})
    options = for_measures(queue, Options(**values, watch=watch, rules=rules))
    _check_values(queue, options)
    _check_combinations(queue, options)
    return options


def for_measures(queue: Queue, options: Options) -> Options:
    """With what its `measures`, `quantiles` and tail call for."""
    rules, watch = options.rules, options.watch
    by_own_rules = measures_by_own_rules(queue, rules)
    wanted = selected(queue, options.measures, watch.tail, options.quantiles, by_own_rules)
    if rules.vacations:  # they stand in place of the table
        wanted -= set(MODE_SHARES) - by_own_rules
    if (named := set(WAITING_EPOCHS) & set(options.measures)) and not can_watch_phases(queue):
        raise BadInput("measures", f"the arrivals have too many phases to follow {min(named)}. Remove it.")
    floor = floor_for(queue) if options.quantiles and not queue.slotted else 0.0
    by_phase = watch.by_phase or (bool(wanted & set(WAITING_EPOCHS)) and can_watch_phases(queue))
    return replace(options, wanted=wanted, watch=replace(watch, floor=floor, by_phase=by_phase))


def measures_by_own_rules(queue: Queue, rules: OwnRules) -> set[str]:
    """Those that the rules give a model which may lack them."""
    given = {
        "bulk": ["bulk_size", "mean_bulk_size"],
        "vacations": ["vacation_share"],
        "admission": ["mean_time_to_first_loss"] * (not queue.replays_trace),
    }
    return {name for rule in rules.given for name in given.get(rule, ())}


def can_watch_phases(queue: Queue) -> bool:
    return queue.arrivals.phases <= MOST_PHASES_TO_WATCH and not is_merged(queue.arrivals)


def fresh_seed() -> int:
    return secrets.randbelow(2**32)


def cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def _check_values(queue: Queue, options: Options) -> None:
    if options.transient is not None:
        transient_slots(options.transient, queue.slotted)
    if options.times:
        transient_times(options.times, queue.slotted)
    for key, time in (("length", options.length), ("warm_up", options.warm_up)):
        if time is not None and (time > 1e15 or (queue.slotted and time % 1)):
            raise BadInput(
                key, f"{time:g} is not allowed. Write {'whole slots' if queue.slotted else 'a time'} up to 1e15."
            )
    if (options.replications or 0) > MOST_REPLICATIONS:
        raise BadInput(
            "replications", f"that is too many. Ask for at most {MOST_REPLICATIONS:,}, and make them longer."
        )
    if (options.precision or 0) >= 1:
        raise BadInput("precision", "it is a relative half-width, not a percentage. Write 0.01 for 1%.")
    if options.watch.by_phase and not can_watch_phases(queue):
        raise BadInput("by_phase", "the arrivals have too many phases to follow. Leave it out.")


def _check_combinations(queue: Queue, options: Options) -> None:
    if options.rules and options.engine != "simpy":
        raise BadInput("engine", 'your own rules run in SimPy only. Set engine="simpy", or leave it out.')
    uses = {
        "a trace": queue.replays_trace,
        "transient": options.transient is not None,
        "times": bool(options.times),
        "quantiles": bool(options.quantiles),
        "measures": bool(options.measures),
        "own rules": bool(options.rules),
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
        "own rules": ("rare",),
    }
    for setting, keys in excluded.items():
        for key in keys:
            if uses[setting] and uses[key]:
                raise BadInput(key, f"does not go with {setting}. Leave one of them out.")
    if options.replications == 1 and queue.slotted and options.length == 1:
        raise BadInput("length", "one slot of one replication gives no interval. Write 2 or more.")
    for key in ("transient", "times", "precision"):
        if options.replications == 1 and uses[key]:
            raise BadInput("replications", f"{key} needs several. Write 2 or more.")
