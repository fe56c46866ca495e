"""Nearby conventions, to explain claims that do not fit the model as written."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from analytic.queue.chain.rules.idle_phase import FreeRunningService
from analytic.queue.solve import solve
from queuemodel.arrivals import IndependentArrivals, PoissonArrivals
from queuemodel.distributions import Deterministic, Erlang, Exponential, Pmf
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.measures import entry_name, measure_of
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import MarkovianService
from validation.comparisons import Values

# Whether these values fit this queue, by its exact solution or else by simulation.
Fits = Callable[[Queue, Values], bool]


EARLY_VARIANCE = "var_before_arrivals"  # no measure of ours, but it follows from the list
EARLY_NAMES = {
    "in_system": "before_arrivals",
    "mean_in_system": "mean_before_arrivals",
    "var_in_system": EARLY_VARIANCE,
}
MAP_KEYS = ("D0", "D1", "normalize")
SLOT_ORDERS = {"arrivals_first": "late arrival with delayed access, LAS-DA", "departures_first": "as in EAS"}


def explanations(queue: Queue, claims: Values, own: dict[str, float], fits: Fits) -> list[str]:
    """`own` holds the metrics of the model as written."""
    found = []

    def attempt(words: str, change: Callable[[], Queue], reading: Values) -> None:
        with suppress(BadInput, NoExactSolution):
            changed = change()
            if (changed != queue or _differs(reading, claims)) and fits(changed, reading):
                found.append(words)

    for words, reading in _readings(queue, claims, own):
        attempt(words, lambda: queue, reading)
    for words, change in _neighbours(queue):
        attempt(words, change, claims)
    for words, reading in _early_readings(queue, claims):
        attempt(words, lambda: queue.replace(slot_order="EAS"), reading)
    return [f"These match {words}" for words in dict.fromkeys(found)]


def exact_values(queue: Queue, wanted: Values) -> Values:
    asked = wanted.asked()
    asked["measures"] = ["before_arrivals" if name == EARLY_VARIANCE else name for name in wanted.measures]
    values = Values.of(solve(queue, **asked), wanted.lists)
    if (law := values.lists.get("before_arrivals")) is not None and values.unlisted["before_arrivals"] < 1e-12:
        levels = np.arange(len(law))
        values.numbers[EARLY_VARIANCE] = float((levels - levels @ law) ** 2 @ law)
    return values


def _differs(reading: Values, claims: Values) -> bool:
    lengths = [{name: len(law) for name, law in values.lists.items()} for values in (reading, claims)]
    return reading.numbers != claims.numbers or lengths[0] != lengths[1]


def _neighbours(queue: Queue) -> Iterator[tuple[str, Callable[[], Queue]]]:
    def changed(**keys: Any) -> Callable[[], Queue]:
        return lambda: queue.replace(**keys)

    if (capacity := queue.capacity) is not None:
        whom = "customer" if queue.servers == 1 else "customers"
        causes = {
            capacity + 1: "is your N off by one?",
            capacity - 1: "is your N off by one, as when the states 0 to N - 1 are counted?",
            capacity - queue.servers: f"does your solver add the {whom} in service to an N that already counts them?",
            capacity + queue.servers: f"does your N leave out the {whom} in service?",
        }
        for value, question in causes.items():
            yield f"capacity {value}: {question}", changed(capacity=value)
        for rule in ("partial", "complete_rejection", "complete_admission"):
            if rule != queue.admission:
                yield f'admission = "{rule}": does your solver admit batches by that rule?', changed(admission=rule)
        yield "an unlimited queue: does your solver ignore the capacity?", changed(capacity=None)
    if queue.slotted:
        order = "arrivals_first" if queue.slot_order == "departures_first" else "departures_first"
        yield (
            f'slot_order = "{order}" ({SLOT_ORDERS[order]}): does your solver end a slot that way?',
            changed(slot_order=order),
        )
    if chain := queue.interruptions:
        policy = "resume" if chain.policy == "restart" else "restart"
        words = f'policy = "{policy}": does an interrupted service {policy} in your solver?'
        yield words, changed(interruptions=chain.replace(policy=policy))
    if queue.arrivals.phases > 1:
        yield (
            "uncorrelated arrivals with the same batches: does your solver ignore the phase?",
            lambda: uncorrelated(queue),
        )
    yield from _neighbours_by_state_dependent_rules(queue, changed)
    service = queue.service
    if isinstance(service, Exponential | Erlang):
        words = f"a mean service time of {1 / service.mean:g}: does your solver take the mean for a rate?"
        yield words, changed(service=service.replace(mean=1 / service.mean))
    if isinstance(service, Erlang) and service.stages > 1:
        words = f"a mean service time of {service.mean * service.stages:g}: is your mean that of one stage?"
        yield words, changed(service=service.replace(mean=service.mean * service.stages))
    if isinstance(service, Deterministic) and not queue.slotted:
        yield "exponential service: does your solver assume it?", changed(service=Exponential(mean=service.value))


def _neighbours_by_state_dependent_rules(
    queue: Queue, changed: Callable[..., Callable[[], Queue]]
) -> Iterator[tuple[str, Callable[[], Queue]]]:
    if (vacations := queue.vacations) and vacations.time:
        policy, question = ("single", "wait for work") if vacations.repeats else ("multiple", "take another vacation")
        yield (
            f'{policy} vacations (policy = "{policy}"): does your server {question} if it returns to too few?',
            lambda: queue.replace(vacations=vacations.replace(policy=policy)),
        )
    for threshold in (queue.threshold + 1, queue.threshold - 1) if vacations and vacations.threshold else ():
        table = vacations.to_dict() | {"threshold": threshold} if vacations else None
        yield f"threshold {threshold}: is your N off by one?", changed(vacations=table)
    if isinstance(service := queue.service, MarkovianService) and len(service.D0) > 1:
        yield (
            "a service phase that runs on while the server is idle: does it in your solver? Here it stands still.",
            changed(service=FreeRunningService(time=service.time, **{key: getattr(service, key) for key in MAP_KEYS})),
        )
        yield "independent service times: does your solver ignore their correlation?", changed(service=service.marginal)


def uncorrelated(queue: Queue) -> Queue:
    arrivals = queue.arrivals
    flows = arrivals.matrices.sum(axis=2) @ arrivals.stationary
    sizes = np.arange(not queue.slotted, len(flows))
    law = Pmf(values=tuple(sizes), probabilities=tuple(flows[sizes] / flows[sizes].sum()))
    plain = IndependentArrivals(count=law) if queue.slotted else PoissonArrivals(rate=arrivals.batch_rate, batch=law)
    return queue.replace(arrivals=plain, initial=queue.initial.in_any_phase())


def _shifted(values: Values, shifts: dict[str, float]) -> Values:
    numbers = {name: value + shifts.get(measure_of(name), 0) for name, value in values.numbers.items()}
    return replace(values, numbers=numbers)


def _renamed(values: Values, names: dict[str, str]) -> Values:
    """`names` may hold whole measures, or single entries."""

    def new(name: str) -> str:
        measure = re.split(r"[\[,]", name)[0]
        return names.get(name, names.get(measure, measure) + name[len(measure) :])

    def keyed(table: dict[str, Any]) -> dict[str, Any]:
        return {new(name): value for name, value in table.items()}

    return Values(keyed(values.numbers), keyed(values.lists), keyed(values.slack))


def _less_slots(values: Values, time: str, slots: int) -> Values:
    """With this many slots, 1 or -1, taken off the delay or the wait."""
    tail = f"{time}_tail"
    times = {entry_name(tail, at): entry_name(tail, max(at - slots, 0)) for at in values.arguments(tail)}
    values = _renamed(_shifted(values, {f"mean_{time}": -slots, f"{time}_quantiles": -slots}), times)
    if time not in values.lists:
        return values
    law, slack = (table[time][1:] if slots > 0 else np.append(0, table[time]) for table in (values.lists, values.slack))
    return Values(values.numbers, values.lists | {time: law}, values.slack | {time: slack})


def _early_readings(queue: Queue, claims: Values) -> Iterator[tuple[str, Values]]:
    """Solvers of these two systems count at the slot boundary, after the departures and before the batch."""
    early = _renamed(claims, EARLY_NAMES)
    if not queue.slotted or not _differs(early, claims) or not set(claims.measures).isdisjoint(EARLY_NAMES.values()):
        return
    advice = "Claim" if queue.slot_order == "departures_first" else 'Set slot_order = "EAS", and claim'
    advice += " before_arrivals and mean_before_arrivals for the queue length"
    eas, immediate = "the early arrival system (EAS)", "late arrival with immediate access (LAS-IA)"
    shorter = _less_slots(early, "delay", -1)
    if _differs(shorter, early):
        yield f"{eas}, which counts just before the arrivals. {advice}.", early
        yield (
            f"{immediate}, or EAS with a delay that leaves out a slot. {advice}; our delay is one slot longer.",
            shorter,
        )
    else:
        yield f"{eas} and {immediate}, which count just before the arrivals. {advice}.", early


def _readings(queue: Queue, claims: Values, own: dict[str, float]) -> Iterator[tuple[str, Values]]:
    """The claims as they would be under our definitions, had they been made under others."""
    if queue.slotted:
        for slots, words in ((1, "count the arrival slot"), (-1, "leave out the last slot of service")):
            hint = f"a delay that is one slot {'longer' if slots > 0 else 'shorter'}: does yours {words}?"
            yield hint, (reading := _less_slots(claims, "delay", slots))
            if _differs(both := _less_slots(reading, "wait", slots), reading):
                yield hint, both
    if queue.slot_order == "departures_first" and set(claims.measures).isdisjoint(EARLY_NAMES):
        names = {early: name for name, early in EARLY_NAMES.items()}
        yield (
            "in_system, the outside observer's epoch: is your arbitrary epoch after the arrivals?",
            _renamed(claims, names),
        )
    for ours, theirs, words in (("wait", "delay", "delay leave out"), ("delay", "wait", "wait include")):
        names = {
            form.format(theirs): form.format(ours) for form in ("mean_{}", "var_{}", "{}", "{}_tail", "{}_quantiles")
        }
        if set(claims.measures).isdisjoint(names[name] for name in names.keys() & claims.measures):
            yield f"our {ours}: does your {words} the service time?", _renamed(claims, names)
    if "mean_waiting" not in claims.numbers and "waiting" not in claims.measures:
        names = {"mean_in_system": "mean_waiting", "in_system": "waiting"}
        yield "the number waiting: does your queue length leave out those in service?", _renamed(claims, names)
    if queue.patience:
        yield from _readings_with_patience(claims, own)
    variances = {name: value for name, value in claims.numbers.items() if name.startswith("var_")}
    squares = _shifted(claims, {name: value * value - value for name, value in variances.items()})
    wider = {name: claims.slack[name] * (2 * abs(value) + claims.slack[name]) for name, value in variances.items()}
    yield "standard deviations: are your variances their square roots?", replace(squares, slack=claims.slack | wider)
    if (
        not math.isclose(own.get("throughput", 0), own.get("arrival_rate", 0))
        and {"throughput", "arrival_rate"} <= own.keys()
        and "mean_delay" in claims.numbers
    ):
        lost = claims.numbers["mean_delay"] * (own["arrival_rate"] / (own["throughput"] or math.inf) - 1)
        yield (
            "Little's law with the offered rate: does your delay divide by it, not by the throughput?",
            _shifted(claims, {"mean_delay": lost}),
        )


def _readings_with_patience(claims: Values, own: dict[str, float]) -> Iterator[tuple[str, Values]]:
    if not {"arrival_rate", "loss_probability", "abandonment_probability"} <= own.keys():
        return
    yield (
        "a loss that takes in those who abandon: does yours? Here they are the abandonment_probability.",
        _shifted(claims, {"loss_probability": -own["abandonment_probability"]}),
    )
    admitted = own["arrival_rate"] * (1 - own["loss_probability"])
    counts = {"mean_wait": "mean_waiting", "mean_delay": "mean_in_system"}
    if admitted and {*counts, *counts.values()} <= own.keys():
        yield (
            "means over all admitted customers: do yours count those who abandon? Here they are those of the served.",
            _shifted(claims, {time: own[time] - own[count] / admitted for time, count in counts.items()}),
        )
