"""How far rare regimes may move the estimates of one slot or time.

Paths this short allow a bound from the flows alone.
"""

from queuemodel.queue import Queue
from sim.estimation.regime_effects import CAUTION, HARMFUL, LARGE, regime_warning
from sim.queue.regimes.search import Regime

FEW_EPISODES = 200


def slot_flaw(
    queue: Queue, regimes: list[Regime], name: str, slot: float, level: float, replications: int, error: float
) -> tuple[str, float] | None:
    """The warning, and how far the value may be off. `level` is the mean number in the system in that slot."""
    shifts = dict[str, float]()
    for regime in regimes:
        chance, effect = _chance_and_effect(queue, regime, name, slot, level)
        if chance * replications < FEW_EPISODES and effect / replications > LARGE * error:
            shifts[regime.cause] = shifts.get(regime.cause, 0.0) + chance * effect
    if sum(shifts.values()) <= HARMFUL * error:
        return None
    return regime_warning(max(shifts, key=lambda cause: shifts[cause])), CAUTION * sum(shifts.values())


def _chance_and_effect(queue: Queue, regime: Regime, name: str, slot: float, level: float) -> tuple[float, float]:
    """The chance that an episode touches this slot of a path, and about what it then adds to that path's measure."""
    usual, served, lasted = queue.arrivals.arrival_rate, queue.service_capacity, min(regime.duration, slot)
    if regime.source == "arrivals":
        arriving = regime.arrival_rate + usual * (regime.place is not None and regime.place.copies > 1)
        surplus = regime.batch + lasted * max(arriving - served, 0)
        shortage = min(level, lasted * max(usual - arriving, 0))
    else:
        arriving, surplus, shortage = usual, lasted * min(usual, served), min(level, regime.value)
    under_way = regime.rate * (regime.duration if regime.visit else lasted)
    if name in ("offered", "accepted", "lost"):
        at_once = regime.batch + abs(arriving - usual) + usual * queue.can_lose
        if not queue.slotted:  # these count from time 0
            return regime.rate * slot + under_way, regime.batch + lasted * (at_once - regime.batch)
        return regime.rate + under_way, at_once
    room = queue.capacity if queue.capacity and queue.admission != "complete_admission" else surplus
    moved, chance = max(min(surplus, room), shortage), regime.rate * slot + under_way
    if name == "mean_delay":
        delay = moved / served + regime.duration * (regime.source != "arrivals")
        return chance, delay * max(arriving + regime.batch / slot, usual) / usual
    return chance, moved ** (1 + name.startswith("var_"))
