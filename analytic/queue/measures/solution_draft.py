"""A solution in the making: what a solver finds, and the measures that follow from it in the same way for all."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from analytic.markov.series import UNDERFLOW, added, product, sizes, tail_sums, trimmed_levels
from analytic.queue.admission import Admission
from analytic.queue.arrival_moves import arrival_moves
from analytic.queue.measures.crossings import leaving_flow
from analytic.queue.request import GUARD_DIGITS, Request
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.distributions.base import AtomicDistribution
from queuemodel.measures import DISTRIBUTIONS, LOSSES, METRICS, NOBODY_SERVED, PAIRS, WAITING_EPOCHS, in_order
from queuemodel.queue import Queue
from queuemodel.results import Solution

SHORT_LIST = 1e-12  # a list that leaves out more than this was cut short; less is the round-off of a whole one
ROUND_OFF, WORST_ERROR = 1e-14, 1e-8  # relative: of a moment, and the most that goes without a note
ONLY_MEANS = "Of delay and wait only the means are given, by Little's law"
NO_LOSSES = dict.fromkeys(LOSSES, 0.0)

# A law by [number waiting, phase], as batches find it, with the number who are then in service.
Line = tuple[int, Array]


class Impatient(NamedTuple):
    """The chance or rate at which each who waits abandons, the lines after step 2, and the flow of those who start."""

    leaves: float
    lines: list[Line]
    at_start: Array | None


@dataclass
class SolutionDraft:
    """Collects a solver's results. The error bound of a list is the mass beyond its end.

    If the law of the queue length was cut, its levels from `listed` on are stand-ins that only its moments may use.
    """

    queue: Queue
    request: Request
    metrics: dict[str, float] = field(default_factory=dict)
    distributions: dict[str, Array] = field(default_factory=dict)
    joint: dict[str, Array] = field(default_factory=dict)
    pairs: dict[str, dict[float, float]] = field(default_factory=lambda: {name: {} for name in PAIRS})
    error_bounds: dict[str, float] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    listed: int | None = None
    left_out: float = 0.0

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
        D, self.left_out = self._whole_batches(D, phases), left_out
        admission, unlimited = Admission(queue, D), queue.capacity is None
        admitted, lost = admission.flows(found)
        self.metrics["arrival_rate"] = offered
        self.metrics["throughput"] = admitted if queue.can_lose else offered
        if queue.patience:
            self.metrics["throughput"] = float(departures.sum())
        self.metrics["loss_probability"] = lost / (admitted + lost) if lost else 0.0
        for name, flow in zip(("first", "last"), admission.batch_losses(found), strict=True):
            self.metrics[f"{name}_loss_probability"] = min(flow / queue.arrivals.batch_rate, 1.0) if flow else 0.0
        self.add_moments("in_system", in_system.sum(axis=1))
        laws = {"in_system": in_system}
        if queue.slotted:
            laws["before_arrivals"] = found
            self.metrics["mean_before_arrivals"] = float(np.arange(len(found)) @ found.sum(axis=1))
        if offered:
            beyond = tail_sums(D[1:])
            laws["at_batch_arrival"] = found @ beyond[0] / queue.arrivals.batch_rate
            laws["at_customer_arrival"] = (
                product(found, beyond)[: len(found) if left_out > SHORT_LIST else None] / offered
            )
        if self.metrics["throughput"]:
            laws["at_departure"] = departures / self.metrics["throughput"]
            opening = admission.table_at(0)[1:].sum(axis=(0, 2)) @ in_system[0]
            self.add_busy_period(float(in_system[1:].sum()) + left_out * (left_out > SHORT_LIST), float(opening))
        if unlimited and (left := float(np.delete(queue.arrivals.stationary, phases).sum())):
            self.error_bounds["phases_left_out"] = left
        self._add_laws(laws, D, phases)
        if self.listed:
            self.note_short_lists("The lists would be too long, so they", self.listed)

    def note_short_lists(self, subject: str, levels: int) -> None:
        self.details["listed_levels"] = levels
        if self.request.wants(*DISTRIBUTIONS):
            self.notes.append(
                f"{subject} stop by {levels:,} entries, with {self.error_bounds['in_system']:.2g} of in_system left. "
                "Means and variances are complete."
            )

    def note_only_means(self, reason: str) -> None:
        if self.queue.patience:
            self.notes.append(f"The delay and the wait of the served are absent: {reason}.")
        else:
            self.notes.append(f"{ONLY_MEANS}: {reason}.")

    def note_regimes(self, count: int) -> None:
        if count > 1:
            self.notes.append(
                f"From its initial state this queue can settle into {count} separate regimes. "
                "The results average them by their chances; one long run sees only one."
            )

    def add_busy_period(self, occupied: float, opening: float) -> None:
        """The share of time with somebody there, over the rate at which batches enter an empty system."""
        if opening > 1e-280:
            self.metrics["mean_busy_period"] = occupied / opening
        elif self.request.wants("mean_busy_period"):
            self.notes.append("mean_busy_period is absent: the system is never empty, or too seldom for a float.")

    def add_waiting(self, D: Array, lines: list[Line], phases: Integers, impatient: Impatient | None = None) -> None:
        """The laws of the number waiting, as those of the number in the system (Remark 4 of Kim, Chae and Lee)."""
        waiting = _all_lines(lines)
        observed = _all_lines(impatient.lines) if impatient else waiting
        mean = self.metrics["mean_waiting"] = float(np.arange(len(observed)) @ observed.sum(axis=1))
        laws, arrivals, D = {"waiting": observed}, self.queue.arrivals, self._whole_batches(D, phases)
        if impatient:
            self.metrics["abandonment_probability"] = min(impatient.leaves * mean / (arrivals.arrival_rate or 1), 1.0)
        if self.request.wants(*WAITING_EPOCHS) and self.metrics["throughput"]:
            beyond = tail_sums(D[1:])
            laws["waiting_at_batch_arrival"] = waiting @ beyond[0] / arrivals.batch_rate
            laws["waiting_at_customer_arrival"] = product(waiting, beyond) / arrivals.arrival_rate
            if (starting := impatient.at_start if impatient else self._starting(D, lines, waiting)) is not None:
                laws["waiting_at_start"] = starting / self.metrics["throughput"]
            if self.queue.capacity is None:  # the last entries would lack what was cut off
                laws = {name: law[: len(waiting)] if self.left_out > SHORT_LIST else law for name, law in laws.items()}
        held = max(in_service for in_service, _ in lines)
        self._add_laws(laws, D, phases, fewer=held)

    def _starting(self, D: Array, lines: list[Line], waiting: Array) -> Array:
        """The flow of customers who start, by the number left waiting, where all who join the line do."""
        admission, joining = Admission(self.queue, D), np.zeros_like(waiting[:1])
        for in_service, law in lines if self.queue.can_lose else [(0, waiting)]:
            joining = added(joining, admission.positions(np.pad(law, ((in_service, 0), (0, 0))))[in_service + 1 :])
        return leaving_flow(D, waiting, joining, whole=self.listed is None and self.left_out < SHORT_LIST)

    def add_bulk_sizes(self, services: Array) -> None:
        """From the flow of services by the number that they take."""
        if not self.queue.bulk.one_by_one and services.sum() > 0:
            law = np.maximum(services, 0) / services.sum()
            self.metrics["mean_bulk_size"] = float(np.arange(len(law)) @ law)
            self.add_distribution("bulk_size", law, 0.0, endless=False)

    def _whole_batches(self, D: Array, phases: Integers) -> Array:
        """The loss and the offered customers count every batch in full, even if the solver did not."""
        if self.request.largest_batch:
            return arrival_moves(self.queue, self.request.negligible)[0][:, phases][:, :, phases]
        return D

    def _add_laws(self, laws: dict[str, Array], D: Array, phases: Integers, fewer: int = 0) -> None:
        """Laws by [level, phase], whose levels are up to `fewer` below the number in the system."""
        queue, reliable = self.queue, self.listed and self.listed - fewer
        if queue.capacity is not None and len(D) < len(queue.arrivals.matrices):
            # The last levels miss the batches left out.
            rest = tail_sums(sizes(queue.arrivals.matrices[1:]))
            reliable = max(int((rest > rest[len(D) - 1] / GUARD_DIGITS).sum()), queue.capacity + 1)
        busiest = D[1:].sum(axis=2).T @ np.arange(1, len(D))
        for name, law in laws.items():
            # A batch or a departure may favour the levels left out, but only by the ratio of the rates.
            favour = max(busiest.max() / (queue.arrivals.batch_rate or 1), 1.0) if "at_" in name else 1.0
            missing = max(1 - law.sum(), 0.0) if self.left_out > SHORT_LIST else self.left_out * favour
            if reliable and len(law) > reliable:
                law, missing = law[:reliable], missing + max(float(law[reliable:].sum()), 0.0)
            kept = self.add_distribution(name, law, missing, endless=queue.capacity is None)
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
        self.metrics[f"var_{name}"] = 0.0 if variance < ROUND_OFF * square < math.inf else float(variance)
        self.note_round_off(f"var_{name}", ROUND_OFF * square)

    def note_round_off(self, name: str, error: float) -> None:
        """Of a metric that is a difference, if that costs it some of its eight digits."""
        if (
            self.request.wants(name)
            and name not in self.error_bounds
            and WORST_ERROR * abs(self.metrics[name]) < error < math.inf
        ):
            self.error_bounds[name] = float(error)
            self.notes.append(f"{name} is good only to about {error:.1g}, since it is a difference of larger numbers.")

    def add_time_moments(self, name: str, mean: float, square: float) -> None:
        """Of the delay or the wait. Stand-ins serve for these only if they bear out Little's law."""
        if self.listed and not math.isclose(mean, self._by_littles_law(name), rel_tol=1e-8):
            self.notes.append(f"var_{name} is absent: it depends on more of the queue length than is listed.")
        elif name == "delay" and "var_wait" in self.metrics and self._service_is_independent:
            self.metrics["mean_delay"] = float(mean)
            self.metrics["var_delay"] = self.metrics["var_wait"] + self.queue.service_law.variance
        else:
            self.add_raw_moments(name, mean, square)

    @property
    def _service_is_independent(self) -> bool:
        """Of the wait. The variances then add up, with no subtraction."""
        return self.queue.always_available and not self.queue.service_times.vary

    def add_means_by_littles_law(self) -> None:
        """Those that the solver has not given. With patience the law would mix in the waits of those who abandon."""
        if self.metrics["throughput"] > 0 and not self.queue.patience:
            for name in ("delay", "wait"):
                if f"mean_{name}" not in self.metrics:
                    self.metrics[f"mean_{name}"] = self._by_littles_law(name)
            self.metrics.setdefault("mean_waiting", self.metrics["throughput"] * self.metrics["mean_wait"])

    def mark_infinite_moments(self, laws: list[Distribution]) -> None:
        """At one server with no capacity, a mean needs the second moment of each of its times, a variance the third."""
        self.add_means_by_littles_law()
        for order, moment in ((2, "mean"), (3, "var")):
            if not all(math.isfinite(law.moment(order)) for law in laws):
                self.metrics |= {f"{moment}_{name}": math.inf for name in ("in_system", "waiting", "delay", "wait")}
        self.metrics.pop("var_waiting", None)

    def _by_littles_law(self, name: str) -> float:
        return self.metrics["mean_in_system" if name == "delay" else "mean_waiting"] / self.metrics["throughput"]

    def _add_joint(self, name: str, law: Array, phases: Integers) -> None:
        if len(phases) == self.queue.arrivals.phases:
            self.joint[name] = law
        elif len(law) * self.queue.arrivals.phases < 2e7:
            self.joint[name] = np.zeros((len(law), self.queue.arrivals.phases))
            self.joint[name][:, phases] = law

    def solution(self, method: str) -> Solution:
        self.add_means_by_littles_law()
        if "wait_probability" in self.metrics:
            self.metrics["wait_probability"] = min(self.metrics["wait_probability"], 1.0)
        if "var_delay" in self.metrics and not isinstance(service := self.queue.service_law, AtomicDistribution):
            self.note_round_off("var_delay", ROUND_OFF / 10 * service.moment(1) ** 2)  # as that law's own variance is
        infinite = [name for name in METRICS if self.metrics.get(name) == math.inf]
        notes = [*self.queue.notes, *self.notes]
        if missed := ", ".join(filter(self.request.wants, infinite)):
            time = "A service, a vacation or the setup" if self.queue.vacations else "The service time"
            notes.append(f"Infinite, and so absent: {missed}. {time} has too few finite moments.")
        if self.metrics.get("throughput") == 0:
            notes.append(NOBODY_SERVED)
        pairs = {name: np.array(list(entries.items())) for name, entries in self.pairs.items() if entries}
        return Solution(
            metrics=in_order({name: float(value) for name, value in self.metrics.items() if name not in infinite}),
            distributions=in_order(self.distributions | pairs),
            method=method,
            notes=notes,
            joint=self.joint,
            error_bounds=self.error_bounds,
            details=self.details,
        )


def _all_lines(lines: list[Line]) -> Array:
    waiting = np.zeros((max(len(law) for _, law in lines), lines[0][1].shape[1]))
    for _, law in lines:
        waiting[: len(law)] += law
    return waiting


def plain_lines(found: Array, servers: int) -> list[Line]:
    """Where nobody waits while a server is free, and no service ends between the count and the batch."""
    lines = [(level, found[level : level + 1]) for level in range(min(servers, len(found)))]
    return [*lines, (servers, found[servers:])] if len(found) > servers else lines
