"""A queue in Kendall's notation, A/S/c/K, and in a line of words."""

import math
from contextlib import suppress
from typing import NamedTuple

from queuemodel.arrivals import IPP, MMPP, ArrivalProcess, Renewal, Trace
from queuemodel.distributions import (
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    Hyperexponential,
    TwoMoments,
    Weibull,
)
from queuemodel.distributions.discrete import Deterministic, Empirical, Pmf
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.queue.properties import QueueProperties
from queuemodel.queue.rules import Bulk
from queuemodel.queue.service_sequences import MarkovianService, SemiMarkov


class Notation(NamedTuple):
    """What a queue lacks is empty."""

    arrivals: str
    service: str
    bulk: str
    servers: str
    capacity: str
    patience: str

    def __str__(self) -> str:
        places = self.arrivals, self.service + self.bulk, self.servers, self.capacity
        return "/".join(filter(None, places)) + (self.patience and f"+{self.patience}")

    def common(self, other: "Notation") -> "Notation":
        """With a letter in each place in which they differ."""
        return Notation(*(own if own == its else letter for own, its, letter in zip(self, other, ANY, strict=True)))


ANY = Notation("G", "G", "^[a,b]", "c", "K", "G")


def notation_of(queue: QueueProperties) -> Notation:
    patience = _of_distribution(queue.patience) if queue.patience else ""
    capacity = str(queue.capacity or "")
    return Notation(
        _of_arrivals(queue.arrivals), _of_service(queue), _of_bulk(queue.bulk), str(queue.servers), capacity, patience
    )


def description_of(queue: QueueProperties) -> str:
    """Such as "M/D/1/10 in continuous time, with multiple vacations, at load 0.8"."""
    text = f"{notation_of(queue)} {setting_of(queue)}"
    with suppress(BadInput, NoExactSolution):  # the load can be too costly to work out
        if math.isfinite(queue.load):
            text += f", at load {queue.load:.6g}" if abs(queue.load - 1) < 0.001 else f", at load {queue.load:.3g}"
    return text


def setting_of(queue: QueueProperties) -> str:
    """What the notation leaves out."""
    order = "LAS-DA" if queue.slot_order == "arrivals_first" else "EAS"
    time = f"in slotted time ({order})" if queue.slotted else "in continuous time"
    *others, last = _rules(queue) or [""]
    return time + (last and f", with {', '.join(others)}{' and ' * bool(others)}{last}")


def _rules(queue: QueueProperties) -> list[str]:
    vacations = queue.vacations
    present: dict[str, object] = {
        "recorded arrivals": queue.replays_trace,
        queue.admission.replace("_", " "): queue.capacity and queue.admission != "partial",
        "balking": queue.drops,
        "a linger": queue.bulk.lingers,
        "interruptions": not queue.always_available,
    }
    if vacations:
        present |= {
            "a close-down": vacations.close_down,
            "multiple vacations" if vacations.repeats else "single vacations": vacations.time,
            f"the N-policy (N = {vacations.threshold})": (vacations.threshold or 1) > 1,
            "a setup": vacations.setup,
        }
    return [words for words, is_present in present.items() if is_present]


def _of_arrivals(arrivals: ArrivalProcess) -> str:
    if isinstance(arrivals, Trace):
        return "G"
    batches = arrivals.max_batch > 1
    if isinstance(arrivals, Renewal) and not (arrivals.slotted and arrivals.scale != 1):
        symbol = _of_distribution(arrivals.interarrival, general="GI")
    elif arrivals.phases == 1:
        symbol = "Geo" if arrivals.slotted else "M"
    elif isinstance(arrivals, MMPP | IPP) and not arrivals.slotted:
        symbol = type(arrivals).__name__
    else:
        return "D-" * arrivals.slotted + "B" * batches + "MAP"
    return symbol + "^X" * batches


def _of_service(queue: QueueProperties) -> str:
    if isinstance(queue.service, MarkovianService):
        return "D-MSP" if queue.slotted else "MSP"
    if isinstance(queue.service, SemiMarkov):
        return "SM"
    return "G" if queue.service_times.vary else _of_distribution(queue.service_law)


def _of_bulk(bulk: Bulk) -> str:
    if bulk.one_by_one:
        return ""
    if bulk.fixed_size:
        return f"^[{bulk.minimum},{bulk.largest}]"
    return "^Y" if bulk.minimum == 1 else f"^[{bulk.minimum},Y]"


def _of_distribution(law: Distribution, general: str = "G") -> str:
    law = law.law if isinstance(law, TwoMoments) else law
    if isinstance(law, Deterministic | Pmf | Empirical):
        return "D" if len(law.atoms()[0]) == 1 else general
    if isinstance(law, Exponential) or (isinstance(law, Weibull) and law.shape == 1):
        return "M"
    if isinstance(law, Erlang) or (isinstance(law, Gamma) and law.shape.is_integer()):
        stages = law.stages if isinstance(law, Erlang) else int(law.shape)
        return "M" if stages == 1 else f"E{stages}"
    if isinstance(law, Hyperexponential):
        return "M" if len(law.means) == 1 else f"H{len(law.means)}"
    if isinstance(law, Geometric):
        return "Geo"
    return general if law.phase_type() is None else "PH"
