"""A time as a small Markov chain of stages, and the queues whose times all are."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.markov.absorption_time import AbsorptionTime, Stepping, Steps
from analytic.markov.classes import reachable
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import UNDERFLOW, added, product, tail_sums, trimmed_levels
from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace


@dataclass(frozen=True)
class Stages:
    """A service begins in a stage drawn from `first`, changes stage by `moves` and ends by `exits`.

    Both hold chances per slot, or rates. In continuous time `moves` has no diagonal.
    """

    first: Array
    moves: sparse.csr_array
    exits: Array
    masses: Array | None = None  # of 1, 2, ... slots, where the stage is the age

    def __len__(self) -> int:
        return len(self.first)

    @property
    def ageing(self) -> Array:
        """Which stages are an age above 0."""
        return (np.arange(len(self)) > 0) & (self.masses is not None)

    def countdown(self) -> AbsorptionTime:
        """Slotted: the chain of (services still to follow, stage), until the last has ended."""
        following = sparse.csr_array(self.exits[:, None]) @ sparse.csr_array(self.first[None, :])
        rows = sparse.block_array([[self.moves, None], [following, self.moves]], format="csr")
        if self.masses is None:
            return AbsorptionTime(LevelMatrix(rows, len(self)), self.exits)
        return _CountdownByAge(LevelMatrix(rows, len(self)), self.exits, self.masses)


@dataclass(frozen=True)
class _CountdownByAge(AbsorptionTime):
    """Adds up whole services where that is cheaper than following them slot by slot.

    With r[k] the law of what remains of the service that k more follow, and s that of a service, the law is r[0] + s *
    (r[1] + s * (r[2] + ...)), where * is convolution.
    """

    masses: Array

    def factorial_moments(self, start: Array) -> tuple[Array, Array]:
        """With R the remainder, and k more services of mean m, E[N] = E[R] + k m, and

        E[N (N + 1)] = E[R (R + 1)] + 2 k m E[R] + k E[S (S + 1)] + k (k - 1) m^2.
        """
        lasting = tail_sums(self.masses)
        remaining, rising = tail_sums(lasting) / lasting, 2 * tail_sums(tail_sums(lasting)) / lasting

        def moments(law: Array) -> Array:
            k, mass, mean, rest = np.arange(len(law), dtype=float), law.sum(axis=1), remaining[0], law @ remaining
            whole = (k * rising[0] + k * (k - 1) * mean**2) @ mass
            return np.array([rest.sum() + mean * k @ mass, (law @ rising).sum() + 2 * mean * k @ rest + whole])

        return moments(start[1:]), moments(start)

    def stepping(self, start: Array, floor: float) -> Stepping:
        lengths, longest = np.flatnonzero(self.masses) + 1, len(self.masses)
        few = len(lengths) < longest / 30
        work = len(start) ** 2 * longest * (len(lengths) if few else longest / 30)
        if len(start) > 2000 or work > 1e10 or longest < 8:
            return super().stepping(start, floor)

        def convolved(law: Array, masses: Array, used: Integers) -> Array:
            """Along the first axis. `used` lists the masses that are not 0."""
            if not few:
                return product(law[:, :, None], masses[:, None, None])[:, :, 0]
            result = np.zeros((len(law) + len(masses) - 1, law.shape[1]))
            for index in used:
                result[index : index + len(law)] += masses[index] * law
            return result

        # What remains of a service of age a is r with the chance P(S = a + r) / P(S > a).
        begun, service = (start / tail_sums(self.masses)).T, np.append(0, self.masses)
        remaining = convolved(begun, service[::-1], longest - lengths)[longest::-1].copy()
        remaining[0] = 0
        total, before = remaining[:, -1], np.zeros(1)
        for level in range(len(start) - 2, -1, -1):
            before, longer = total, added(remaining[:, level], convolved(total[:, None], service, lengths)[:, 0])
            total = longer if level % 32 else trimmed_levels(longer, UNDERFLOW)
        laws = added(before, start[:1].sum(axis=1)), total
        whole = [Steps(law, np.append(tail_sums(law)[1:], 0.0), complete=True) for law in laws]
        return lambda negligible, at_least, at_most: whole


def why_no_stages(queue: Queue) -> str | None:
    """What keeps the queue from being a Markov chain of levels and stages, if anything."""
    times = queue.service_times
    if isinstance(queue.service, ServiceTrace):
        return "the service times are a trace"
    if queue.bulk.lingers:
        return "a linger depends on how long the oldest customer has waited"
    if queue.patience and not _is_memoryless(queue.patience, queue.slotted):
        return f"it needs {'geometric' if queue.slotted else 'exponential'} patience, and this is {queue.patience.kind}"
    if times.sequence and (queue.servers > 1 or (queue.restarts and not queue.always_available)):
        return "correlated service needs one server, and no restarts"
    if queue.slotted:
        return None
    if queue.bulk.per_customer:
        return "in continuous time per_customer needs one server, with no interruptions and no patience"
    absences = [law for law in queue.vacations.laws if law.chance_of_zero < 1] if queue.vacations else []
    for what, laws in (("service", times.laws), ("times under [vacations]", absences)):
        if law := next((law for law in laws if law.is_whole or law.phase_type() is None), None):
            rules = (
                "these rules needs"
                if queue.has_state_dependent_rules
                else "servers, capacity, bulks and interruptions needs"
            )
            return (
                f"in continuous time this mix of {rules} phase-type {what} (exponential, erlang, hyperexponential or "
                f"phase_type), and {'this service' if len(laws) == 1 and what == 'service' else 'one'} is {law.kind}"
            )
    return None


def _is_memoryless(law: Distribution, slotted: bool) -> bool:
    form = law.phase_type() if law.is_whole == slotted else None
    return (slotted and law.moment(1) == 1) or (form is not None and len(stages_of(law, slotted)) == 1)


def has_stages(queue: Queue) -> bool:
    return why_no_stages(queue) is None


def require_stages(queue: Queue) -> None:
    if reason := why_no_stages(queue):
        raise NoExactSolution(reason)


def service_stages(queue: Queue) -> Stages:
    """Of a queue with one law of service."""
    require_stages(queue)
    return stages_of(queue.service_law, queue.slotted)


def stages_of(law: Distribution, slotted: bool) -> Stages:
    if (form := law.phase_type()) is None:
        return stages_by_age(law.masses())
    first, given = form
    moves = sparse.csr_array(given if slotted else given - np.diag(np.diag(given)))
    used = reachable(moves, np.flatnonzero(first))
    return Stages(first[used], moves[used][:, used], exit_chances(given, slotted)[used])


def stages_by_age(masses: Array) -> Stages:
    """The stage is the number of slots already served, a. It ends with the chance P(S = a + 1) / P(S > a)."""
    masses = np.trim_zeros(masses, "b")[1:]
    lasting = tail_sums(masses)
    ages = np.arange(len(masses) - 1)
    moves = sparse.csr_array((lasting[1:] / lasting[:-1], (ages, ages + 1)), shape=(len(masses),) * 2)
    return Stages(np.eye(1, len(masses))[0], moves, masses / lasting, masses)
