"""How long a queue remembers, as its model suggests."""

import math

import numpy as np

from queuemodel.distributions import Distribution
from queuemodel.phases import relaxation_time
from queuemodel.queue import Queue
from sim.draws.traffic import LARGEST_TABLE
from sim.queue.draws.streams import Key, Purpose, rule_laws
from sim.tally import Tally


def model_relaxation(queue: Queue) -> float:
    """The longest of the time constants of the phases, of one service, and of the queue as a diffusion."""
    switching = queue.interruptions.relaxation_time if queue.interruptions and queue.arrivals.arrival_rate else 0.0
    return max(queue.arrivals.relaxation_time, switching, queue_relaxation(queue))


def queue_relaxation(queue: Queue) -> float:
    """The same, if the arrivals and the interruptions had no memory of their own.

    A reflected Brownian motion with the drift d and the variance v a unit of time relaxes in 2 v / d^2, and within K
    levels in 2 K^2 / (pi^2 v), about K^2 / (5 v) (Whitt, 1989).
    """
    arrivals, service = queue.arrivals, queue.service_law
    offered, served = arrivals.arrival_rate, queue.service_capacity
    if offered == 0:
        return service.moment(1)
    variation = _variation(service)
    spread = offered**2 / arrivals.batch_rate + min(offered, served) * queue.bulk.size.moment(1) * variation
    diffusion = _diffusion_time(spread, served - offered, queue.capacity)
    if queue.drops and queue.load >= 1:  # it then rests where the drop holds it back, or further up
        kept, levels = queue.kept_when_long, len(queue.drop_chances)
        beyond = _diffusion_time(kept * spread, served - kept * offered, queue.capacity) if kept else 0.0
        diffusion = max(levels**2 / (5 * spread), beyond)
    if queue.patience:
        diffusion = min(diffusion, _lasting(queue.patience))
    gathering = queue.threshold / offered * (queue.threshold > 1)
    if queue.bulk.lingers:
        gathering = max(gathering, min(queue.bulk.minimum / offered, queue.bulk.linger or 0))
    return max(
        _lasting(service), gathering, diffusion if diffusion < math.inf else 0, _of_absences_and_sequences(queue)
    )


def _diffusion_time(spread: float, drift: float, capacity: int | None) -> float:
    return min(2 * spread / drift**2 if drift else math.inf, (capacity or math.inf) ** 2 / (5 * spread))


def _variation(law: Distribution) -> float:
    return min(law.variance / law.moment(1) ** 2, 100.0) if law.moment(1) else 0.0


def _lasting(law: Distribution) -> float:
    """The mean of what is left of such a time."""
    return law.moment(1) * (1 + _variation(law)) / 2


def _of_absences_and_sequences(queue: Queue) -> float:
    """An absence with the backlog that it leaves, and the memory of correlated service."""
    away = [_lasting(law) for _, law, _ in absence_laws(queue, 1.0)]
    absence = max(away, default=0.0) / max(1 - queue.load, 0.1)
    if (sequence := queue.service_times.sequence) is None:
        return absence
    services = relaxation_time(sequence.state_moves, slotted=True)
    starts = min(queue.arrivals.arrival_rate, queue.service_capacity) / queue.bulk.size.moment(1)
    return max(absence, services / starts if starts else 0.0)


def absence_laws(queue: Queue, absences: float) -> list[tuple[Key, Distribution, float]]:
    """The vacations and the setup, each with about the most that are drawn in a unit of time.

    `absences` is the rate at which the servers leave. A vacation can repeat until the threshold has gathered.
    """
    found = []
    for key, law in rule_laws(queue).items():
        if key[0] in (Purpose.VACATION, Purpose.SETUP) and (mean := law.moment(1)):
            assert queue.vacations is not None
            repeats = queue.vacations.repeats and key == (Purpose.VACATION, len(queue.vacations.in_a_row) - 1)
            gathering = queue.threshold / (queue.arrivals.batch_rate or 1e-300) if repeats else 0.0
            found.append((key, law, min(absences * (1 + gathering / mean), 1 / mean)))
    return found


def drift_time(queue: Queue) -> float:
    """How long it takes to work off the initial backlog, or for an overloaded queue to fill."""
    drift = queue.arrivals.arrival_rate - queue.service_capacity
    backlogs = queue.initial.backlogs[0]
    distance = int(backlogs[-1] if drift < 0 else _full(queue) - backlogs[0])
    if queue.patience:  # the line shrinks or grows as a power of e with each patience
        settling = 3 * _lasting(queue.patience) * (drift >= 0) + _lasting(queue.patience) * math.log1p(backlogs[-1])
        return min(settling, distance / abs(drift)) if drift and distance > 0 else settling * (queue.capacity is None)
    if drift > 0 and queue.drops and backlogs[-1] > len(queue.drop_chances) and queue.load_after_drop < 1:
        return float(backlogs[-1] / queue.service_capacity / (1 - queue.load_after_drop))
    if drift == 0 or distance <= 0:
        return 0.0
    return min(distance / abs(drift), distance**2 / (queue.arrivals.arrival_rate or 1e-300))


def _full(queue: Queue) -> int:
    """The level that an overload drives the queue to, if there is one."""
    held_back = queue.drops and queue.load_after_drop < 1
    return min(len(queue.drop_chances), queue.capacity or 2**62) if held_back else queue.capacity or 0


def start_up_time(queue: Queue) -> float:
    """How long the start shows, beyond the queue's relaxation time.

    An overloaded buffer must fill, and those who came while it filled must leave, since they had shorter delays.
    """
    flushing = _full(queue) / queue.service_capacity if 1 <= queue.load < math.inf else 0.0
    if queue.patience:
        flushing = min(flushing, 3 * _lasting(queue.patience))
    return drift_time(queue) + flushing + 10 * _time_in_transient_phases(queue) + _last_absence(queue)


def _last_absence(queue: Queue) -> float:
    """With no traffic the servers go through their modes once, and then stay in the last."""
    laws = queue.vacations.laws if queue.vacations and queue.arrivals.arrival_rate == 0 else ()
    return 30 * sum(map(_lasting, laws))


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
    if queue.interruptions or queue.bulk.minimum > 1 or queue.has_state_dependent_rules:
        return math.inf
    emptying = (queue.capacity or math.inf) / served
    if queue.replays_trace or arrivals.matrix_entries > LARGEST_TABLE:
        return emptying
    by_size, sizes = arrivals.matrices[1:].sum(axis=2), np.arange(1, len(arrivals.matrices))
    peak, spread = float((sizes @ by_size).max()), float((sizes**2 @ by_size).max())
    variation = queue.service_law.variance / queue.service_law.moment(1) ** 2
    return min(emptying, 5 * (spread / peak + variation) / (served - peak) if peak < served else math.inf)


def length_moments(tally: Tally) -> tuple[float, float, float]:
    """The time, and the integrals of the number in the system and of its square."""
    time = tally.counts["in_system"].sum(axis=1)
    levels = np.arange(len(time), dtype=float)
    return float(time.sum()), float(levels @ time), float(levels**2 @ time)
