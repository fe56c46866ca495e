"""Small random models over all the rules, as model-file tables."""

from typing import Any

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.files.model_file import queue_from
from queuemodel.queue import Queue
from validation.queue.random_rules import SHARE, RandomRules, Table


def random_queue(rng: np.random.Generator, all_rules: bool = True) -> Queue:
    """Valid and stable. It has an exact solution if it is not too large, but for a few with state-dependent rules."""
    state_dependent = all_rules and rng.random() < SHARE
    while True:
        try:
            model = (drawer := Drawer(rng)).model()
            queue = queue_from(drawer.with_state_dependent_rules(model) if state_dependent else model)
        except BadInput:
            continue
        if state_dependent and not queue.has_state_dependent_rules:
            continue
        bounded = queue.capacity or queue.patience
        if (queue.load < 3 and (bounded or queue.load_after_drop < 0.9)) or (queue.capacity and rng.random() < 0.1):
            return queue


class Drawer:
    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self.slotted = rng, bool(rng.random() < 0.5)

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def between(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 2)

    def shares(self, count: int, sparse: float = 0.0) -> list[float]:
        """Twentieths that sum to 1."""
        weights = self.rng.random(count) * (self.rng.random(count) >= sparse) + 1e-9
        return [float(share) / 20 for share in self.rng.multinomial(20, weights / weights.sum())]

    def pmf(self, low: int, high: int) -> Table:
        values = sorted({int(value) for value in self.rng.integers(low, high + 1, 3)})
        return {"kind": "pmf", "values": values, "probabilities": self.shares(len(values))}

    def model(self) -> Table:
        plain = self.chance(0.35)
        model: Table = {"time": "slotted" if self.slotted else "continuous", "arrivals": self.arrivals()}
        model["service"] = self.whole_service() if self.slotted else self.service(general=plain)
        if self.chance(0.7):
            model["capacity"] = int(self.rng.integers(1, 13))
            model["admission"] = self.pick("partial", "complete_rejection", "complete_admission")
        if self.slotted:
            model["slot_order"] = self.pick("arrivals_first", "departures_first")
        if not plain:
            model["servers"] = self.pick(1, 2, 2, 3)
            if self.chance(0.5):
                model["bulk"] = {
                    "size": self.pmf(not self.slotted, 5 - model["servers"]),
                    "minimum": self.pick(1, 1, 2, 3),
                }
            if self.chance(0.5):
                model["interruptions"] = self.interruptions()
        if self.chance(0.25):
            model["initial"] = {"in_system": int(self.rng.integers(0, 8))}
        if not (self.slotted or plain or "interruptions" in model) and self.chance(0.5):
            model |= self.beyond_stages(model)
        return model

    def with_state_dependent_rules(self, model: Table) -> Table:
        def law(general: bool) -> Table:
            return self.whole_service() if self.slotted else self.service(general)

        return RandomRules(self, law, longer=lambda law: law, unit=1.0, most=4).added_to(model)

    def beyond_stages(self, model: Table) -> Table:
        """The other continuous models that are exact with service that is not phase-type."""
        mean = self.between(0.1, 1.2)
        if "bulk" not in model:
            return {"service": mean, "capacity": "unlimited"}
        sometimes_zero = {"kind": "empirical", "values": [0, mean, 2 * mean]}
        return {"servers": 1, "service": self.pick(mean, sometimes_zero, self.service(general=True))}

    def matrices(self, order: int, count: int) -> list[Any]:
        """D0 to D(count - 1), sometimes sparse enough to be periodic or to have transient phases."""
        rows = np.array([self.shares(order * count, self.pick(0, 0.3, 0.6)) for _ in range(order)])
        D = rows.reshape(order, count, order).transpose(1, 0, 2).copy()
        if self.slotted:
            D *= (activity := self.pick(1, 0.5, 0.25))
            D[0] += (1 - activity) * np.eye(order)
        else:
            D *= np.array([self.pick(0.5, 1, 2) for _ in range(order)])[:, None]
            D[0] -= np.diag(D.sum(axis=(0, 2)))
        return list(D.round(10).tolist())

    def arrivals(self, nested: bool = False) -> Table:
        kinds = ["matrices", "matrices", "map", "independent" if self.slotted else "poisson"]
        kinds += [] if nested else ["sources", "superposition", "on_off" if self.slotted else "matrices"]
        batch = self.pick(self.pmf(1, 4), self.pmf(0, 3), {"kind": "deterministic", "value": 1})
        match kind := self.pick(*kinds):
            case "matrices":
                return {"kind": kind, "D": self.matrices(2 if nested else self.pick(1, 2, 3), self.pick(2, 3, 4))}
            case "map":
                return dict(zip(("kind", "D0", "D1", "batch"), (kind, *self.matrices(2, 2), batch), strict=True))
            case "independent":
                return {
                    "kind": kind,
                    "count": self.pick(self.pmf(0, 3), {"kind": "poisson", "mean": self.between(0.1, 1)}),
                }
            case "poisson":
                endless = {"kind": "geometric", "mean": 1.2}
                return {"kind": kind, "rate": self.between(0.1, 1.5), "batch": endless if self.chance(0.1) else batch}
            case "on_off":
                means = {"mean_on": self.between(1, 12), "mean_off": self.between(1, 20), "emit": self.between(0.05, 1)}
                switching = self.pick("independent", "one_at_a_time")
                return {"kind": kind, "sources": self.pick(1, 2, 4), **means, "switching": switching}
            case "sources":
                return {"kind": kind, "count": self.pick(2, 3), "source": self.arrivals(nested=True)}
        return {"kind": kind, "of": [self.arrivals(nested=True), self.arrivals(nested=True)]}

    def whole_service(self) -> Table:
        moves = [self.shares(3)[:2] for _ in range(2)]
        return self.pick(
            {"kind": "deterministic", "value": 1},
            {"kind": "deterministic", "value": self.pick(2, 3)},
            self.pmf(1, 3),
            {"kind": "uniform", "low": 1, "high": 3},
            {"kind": "geometric", "mean": self.between(1, 3)},
            {"kind": "phase_type", "alpha": self.shares(2), "T": moves},
        )

    def service(self, general: bool) -> Table:
        mean, (back, onward) = self.between(0.1, 1.2), (self.between(0, 1), self.between(0, 2))
        in_stages = [
            {"kind": "exponential", "mean": mean},
            {"kind": "erlang", "stages": 2, "mean": mean},
            {"kind": "hyperexponential", "probabilities": self.shares(2), "means": [mean / 2, 2 * mean]},
            {"kind": "phase_type", "alpha": self.shares(2), "T": [[-3, onward], [back, -2]]},
        ]
        others = [
            {"kind": "deterministic", "value": mean},
            {"kind": "empirical", "values": [mean / 2, mean, 2 * mean]},
            {"kind": "uniform", "low": self.pick(0, mean / 2), "high": 2 * mean},
            {"kind": "gamma", "shape": self.between(0.4, 3), "mean": mean},
            {"kind": "weibull", "shape": self.between(0.7, 3), "mean": mean},
            {"kind": "lognormal", "mu": self.between(-2, 0), "sigma": self.between(0.2, 0.9)},
            {"kind": "pareto", "shape": self.between(2.5, 12), "mean": mean},
        ]
        return self.pick(*in_stages, *(others if general else []))

    def interruptions(self) -> Table:
        states = self.pick(2, 2, 3)
        available = [True, False, self.chance(0.5)][:states]
        return {
            "transitions": self.matrices(states, 1)[0],
            "available": available,
            "policy": self.pick("resume", "restart"),
        }
