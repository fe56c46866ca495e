"""Adds vacations, impatience, a drop, and service times that vary to a random model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

Table = dict[str, Any]
SHARE = 0.5  # of the models, which get some
BEYOND_EXACT = 0.2  # of those, which may get rules that only the simulator has


class Chances(Protocol):
    """The random choices of a `Drawer`."""

    rng: np.random.Generator
    slotted: bool

    def pick(self, *choices: Any) -> Any: ...

    def chance(self, probability: float) -> bool: ...

    def between(self, low: float, high: float) -> float: ...

    def shares(self, count: int, sparse: float = 0.0) -> list[float]: ...

    def matrices(self, order: int, count: int) -> list[Any]: ...


class RandomRules:
    """`law(general)` draws the law of a service, and `longer(law)` makes such a law that of another time.

    A `general` one need not be phase-type. `unit` is about one service time, and `most` bounds thresholds and lists.
    """

    def __init__(
        self, draw: Chances, law: Callable[[bool], Table], longer: Callable[[Table], Table], unit: float, most: int
    ) -> None:
        self.draw, self.law, self.longer, self.unit, self.most = draw, law, longer, unit, most

    def added_to(self, model: Table) -> Table:
        draw, model = self.draw, dict(model)
        beyond, patience = draw.chance(BEYOND_EXACT), draw.chance(0.35)
        one_server = model.get("servers", 1) == 1
        general = beyond or draw.slotted or (one_server and not patience and "interruptions" not in model)
        if not general:
            model["service"] = self.law(False)
        if draw.chance(0.35):
            model["bulk"] = model.get("bulk", {"size": draw.pick(1, 2, 3)}) | self.times_by_size(general)
            if "service" in model["bulk"]:
                del model["service"]
        restarts = model.get("interruptions", {}).get("policy") == "restart"
        if "service" in model and (beyond or (one_server and not restarts)) and draw.chance(0.35):
            model["service"] = self.sequence(general, beyond)
        if beyond and draw.chance(0.6):
            model["bulk"] = model.get("bulk", {"size": 3}) | {"minimum": draw.pick(2, 3, 5), "linger": self.constant()}
        if draw.chance(0.55):
            model["vacations"] = self.vacations(general, model.get("bulk", {}).get("minimum", 1))
        if draw.chance(0.3):
            model["drop"] = self.drop()
        if patience:
            model["patience"] = self.longer(self.law(True) if beyond else self.memoryless())
        return model

    def constant(self) -> float:
        return self.draw.pick(1, 1, 2, 3) if self.draw.slotted else self.unit * self.draw.pick(0.1, 0.25, 0.5, 1)

    def memoryless(self) -> Table:
        if self.draw.slotted:
            return {"kind": "geometric", "mean": self.draw.pick(1, self.draw.between(1, 3), self.draw.between(2, 9))}
        return {"kind": "exponential", "mean": self.unit * self.draw.between(0.2, 5)}

    def times_by_size(self, general: bool) -> Table:
        listed = {"service": [self.law(general) for _ in range(self.draw.pick(2, 2, 3))]}
        added = {"per_customer": 1 if self.draw.slotted else self.constant()}
        return self.draw.pick(listed, added, listed | added) if general else listed

    def sequence(self, general: bool, beyond: bool) -> Table:
        draw, states = self.draw, self.draw.pick(2, 2, 3)
        if beyond and draw.chance(0.3):
            return {"kind": "trace", "data": [self.constant() for _ in range(7)]}
        if draw.chance(0.4):
            silent, ending = np.array(draw.matrices(states, 2)) * (1 if draw.slotted else 4 / self.unit)
            return {"kind": "map", "D0": silent.tolist(), "D1": ending.tolist()}
        moves = [draw.shares(states, draw.pick(0, 0.4)) for _ in range(states)]
        return {"kind": "semi_markov", "transitions": moves, "laws": [self.law(general) for _ in range(states)]}

    def vacations(self, general: bool, minimum: int) -> Table:
        draw = self.draw

        def time() -> Table:
            return self.longer(self.law(general))

        table: Table = {key: time() for key in ("close_down", "setup") if draw.chance(0.4)}
        if draw.chance(0.7):
            table["time"] = [time(), time()] if draw.chance(0.3) else time()
            table["policy"] = draw.pick("multiple", "single")
        if draw.chance(0.4):
            table["threshold"] = minimum + int(draw.rng.integers(0, self.most))
        return table

    def drop(self) -> list[float]:
        draw = self.draw
        spared = [0.0] * int(draw.rng.integers(0, self.most + 1))
        return [*spared, *(draw.pick(0, 0.5, draw.between(0, 1)) for _ in range(2)), draw.pick(0, 0.3, 0.8, 1)]
