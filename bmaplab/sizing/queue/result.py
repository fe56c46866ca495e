"""What `size` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from bmaplab.presentation.labels import Labels
from bmaplab.presentation.result import Result, Tables
from bmaplab.presentation.tables import Page, Table
from queuemodel.queue import Queue
from queuemodel.results import Estimate, document

if TYPE_CHECKING:
    from bmaplab.presentation.plots.figures import Panels


@dataclass(frozen=True, repr=False)
class Sizing(Result):
    """The answer that `size` returns.

    Its tables are "answer" and "trials". It has a panel for each of the `targets`.

    Attributes
    ----------
    key
        What was varied: "capacity", "servers" or "arrival_rate".
    value
        The one that meets the targets.
    metrics, one_less
        The measures at that value, and at the one below it if there is any.
    queue
        The model with that value.
    notes
        What else changed, and how sure the answer is.
    confidence, intervals, seed
        For a simulated answer: the confidence with which it holds, the 95% intervals of its metrics, and its seed.
    targets
        The limit on each measure. That on a quantile is one on a tail, and that on a service level a lower one.
    trials
        Those measures at each value that was tried.

    Examples
    --------
    >>> import bmaplab as bl
    >>> answer = bl.size(bl.example("call-centre"), abandonment=0.02)
    >>> answer.key, answer.value, answer.queue.kendall
    ('servers', 87, 'M/M/87+M')
    """

    key: str
    value: int | float
    metrics: dict[str, float]
    one_less: dict[str, float] | None
    queue: Queue
    notes: list[str] = field(default_factory=list)
    confidence: float | None = None
    intervals: dict[str, Estimate] | None = None
    seed: int | None = None
    targets: dict[str, float] = field(default_factory=dict)
    trials: dict[float, dict[str, float]] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab size --json` prints."""
        sizes = {"servers": self.queue.servers, "capacity": self.queue.capacity, "scale": self.queue.arrivals.scale}
        return sizes | document(
            self, ("key", "value", "metrics", "one_less", "notes", "confidence", "intervals", "seed")
        )

    def _tables(self) -> Tables:
        rows = [{self.key: self.value, **self.metrics}]
        if self.one_less and self.one_less.keys() == self.metrics.keys():
            rows.insert(0, {self.key: self.value - 1, **self.one_less})
        tried = [{self.key: value, **numbers} for value, numbers in sorted(self.trials.items())]
        return {"answer": lambda: Table.of(rows), "trials": lambda: Table.of(tried)}

    def _page(self) -> Page:
        extreme = "highest" if self.key == "arrival_rate" else "least"
        heading = f"{self.key} = {self.value:.8g} is the {extreme} that meets the target."
        return Page(heading, [self._table("answer")], self.notes)

    def _panels(self) -> Panels:
        from bmaplab.presentation.plots.searches import sizing_panels

        labels = replace(Labels.of(self.queue), model=self._page().heading)
        return sizing_panels(self._table("trials"), self.targets, self.value, self.seed is not None, labels)
