"""The least capacity, or number of servers, that meets the targets."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bmaplab.sizing.judges import Judge, Trial
from bmaplab.sizing.queue import proofs
from bmaplab.sizing.scan import first_that_meets
from bmaplab.sizing.targets import Target
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.queue import Queue
from queuemodel.queue.consistency import MOST_SERVERS
from sim.queue.own_rules import OwnRules

GROWTH = {"capacity": 2.0, "servers": 1.2}
FAR_OFF = 2  # times the target; without bulks, the look back for a smaller value ends there
EACH_OF_THE_FIRST, SCAN_GROWTH, MOST_SCANNED = 32, 1.2, 2_000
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
            self.known[value] = self.judge.trial(queue, self.targets, laws=True) if queue else Trial({}, math.inf)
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

    def scanned(self, least: int, stop: int, hopeless: Callable[[int], bool] = lambda value: False) -> int | None:
        """The first value below `stop` that is found to meet the targets. It tries each at first, then in steps."""

        def values() -> Iterator[int]:
            value = least
            while value < stop:
                yield value
                if hopeless(value):
                    return
                value = max(value + 1, int(SCAN_GROWTH * value) * (value >= least + EACH_OF_THE_FIRST))

        def between(first: int, second: int) -> int | None:
            return (first + second) // 2 if second - first > 1 else None

        if (found := first_that_meets(values(), self.at, between)) is None:
            return None
        return self.bisected(max((value for value in self.known if value < found), default=least - 1), found)

    def bisected(self, failing: int, value: int) -> int:
        while value - failing > 1:
            middle = (value + failing) // 2
            failing, value = (failing, middle) if self.at(middle).meets else (middle, value)
        return value

    def miss_in_words(self, value: int) -> str:
        queue = self.queue_at(value)
        assert queue is not None
        worst = max(self.targets, key=lambda target: target.shortfall(self.at(value).numbers))
        return worst.miss_in_words(self.judge.trial(queue, self.targets, report=True).numbers)

    def has_room_to_spare(self, capacity: int) -> bool:
        queue = self.queue_at(capacity)
        return queue is not None and proofs.has_room_to_spare(queue, self.at(capacity), self.targets)

    def has_servers_to_spare(self, servers: int) -> bool:
        queue, fixed = self.queue_at(servers), self.room is None
        return queue is not None and proofs.has_servers_to_spare(queue, self.at(servers), self.targets, fixed)


def least_capacity(trials: Trials) -> int:
    """For a loss. Some capacity meets any above that of the overload, unless batches are dropped or bulks are slow."""
    queue, rules, (loss,) = trials.queue, OwnRules(**trials.judge.rules), trials.targets
    uneven = queue.admission != "partial" or not queue.bulk.one_by_one
    drops = queue.drops or rules.admission is not None

    def overloaded(capacity: int) -> bool:
        return not rules and proofs.stays_overloaded(queue, trials.at(capacity), loss)

    value = _first_met(trials, 1, lambda value: (drops and trials.has_room_to_spare(value)) or overloaded(value))
    met = trials.at(value).meets
    if (not met or len(queue.service_times.by_size) > 1) and (smaller := trials.scanned(1, value)):
        return smaller
    if not met:
        cause = "the room is all but never short, so the rest are turned away for other reasons"
        if overloaded(value):
            cause = "the bulks are all but always full, and too slow for the load"
        raise BadInput(
            "loss",
            f"no capacity meets it. With {value:,} {cause}, and {trials.miss_in_words(value)}. "
            "The smaller ones that were tried fail too. Relax the target, or add servers.",
        )
    return trials.least_near(value, 1, min(queue.arrivals.max_batch + queue.bulk.largest, 30) * uneven)


def least_capacity_from(trials: Trials, least: int) -> int:
    """For all the targets, from the least capacity that meets any loss among them."""
    if trials.at(least).meets:
        return least
    queue, of_delays = trials.queue, all(target.key != "service_level" for target in trials.targets)
    # More room then only lengthens the delays.
    simple = of_delays and queue.plain_servers and queue.arrivals.phases == queue.arrivals.max_batch == 1
    if found := trials.scanned(least, least + 1 if simple else max(8 * least, MOST_SCANNED), trials.has_room_to_spare):
        return found
    best = min((value for value in trials.known if trials.queue_at(value)), key=lambda each: trials.at(each).shortfall)
    worst = max(trials.targets, key=lambda target: target.shortfall(trials.at(best).numbers))
    tried = f"no capacity that was tried meets it, from {least:,} to {max(trials.known):,}. At best, with {best:,},"
    if simple:
        tried = f"capacity = {least:,} is the least that meets the loss, and there"
    raise BadInput(worst.key, f"{tried} {trials.miss_in_words(best)}. Add servers, or relax a target.")


def fewest_servers(trials: Trials) -> int:
    queue, rules = trials.queue, OwnRules(**trials.judge.rules)
    least = proofs.least_servers(queue, trials.targets, rules)
    value = _first_met(trials, least, trials.has_servers_to_spare)
    fewer = range(least, least if proofs.more_servers_never_harm(queue, rules) else value)
    if trials.at(value).meets:
        # Few servers admit and serve few, whose delays may then be short. Only exact trials are cheap enough for this.
        selects = queue.can_lose or queue.patience or not queue.bulk.one_by_one
        first = fewer[: EACH_OF_THE_FIRST // 2] if selects and not trials.at(value).estimates else ()
        value = next((each for each in first if trials.at(each).meets), value)
        return trials.least_near(value, least, 2 * (not queue.bulk.one_by_one))
    if found := next((each for each in fewer if trials.at(each).meets), None):
        return found
    fixed_capacity = queue.capacity is not None and trials.room is None
    raise BadInput(
        "servers",
        f"no number meets the target. With {value:,} a customer all but never lacks a server, so more cannot help, and "
        f"{trials.miss_in_words(value)}. Fewer fail too. Relax the target, or change another key"
        + (', such as the capacity: vary "both" moves it with the servers.' if fixed_capacity else "."),
    )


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
    return trials.bisected(failing, value)
