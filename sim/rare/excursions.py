"""One independent estimate of the loss: roots, and the excursions that start from them."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from queuemodel.fields import Array, Integers
from sim.rare.events import EventChain
from sim.rare.importance import Importance
from sim.rare.particles import IN_SYSTEM, Mover
from sim.tally import Stopped


@dataclass(frozen=True)
class Population:
    states: Array
    phases: Integers
    weights: Array

    @property
    def levels(self) -> Integers:
        return self.states[:, IN_SYSTEM].astype(np.int64)

    def windowed(self, rng: np.random.Generator, worth: Array, unit: float) -> "Population":
        """Splits those worth more than twice the unit, and plays roulette with those worth less than half."""
        expected = worth / unit
        expected[(expected > 0.5) & (expected < 2)] = 1
        chosen = np.repeat(np.arange(len(worth)), (expected + rng.random(len(worth))).astype(np.int64))
        return Population(
            self.states.take(chosen, axis=0), self.phases[chosen], self.weights[chosen] / expected[chosen]
        )


@dataclass(frozen=True)
class Effort:
    roots: int
    warm_up: int
    window: int
    particles: int


@dataclass(frozen=True)
class Outcome:
    """`foreseen` is what the importance function promised; `gaps[phase]` sums worth, and worth times the gap."""

    loss: float
    foreseen: float
    steps: int
    gaps: Array


def roots(
    events: EventChain, mover: Mover, favour: Array, effort: Effort, backlog: int, stop: threading.Event
) -> Iterator[Population]:
    """Plain paths after their warm-up. Their first phases are stratified, half of them by `favour`."""
    rng, favoured = mover.rng, events.stationary * favour
    shares = (events.stationary + favoured / favoured.sum()) / 2
    cumulative = np.cumsum(shares)
    phases = np.searchsorted(
        cumulative, (np.arange(effort.roots) + rng.random()) / effort.roots * cumulative[-1], "right"
    )
    weights = events.stationary[phases] / shares[phases] / effort.roots / effort.window
    states = mover.fresh(np.full(effort.roots, backlog))
    for step in range(effort.warm_up + effort.window):
        if stop.is_set():
            raise Stopped
        if step >= effort.warm_up:
            yield Population(states, phases, weights)
        sizes, phases = np.divmod(events.traffic.table.draw(rng.random(effort.roots), phases), events.phases)
        mover.move(states, sizes, events.gaps(rng, phases))


def one_estimate(
    importance: Importance, haste: Array, mover: Mover, effort: Effort, backlog: int, stop: threading.Event
) -> Outcome:
    events, rng = importance.events, mover.rng
    favour = (importance.of * importance.usual).max(axis=0)
    parts, foreseen = [], 0.0
    for seen, root in enumerate(roots(events, mover, favour / favour.max(), effort, backlog, stop), 1):
        worth = root.weights * (importance.of * importance.usual)[root.levels, root.phases]
        if foreseen := foreseen + float(worth.sum()):
            parts.append(root.windowed(rng, worth, foreseen / seen * effort.window / effort.particles))
    loss, steps, gaps = 0.0, effort.roots * (effort.warm_up + effort.window), np.zeros((2, events.phases))
    if not parts:
        return Outcome(0.0, 0.0, steps, gaps)
    alive = Population(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in ("states", "phases", "weights"))
    )
    while len(alive.weights):
        if stop.is_set():
            raise Stopped
        levels = alive.levels
        loss += float((alive.weights * events.overflow[levels, alive.phases]).sum())
        sizes, phases, outcome_ratios = importance.outcomes(rng, levels, alive.phases)
        times, gap_ratios = events.hastened_gaps(rng, phases, haste)
        mover.move(alive.states, sizes, times)
        moved, steps = (
            Population(alive.states, phases, alive.weights * outcome_ratios * gap_ratios),
            steps + len(levels) + 500,
        )
        levels = moved.levels
        worth = moved.weights * importance.of[levels, phases] * ~importance.usual[levels, phases]
        if not (total := float(worth.sum())):
            break
        gaps += np.array([np.bincount(phases, part, events.phases) for part in (worth, worth * times)]) / (total + loss)
        alive = moved.windowed(rng, worth, (total + loss) / effort.particles)
    return Outcome(loss / events.customers_per_event, foreseen / events.customers_per_event, steps, gaps)
