"""What the caller wants from a solver."""

from collections.abc import Callable
from dataclasses import dataclass

from analytic.markov.level_growth import Listing
from analytic.markov.series import UNDERFLOW
from queuemodel.measures import DISTRIBUTIONS, PAIRS
from queuemodel.queue import Queue
from queuemodel.results import Solution

DEFAULT_CUTOFF, DEEPEST_CUTOFF = 1e-16, 1e-290
GUARD_DIGITS = 1e-10
USUAL_STATES, USUAL_OPERATIONS = 2e6, 3e10  # for a list that was not asked for by name
# What takes more than the queue's own law and Little's.
OF_ONE_CUSTOMER = frozenset({"var_delay", "var_wait", "wait_probability", "delay", "wait", *PAIRS})
OF_THE_WORK = frozenset({"mean_work", "var_work", "work"})


@dataclass(frozen=True)
class Request:
    """A solver may skip what is not `wanted`. Endless lists are cut where `cutoff` is left."""

    wanted: frozenset[str]
    cutoff: float = DEFAULT_CUTOFF
    tail: tuple[float, ...] = ()
    quantiles: tuple[float, ...] = ()
    named: tuple[str, ...] = ()  # the measures that the caller named
    largest_batch: int | None = None  # with a capacity, larger ones may count as this size
    head: int = Listing.head

    def wants(self, *names: str) -> bool:
        return not self.wanted.isdisjoint(names)

    def follows_a_customer(self, queue: Queue) -> bool:
        """With patience even the means do, since Little's law would mix in those who abandon."""
        return self.wants(*OF_ONE_CUSTOMER) or (queue.patience is not None and self.wants("mean_delay", "mean_wait"))

    def tail_of(self, name: str) -> tuple[float, ...]:
        return self.tail if self.wants(f"{name}_tail") else ()

    def quantiles_of(self, name: str) -> tuple[float, ...]:
        return self.quantiles if self.wants(f"{name}_quantiles") else ()

    @property
    def negligible(self) -> float:
        """Inner series are cut this much deeper, so that the last entries of a list keep their digits."""
        return max(self.cutoff * GUARD_DIGITS, UNDERFLOW)

    def negligible_in_a_transient(self, queue: Queue) -> float:
        """The same beside the arrivals. With a drop, the few who are lost early on may all come from the far end."""
        if queue.capacity is None and queue.drops:
            return UNDERFLOW
        return max(self.negligible * min(queue.load, 1), UNDERFLOW)

    @property
    def listing(self) -> Listing:
        """Means need no list, so none is made longer than its use calls for."""
        if self.cutoff != DEFAULT_CUTOFF or not set(self.named).isdisjoint(DISTRIBUTIONS):
            return Listing(self.negligible, head=self.head)
        if self.wants(*DISTRIBUTIONS, *PAIRS):
            return Listing(self.negligible, USUAL_STATES, USUAL_OPERATIONS, self.head)
        return Listing(self.negligible, USUAL_STATES / 10, USUAL_OPERATIONS / 10, self.head)


Solver = Callable[[Queue, Request], Solution]
