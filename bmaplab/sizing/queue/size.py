"""Chooses what to vary and who judges it, and words the answer."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bmaplab.sizing.judges import BySimulation, Exactly, Judge, Remembering
from bmaplab.sizing.queue import proofs
from bmaplab.sizing.queue.rate import at_load, highest_load
from bmaplab.sizing.queue.result import Sizing
from bmaplab.sizing.queue.search import Trials, fewest_servers, least_capacity, least_capacity_from
from bmaplab.sizing.targets import Target
from queuemodel.checks import shown
from queuemodel.errors import BadInput, NoExactSolution, suggestion
from queuemodel.queue import Queue
from sim.queue.own_rules import OwnRules
from sim.runs.paths import Progress
from validation.subject import OWN_RULES

KEYS = ("capacity", "servers", "both", "rate")
OTHER_NAMES = dict.fromkeys(("arrival_rate", "scale", "load"), "rate")


def size(
    queue: Queue, targets: list[Target], vary: Any, simulation: BySimulation, progress: Progress | None = None
) -> Sizing:
    if vary is not None and (not isinstance(vary, str) or (vary := OTHER_NAMES.get(vary, vary)) not in KEYS):
        raise BadInput("vary", f"{shown(vary)} is unknown. {suggestion(vary, KEYS)}")
    queue = queue.replace(initial={"phase": queue.initial.phase_law})

    def announce(label: str) -> None:
        if progress:
            progress(label, math.nan)

    if queue.patience is None and any(target.key == "abandonment" for target in targets):
        raise BadInput(
            "abandonment", "nobody abandons, since the model has no patience. Add one, or remove the target."
        )
    search = _search(queue, targets, vary, announce, OwnRules(**simulation.rules))
    try:
        if simulation.rules:
            raise NoExactSolution(OWN_RULES)
        return _with_trials(search, Exactly(), targets)
    except NoExactSolution as refusal:
        try:
            found = _with_trials(search, simulation, targets)
        except NoExactSolution as failure:
            raise NoExactSolution(f"{refusal.reason}; and {failure.reason}") from None
        how = (
            f"The answer is simulated, with a confidence of {100 * simulation.confidence:.6g}% (seed {simulation.seed})"
        )
        if queue.replays_trace:
            how = "The answer holds for the averages of this trace, and has no confidence level"
        confidence = None if queue.replays_trace else simulation.confidence
        notes = [f"{how}. There is no exact one: {refusal.reason}.", *found.notes]
        return replace(found, notes=notes, confidence=confidence, seed=simulation.seed)


def _with_trials(search: Callable[[Judge], Sizing], judge: Judge, targets: list[Target]) -> Sizing:
    found = search(remembering := Remembering(judge))
    limits = {target.entry: target.limit for target in targets}
    trials: dict[float, dict[str, float]] = {}
    for queue, trial in remembering.trials:
        assert isinstance(queue, Queue)
        value = queue.arrivals.arrival_rate if found.key == "arrival_rate" else getattr(queue, found.key)
        trials.setdefault(value, {}).update({name: trial.numbers[name] for name in limits if name in trial.numbers})
    notes = list(found.notes)
    if found.queue.patience and any(target.measure == "wait_tail" for target in targets):
        notes.append(
            "The wait is that of the served alone. A target on the service level counts those who abandon too."
        )
    return replace(found, targets=limits, trials=trials, notes=notes)


def _search(
    queue: Queue, targets: list[Target], vary: str | None, announce: Callable[[str], None], rules: OwnRules
) -> Callable[[Judge], Sizing]:
    """Refuses first what can be proved impossible."""
    loss, loss_system = [target for target in targets if target.key == "loss"], queue.capacity == queue.servers
    least_loss = proofs.least_loss(queue, rules)
    overloaded = bool(loss) and least_loss >= loss[0].limit
    vary = vary or ("servers" if not loss or (loss_system and overloaded) else "capacity")
    if vary == "capacity":
        if not loss and all(target.key != "service_level" for target in targets):
            raise BadInput("vary", "a capacity is chosen for a loss. Add a loss target, or vary the servers.")
        if overloaded:
            raise BadInput(
                "loss",
                f"at load {queue.load:.6g} any capacity loses more than {least_loss:.6g}. "
                "Vary the servers, or relax the target.",
            )

        def by_capacity(judge: Judge) -> Sizing:
            for_the_loss, for_all = (Trials(queue, "capacity", None, each, judge, announce) for each in (loss, targets))
            least = least_capacity(for_the_loss) if loss else 1
            if loss == targets:
                return _least(for_the_loss, least, targets)
            return _least(for_all, least_capacity_from(for_all, least), targets)

        return by_capacity
    if not rules.change_the_service:
        varied = "arrival rate" if vary == "rate" else "number of servers"
        proofs.refuse_what_a_service_alone_misses(queue, targets, varied)
    if vary == "rate":
        return lambda judge: _by_rate(at_load(queue, highest_load(queue, targets, judge, announce)), targets, judge)
    if vary == "both" and (queue.capacity or 0) < queue.servers:
        raise BadInput("vary", '"both" keeps the waiting room. Give the model a capacity of at least its servers.')
    room = (queue.capacity or 0) - queue.servers if vary == "both" or loss_system else None

    def by_servers(judge: Judge) -> Sizing:
        trials = Trials(queue, "servers", room, targets, judge, announce)
        return _least(trials, fewest_servers(trials), targets)

    return by_servers


def _least(trials: Trials, value: int, targets: list[Target]) -> Sizing:
    queue, smaller = trials.queue_at(value), trials.queue_at(value - 1)
    assert queue is not None
    trial = trials.judge.trial(queue, targets, report=True)
    one_less = _reported(trials.judge.trial(smaller, targets, report=True).numbers, targets) if smaller else None
    notes = [] if trials.room is None else [f"The capacity follows the servers, and is then {queue.capacity:,}."]
    if value - 1 in trials.known and trials.known[value - 1].open:
        notes.append(f"{trials.key} = {value - 1:,} is too near the target to tell within the budget, and may do too.")
    intervals = _reported(trial.estimates, targets) or None
    return Sizing(trials.key, value, _reported(trial.numbers, targets), one_less, queue, notes, None, intervals)


def _by_rate(queue: Queue, targets: list[Target], judge: Judge) -> Sizing:
    trial = judge.trial(queue, targets, report=True)
    notes = [f"That is arrivals.scale = {queue.arrivals.scale:.8g}, and the load {queue.load:.6g}.", *queue.notes]
    if trial.estimates and not queue.replays_trace:
        notes.append("A slightly higher rate may meet it too, but that could not be shown within the budget.")
    metrics, intervals = _reported(trial.numbers, targets), _reported(trial.estimates, targets) or None
    return Sizing("arrival_rate", queue.arrivals.arrival_rate, metrics, None, queue, notes, None, intervals)


def _reported(numbers: dict[str, Any], targets: list[Target]) -> dict[str, Any]:
    entries = {name: name for name in ("loss_probability", "abandonment_probability")}
    entries |= dict(target.reported for target in targets)
    return {name: numbers[entry] for name, entry in entries.items() if entry in numbers}
