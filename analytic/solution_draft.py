"""A solution in the making: what a solver finds, and the measures that follow from it in the same way for all."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analytic.admission import Admission
from analytic.arrival_moves import arrival_moves
from analytic.markov.series import UNDERFLOW, product, sizes, tail_sums, trimmed_levels
from analytic.request import GUARD_DIGITS, Request
from queuemodel.arrays import Array, Integers
from queuemodel.measures import METRICS, NOBODY_SERVED, in_order
from queuemodel.queue import Queue
from queuemodel.results import Solution


@dataclass
class SolutionDraft:
    """Collects a solver's results. The error bound of a list is the mass beyond its end."""

    queue: Queue
    request: Request
    metrics: dict[str, float] = field(default_factory=dict)
    distributions: dict[str, Array] = field(default_factory=dict)
    joint: dict[str, Array] = field(default_factory=dict)
    delay_tail: dict[float, float] = field(default_factory=dict)
    error_bounds: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_lengths(
        self,
        D: Array,
        in_system: Array,
        found: Array,
        departures: Array,
        left_out: float,
        phases: Integers,
    ) -> None:
        """Takes laws over [level, phase]: at the observation, as batches find it, and the flow of departures.

        `phases` says which of the arrival phases these are. By Theorems 2 and 3 of Kim, Chae and Lee (2003),

            at_batch_arrival[n] = found[n] (D[1] + D[2] + ...) / batch rate,
            at_customer_arrival[n] = sum over j <= n of found[n - j] (D[j + 1] + D[j + 2] + ...) / arrival rate.
        """
        queue, offered = self.queue, self.queue.arrivals.arrival_rate
        if self.request.largest_batch:  # the loss and the offered customers still count every batch in full
            D = arrival_moves(queue, self.request.negligible)[0][:, phases][:, :, phases]
        admitted, lost = Admission(queue, D).flows(found)
        unlimited = queue.capacity is None
        self.metrics["arrival_rate"] = offered
        self.metrics["throughput"] = offered if unlimited else admitted
        self.metrics["loss_probability"] = lost / (admitted + lost) if lost else 0.0
        self.add_moments("in_system", in_system.sum(axis=1))
        laws = {"in_system": in_system}
        if offered:
            beyond = tail_sums(D[1:])
            laws["at_batch_arrival"] = found @ beyond[0] / queue.arrivals.batch_rate
            laws["at_customer_arrival"] = product(found, beyond)[: len(found) if unlimited else None] / offered
        if admitted:
            laws["at_departure"] = departures / self.metrics["throughput"]
        if unlimited and (left := float(np.delete(queue.arrivals.stationary, phases).sum())):
            self.error_bounds["phases_left_out"] = left
        reliable = None
        if queue.capacity is not None and len(D) < len(queue.arrivals.matrices):
            # The last levels miss the batches left out.
            rest = tail_sums(sizes(queue.arrivals.matrices[1:]))
            reliable = max(int((rest > rest[len(D) - 1] / GUARD_DIGITS).sum()), queue.capacity + 1)
        busiest = D[1:].sum(axis=2).T @ np.arange(1, len(D))
        for name, law in laws.items():
            # A batch or a departure may favour the levels left out, but only by the ratio of the rates.
            favour = 1.0 if name == "in_system" else max(busiest.max() / (queue.arrivals.batch_rate or 1), 1.0)
            missing = max(1 - law.sum(), 0.0) if left_out > 1e-12 else left_out * favour
            if reliable and len(law) > reliable:
                law, missing = law[:reliable], float(law[reliable:].sum())
            kept = self.add_distribution(name, law, missing, endless=unlimited)
            self._add_joint(name, kept, phases)

    def add_distribution(self, name: str, law: Array, left_out: float, endless: bool) -> Array:
        if endless or name != "in_system":
            kept = trimmed_levels(law, self.request.cutoff if endless else UNDERFLOW)
            left_out, law = left_out + float(law[len(kept) :].sum()), kept
        self.distributions[name] = law if law.ndim == 1 else law.sum(axis=1)
        if endless or left_out > UNDERFLOW:
            self.error_bounds[name] = float(left_out)
        return law

    def add_moments(self, name: str, law: Array) -> None:
        values = np.arange(len(law))
        mean = float(values @ law)
        self.metrics[f"mean_{name}"], self.metrics[f"var_{name}"] = mean, float((values - mean) ** 2 @ law)

    def add_raw_moments(self, name: str, mean: float, square: float) -> None:
        variance = square - mean * mean if math.isfinite(square) else math.inf
        self.metrics[f"mean_{name}"] = float(mean)
        self.metrics[f"var_{name}"] = 0.0 if variance < 1e-14 * square < math.inf else float(variance)

    def _add_joint(self, name: str, law: Array, phases: Integers) -> None:
        if len(phases) == self.queue.arrivals.phases:
            self.joint[name] = law
        elif len(law) * self.queue.arrivals.phases < 2e7:
            self.joint[name] = np.zeros((len(law), self.queue.arrivals.phases))
            self.joint[name][:, phases] = law

    def solution(self, method: str) -> Solution:
        infinite = [name for name in METRICS if self.metrics.get(name) == math.inf]
        notes = [*self.queue.notes, *self.notes]
        if infinite:
            notes.append(
                f"Infinite, and so absent: {', '.join(infinite)}. The service time has too few finite moments."
            )
        if self.metrics.get("throughput") == 0:
            notes.append(NOBODY_SERVED)
        distributions = dict(self.distributions)
        if self.delay_tail:
            distributions["delay_tail"] = np.array(list(self.delay_tail.items()))
        return Solution(
            metrics=in_order({name: float(value) for name, value in self.metrics.items() if name not in infinite}),
            distributions=in_order(distributions),
            method=method,
            notes=notes,
            joint=self.joint,
            error_bounds=self.error_bounds,
            details=self.details,
        )
