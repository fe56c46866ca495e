"""A copy of the queue that keeps counts only, moved from one event of its environment to the next.

A particle is a row: the columns below, then three for each service. It rests just before an event, after the
departures that come first at that instant.
"""

import math

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import at, step
from sim.draws.alias import draw_column
from sim.engines.compiled_kernel import Rules, admitted_of
from sim.rare.environment import Chain
from sim.rare.services import PLAIN, Services

IN_SYSTEM, WAITING, BUSY, STATE, WEIGHT, WORTH, MODE, TEMPER, JOBS = range(9)
REMAINING, BULK, BULK_CREDIT, PER_JOB = range(4)
PLAIN_BULKS = 0.002


@step
def jobs_end(particle: Array) -> int:
    return JOBS + PER_JOB * int(particle[BUSY])


@step
def copy_particle(source: Array, target: Array) -> None:
    for column in range(jobs_end(source)):
        target[at(column)] = source[at(column)]


@step
def staying(particle: Array) -> int:
    """Those in the system but for any whose service has ended, and who leave right after the batch."""
    count = particle[IN_SYSTEM]
    for job in range(JOBS, jobs_end(particle), PER_JOB):
        count -= particle[at(job + BULK)] * (particle[at(job + REMAINING)] <= 0)
    return int(count)


@step
def meet_event(rules: Rules, chain: Chain, particle: Array, size: int, state: int) -> bool:
    """Admits the batch and moves the environment on. Returns whether the services must start again."""
    admitted = admitted_of(size, rules.capacity - int(particle[IN_SYSTEM]), rules.admission)
    interrupted = chain.available[at(particle[STATE])] and not chain.available[at(state)]
    particle[IN_SYSTEM] += admitted
    particle[WAITING] += admitted
    particle[STATE] = state
    _depart(particle)
    return interrupted and rules.restart


@step
def run_gap(
    rules: Rules,
    services: Services,
    particle: Array,
    gap: float,
    available: bool,
    afresh: bool,
    row: int,
    rate: float,
    rng: np.random.Generator,
) -> int:
    """Serves for the time `gap`, and returns how many turns that took.

    Services are drawn by that row of their table or, if memoryless, at this rate. The weight makes up for either.
    """
    if afresh or (available and services.rate > 0 and row != PLAIN):
        for job in range(JOBS, jobs_end(particle), PER_JOB):
            particle[at(job + REMAINING)] = _service_time(rules, services, particle, row, rate, rng)
    busy_time, ended, turns = 0.0, 0, 0
    while available and gap > 0:
        elapsed = min(gap, _start(rules, services, particle, row, rate, rng))
        for job in range(JOBS, jobs_end(particle), PER_JOB):
            elapsed = min(elapsed, particle[at(job + REMAINING)])
        for job in range(JOBS, jobs_end(particle), PER_JOB):
            particle[at(job + REMAINING)] -= elapsed
            ended += particle[at(job + REMAINING)] <= 0
        gap, busy_time, turns = gap - elapsed, busy_time + particle[BUSY] * elapsed, turns + 1
        if gap > 0 or rules.departures_first:
            _depart(particle)
    if rate != services.rate and services.rate > 0:
        particle[WEIGHT] *= exponential_ratio(services.rate, rate, ended, busy_time, rules.slotted)
    return turns


@step
def exponential_time(rate: float, slotted: bool, rng: np.random.Generator) -> float:
    time = rng.standard_exponential() / rate
    return np.floor(time) + 1 if slotted else time


@step
def exponential_ratio(rate: float, other: float, ended: int, time: float, slotted: bool) -> float:
    """The likelihood of `rate` over that of `other`, when so many exponential times ended in this much time."""
    if not slotted:
        return math.exp(ended * math.log(rate / other) - (rate - other) * time)
    survived = (rate - other) * (time - ended) if time > ended else 0.0
    return math.exp(ended * math.log(math.expm1(-rate) / math.expm1(-other)) - survived)


@step
def _depart(particle: Array) -> None:
    for job in range(jobs_end(particle) - PER_JOB, JOBS - 1, -PER_JOB):
        if particle[at(job + REMAINING)] <= 0:
            particle[IN_SYSTEM] -= particle[at(job + BULK)]
            particle[BUSY] -= 1
            for column in range(PER_JOB):
                particle[at(job + column)] = particle[at(jobs_end(particle) + column)]


@step
def _start(rules: Rules, services: Services, particle: Array, row: int, rate: float, rng: np.random.Generator) -> float:
    """Each free server takes its turn. Returns the time until one that drew a bulk of size 0 tries again."""
    retry = math.inf
    for _ in range(rules.servers - int(particle[BUSY])):
        waiting = int(particle[WAITING])
        if waiting < rules.minimum:
            break
        if _wastes_the_slot(services, particle, row, rng):
            retry = 1.0
            continue
        time = _service_time(rules, services, particle, row, rate, rng)
        size, credit = min(rules.largest_bulk, waiting), 0.0
        if rules.draws_bulks:
            # A large bulk does no harm if the buffer fills before it leaves.
            near = rules.capacity - particle[IN_SYSTEM] < 2 * services.climbing_rate * time + services.last_levels
            plain_share = 1.0 if row != PLAIN - 1 else 0.5 if near else PLAIN_BULKS
            size, credit = _bulk(services, waiting, plain_share, rng)
            particle[WEIGHT] *= math.exp(-credit)
        job = jobs_end(particle)
        particle[at(job + REMAINING)] = time
        particle[at(job + BULK)], particle[at(job + BULK_CREDIT)] = size, credit
        particle[WAITING] -= size
        particle[BUSY] += 1
    return retry


@step
def _service_time(
    rules: Rules, services: Services, particle: Array, row: int, rate: float, rng: np.random.Generator
) -> float:
    if services.rate > 0:
        return exponential_time(rate, rules.slotted, rng)
    if len(services.low) == 1:
        return services.low[0]
    cell = at(draw_column(services.table, row, rng.random()))
    particle[WEIGHT] *= services.ratios[row, cell]
    offset = (services.width[cell] + services.whole) * rng.random()
    return services.low[cell] + (np.floor(offset) if services.whole else offset)


@step
def _wastes_the_slot(services: Services, particle: Array, row: int, rng: np.random.Generator) -> bool:
    """Whether the server draws a bulk of size 0, which the tilt favours for the time that it costs."""
    plain = services.bulk_masses[0]
    if plain == 0:
        return False
    chance = min(plain * services.slot_worth, (1 + plain) / 2) if row == PLAIN - 1 else plain
    wasted = rng.random() < chance
    particle[WEIGHT] *= plain / chance if wasted else (1 - plain) / (1 - chance)
    return wasted


@step
def _bulk(services: Services, waiting: int, plain_share: float, rng: np.random.Generator) -> tuple[int, float]:
    """How many are taken, if any are, and the log of how much likelier than by the law itself that was made.

    But for the plain share, a size is favoured by exp(-theta * taken).
    """
    masses, lighter = services.bulk_masses, math.exp(-services.theta)
    total, factor = 0.0, 1.0
    for size in range(1, len(masses)):
        factor *= lighter if size <= waiting else 1.0
        total += masses[size] * factor
    left, factor = rng.random() * (1 - masses[0]), (1 - masses[0]) / max(total, 1e-300)
    size, favour = 0, 1.0
    while left >= 0 and size < len(masses) - 1:
        size += 1
        factor *= lighter if size <= waiting else 1.0
        favour = plain_share + (1 - plain_share) * factor
        left -= masses[size] * favour
    return min(size, waiting), math.log(favour)
