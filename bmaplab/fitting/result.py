"""What `fit` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from bmaplab.presentation.labels import Labels
from bmaplab.presentation.result import Result, Tables
from bmaplab.presentation.tables import Page, Rows, Table, counted
from queuemodel.arrivals import BMAP
from queuemodel.files.model_file import save
from queuemodel.queue import Queue
from queuemodel.readers.text_files import FilePath
from queuemodel.results import document
from validation.fit_check import Curve

if TYPE_CHECKING:
    from bmaplab.presentation.plots.figures import Panels


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The model that `fit` returns, with the trace beside it.

    Its panels are the `curves`. So are its tables, with "statistics", which is the main one, "orders" and "queueing".

    Attributes
    ----------
    arrivals
        The fitted process.
    queue
        A queue that it feeds, with the fitted service times if there are any.
    log_likelihood
        That of the trace under the fit.
    seed
        The one that gives this fit again.
    statistics
        By name, the value for the "trace" and that for the "fit".
    curves
        "distribution", "autocorrelation", "dispersion" and perhaps "service", each with the arrays `at`, `trace` and
        `fit`.
    queueing
        With a `queue`: its loss and delay under the replay, the fit, and a fit with no correlation.
    orders
        The numbers of phases that "auto" tried.
    observed
        What the curves are of: "count" or "gap".
    time_unit
        The unit of the times, if it is known.
    notes
        What was assumed, and where the fit misleads.

    Examples
    --------
    >>> import bmaplab as bl
    >>> fitted = bl.fit([0, 2, 1, 0, 0, 1, 3, 1] * 50, phases=1, values="counts")
    >>> fitted.queue.time, round(fitted.arrivals.arrival_rate, 6)
    ('slotted', 1.0)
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
    time_unit: str | None = None

    def save(self, file: FilePath) -> None:
        """Writes `queue` as a model file.

        Parameters
        ----------
        file
            JSON if its name ends in .json, and else TOML.
        """
        save(self.queue, file)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab fit --json` prints."""
        keys = ("log_likelihood", "seed", "statistics", "curves", "queueing", "notes", "orders")
        return document(self, keys) | {"model": self.queue.to_dict()}

    def _tables(self) -> Tables:
        rows: dict[str, Rows] = {
            "statistics": [{"statistic": name, **row} for name, row in self.statistics.items()],
            "orders": self.orders,
            "queueing": [{"in the queue": name, **row} for name, row in self.queueing.items()],
        }
        tables: Tables = {name: partial(Table.of, each) for name, each in rows.items() if each}
        for name, curve in self.curves.items():
            tables[name] = partial(Table, {column: values.tolist() for column, values in vars(curve).items()})
        return tables

    def _panels(self) -> Panels:
        from bmaplab.presentation.plots.fits import fit_panels

        return fit_panels(self.curves, self.observed, Labels("", self.queue.slotted, self.time_unit))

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
        phases = counted(self.arrivals.phases, "phase")
        heading = f"Fitted {phases} from seed {self.seed}; log-likelihood {self.log_likelihood:.8g}."
        return Page(heading, list(map(Table.of, tables)), self.notes)
