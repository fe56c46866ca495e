"""How long a queue remembers: what the model suggests, and what a run shows."""

import math

import numpy as np

from queuemodel.fields import Array
from queuemodel.queue import Queue
from sim.tally import Tally


def model_memory(queue: Queue) -> float:
    """The longest of the time constants of the phases, of one service, and of the queue as a diffusion."""
    arrivals, service, chain = queue.arrivals, queue.service, queue.interruptions
    offered, served = arrivals.arrival_rate, queue.service_capacity
    if offered == 0:
        return max(service.moment(1), arrivals.relaxation_time)
    variation = min(service.variance / service.moment(1) ** 2, 100.0)
    spread = offered**2 / arrivals.batch_rate + min(offered, served) * queue.bulk.size.moment(1) * variation
    diffusion = 2 * spread / (served - offered) ** 2 if served != offered else math.inf
    if queue.capacity is not None:
        diffusion = min(diffusion, queue.capacity**2 / (5 * spread))
    gathering = queue.bulk.minimum / offered * (queue.bulk.minimum > 1)
    one_service = service.moment(1) * (1 + variation) / 2
    switching = chain.relaxation_time if chain else 0.0
    return max(arrivals.relaxation_time, switching, one_service, gathering, diffusion if diffusion < math.inf else 0)


def drift_time(queue: Queue) -> float:
    """How long it takes to work off the initial backlog, or for an overloaded queue to fill."""
    drift = queue.arrivals.arrival_rate - queue.service_capacity
    distance = queue.initial.in_system if drift < 0 else (queue.capacity or 0) - queue.initial.in_system
    if drift == 0 or distance <= 0:
        return 0.0
    return min(distance / abs(drift), distance**2 / (queue.arrivals.arrival_rate or 1e-300))


def length_moments(tally: Tally) -> tuple[float, float, float]:
    """The time, and the integrals of the number in the system and of its square."""
    time = tally.counts["in_system"].sum(axis=1)
    levels = np.arange(len(time), dtype=float)
    return float(time.sum()), float(levels @ time), float(levels**2 @ time)


def observed_memory(stretches: Array) -> float:
    """The integrated autocorrelation time of the queue length, from `length_moments` of equal stretches."""
    time, first, second = stretches.sum(axis=0)
    variance = second / time - (first / time) ** 2
    if len(stretches) < 2 or variance <= 1e-12 * second / time:
        return 0.0
    return float(np.var(stretches[:, 1] / stretches[:, 0], ddof=1) / variance * time / len(stretches) / 2)


def level_memory(times: Array) -> float:
    """The same for being at each common level, from `times[stretch, level]`.

    It shows slow modes that hardly move the mean, such as servers that stay in step for long.
    """
    shares = times.sum(axis=0) / times.sum()
    common = times[:, (shares > 0.05) & (shares < 0.95)].T
    return max((observed_memory(np.column_stack([times.sum(axis=1), at, at])) for at in common), default=0.0)
