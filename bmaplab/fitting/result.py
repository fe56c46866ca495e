"""What `fit` returns."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from bmaplab.presentation.tables import Page, Rows, Shown
from queuemodel.arrivals import BMAP
from queuemodel.model_file import save
from queuemodel.queue import Queue
from queuemodel.readers.text_files import FilePath
from queuemodel.results import document
from validation.fit_check import Curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Shown):
    """`queue` is fed by the fitted `arrivals`, and `orders` lists the numbers of phases that "auto" tried.

    The other fields set the trace beside the fit. The curves are those of counts or of gaps, as `observed` says.
    """

    arrivals: BMAP
    queue: Queue
    log_likelihood: float
    seed: int
    statistics: dict[str, dict[str, float]]
    curves: dict[str, Curve]
    queueing: dict[str, dict[str, float | None]]
    notes: list[str]
    orders: list[dict[str, float]]
    observed: str

    def save(self, file: FilePath) -> None:
        """Writes the model file."""
        save(self.queue, file)

    def plot(self, file: FilePath | None = None) -> "Figure":
        from bmaplab.presentation.plots import figures, fits

        return figures.saved(fits.figure_of(self.curves, self.observed), file)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab fit --json` prints."""
        keys = ("log_likelihood", "seed", "statistics", "curves", "queueing", "notes", "orders")
        return document(self, keys) | {"model": self.queue.to_dict()}

    def _page(self) -> Page:
        heads = {
            "distribution": f"P({self.observed} > x) at x",
            "autocorrelation": f"{self.observed} autocorrelation at lag",
            "dispersion": "dispersion in windows of",
            "service": "P(service time > x) at x",
        }
        tables: list[Rows] = [self.orders, [{"statistic": name, **row} for name, row in self.statistics.items()]]
        for name, curve in self.curves.items():
            rows = list(zip(curve.at.tolist(), curve.trace.tolist(), curve.fit.tolist(), strict=True))
            some = rows[:: math.ceil(len(rows) / 6) or 1]
            tables.append([{heads[name]: f"{x:.3g}", "trace": trace, "fit": fit} for x, trace, fit in some])
        tables.append([{"in the queue": name, **row} for name, row in self.queueing.items()])
        phases = f"{self.arrivals.phases} phase{'s' * (self.arrivals.phases > 1)}"
        heading = f"Fitted {phases} from seed {self.seed}; log-likelihood {self.log_likelihood:.8g}."
        return Page(heading, tables, self.notes)
