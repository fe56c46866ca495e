"""The options of a run as a queue takes them: with the user's own rules, and with what its measures call for."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from queuemodel.errors import BadInput
from queuemodel.measures import MODE_SHARES, WAITING_EPOCHS
from queuemodel.queue import Queue
from queuemodel.queue.selection import selected
from sim.draws.traffic import is_merged
from sim.option_table import RULE_NAMES
from sim.options import Options, check_combinations, check_values, option_values
from sim.queue.own_rules import OwnRules

MOST_PHASES_TO_WATCH = 5_000


@dataclass(frozen=True)
class QueueOptions(Options):
    rules: OwnRules = field(default_factory=OwnRules)


def checked_options(queue: Queue, **given: Any) -> QueueOptions:
    rules = OwnRules(**{name: given.get(name) for name in RULE_NAMES})
    values = option_values(given, "simpy", 1) if rules else option_values(given, "compiled", None)
    options = for_measures(queue, QueueOptions(**values, rules=rules))
    check_values(queue, options)
    if options.watch.by_phase and not can_watch_phases(queue):
        raise BadInput("by_phase", "the arrivals have too many phases to follow. Leave it out.")
    if rules and options.engine != "simpy":
        raise BadInput("engine", 'your own rules run in SimPy only. Set engine="simpy", or leave it out.')
    check_combinations(queue, options)
    if rules and options.rare:
        raise BadInput("rare", "does not go with own rules. Leave one of them out.")
    return options


def for_measures(queue: Queue, options: QueueOptions) -> QueueOptions:
    """With what its `measures`, `quantiles` and tail call for."""
    rules, watch = options.rules, options.watch
    by_own_rules = measures_by_own_rules(queue, rules)
    wanted = selected(queue, options.measures, watch.tail, options.quantiles, by_own_rules)
    if rules.vacations:  # they stand in place of the table
        wanted -= set(MODE_SHARES) - by_own_rules
    if (named := set(WAITING_EPOCHS) & set(options.measures)) and not can_watch_phases(queue):
        raise BadInput("measures", f"the arrivals have too many phases to follow {min(named)}. Remove it.")
    floor = _histogram_floor(queue) if options.quantiles and not queue.slotted else 0.0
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


def _histogram_floor(queue: Queue) -> float:
    """A power of two that is short beside both a service and the time between customers."""
    shortest = min(queue.service_law.moment(1), 1 / (queue.arrivals.arrival_rate or 1e-300))
    return 2.0 ** math.floor(math.log2(shortest / 64))
