"""What `selfcheck` returns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bmaplab.presentation.result import Result, Tables
from bmaplab.presentation.tables import Page, Table, counted
from validation.queue import selfcheck

if TYPE_CHECKING:
    from bmaplab.presentation.plots.figures import Panels


class SelfCheck(Result, selfcheck.SelfCheck):
    """What `selfcheck` found. Its tables are "outcomes" and "failures", and its one panel is "outcomes".

    Attributes
    ----------
    seed
        The one that draws these models again.
    models
        How many were tried. The hunt stops after a few failures.
    outcomes
        How many ended in each way.
    failures
        Each has the `number` of the model, the `queue` that is left of it after shrinking, and the `problem` with that.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.selfcheck(5, solver=lambda queue: None, seed=1).outcomes
    {'skipped': 5}
    """

    def _tables(self) -> Tables:
        outcomes = dict(sorted(self.outcomes.items()))
        failures: dict[str, Sequence[Any]] = {
            "number": [failure.number for failure in self.failures],
            "model": [failure.queue.kendall for failure in self.failures],
            "problem": [failure.problem for failure in self.failures],
        }
        return {
            "outcomes": lambda: Table({"outcome": list(outcomes), "models": list(outcomes.values())}),
            "failures": lambda: Table(failures),
        }

    def _page(self) -> Page:
        heading = f"{counted(self.models, 'model')} from seed {self.seed}."
        return Page(heading, [table() for table in self._tables().values()])

    def _panels(self) -> Panels:
        from bmaplab.presentation.plots.searches import outcome_panels

        return outcome_panels(self.outcomes, self._page().heading)
