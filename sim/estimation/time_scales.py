"""How long a queue remembers: what the model suggests, and what a run shows."""

import math

import numpy as np

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from sim.draws.traffic import LARGEST_TABLE
from sim.estimation.tally import Tally


def model_memory(queue: Queue) -> float:
    """The longest of the time constants of the phases, of one service, and of the queue as a diffusion."""
    switching = queue.interruptions.relaxation_time if queue.interruptions and queue.arrivals.arrival_rate else 0.0
    return max(queue.arrivals.relaxation_time, switching, queue_memory(queue))


def queue_memory(queue: Queue) -> float:
    """The same, if the arrivals and the interruptions had no memory of their own.

    A reflected Brownian motion with the drift d and the variance v a unit of time relaxes in 2 v / d^2, and within K
    levels in 2 K^2 / (pi^2 v), about K^2 / (5 v) (Whitt, 1989).
    """
    arrivals, service = queue.arrivals, queue.service
    offered, served = arrivals.arrival_rate, queue.service_capacity
    if offered == 0:
        return service.moment(1)
    variation = min(service.variance / service.moment(1) ** 2, 100.0)
    spread = offered**2 / arrivals.batch_rate + min(offered, served) * queue.bulk.size.moment(1) * variation
    diffusion = 2 * spread / (served - offered) ** 2 if served != offered else math.inf
    if queue.capacity is not None:
        diffusion = min(diffusion, queue.capacity**2 / (5 * spread))
    gathering = queue.bulk.minimum / offered * (queue.bulk.minimum > 1)
    one_service = service.moment(1) * (1 + variation) / 2
    return max(one_service, gathering, diffusion if diffusion < math.inf else 0)


def drift_time(queue: Queue) -> float:
    """How long it takes to work off the initial backlog, or for an overloaded queue to fill."""
    drift = queue.arrivals.arrival_rate - queue.service_capacity
    backlogs = queue.initial.backlogs[0]
    distance = int(backlogs[-1] if drift < 0 else (queue.capacity or 0) - backlogs[0])
    if drift == 0 or distance <= 0:
        return 0.0
    return min(distance / abs(drift), distance**2 / (queue.arrivals.arrival_rate or 1e-300))


def start_up_time(queue: Queue) -> float:
    """How long the start shows, beyond the queue's memory.

    An overloaded buffer must fill, and those who came while it filled must leave, since they had shorter delays.
    """
    flushing = (queue.capacity or 0) / queue.service_capacity if 1 <= queue.load < math.inf else 0.0
    return drift_time(queue) + flushing + 10 * _time_in_transient_phases(queue)


def _time_in_transient_phases(queue: Queue) -> float:
    """The longest mean time from a phase in which the queue may start until a recurrent one."""
    if (
        queue.initial.phase_law is None
        or not (passing := queue.arrivals.stationary == 0)[queue.initial_phase > 0].any()
    ):
        return 0.0
    if queue.arrivals.matrix_entries > LARGEST_TABLE:
        return 0.0
    moves = queue.arrivals.matrices.sum(axis=0)
    np.fill_diagonal(moves, 0)
    leaving = np.diag(moves[passing].sum(axis=1)) - moves[np.ix_(passing, passing)]
    return float(np.linalg.solve(leaving, np.ones(passing.sum()))[queue.initial_phase[passing] > 0].max())


def longest_stay(queue: Queue) -> float:
    """About the longest that a customer waits: for a full buffer to empty, or as in the busiest phase for ever."""
    arrivals, served = queue.arrivals, queue.service_capacity
    if queue.interruptions or queue.bulk.minimum > 1:
        return math.inf
    emptying = (queue.capacity or math.inf) / served
    if queue.replays_trace or arrivals.matrix_entries > LARGEST_TABLE:
        return emptying
    by_size, sizes = arrivals.matrices[1:].sum(axis=2), np.arange(1, len(arrivals.matrices))
    peak, spread = float((sizes @ by_size).max()), float((sizes**2 @ by_size).max())
    variation = queue.service.variance / queue.service.moment(1) ** 2
    return min(emptying, 5 * (spread / peak + variation) / (served - peak) if peak < served else math.inf)


def length_moments(tally: Tally) -> tuple[float, float, float]:
    """The time, and the integrals of the number in the system and of its square."""
    time = tally.counts["in_system"].sum(axis=1)
    levels = np.arange(len(time), dtype=float)
    return float(time.sum()), float(levels @ time), float(levels**2 @ time)


def observed_memory(stretches: Array) -> float:
    """The integrated autocorrelation time of the queue length, from `length_moments` of equal stretches.

    The mean over a stretch of length T has the variance 2 Var(N) memory / T.
    """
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
