"""The options of a simulation, checked."""

import secrets
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from queuemodel.checks import checked, count, flag, non_negative, positive, shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.measures import tail_times, transient_slots
from queuemodel.queue import Queue
from sim.draws.traffic import is_merged
from sim.estimation.tally import Watch
from sim.own_rules import OwnRules

ENGINES = ("compiled", "simpy")
MOST_REPLICATIONS = 10_000_000
MOST_PHASES_TO_WATCH = 5_000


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
    rare: bool = False
    watch: Watch = field(default_factory=Watch)
    rules: OwnRules = field(default_factory=OwnRules)


def checked_options(queue: Queue, **given: Any) -> Options:
    """From the keyword arguments of `bmaplab.simulate`. None stands for the default."""

    def option(key: str, check: Any) -> Any:
        return None if given.get(key) is None else checked(key, check, given[key])

    rules = OwnRules(given.get("admission"), given.get("bulk"), given.get("interruptions"))
    engine = given.get("engine") or ("simpy" if rules else "compiled")
    if engine not in ENGINES:
        raise BadInput("engine", f"{shown(engine)} is unknown. {suggestion(engine, ENGINES)}")
    options = Options(
        seed=fresh_seed() if given.get("seed") is None else option("seed", checked_seed),
        engine=engine,
        workers=option("workers", count) or (1 if rules else cores()),
        length=option("length", positive),
        warm_up=option("warm_up", non_negative),
        replications=option("replications", count),
        precision=option("precision", positive),
        budget=option("budget", positive),
        transient=None if given.get("transient") is None else transient_slots(queue, given["transient"]),
        rare=bool(option("rare", flag)),
        watch=Watch(
            tail_times(() if given.get("tail") is None else given["tail"]),
            bool(option("by_phase", flag)),
            bool(option("records", flag)),
        ),
        rules=rules,
    )
    _check_values(queue, options)
    _check_combinations(queue, options)
    return options


def fresh_seed() -> int:
    return secrets.randbelow(2**32)


def cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def checked_seed(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise BadInput("", f"{shown(value)} is not allowed. Write a whole number, 0 or more.")
    return int(value)


def _check_values(queue: Queue, options: Options) -> None:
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
    if options.watch.by_phase and (queue.arrivals.phases > MOST_PHASES_TO_WATCH or is_merged(queue.arrivals)):
        raise BadInput("by_phase", "the arrivals have too many phases to follow. Leave it out.")


def _check_combinations(queue: Queue, options: Options) -> None:
    if options.rules and options.engine != "simpy":
        raise BadInput("engine", 'your own rules run in SimPy only. Set engine="simpy", or leave it out.')
    uses = {
        "a trace": queue.replays_trace,
        "transient": options.transient is not None,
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
        "transient": ("rare", "precision", "length", "warm_up", "tail", "records", "by_phase"),
        "own rules": ("rare",),
    }
    for setting, keys in excluded.items():
        for key in keys:
            if uses[setting] and uses[key]:
                raise BadInput(key, f"does not go with {setting}. Leave one of them out.")
    if options.replications == 1 and queue.slotted and options.length == 1:
        raise BadInput("length", "one slot of one replication gives no interval. Write 2 or more.")
    if options.replications == 1 and (options.transient or options.precision):
        raise BadInput(
            "replications", f"{'transient' if options.transient else 'precision'} needs several. Write 2 or more."
        )
