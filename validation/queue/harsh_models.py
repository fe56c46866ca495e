"""Random models at the extremes: of load, size, rarity and unit of time."""

import math

import numpy as np

from queuemodel.arrays import Array
from queuemodel.errors import BadInput
from queuemodel.files.model_file import queue_from
from queuemodel.queue import Queue
from validation.queue.random_models import Drawer
from validation.queue.random_rules import SHARE, RandomRules, Table

LOADS, UNITS, RARITIES = (0.01, 10), (1e-9, 1e6), (1e-9, 1e-2)
MOST_SERVERS, LARGEST_CAPACITY, LARGEST_BACKLOG = 200, 2000, 2000
LARGE_BULKS, LARGE_BULK_SHARE = (8, 256), 0.25  # of the models with one server
MOST_GATHERED = 60  # for a threshold, or before the first drop
RARE_SHARE = 0.4  # of the models, which have one of these
RARE_THINGS = ("phase", "batch", "service", "outage")
KINDS = ("nothing rare", *(f"rare {thing}" for thing in RARE_THINGS))


def harsh_queue(rng: np.random.Generator, all_rules: bool = True) -> Queue:
    """Valid and stable. It has an exact solution if it is not too large, but for a few with state-dependent rules."""
    return harsh_model(rng, all_rules)[1]


def harsh_model(rng: np.random.Generator, all_rules: bool = True) -> tuple[str, Queue]:
    """The same, with the one of KINDS that it belongs to."""
    state_dependent = all_rules and rng.random() < SHARE
    while True:
        drawer = _HarshDrawer(rng, state_dependent)
        try:
            queue = queue_from(drawer.model())
        except BadInput:
            continue
        if queue.capacity or queue.patience or queue.load_after_drop < 0.99:
            return f"rare {drawer.rare}" if drawer.rare else KINDS[0], queue


def _decimal(value: float) -> float:
    return float(f"{value:.3g}")


def _scaled(law: Table, factor: float) -> Table:
    law = dict(law)
    for key in law.keys() & {"mean", "means", "value", "values", "low", "high", "T"}:
        law[key] = np.vectorize(_decimal)(np.array(law[key]) * (1 / factor if key == "T" else factor)).tolist()
    return law | ({"mu": _decimal(law["mu"] + math.log(factor))} if "mu" in law else {})


class _HarshDrawer(Drawer):
    """Sizes and rates are log-uniform, and written with three digits. `unit` is about one service time."""

    def __init__(self, rng: np.random.Generator, state_dependent: bool) -> None:
        super().__init__(rng)
        self.state_dependent = state_dependent
        self.rare = self.pick(*RARE_THINGS) if self.chance(RARE_SHARE) else None
        self.unit = 1.0 if self.slotted else self.spread(*UNITS)

    def spread(self, low: float, high: float) -> float:
        return _decimal(math.exp(self.rng.uniform(math.log(low), math.log(high))))

    def model(self) -> Table:
        servers = self.pick(1, 1, 1, round(self.spread(2, 6)), round(self.spread(6, MOST_SERVERS)))
        servers = min(servers, 3) if self.rare == "service" else servers
        model: Table = {"time": "slotted" if self.slotted else "continuous", "servers": servers}
        smallest_room = servers
        if servers == 1 and self.chance(LARGE_BULK_SHARE):
            smallest_room = round(self.spread(*LARGE_BULKS))
            model["bulk"] = self.large_bulk(smallest_room)
        elif servers <= 3 and self.chance(0.2):
            model["bulk"] = {"size": self.pmf(not self.slotted, 5 - servers), "minimum": self.pick(1, 1, 2, 3)}
        if self.rare == "outage" or self.chance(0.15):
            model["interruptions"] = self.outages()
        model["service"] = self.service_for(servers, general=servers == 1 and "interruptions" not in model)
        if self.chance(0.7):
            model["capacity"] = round(self.spread(smallest_room, LARGEST_CAPACITY))
            model["admission"] = self.pick("partial", "partial", "complete_rejection", "complete_admission")
        if self.slotted:
            model["slot_order"] = self.pick("arrivals_first", "departures_first")
        if self.chance(0.3):
            most = model.get("capacity", LARGEST_BACKLOG)
            model["initial"] = {"in_system": self.pick(most, round(self.spread(1, most)))}
        if self.state_dependent:
            model = self.with_state_dependent_rules(model)
        load = self.spread(LOADS[0], LOADS[1] if model.keys() & {"capacity", "patience"} else 1)
        served = queue_from(model | {"arrivals": self.arrivals_at(0.1 / self.unit)}).service_capacity
        if served == 0:
            raise BadInput("service", "restarts never let it end")
        return model | {"arrivals": self.arrivals_at(load * served)}

    def large_bulk(self, largest: int) -> Table:
        """Most often of one size, as a batching server has it."""
        varying = {"kind": "uniform", "low": round(self.spread(1, largest - 1)), "high": largest}
        minimum = self.pick(1, 1, round(self.spread(1, largest)), largest)
        return {"size": self.pick(largest, largest, largest, varying), "minimum": minimum}

    def with_state_dependent_rules(self, model: Table) -> Table:
        servers = model["servers"]

        def law(general: bool) -> Table:
            return self.service_for(servers, general and servers == 1, rare=self.chance(0.5))

        rules = RandomRules(self, law, self.much_longer, self.unit, most=round(self.spread(1, MOST_GATHERED)))
        model = rules.added_to(model)
        service = model.get("service", {})
        if service.get("kind") == "semi_markov" and self.chance(0.5):  # its states then last for long
            moves, switching = np.array(service["transitions"]), self.spread(*RARITIES)
            moves[0] = switching * moves[0] + (1 - switching) * np.eye(len(moves))[0]
            service["transitions"] = moves.tolist()
        return model

    def much_longer(self, law: Table) -> Table:
        """From a tenth of a service to some hundreds."""
        factor = self.spread(1 if self.slotted else 0.1, 300)
        if not self.slotted:
            return _scaled(law, factor)
        if law["kind"] == "geometric":
            return law | {"mean": _decimal(law["mean"] * factor)}
        return self.pick(law, {"kind": "deterministic", "value": round(min(factor, 60))})

    def service_for(self, servers: int, general: bool, rare: bool = True) -> Table:
        if self.rare == "service" and rare:
            return self.rarely_long_service(general)
        if self.slotted:
            memoryless = {"kind": "geometric", "mean": self.spread(1, 30)}
            if servers > 6:
                return self.pick(memoryless, {"kind": "deterministic", "value": 1})
            return self.pick(memoryless, self.whole_service(), self.whole_service())
        law: Table = self.service(general) if servers <= 6 else {"kind": "exponential", "mean": 1}
        return _scaled(law, self.unit)

    def rarely_long_service(self, general: bool) -> Table:
        chance, factor = self.spread(*RARITIES), self.spread(3, 1000)
        chances = [1 - chance, chance]
        if self.slotted:
            return {"kind": "phase_type", "alpha": chances, "T": [[self.pick(0, 0.5), 0], [0, 1 - 1 / factor]]}
        times = [self.unit, _decimal(factor * self.unit)]
        mixed = {"kind": "hyperexponential", "probabilities": chances, "means": times}
        return self.pick(mixed, {"kind": "pmf", "values": times, "probabilities": chances}) if general else mixed

    def outages(self) -> Table:
        if self.rare == "outage":
            down, up = self.spread(*RARITIES), self.spread(1e-3, 1)
        else:
            down, up = self.spread(1e-3, 0.3), self.spread(1e-2, 1)
        moves = np.array([[0, _decimal(down / self.unit)], [_decimal(up / self.unit), 0]])
        transitions = moves + np.diag(self.slotted - moves.sum(axis=1))
        policy = self.pick("resume", "restart")
        return {"transitions": transitions.tolist(), "available": [True, False], "policy": policy}

    def arrivals_at(self, rate: float) -> Table:
        """About this many customers a slot or time unit."""
        switches, weights = self.phases()
        batch = self.batch_law()
        mean = float(np.dot(batch["values"], batch["probabilities"]))
        if self.slotted and rate * weights.max() / mean > 0.95:  # more than a batch a slot
            mean = _decimal(rate * weights.max() / self.between(0.5, 0.95))
            if self.rare != "batch":
                batch = {"kind": "poisson", "mean": mean}
            else:
                batch["values"] = [math.ceil(mean), math.ceil(mean) + batch["values"][1]]
        batches = np.diag([_decimal(rate * weight / mean) for weight in weights])
        if self.slotted:
            moves = switches + np.diag(1 - switches.sum(axis=1))
            silent, batches = moves - batches @ moves, batches @ moves
        else:
            silent = switches - np.diag(switches.sum(axis=1)) - batches
        return {"kind": "map", "D0": silent.tolist(), "D1": batches.tolist(), "batch": batch}

    def phases(self) -> tuple[Array, Array]:
        """The chances or rates of switching, and each phase's traffic as a multiple of the usual."""
        if self.rare == "phase":
            rates = [self.spread(*RARITIES), self.spread(1e-3, 0.5)]
            weights = np.array([1, self.pick(0, self.spread(1.5, 30), self.spread(1.5, 30))])
        elif self.chance(0.5):
            rates = [self.spread(1e-3, 0.5), self.spread(1e-3, 0.5)]
            weights = np.array([1, self.pick(0, self.spread(0.03, 1))])
            weights = weights / (np.array(rates[::-1]) @ weights / sum(rates))
        else:
            return np.zeros((1, 1)), np.ones(1)
        there, back = (_decimal(rate / self.unit) for rate in rates)
        return np.array([[0, there], [back, 0]]), weights

    def batch_law(self) -> Table:
        if self.rare == "batch":
            chance = self.spread(*RARITIES)
            return {"kind": "pmf", "values": [1, round(self.spread(3, 300))], "probabilities": [1 - chance, chance]}
        return self.pmf(1, 6) if self.chance(0.35) else {"kind": "pmf", "values": [1], "probabilities": [1]}
