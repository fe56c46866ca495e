"""The least capacity, or number of servers, that meets the targets."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from bmaplab.sizing.judges import Judge, Trial
from bmaplab.sizing.targets import Target
from queuemodel.consistency import MOST_SERVERS
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.queue import Queue

GROWTH = {"capacity": 2.0, "servers": 1.2}
FAR_OFF = 2  # times the target; without bulks, the look back for a smaller value ends there
SPARE = 1e-3  # servers are to spare once the chance of lacking one is this small beside the miss
MOST_LEFT_OPEN = 3  # steps that a simulation cannot settle, before the search gives up


@dataclass
class Trials:
    """The queue at each value of `key`. With a `room`, the capacity is the servers and so many waiting places."""

    queue: Queue
    key: str
    room: int | None
    targets: list[Target]
    judge: Judge
    announce: Callable[[str], None]
    known: dict[int, Trial] = field(default_factory=dict)

    def queue_at(self, value: int) -> Queue | None:
        """None where it is overloaded, or too small for its bulk minimum."""
        changes: dict[str, Any] = {self.key: value} | ({} if self.room is None else {"capacity": value + self.room})
        try:
            queue = self.queue.replace(**changes)
        except BadInput:
            return None
        return queue if queue.has_steady_state or self.judge.rules else None

    def at(self, value: int) -> Trial:
        if value not in self.known:
            self.announce(f"Trying {self.key} = {value:,}")
            queue = self.queue_at(value)
            laws = self.key == "servers" or self.queue.drops
            self.known[value] = self.judge.trial(queue, self.targets, laws) if queue else Trial({}, math.inf)
        return self.known[value]

    def least_near(self, value: int, least: int, look_back: int) -> int:
        """Whole batches and bulks make the measures fall unevenly, so a few smaller values are tried too."""
        smaller = value - 1
        while smaller >= max(value - look_back, least):
            if self.at(smaller).meets:
                value = smaller
            elif self.queue.bulk.one_by_one and self.at(smaller).shortfall > FAR_OFF:
                break
            smaller -= 1
        return value


def least_capacity(trials: Trials) -> int:
    """Some capacity meets any loss above that of the overload, unless batches are dropped for another reason."""
    queue = trials.queue
    uneven = queue.admission != "partial" or not queue.bulk.one_by_one
    drops = queue.drops or trials.judge.rules.admission is not None
    value = _first_met(trials, 1, lambda value: drops and _has_room_to_spare(trials, value))
    if not trials.at(value).meets:
        raise BadInput(
            "loss",
            f"no capacity meets it. With {value:,} the room is all but never short, and those who are turned away for "
            f"other reasons are still {trials.at(value).shortfall:.3g} times too many. "
            "Relax the target, or add servers.",
        )
    return trials.least_near(value, 1, min(queue.arrivals.max_batch + queue.bulk.largest, 30) * uneven)


def _has_room_to_spare(trials: Trials, capacity: int) -> bool:
    """Whether those who find it full are few beside the miss."""
    trial = trials.at(capacity)
    if not trial.laws or trial.open:
        return False
    return bool(sum(trial.laws["at_customer_arrival"][capacity:]) < SPARE * _miss(trial, trials.targets[0]))


def fewest_servers(trials: Trials) -> int:
    queue = trials.queue
    offered = queue.load * queue.servers
    if queue.patience or trials.judge.rules:  # only a limit on all who go unserved tells how many must be served
        gone = sum(target.limit for target in trials.targets if target.key in ("loss", "abandonment"))
        limited = {"abandonment", *["loss"] * queue.can_lose} <= {target.key for target in trials.targets}
        least = max(math.ceil(offered * (1 - gone) * (1 - 1e-12)), 1) if limited and not trials.judge.rules else 1
    elif queue.capacity is None:
        least = math.floor(queue.load_after_drop * queue.servers) + 1
    else:  # fewer could not carry all but the loss
        loss = next((target.limit for target in trials.targets if target.key == "loss"), 1)
        least = max(math.ceil(offered * (1 - loss) * (1 - 1e-12)), 1)
    value = _first_met(trials, least, lambda value: _has_servers_to_spare(trials, value))
    if not trials.at(value).meets:
        fewer = () if _more_never_harm(queue) and not trials.judge.rules else range(least, value)
        enough, value = value, next((each for each in fewer if trials.at(each).meets), 0)
        if not value:
            raise BadInput(
                "servers",
                f"no number meets the target. With {enough:,} a customer all but never lacks a server, so more cannot "
                f"help, and the result is still {trials.at(enough).shortfall:.3g} times too large. Fewer fail too. "
                "Relax the target, or change another key"
                + (', such as the capacity: vary "both" moves it with the servers.' if queue.capacity else "."),
            )
    return trials.least_near(value, least, 2 * (not queue.bulk.one_by_one))


def _more_never_harm(queue: Queue) -> bool:
    """With unlimited room and single services, a further server delays nobody (Kiefer and Wolfowitz, 1955)."""
    return queue.capacity is None and queue.bulk.one_by_one and not (queue.restarts or queue.has_further_rules)


def _has_servers_to_spare(trials: Trials, servers: int) -> bool:
    """Whether this queue moves as one with endless servers does, to well within its miss."""
    trial, queue = trials.at(servers), trials.queue
    if not trial.laws or trial.open:
        return False
    miss = max(_miss(trial, target) for target in trials.targets)
    empty = queue.bulk.masses[0]  # a server that draws a bulk of 0 leaves the customer to the next
    sure = max(servers - (math.ceil(math.log(SPARE * miss) / math.log(empty)) if empty else 0), 0)
    ahead = trial.laws.get("at_customer_arrival", [0.0])
    fixed_top = None
    if queue.capacity and trials.room is None:
        fixed_top = max(len(trial.laws["in_system"]) - 1, queue.capacity)
    return bool(sum(ahead[sure:fixed_top]) < SPARE * miss)


def _miss(trial: Trial, target: Target) -> float:
    """As a chance. That of a mean is a share of it, taken with care since a rare wait can be long."""
    if (value := trial.numbers.get(target.entry)) is None:
        return SPARE
    return SPARE * (1 - target.limit / (value or 1e-300)) if target.key.startswith("mean_") else value - target.limit


def _first_met(trials: Trials, least: int, hopeless: Callable[[int], bool]) -> int:
    """The first value that meets the targets, or one that is `hopeless`: by growing steps, then bisection.

    A step that takes the model beyond the solver is halved, since the answer may lie before it.
    """
    failing, value, refused, left_open = least - 1, least, math.inf, 0
    while True:
        try:
            if trials.key == "servers" and value > MOST_SERVERS:
                raise NoExactSolution(f"a queue has at most {MOST_SERVERS:,} servers")
            if trials.at(value).meets:
                break
            if hopeless(value):
                return value
            failing, left_open = value, left_open + (trials.at(value).open and trials.at(value).shortfall <= 1)
        except NoExactSolution as refusal:
            refused, reason = value, refusal.reason
        if left_open > MOST_LEFT_OPEN:
            raise NoExactSolution(f"no run within the budget can show that {trials.key} = {value:,} meets the target")
        if refused - failing <= max(1, failing / 20):
            if failing < least:
                raise NoExactSolution(f"with {trials.key} = {refused:,}, {reason}")
            tried = f"no value up to {failing:,} was found to meet the target"
            raise NoExactSolution(f"{tried}, and with {trials.key} = {refused:,}, {reason}")
        value = int(min(max(failing + 1, failing * GROWTH[trials.key]), (failing + refused) / 2))
    while value - failing > 1:
        middle = (value + failing) // 2
        failing, value = (failing, middle) if trials.at(middle).meets else (middle, value)
    return value
