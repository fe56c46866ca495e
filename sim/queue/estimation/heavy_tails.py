"""Whether a run has seen enough of the service's tail to trust the interval of a measure."""

import math
import warnings

import numpy as np

from queuemodel.distributions import Distribution
from queuemodel.distributions.mixture import parts_of
from queuemodel.queue import Queue

INFINITE = "the service time has too few finite moments, so its true value is infinite"
HEAVY = "it depends on services too long for this run to have seen"
OF_ABSENCES = {
    INFINITE: "a vacation or the setup has too few finite moments, so its true value is infinite",
    HEAVY: "it depends on vacations or setups too long for this run to have seen",
}
SURE_COUNT = 12  # events expected this often all fail to come once in 160,000 runs


def service_power(queue: Queue, name: str) -> int:
    """A service of length S adds about S to this power to the sum behind the measure."""
    chain = queue.interruptions
    if name == "arrival_rate" or (chain and chain.policy == "restart" and chain.availability < 1):
        return 0  # a restart cuts a long service short
    variance = name.startswith("var_")
    if not (variance or name.startswith("mean_")):
        return 1
    if queue.patience:  # only those in service stay for long
        return 1 + (variance and name == "var_delay")
    if queue.room is None or name.endswith("_work"):
        # With a spare server, one long service holds up only its own customers.
        spare = queue.room is None and queue.load_after_drop < 1 - 1 / queue.servers
        if not spare:
            return 2 + variance
        return 1 if name.endswith(("in_system", "wait")) else 1 + variance
    return 1 + (variance and name != "var_in_system")


def absence_power(queue: Queue, name: str) -> int:
    """The same for a vacation or a setup, which holds up all servers and which no restart cuts short."""
    if name == "arrival_rate":
        return 0
    variance = name.startswith("var_")
    if not (variance or name.startswith("mean_")) or queue.patience:
        return 1
    return 2 + variance if queue.room is None else 1 + (variance and name != "var_in_system")


def growth_power(queue: Queue, name: str) -> int:
    """The same for an episode of a rare regime."""
    if not name.startswith(("mean_", "var_")):
        return 1
    variance = name.startswith("var_")
    if (queue.room is None and not queue.patience) or name.endswith("_work") or queue.admission == "complete_admission":
        return 2 + variance
    return 1 + (variance and name != "var_in_system")


def servers_to_overload(queue: Queue) -> int:
    """How many must be held up by long services before the rest are overloaded."""
    return min(math.floor(queue.servers * max(1 - queue.load, 0)) + 1, queue.servers)


def has_free_tail(law: Distribution) -> bool:
    """Whether it is known by a density. The rare values of other laws are tried as regimes."""
    return any(not each.is_whole and each.phase_type() is None and each.atoms() is None for _, each, _ in parts_of(law))


def tail_flaw(law: Distribution, power: int, services: float) -> str | None:
    """Compares the part of E[S ** power] beyond the run's longest service with the error of the rest.

    Both are integrals over y = -log P(S > s), which has the density exp(-y). Among n services, y reaches about log n.
    """
    if power == 0 or services < 2:
        return None
    if not math.isfinite(law.moment(power)):
        return INFINITE
    if not has_free_tail(law):
        return None
    reach = math.log(services)
    seen, beyond = np.linspace(1e-6, reach, 200), np.linspace(reach, reach + 20, 100)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inside, outside = (law.density_law().isf(np.exp(-y)) / law.moment(1) for y in (seen, beyond))
        error = math.sqrt(np.mean(inside ** (2 * power) * np.exp(-seen)) * reach / services)
        missed = 20 * np.mean(np.nan_to_num(outside**power, posinf=0.0) * np.exp(-beyond))
    return HEAVY if missed > error / 2 else None


def unseen_share(law: Distribution, power: int, services: float) -> float:
    """The share of E[S ** power] in services so long that a run may well have had none."""
    if services < 1000:
        return 1.0
    logs = np.linspace(1e-9, math.log(services / SURE_COUNT), 4001)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        terms = law.density_law().isf(np.exp(-logs)) ** power * np.exp(-logs)
    return float(np.clip(1 - np.mean(terms[1:] + terms[:-1]) / 2 * logs[-1] / law.moment(power), 1e-4, 1))


def hidden_part(queue: Queue, name: str, value: float, share: float) -> float:
    """At most how much that share of the moment can add to a measure, or take from it."""
    if share > 0.5 or queue.servers > 1:
        return math.inf
    odds = share / (1 - share)
    if name in ("throughput", "utilization"):
        return odds * value
    if queue.has_state_dependent_rules:
        return 10 * odds * max(value, name == "share") / max(1 - queue.load, 0.05)
    if queue.capacity is None:
        return odds * (1 / (1 - queue.load) if name == "share" else 2 * value)
    most = queue.capacity + queue.arrivals.max_batch
    if name.endswith("in_system"):
        return odds * most ** (1 + name.startswith("var_"))
    power = service_power(queue, name)
    if not name.startswith(("mean_", "var_")):
        return odds
    availability = queue.interruptions.availability if queue.interruptions else 1
    return odds * (value + most * queue.service_law.moment(power) / availability**power)
