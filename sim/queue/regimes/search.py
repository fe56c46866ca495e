"""Finds what the model does too rarely for a run of a given size."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from queuemodel.arrays import Array, Integers
from queuemodel.distributions import Distribution
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceSequence
from sim.draws.cells import cells_of, outliers
from sim.draws.traffic import ManyOnOff, Markov, Merged, Traffic, traffic_of
from sim.queue.draws.streams import Key, Purpose, Samplers, rule_laws
from sim.queue.estimation.heavy_tails import has_free_tail, servers_to_overload
from sim.queue.estimation.time_scales import absence_laws
from sim.queue.regimes.diversions import Visit

COMMON = 2000  # a run that expects so many of a thing shows by itself what that does
NEGLIGIBLE = 1e-3  # of the error of a sum of cubes, which is the most that a variance can depend on
MOST_OVERLAPPING = 30
SIZE_STEP, RARITY_STEP = 1.6, 30.0  # the factors between one stratum and the next
DURATIONS = np.array([0, 1, 2.5, 4.5, 7, 10, 14, math.inf])  # the edges of the strata of a visit, in mean durations

Source = Literal["arrivals", "interruptions", "service", "bulk", "rule", "absence"]


@dataclass(frozen=True)
class Place:
    """One of `copies` chains within the traffic. `rebuilt` gives the traffic with another in its place."""

    chain: Markov
    copies: int
    rebuilt: Callable[[Traffic], Traffic]


@dataclass(frozen=True)
class Regime:
    """Episodes that begin at this `rate`: a visit of the chain at `place`, or else `count` draws of `value`.

    `cause` names what they share with the other strata of the same thing. The draw of a rule has its `key`, and values
    that come `in_a_row` hold one server after another.
    """

    cause: str
    source: Source
    rate: float
    place: Place | None = None
    visit: Visit | None = None
    value: float = 0.0
    count: int = 1
    key: Key | None = None
    in_a_row: bool = False

    @property
    def duration(self) -> float:
        return (
            self.visit.duration
            if self.visit
            else self.value * (self.source != "bulk") * (self.count if self.in_a_row else 1)
        )

    @property
    def batch(self) -> int:
        return self.visit.size if self.visit else 0

    @property
    def arrival_rate(self) -> float:
        """What the chain brings in the busiest of the phases that a visit is likely to reach."""
        if self.place is None or self.visit is None:
            return 0.0
        chain, within = self.place.chain, self.visit.within
        likely = within[chain.stationary[within] >= chain.stationary[self.visit.first] / 10]
        return float((np.arange(len(chain.moves)) @ chain.moves[:, likely].sum(axis=2)).max())


def rare_regimes(
    samplers: Samplers, time: float, rng: np.random.Generator, absences: float | None = None
) -> list[Regime]:
    """For a run that lasts this long in all, in which the servers are expected to leave so many times."""
    queue = samplers.queue
    starts = min(queue.arrivals.arrival_rate, queue.service_capacity) / queue.bulk.size.moment(1)
    found: list[Regime] = []
    for place in _places(samplers.traffic):
        found += [*_rare_batches(place, time), *_rare_visits(queue, "arrivals", place, time, rng)]
    if samplers.switches:
        found += _rare_visits(queue, "interruptions", Place(samplers.switches, 1, lambda chain: chain), time, rng)
    laws = queue.service_times.by_size
    if len(laws) == 1 and not has_free_tail(laws[0]) and queue.times_by_row is None:
        found += _rare_values(laws[0], "service", "rare service times", starts, time)
        found += _overlapping_services(queue, starts, time)
    if queue.has_state_dependent_rules:
        found += _of_the_state_dependent_rules(queue, starts, time, absences)
    return [*found, *_rare_values(queue.bulk.size, "bulk", "rare bulk sizes", starts, time)]


def _of_the_state_dependent_rules(queue: Queue, starts: float, time: float, absences: float | None) -> Iterator[Regime]:
    leaving = queue.arrivals.batch_rate if absences is None else absences / time
    if queue.vacations and leaving * time < COMMON and absences is not None:
        yield Regime("the rare times when the servers leave", "absence", leaving)
    drawn = [(key, law, rate, "rare vacations or setups") for key, law, rate in absence_laws(queue, leaving)]
    by_size = [(key, law) for key, law in rule_laws(queue).items() if key[0] == Purpose.SERVICE_BY_SIZE]
    drawn += [(key, law, starts, "rare service times") for key, law in by_size]
    for key, law, rate, cause in drawn:
        if not has_free_tail(law):
            yield from (replace(regime, key=key) for regime in _rare_values(law, "rule", cause, rate, time))
    if sequence := queue.service_times.sequence:
        yield from _rare_service_states(sequence, starts, time)


def _rare_service_states(sequence: ServiceSequence, starts: float, time: float) -> Iterator[Regime]:
    """Visits to each state that is seldom entered, as so many services of its mean time."""
    leaving = (sequence.state_moves * (1 - np.eye(len(sequence.state_moves)))).sum(axis=1)
    for share, chance, law in zip(sequence.stationary, leaving, sequence.state_laws, strict=True):
        rate, mean = starts * share * chance, law.moment(1)
        if 0 < rate * time < COMMON and share < sequence.stationary.max():
            for shorter, longer in pairwise(DURATIONS):
                count = math.ceil((shorter + min((longer - shorter) / 2, 1.2)) / chance)
                yield Regime(
                    "rare states of the service",
                    "service",
                    rate * (math.exp(-shorter) - math.exp(-longer)),
                    value=round(mean) if law.is_whole else mean,
                    count=count,
                    in_a_row=True,
                )


def _places(traffic: Traffic) -> Iterator[Place]:
    if isinstance(traffic, Markov):
        yield Place(traffic, 1, lambda chain: chain)
    elif isinstance(traffic, ManyOnOff) and traffic.arrivals.sources > 1:
        model = traffic.arrivals
        single, others = traffic_of(model.replace(sources=1)), traffic_of(model.replace(sources=model.sources - 1))
        if isinstance(single, Markov):
            yield Place(single, model.sources, lambda chain: Merged([chain, others], slotted=True))
    elif isinstance(traffic, Merged):
        for part in dict.fromkeys(traffic.parts):
            yield from (_within(traffic, part, place) for place in _places(part))


def _within(traffic: Merged, part: Traffic, place: Place) -> Place:
    others = list(traffic.parts)
    others.remove(part)
    copies = place.copies * traffic.parts.count(part)
    return Place(place.chain, copies, lambda chain: Merged([place.rebuilt(chain), *others], traffic.slotted))


def _rare_values(law: Distribution, source: Source, cause: str, rate: float, time: float) -> Iterator[Regime]:
    cells = cells_of(law)
    values = np.rint(cells.middle) if law.is_whole else cells.middle
    for index, chance in _outlying_strata(values, cells.mass, rate * time):
        yield Regime(cause, source, rate * chance, value=float(values[index]))


def _rare_batches(place: Place, time: float) -> Iterator[Regime]:
    chain = place.chain
    flows = place.copies * np.tensordot(chain.moves[1:], chain.stationary, (1, 0))  # [size - 1, next phase]
    if rate := float(flows.sum()):
        for index, chance in _outlying_strata(np.arange(1.0, len(flows) + 1), flows.sum(axis=1) / rate, rate * time):
            phase = int(flows[index].argmax())
            visit = Visit(index + 1, phase, np.array([phase]), 0.0, phase)
            yield Regime("rare batch sizes", "arrivals", rate * chance, place, visit)


def _outlying_strata(values: Array, chances: Array, draws: float) -> Iterator[tuple[int, float]]:
    """A typical index and the chance of each stratum of the outlying values that are rare in so many draws."""
    median, as_far, outlying = outliers(values, chances)
    indices, distances = np.flatnonzero(outlying & (as_far * draws < COMMON)), abs(values - median) / median
    strata = np.floor(np.log(distances[indices]) / math.log(SIZE_STEP)) * 2 + (values[indices] > median)
    for stratum in np.unique(strata):
        members = indices[strata == stratum]
        cubes = chances[members] * (1 + distances[members]) ** 3
        if _may_matter(draws * chances[members].sum(), draws * cubes.sum(), draws):
            yield int(members[np.searchsorted(np.cumsum(cubes), cubes.sum() / 2)]), float(chances[members].sum())


def _may_matter(episodes: float, cubes: float, draws: float) -> bool:
    return episodes > NEGLIGIBLE or cubes > NEGLIGIBLE * math.sqrt(draws)


def _overlapping_services(queue: Queue, starts: float, time: float) -> Iterator[Regime]:
    """Long services that each do no harm, but hold up the queue when enough of them run at once.

    As in M/G/infinity, j of them overlap for longer than t at the rate r P(S > t) (r E[(S - t)+])^(j-1) / (j-1)!,
    with r the rate of starts, and S counted only where it is long.
    """
    cells = cells_of(queue.service_times.by_size[0])
    values, rates, median = cells.middle[cells.long], starts * cells.mass[cells.long], cells.median
    if not 0 < rates @ values < 0.5:
        return
    edges = median * SIZE_STEP ** np.arange(math.log(values[-1] / median) / math.log(SIZE_STEP) + 2)
    beginning, running = (values > edges[:, None]) @ rates, np.maximum(values - edges[:, None], 0) @ rates
    enough = servers_to_overload(queue)
    for count in range(max(enough - 1, 2), min(enough + 1, queue.servers, MOST_OVERLAPPING) + 1):
        longer = beginning * running ** (count - 1) / math.factorial(count - 1)
        for edge, above, rate in zip(edges, longer, -np.diff(longer), strict=False):
            value = min(edge * math.sqrt(SIZE_STEP), values[-1])
            if above * time < COMMON and _may_matter(rate * time, rate * time * (value / median) ** 3, starts * time):
                yield Regime("long services that overlap", "service", rate, value=value, count=count)


def _rare_visits(queue: Queue, source: Source, place: Place, time: float, rng: np.random.Generator) -> Iterator[Regime]:
    """Rare moves to a rarer phase, in strata by how rare they are and by how long the visit lasts."""
    chain, switches = place.chain, place.chain.moves.sum(axis=0)
    flows = place.copies * chain.stationary[:, None] * switches
    rarer = chain.stationary[None, :] < chain.stationary[:, None]
    origins, targets = np.nonzero(rarer & (flows > 0) & (flows * time < COMMON))
    strata = np.floor(np.log(flows[origins, targets] * time / COMMON) / math.log(RARITY_STEP))
    pace = max(float((np.arange(len(chain.moves)) @ chain.moves.sum(axis=2)).max()), queue.arrivals.arrival_rate)
    slowest = queue.interruptions if source == "interruptions" and queue.interruptions else queue.arrivals
    customers = 1 + pace * DURATIONS[-2] * max(slowest.relaxation_time, queue.slotted)
    for stratum in np.unique(strata)[::-1]:
        moves = np.flatnonzero(strata == stratum)
        rates = flows[origins[moves], targets[moves]]
        if math.log(rates.sum() * time) + 3 * math.log(customers) < math.log(NEGLIGIBLE):
            return
        for shorter, longer in pairwise(DURATIONS):
            move = rng.choice(moves, p=rates / rates.sum())
            visit = _mean_visit(chain, int(origins[move]), int(targets[move]), rng)
            duration = visit.duration * (shorter + min((longer - shorter) / 2, 1.2))
            rate = float(rates.sum()) * (math.exp(-shorter) - math.exp(-longer))
            visit = replace(visit, duration=math.ceil(duration) if chain.slotted else duration)
            yield Regime(_visit_cause(queue, source, visit), source, rate, place, visit)


def _mean_visit(chain: Markov, origin: int, target: int, rng: np.random.Generator) -> Visit:
    """A visit lasts while the phase stays about as rare as the target."""
    switches = chain.moves.sum(axis=0)
    np.fill_diagonal(switches, 0)
    rare = chain.stationary < math.sqrt(chain.stationary[origin]) * math.sqrt(chain.stationary[target])
    rare[target] = True
    within = breadth_first_order(sparse.csr_array(switches * rare > 0), target, return_predecessors=False)
    leaving = np.diag(switches[within].sum(axis=1)) - switches[np.ix_(within, within)]
    times = abs(np.linalg.solve(leaving.T, np.eye(len(within))[0]))
    exits = times @ switches[within] * ~rare
    sizes = chain.moves[:, origin, target]
    size, then = (int(rng.choice(len(row), p=row / row.sum())) for row in (sizes, exits))
    return Visit(size, target, within, float(times.sum()), then)


def _visit_cause(queue: Queue, source: Source, visit: Visit) -> str:
    if source == "arrivals":
        return "rare phases of the arrivals"
    assert queue.interruptions is not None
    available: Integers = np.array(queue.interruptions.available)[visit.within]
    return "rare states of the interruptions" if available.all() else "rare outages"
