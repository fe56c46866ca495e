"""The smallest capacity, or number of servers, that meets a target."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from analytic.request import Request
from analytic.solve import DEFAULT_CUTOFF, steady_state
from queuemodel.checks import checked, non_negative, positive, shown
from queuemodel.errors import BadInput, NoExactSolution, suggestion
from queuemodel.fields import entries
from queuemodel.queue import MOST_SERVERS, Queue
from queuemodel.results import Solution, document

KEYS = ("capacity", "servers", "both")
GROWTH = {"capacity": 2.0, "servers": 1.2}
FAR_OFF = 2  # times the target; without bulks, the look back for a smaller value ends there
SPARE = 1e-3  # servers are to spare once the chance of lacking one is this small beside the miss

Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class Sizing:
    """`key` = `value` meets the targets, with these `metrics`. `one_less` has those of the value below, if any."""

    key: str
    value: int
    metrics: dict[str, float]
    one_less: dict[str, float] | None
    queue: Queue
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab size --json` prints."""
        sizes = {"servers": self.queue.servers, "capacity": self.queue.capacity}
        return sizes | document(self, ("key", "value", "metrics", "one_less", "notes"))


def size(
    queue: Queue,
    *,
    loss: float | None = None,
    delay_tail: tuple[float, float] | None = None,
    vary: str | None = None,
    progress: Progress | None = None,
) -> Sizing:
    if vary is not None and vary not in KEYS:
        raise BadInput("vary", f"{shown(vary)} is unknown. {suggestion(vary, KEYS)}")
    targets, times = _targets(loss, delay_tail)
    queue, loss_system = queue.replace(initial=queue.initial.replace(in_system=0)), queue.capacity == queue.servers
    least_loss = 1 - 1 / queue.load if queue.load > 1 else 0.0
    overloaded = least_loss >= targets.get("loss_probability", 1)
    if vary is None:
        vary = "servers" if loss is None or (loss_system and overloaded) else "capacity"
    if vary != "capacity":
        if vary == "both" and (queue.capacity or 0) < queue.servers:
            raise BadInput("vary", '"both" keeps the waiting room. Give the model a capacity of at least its servers.')
        room = (queue.capacity or 0) - queue.servers if vary == "both" or loss_system else None
        return _fewest_servers(_Trials(queue, "servers", room, targets, times, progress))
    if loss is None:
        raise BadInput("vary", "a smaller capacity only shortens delays. Add a loss target, or vary the servers.")
    if overloaded:
        raise BadInput(
            "loss",
            f"at load {queue.load:.6g} any capacity loses more than {least_loss:.6g}. "
            "Vary the servers, or relax the target.",
        )
    return _least_capacity(_Trials(queue, "capacity", None, targets, times, progress))


@dataclass
class _Trials:
    """The queue at each value of `key`. With a `room`, the capacity is the servers and so many waiting places."""

    queue: Queue
    key: str
    room: int | None
    targets: dict[str, float]
    times: tuple[float, ...]
    progress: Progress | None
    solved: dict[tuple[int, bool], Solution | None] = field(default_factory=dict)

    def queue_at(self, value: int) -> Queue:
        return self.queue.replace(**{self.key: value} | ({} if self.room is None else {"capacity": value + self.room}))

    def solution(self, value: int, with_tail: bool) -> Solution | None:
        """None where the queue is overloaded, or too small for its bulk minimum."""
        times = self.times if with_tail else ()
        if (value, bool(times)) not in self.solved:
            if self.progress:
                self.progress(f"Trying {self.key} = {value:,}", math.nan)
            try:
                found = steady_state(self.queue_at(value), Request(DEFAULT_CUTOFF, times, delays=bool(times)))
            except BadInput:
                found = None
            if found and times and found.metrics["throughput"] and not len(found.distributions.get("delay_tail", ())):
                raise NoExactSolution("the delay tail is out of reach")
            self.solved[value, bool(times)] = found
        return self.solved[value, bool(times)]

    def measured(self, value: int, with_tail: bool = True) -> dict[str, float] | None:
        if (solution := self.solution(value, with_tail)) is None:
            return None
        found = {"loss_probability": solution.metrics["loss_probability"]}
        if "delay_tail" in solution.distributions:
            found["delay_tail"] = float(solution.distributions["delay_tail"][0, 1])
        return found

    def shortfall(self, value: int) -> float:
        """The worst measure over its target. A capacity is chosen by the loss alone."""
        names = ["loss_probability"] if self.key == "capacity" else list(self.targets)
        found = self.measured(value, with_tail=self.key == "servers")
        return max(found.get(name, 1) / self.targets[name] for name in names) if found else math.inf

    def result(self, value: int, least: int, look_back: int) -> Sizing:
        """Whole batches and bulks make the measures fall unevenly, so a few smaller values are tried too."""
        smaller = value - 1
        while smaller >= max(value - look_back, least):
            if self.shortfall(smaller) <= 1:
                value = smaller
            elif self.queue.bulk.one_by_one and self.shortfall(smaller) > FAR_OFF:
                break
            smaller -= 1
        found, queue = self.measured(value), self.queue_at(value)
        assert found is not None
        notes = [] if self.room is None else [f"The capacity follows the servers, and is then {queue.capacity:,}."]
        return Sizing(self.key, value, found, self.measured(value - 1), queue, notes)


def _least_capacity(trials: _Trials) -> Sizing:
    """Some capacity meets any loss above that of the overload, so only the solver's limits end this search."""
    queue = trials.queue
    uneven = queue.admission != "partial" or not queue.bulk.one_by_one
    value = _first_met(trials, 1, lambda value: False)
    found = trials.result(value, 1, min(queue.arrivals.max_batch + queue.bulk.largest, 30) * uneven)
    if trials.times and (tail := found.metrics.get("delay_tail", 1)) > trials.targets["delay_tail"]:
        raise BadInput(
            "delay_tail",
            f"capacity = {found.value} is the least that meets the loss, and there P(delay > {trials.times[0]:g}) is "
            f"already {tail:.3g}. Add servers, or relax a target.",
        )
    return found


def _fewest_servers(trials: _Trials) -> Sizing:
    queue, targets = trials.queue, trials.targets
    _refuse_what_no_servers_meet(trials)
    offered = queue.load * queue.servers
    if queue.capacity is None:
        least = math.floor(offered) + 1
    else:  # fewer could not carry all but the loss
        least = max(math.ceil(offered * (1 - targets.get("loss_probability", 1)) * (1 - 1e-12)), 1)
    value = _first_met(trials, least, lambda value: _has_servers_to_spare(trials, value))
    if trials.shortfall(value) > 1:
        fewer = () if _more_never_harm(queue) else range(least, value)
        enough, value = value, next((each for each in fewer if trials.shortfall(each) <= 1), 0)
        if not value:
            raise BadInput(
                "servers",
                f"no number meets the target. With {enough:,} a customer all but never lacks a server, so more cannot "
                f"help, and the result is still {trials.shortfall(enough):.3g} times too large. Fewer fail too. "
                "Relax the target, or change another key"
                + (', such as the capacity: vary "both" moves it with the servers.' if queue.capacity else "."),
            )
    return trials.result(value, least, 2 * (not queue.bulk.one_by_one))


def _more_never_harm(queue: Queue) -> bool:
    """With unlimited room and single services, a further server delays nobody (Kiefer and Wolfowitz, 1955)."""
    return queue.capacity is None and queue.bulk.one_by_one and not queue.restarts


def _refuse_what_no_servers_meet(trials: _Trials) -> None:
    queue, times = trials.queue, trials.times
    if queue.service_capacity == 0:
        raise BadInput("interruptions.policy", "with restarts no service ever ends. Use resume, or shorter services.")
    if times and not queue.restarts and (alone := queue.service.chance_above(times[0])) > trials.targets["delay_tail"]:
        raise BadInput(
            "delay_tail",
            f"no number of servers meets it, since a service alone takes longer than {times[0]:g} with chance "
            f"{alone:.3g}. Relax the target, or shorten the services.",
        )


def _has_servers_to_spare(trials: _Trials, servers: int) -> bool:
    """Whether this queue moves as one with endless servers does, to well within its miss."""
    solution, found, queue = trials.solution(servers, True), trials.measured(servers), trials.queue_at(servers)
    if solution is None or found is None:
        return False
    miss = max(found.get(name, 1) - target for name, target in trials.targets.items())
    empty = queue.bulk.masses[0]  # a server that draws a bulk of 0 leaves the customer to the next
    sure = max(servers - (math.ceil(math.log(SPARE * miss) / math.log(empty)) if empty else 0), 0)
    ahead = solution.distributions.get("at_customer_arrival", [0.0])
    fixed_top = len(solution.distributions["in_system"]) - 1 if queue.capacity and trials.room is None else None
    return bool(sum(ahead[sure:fixed_top]) < SPARE * miss)


def _targets(loss: float | None, delay_tail: tuple[float, float] | None) -> tuple[dict[str, float], tuple[float, ...]]:
    def target(value: Any) -> float:
        if not 1e-280 <= (result := positive(value)) < 1:
            raise BadInput("", f"{result:g} is not allowed. Write a probability between 1e-280 and 1, such as 1e-9.")
        return result

    targets = {} if loss is None else {"loss_probability": checked("loss", target, loss)}
    if delay_tail is None:
        if not targets:
            raise BadInput("loss", "no target is given. Give a loss probability, or a delay tail.")
        return targets, ()
    pair = checked("delay_tail", lambda value: entries(value, "(t, probability)"), delay_tail)
    if len(pair) != 2:
        raise BadInput("delay_tail", "give two numbers: a time t, and the most that P(delay > t) may be.")
    targets["delay_tail"] = checked("delay_tail", target, pair[1])
    return targets, (checked("delay_tail", non_negative, pair[0]),)


def _first_met(trials: _Trials, least: int, hopeless: Callable[[int], bool]) -> int:
    """The first value that meets the targets, or one that is `hopeless`: by growing steps, then bisection.

    A step that takes the model beyond the solver is halved, since the answer may lie before it.
    """
    failing, value, refused = least - 1, least, math.inf
    while True:
        try:
            if trials.key == "servers" and value > MOST_SERVERS:
                raise NoExactSolution(f"a queue has at most {MOST_SERVERS:,} servers")
            if trials.shortfall(value) <= 1:
                break
            if hopeless(value):
                return value
            failing = value
        except NoExactSolution as refusal:
            refused, reason = value, refusal.reason
        if refused - failing <= max(1, failing / 20):
            tried = f"no value up to {failing:,} was found to meet the target, and " * (failing >= least)
            raise NoExactSolution(f"{tried}with {trials.key} = {refused:,}, {reason}")
        value = int(min(max(failing + 1, failing * GROWTH[trials.key]), (failing + refused) / 2))
    while value - failing > 1:
        middle = (value + failing) // 2
        failing, value = (middle, value) if trials.shortfall(middle) > 1 else (failing, middle)
    return value
