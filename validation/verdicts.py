"""The results of a validation."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from queuemodel.results import Simulation, Solution, document, plain

Verdict = Literal["agree", "disagree", "inconclusive", "unconfirmed"]  # the last is for a single check only
Basis = Literal["exact", "claims", "consistency"]


@dataclass(frozen=True)
class Check:
    """One measure. `detectable` is the smallest error that this run would have caught 99 times in 100.

    A check of a whole distribution, or of every slot, shows its worst part, which `at` names.
    """

    name: str
    exact: float | None
    estimate: float | None
    low: float | None
    high: float | None
    verdict: Verdict
    detectable: float | None = None
    claimed: float | None = None
    at: str | None = None
    warning: str | None = None

    def to_dict(self) -> dict[str, Any]:
        optional = ("claimed", "at", "warning")
        return plain({key: value for key, value in vars(self).items() if value is not None or key not in optional})


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation:
    """`basis` says what the simulation was compared with. `error_rate` bounds the chance of a false "disagree"."""

    verdict: Verdict
    checks: list[Check]
    basis: Basis
    error_rate: float
    simulation: Simulation
    solution: Solution | None = None
    engines_coincide: bool | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def exit_status(self) -> int:
        if self.basis == "consistency" and self.verdict != "disagree":
            return 4
        return {"agree": 0, "disagree": 1, "inconclusive": 3}[self.verdict]

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab validate --json` prints."""
        run = {
            key: getattr(self.simulation, key)
            for key in ("seed", "customers", "engine", "replications", "length", "warm_up")
        }
        method = {"method": self.solution.method} if self.solution else {}
        return document(self, ("verdict", "checks", "notes", "basis", "error_rate", "engines_coincide")) | method | run


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """What is unconfirmed does not hold up the verdict, but cannot make one by itself."""
    found = set(verdicts) - {"unconfirmed"}
    if "disagree" in found:
        return "disagree"
    return "agree" if found == {"agree"} else "inconclusive"
