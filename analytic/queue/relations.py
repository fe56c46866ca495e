"""The queue length at one kind of epoch from that at another, after Kim, Chae and Lee (2003).

The relations hold for any service mechanism. Each goes through the law that the arrival process finds, which
is `in_system` except in a slot whose departures come first. With a capacity, the admission rule regroups the
matrices at each level, which under partial admission is their Corollary 1.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic.markov.series import added, product, tail_sums
from analytic.queue.admission import Admission
from queuemodel.arrays import Array
from queuemodel.checks import checked, positive, shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.measures import EPOCHS
from queuemodel.queue import Queue


def convert_epoch(queue: Queue, law: ArrayLike, source: str, target: str, *, throughput: float | None = None) -> Array:
    """Turns the distribution of the number in the system at one kind of epoch into that at another, with no solver.

    Parameters
    ----------
    queue
        The model.
    law
        The probabilities, with a row for each number and a column for each arrival phase, as in a result's `joint`.
    source, target
        "in_system", "at_batch_arrival", "at_customer_arrival", "at_departure" or, in slots, "before_arrivals".
    throughput
        Needed to start from "at_departure" with a capacity, unless there is one plain server in continuous time.

    Returns
    -------
    numpy.ndarray
        The probabilities at the epochs `target`, in the same form.

    Examples
    --------
    >>> import bmaplab as bl
    >>> queue = bl.Queue(bl.PoissonArrivals(1), bl.Exponential(1), capacity=2)
    >>> bl.convert_epoch(queue, [0.5, 0.5], "at_departure", "in_system").round(4).tolist()
    [[0.3333], [0.3333], [0.3333]]
    """
    for key, name in (("source", source), ("target", target)):
        if name not in (epochs := (*EPOCHS, *["before_arrivals"] * queue.slotted)):
            raise BadInput(key, f"{shown(name)} is unknown. {suggestion(name, epochs)}")
    if queue.arrivals.arrival_rate == 0:
        raise BadInput("arrivals", "there is no traffic, so there are no arrival or departure epochs. Add some.")
    if queue.patience and "at_departure" in (source, target) and source != target:
        key = "source" if source == "at_departure" else "target"
        raise BadInput(key, "with patience, the other epochs do not tell the served from those who abandon.")
    given = _checked_law(queue, law)
    relations = _Relations(queue)
    rate = None if throughput is None else checked("throughput", positive, throughput)
    return given if source == target else relations.from_found(relations.found(given, source, rate), target)


def _checked_law(queue: Queue, law: Any) -> Array:
    try:
        given = np.array(law, dtype=float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    given = given[:, None] if given.ndim == 1 else given
    if given.ndim != 2 or not len(given) or given.shape[1] != queue.arrivals.phases or not (given >= 0).all():
        raise BadInput(
            "law",
            f"give probabilities with a row for each queue length and {queue.arrivals.phases} columns, one a phase, "
            "as in a result's `joint`.",
        )
    return given


class _Relations:
    def __init__(self, queue: Queue) -> None:
        self.queue, self.D = queue, queue.arrivals.matrices
        self.admission = Admission(queue, self.D)
        self.stay = queue.slotted * np.eye(self.D.shape[1])
        self.departures_first = queue.slotted and queue.slot_order == "departures_first"
        self.batches = self.D[1:].sum(axis=0) / queue.arrivals.batch_rate
        self.customers = tail_sums(self.D[1:]) / queue.arrivals.arrival_rate

    def from_found(self, found: Array, target: str) -> Array:
        if target == "before_arrivals":
            return found
        if target == "in_system":
            return self.admission.after_batch(found) if self.departures_first else found
        if target == "at_batch_arrival":  # Theorem 2
            return found @ self.batches
        if target == "at_customer_arrival":  # Theorem 3
            return product(found, self.customers)
        return np.maximum(self.departures(found), 0) / self.admission.flows(found)[0]

    def departures(self, found: Array) -> Array:
        """Theorem 1: what leaves the levels up to n comes back by a departure.

            flow[n] = sum over j <= n of (found[j] - (found after a batch)[j]),

        without the first term in continuous time, where D[0] has a negative diagonal.
        """
        crossing = np.cumsum(added(-self.admission.after_batch(found), found @ self.stay), axis=0)
        return crossing[: max(len(crossing) - 1, 1)]

    def found(self, law: Array, source: str, throughput: float | None) -> Array:
        top = self.admission.top
        if source == "before_arrivals" or (source == "in_system" and not self.departures_first):
            return law
        if source == "at_departure":
            found = self._from_departures(law, throughput or self._throughput(law))
        elif source == "in_system":
            found = _unrolled(law, self.admission.table_at, source)
        else:
            blocks = self.batches[None] if source == "at_batch_arrival" else self.customers
            found = _unrolled(law[: None if top is None else top + 1], lambda level: blocks, source)
        if not (found.min() > -1e-6 and found.sum() < 1 + 1e-6):
            raise BadInput(
                "law",
                f"no queue length fits these {source} probabilities, or their round-off grows too fast in the "
                "inversion. Check them, or start from other epochs.",
            )
        return np.maximum(found, 0)

    def _from_departures(self, law: Array, throughput: float) -> Array:
        """Equation (4), level by level. The full level follows from the law of the phase (Remark 3)."""
        capacity = self.queue.capacity
        if self.admission.top != capacity:
            raise BadInput("source", "under complete admission, departures do not fix the levels past the capacity.")
        law = law if capacity is None else added(law[:capacity], np.zeros((capacity, law.shape[1])))
        net = -throughput * np.diff(law, axis=0, prepend=0)
        found = _unrolled(net, lambda level: added(self.admission.table_at(level), -self.stay[None]), "at_departure")
        return found if capacity is None else np.vstack([found, self.queue.arrivals.stationary - found.sum(axis=0)])

    def _throughput(self, departures: Array) -> float:
        """One departure follows another after a service and a mean idle time of at_departure[0] (-D[0])^-1 1."""
        queue = self.queue
        if not queue.can_lose:
            return queue.arrivals.arrival_rate
        if queue.slotted or not queue.plain_single_server:
            raise BadInput("throughput", "is needed to start from at_departure in this queue. Give it.")
        idle = np.linalg.solve(-self.admission.table_at(0)[0].T, departures[0]).sum()
        return float(1 / (queue.service_law.moment(1) + idle))


def _unrolled(result: Array, blocks: Callable[[int], Array], source: str) -> Array:
    """The law whose level n, moved by blocks(n)[k] to level n + k, adds up to `result`."""
    rest, law = result.copy(), np.zeros_like(result)
    for level in range(len(result)):
        table = blocks(level)[: len(result) - level]
        if not np.linalg.cond(table[0]) < 1e10:
            raise BadInput("source", f"with these arrivals, {source} does not fix the others. Start from other epochs.")
        law[level] = np.linalg.solve(table[0].T, rest[level])
        if abs(law[level]).max() > 10:  # diverging, which the caller reports
            break
        rest[level : level + len(table)] -= law[level] @ table
    return law


def expected_events(queue: Queue, found: Array) -> dict[str, Array]:
    """How many events of each epoch to expect, by [n, phase], over the time `found[n, phase]` spent in each state."""
    relations = _Relations(queue)
    return {
        "at_departure": relations.departures(found),
        "at_batch_arrival": found @ relations.batches * queue.arrivals.batch_rate,
        "at_customer_arrival": product(found, relations.customers) * queue.arrivals.arrival_rate,
    }
