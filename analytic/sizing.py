"""The smallest capacity, or number of servers, that meets a target."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from analytic.request import Request
from analytic.solve import DEFAULT_CUTOFF, steady_state
from queuemodel.errors import BadInput, NoExactSolution, suggestion
from queuemodel.fields import checked, entries, non_negative, positive, shown
from queuemodel.queue import Queue
from queuemodel.results import document

KEYS = ("capacity", "servers")
FAR_OFF = 2  # times the target; without bulks, the search for a smaller value ends there


@dataclass(frozen=True)
class Sizing:
    """`key` = `value` meets the targets, with these `metrics`. `one_less` has those of the value below, if any."""

    key: str
    value: int
    metrics: dict[str, float]
    one_less: dict[str, float] | None
    queue: Queue

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab size --json` prints."""
        return {self.key: self.value} | document(self, ("key", "value", "metrics", "one_less"))


def size(
    queue: Queue, *, loss: float | None = None, delay_tail: tuple[float, float] | None = None, vary: str | None = None
) -> Sizing:
    key = vary or ("servers" if loss is None else "capacity")
    if key not in KEYS:
        raise BadInput("vary", f"{shown(key)} is unknown. {suggestion(key, KEYS)}")
    targets, times = _targets(loss, delay_tail)
    if key == "capacity" and loss is None:
        raise BadInput("vary", "a smaller capacity only shortens delays. Add a loss target, or vary the servers.")
    if key == "capacity" and queue.load > 1 and targets["loss_probability"] <= 1 - 1 / queue.load:
        raise BadInput(
            "loss",
            f"at load {queue.load:.6g} any capacity loses more than {1 - 1 / queue.load:.6g}. "
            "Vary the servers, or relax the target.",
        )
    queue = queue.replace(initial=queue.initial.replace(in_system=0))

    @cache
    def measured(value: int, times: tuple[float, ...]) -> dict[str, float] | None:
        try:
            solution = steady_state(queue.replace(**{key: value}), Request(DEFAULT_CUTOFF, times, delays=bool(times)))
        except BadInput:  # overloaded, or too small for the bulk minimum
            return None
        found = {"loss_probability": solution.metrics["loss_probability"]}
        if times and solution.metrics["throughput"] and not len(solution.distributions.get("delay_tail", ())):
            raise NoExactSolution(f"with {key} = {value}, the delay tail is out of reach")
        if times and solution.metrics["throughput"]:
            found["delay_tail"] = float(solution.distributions["delay_tail"][0, 1])
        return found

    searched = {"loss_probability": targets["loss_probability"]} if key == "capacity" else targets

    def shortfall(value: int) -> float:
        found = measured(value, times if key == "servers" else ())
        return max(found.get(name, 1) / target for name, target in searched.items()) if found else math.inf

    if key == "capacity":
        least, value = 1, _first_met(shortfall, key, 1, 2.0)
        uneven = queue.admission != "partial" or not queue.bulk.one_by_one
        look_back = min(queue.arrivals.max_batch + queue.bulk.largest, 30) * uneven
    else:
        least = 1 if queue.capacity or queue.load == math.inf else math.floor(queue.load * queue.servers) + 1
        value, look_back = _first_met(shortfall, key, least, 1.2), 2 * (not queue.bulk.one_by_one)
    # Whole batches and bulks make the loss fall unevenly, so a few smaller values are tried too.
    smaller = value - 1
    while smaller >= max(value - look_back, least) and not (queue.bulk.one_by_one and shortfall(smaller) > FAR_OFF):
        if shortfall(smaller) <= 1:
            value = smaller
        smaller -= 1
    found = measured(value, times)
    assert found is not None
    if times and found.get("delay_tail", 1) > targets["delay_tail"]:
        raise BadInput(
            "delay_tail",
            f"capacity = {value} is the least that meets the loss, and there P(delay > {times[0]:g}) is already "
            f"{found.get('delay_tail', 1):.3g}. Add servers, or relax a target.",
        )
    return Sizing(key, value, found, measured(value - 1, times), queue.replace(**{key: value}))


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


def _first_met(shortfall: Callable[[int], float], key: str, least: int, growth: float) -> int:
    """The first value whose shortfall is at most 1: by growing steps, then bisection."""
    failing, value, stalled = least - 1, least, 0
    while shortfall(value) > 1:
        no_better = failing >= least and shortfall(value) >= shortfall(failing) * (1 - 1e-9)
        stalled = stalled + 1 if no_better else 0
        if stalled >= (3 if key == "servers" and math.isfinite(shortfall(value)) else 17):
            raise BadInput(
                key,
                f"no value meets the target: from {value} on, more does not help, and the result stays "
                f"{shortfall(value):.3g} times too large. Relax the target, or change another key.",
            )
        failing, value = value, max(value + 1, int(value * growth))
    while value - failing > 1:
        middle = (value + failing) // 2
        failing, value = (middle, value) if shortfall(middle) > 1 else (failing, middle)
    return value
