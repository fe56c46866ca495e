"""The reasons for which a target cannot be met. Each holds only for the rules that it names."""

import math

import numpy as np

from bmaplab.sizing.judges import Trial
from bmaplab.sizing.targets import Target
from queuemodel.errors import BadInput
from queuemodel.queue import Queue
from sim.queue.own_rules import OwnRules

SPARE = 1e-3  # something is to spare once the effect of lacking it is this small beside the miss


def most_throughput(queue: Queue, rules: OwnRules) -> float:
    """A bound on the customers served in a unit of time, at any capacity. It is infinite where none is known.

    With times by size, a bulk that is not full may be the most efficient. A trace is served to its end after it stops.
    """
    times = queue.service_times
    if rules.change_the_service or queue.replays_trace or (queue.restarts and times.vary):
        return math.inf
    if len(times.by_size) == 1:
        return queue.service_capacity
    sizes = range(1, queue.bulk.largest + 1)
    fastest = max(size / (times.law_for(size).moment(1) + size * queue.bulk.per_customer) for size in sizes)
    return queue.servers * fastest * (queue.interruptions.availability if queue.interruptions else 1.0)


def least_loss(queue: Queue, rules: OwnRules) -> float:
    """That of the overload alone. With patience, those who cannot be served may abandon instead."""
    offered = queue.arrivals.arrival_rate
    return max(1 - most_throughput(queue, rules) / offered, 0.0) if offered and not queue.patience else 0.0


def least_servers(queue: Queue, targets: list[Target], rules: OwnRules) -> int:
    """Fewer would be unstable, or could not serve the share that the targets call for."""
    if queue.capacity is None and not (queue.patience or rules):
        return math.floor(queue.load_after_drop * queue.servers) + 1
    limits = {target.key: target.limit for target in targets}
    lost = limits.get("loss", 1.0) if queue.can_lose or rules.admission else 0.0
    abandoned = limits.get("abandonment", 1.0) if queue.patience else 0.0
    served = max(1 - lost - abandoned, limits.get("service_level", 0.0)) * queue.arrivals.arrival_rate
    return max(math.ceil(queue.servers * served / most_throughput(queue, rules) * (1 - 1e-12)), 1)


def refuse_what_a_service_alone_misses(queue: Queue, targets: list[Target], varied: str) -> None:
    if queue.service_capacity == 0:
        raise BadInput("interruptions.policy", "with restarts no service ever ends. Use resume, or shorter services.")
    for target in targets if not (queue.restarts or queue.service_times.vary) else ():
        if target.measure == "mean_delay" and (mean := queue.service_law.moment(1)) > target.limit:
            proof = f"takes {mean:g} on average"
        elif (
            target.measure == "delay_tail"
            and (alone := queue.service_law.chance_above(target.time or 0)) > target.limit
        ):
            proof = f"takes longer than {target.time:g} with chance {alone:.3g}"
        else:
            continue
        raise BadInput(
            target.key,
            f"no {varied} meets it, since a service alone {proof}. Relax the target, or shorten the services.",
        )


def more_servers_never_harm(queue: Queue, rules: OwnRules) -> bool:
    """With unlimited room and single services, one more server delays nobody (Kiefer and Wolfowitz, 1955)."""
    return (
        queue.capacity is None
        and queue.bulk.one_by_one
        and not (queue.restarts or queue.has_state_dependent_rules or rules)
    )


def has_servers_to_spare(queue: Queue, trial: Trial, targets: list[Target], fixed_capacity: bool) -> bool:
    """Whether this queue moves as one with endless servers does, to well within its miss of some target."""
    if not trial.laws or trial.open:
        return False
    ahead, present = trial.laws.get("at_customer_arrival", np.zeros(1)), trial.laws["in_system"]
    top = max(len(present) - 1, queue.capacity) if queue.capacity and fixed_capacity else None
    for target in targets:
        if (allowed := SPARE * _miss(queue, trial, target)) <= 0:
            continue
        empty = queue.bulk.masses[0]  # a server that draws a bulk of 0 leaves the customer to the next
        sure = max(queue.servers - (max(math.ceil(math.log(allowed, empty)), 0) if empty else 0), 0)
        lacking = float(ahead[sure:top].sum()) + trial.unlisted
        if target.is_mean:  # by Little's law, the time for which a customer lacks a server
            beyond = float(present[sure:] @ np.arange(len(present[sure:]))) + trial.unlisted * len(present)
            lacking = max(lacking, beyond / queue.arrivals.arrival_rate / queue.service_law.moment(1))
        if lacking < allowed:
            return True
    return False


def has_room_to_spare(queue: Queue, trial: Trial, targets: list[Target]) -> bool:
    """Whether those who find it full are few beside the miss of some target."""
    if not trial.laws or trial.open:
        return False
    full = trial.laws.get("at_customer_arrival", np.zeros(1))[queue.capacity :].sum()
    return any(full < SPARE * _miss(queue, trial, target) for target in targets)


def stays_overloaded(queue: Queue, trial: Trial, loss: Target) -> bool:
    """Whether its bulks are all but always full, and then too slow. More room only makes that surer."""
    excess = 1 - 1 / queue.load - loss.limit if queue.load_after_drop > 1 and not queue.patience else 0.0
    short = trial.laws.get("in_system", np.ones(1))[: 2 * queue.servers * queue.bulk.largest].sum()
    return bool(short < SPARE * excess and not queue.replays_trace)


def _miss(queue: Queue, trial: Trial, target: Target) -> float:
    """As a share of the offered customers. For a mean it is that of those who would be delayed by a whole service."""
    if (value := trial.numbers.get(target.entry)) is None:
        return SPARE
    miss = (target.excess(value) - target.most) / (queue.service_law.moment(1) if target.is_mean else 1)
    of_the_served = target.is_mean or target.measure.endswith("_tail")
    return miss * (trial.numbers["throughput"] / queue.arrivals.arrival_rate if of_the_served else 1)
