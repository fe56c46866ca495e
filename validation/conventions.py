"""Nearby conventions, to explain claims that do not fit the model as written."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from queuemodel.arrivals import IndependentArrivals, PoissonArrivals
from queuemodel.distributions import Deterministic, Erlang, Exponential, Pmf
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.measures import tail_name
from queuemodel.queue import Queue
from validation.claims import tail_times_of
from validation.comparisons import Values

# Whether these values fit this queue, by its exact solution or else by simulation.
Fits = Callable[[Queue, Values], bool]


def explanations(queue: Queue, claims: Values, own: dict[str, float], fits: Fits) -> list[str]:
    """`own` holds the metrics of the model as written."""
    found = [words for words, reading in _readings(queue, claims, own) if fits(queue, reading)]
    for words, change in _neighbours(queue):
        try:
            if fits(change(), claims):
                found.append(words)
        except (BadInput, NoExactSolution):
            continue
    return [f"These match {words}" for words in found]


def _neighbours(queue: Queue) -> Iterator[tuple[str, Callable[[], Queue]]]:
    def changed(**keys: object) -> Callable[[], Queue]:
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
        yield f'slot_order = "{order}": does your solver order the end of a slot that way?', changed(slot_order=order)
    if chain := queue.interruptions:
        policy = "resume" if chain.policy == "restart" else "restart"
        words = f'policy = "{policy}": does an interrupted service {policy} in your solver?'
        yield words, changed(interruptions=chain.replace(policy=policy))
    if queue.arrivals.phases > 1:
        yield (
            "uncorrelated arrivals with the same batches: does your solver ignore the phase?",
            lambda: uncorrelated(queue),
        )
    service = queue.service
    if isinstance(service, Exponential | Erlang):
        words = f"a mean service time of {1 / service.mean:g}: does your solver take the mean for a rate?"
        yield words, changed(service=service.replace(mean=1 / service.mean))
    if isinstance(service, Erlang) and service.stages > 1:
        words = f"a mean service time of {service.mean * service.stages:g}: is your mean that of one stage?"
        yield words, changed(service=service.replace(mean=service.mean * service.stages))
    if isinstance(service, Deterministic) and not queue.slotted:
        yield "exponential service: does your solver assume it?", changed(service=Exponential(mean=service.value))


def uncorrelated(queue: Queue) -> Queue:
    arrivals = queue.arrivals
    flows = arrivals.matrices.sum(axis=2) @ arrivals.stationary
    sizes = np.arange(not queue.slotted, len(flows))
    law = Pmf(values=tuple(sizes), probabilities=tuple(flows[sizes] / flows[sizes].sum()))
    plain = IndependentArrivals(count=law) if queue.slotted else PoissonArrivals(rate=arrivals.batch_rate, batch=law)
    return queue.replace(arrivals=plain, initial=queue.initial.replace(phase=None))


def _readings(queue: Queue, claims: Values, own: dict[str, float]) -> Iterator[tuple[str, Values]]:
    """The claims as they would be under our definitions, had they been made under others."""

    def shifted(shifts: dict[str, float]) -> Values:
        return replace(claims, numbers={name: value + shifts.get(name, 0) for name, value in claims.numbers.items()})

    def renamed(values: Values, names: dict[str, str]) -> Values:
        numbers = {names.get(name, name): value for name, value in values.numbers.items()}
        return Values(numbers, values.lists, {names.get(name, name): value for name, value in values.slack.items()})

    if queue.slotted:
        for shift, words in ((1, "count the arrival slot"), (-1, "leave out the last slot of service")):
            times = {tail_name(time): tail_name(max(time - shift, 0)) for time in tail_times_of(claims)}
            for wait_shift in {0, shift} if "mean_wait" in claims.numbers else {0}:
                reading = renamed(shifted({"mean_delay": -shift, "mean_wait": -wait_shift}), times)
                if "delay" in claims.lists:
                    law, slack = (
                        table["delay"][1:] if shift > 0 else np.append(0, table["delay"])
                        for table in (claims.lists, claims.slack)
                    )
                    reading = Values(reading.numbers, claims.lists | {"delay": law}, reading.slack | {"delay": slack})
                yield f"a delay that is one slot {'longer' if shift > 0 else 'shorter'}: does yours {words}?", reading
    for ours, theirs, words in (("wait", "delay", "delay leave out"), ("delay", "wait", "wait include")):
        if f"mean_{ours}" not in claims.numbers:
            names = {f"{moment}_{theirs}": f"{moment}_{ours}" for moment in ("mean", "var")}
            yield f"our {ours}: does your {words} the service time?", renamed(claims, names)
    if "mean_wait" in own:
        serving = own["throughput"] * (own["mean_delay"] - own["mean_wait"])
        yield (
            "the number waiting: does your queue length leave out those in service?",
            shifted({"mean_in_system": serving}),
        )
    variances = {name: value for name, value in claims.numbers.items() if name.startswith("var_")}
    squares = shifted({name: value * value - value for name, value in variances.items()})
    wider = {name: claims.slack[name] * (2 * abs(value) + claims.slack[name]) for name, value in variances.items()}
    yield "standard deviations: are your variances their square roots?", replace(squares, slack=claims.slack | wider)
    if not math.isclose(own.get("throughput", 0), own.get("arrival_rate", 0)) and "mean_delay" in claims.numbers:
        lost = claims.numbers["mean_delay"] * (own["arrival_rate"] / (own["throughput"] or math.inf) - 1)
        yield (
            "Little's law with the offered rate: does your delay divide by it, not by the throughput?",
            shifted({"mean_delay": lost}),
        )
