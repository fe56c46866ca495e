"""A finished campaign, read from its folder."""

from __future__ import annotations

import re
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmaplab.campaigns.highlights import Highlights, highlights
from bmaplab.campaigns.point import is_older
from bmaplab.campaigns.store import Store
from bmaplab.campaigns.sweep import Sweep, stored_labels
from bmaplab.campaigns.tabulation import FAILED, difference_rows
from bmaplab.presentation.labels import Labels
from bmaplab.presentation.result import Result, Tables, panel_and_file
from bmaplab.presentation.tables import Page, Table, counted
from queuemodel.errors import BadInput, suggestion
from queuemodel.measures import full_name
from queuemodel.readers.text_files import FilePath
from queuemodel.results import FORMAT_VERSION, plain
from validation.agreement import WORST_LAST
from validation.verdicts import overall

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bmaplab.presentation.plots.figures import Panels

MOST_PANELS = 6


class Campaign(Result):
    """The results that `campaign` and `open_campaign` return.

    Its tables are "results", "differences", and one for each measure. It has a panel for each measure.

    Attributes
    ----------
    computed, reused
        How many points the run that returned this has computed, and how many it found stored.

    Examples
    --------
    >>> import bmaplab as bl
    >>> study = bl.campaign(bl.example("mm1"), sweep={"capacity": [1, 2, 4]}, run="solve")
    >>> study.to_frame("loss_probability")[["capacity", "exact"]]
       capacity     exact
    0         1  0.444444
    1         2  0.262295
    2         4  0.121847
    >>> figure = study.plot("loss_probability")
    """

    def __init__(self, store: Store, computed: int = 0, reused: int = 0) -> None:
        self._store, self._summary = store, store.manifest["campaign"]
        self.computed, self.reused = computed, reused
        self._scratch: Any = None  # a temporary folder lives as long as its results
        self._stored: dict[str, bytes] = {}  # kept, since a later run in the folder writes its own
        for name in ("results", "differences"):
            with suppress(OSError):
                self._stored[name] = (self.folder / f"{name}.parquet").read_bytes()

    @property
    def folder(self) -> Path:
        """Where the results are."""
        return self._store.folder

    @property
    def points(self) -> int:
        """How many there are."""
        return len(self._summary["keys"])

    @property
    def failed(self) -> int:
        """How many of them failed."""
        return int(self._summary["verdicts"].get(FAILED, 0))

    @property
    def verdict(self) -> str | None:
        """That of all points together; None unless they were validated."""
        return overall(self._summary["verdicts"]) if self._summary["definition"]["run"] == "validate" else None

    @property
    def notes(self) -> list[str]:
        """Says so if some points are those of an older release, or can never be reused."""
        releases = sorted(
            {found for line in self._summary["versions"] for found in re.findall(r"bmaplab ([^,]+)", line)}
        )
        notes = list(self._summary.get("rule_notes", ()))
        if not (older := [release for release in releases if is_older(release)]):
            return notes
        return [
            *notes,
            f"Some points were computed by an older release, bmaplab {' and '.join(older)}, and may hold faults that "
            "have since been corrected. Run the campaign with --refresh to compute them again.",
        ]

    @cached_property
    def _sweep(self) -> Sweep:
        labels = {key: stored_labels(values) for key, values in self._summary["labels"].items()}
        return Sweep(labels, labels, self._summary["axes"])

    @cached_property
    def _labels(self) -> Labels:
        """An older folder tells its time only through the model of a point."""
        if "model" in self._summary:
            return Labels(**self._summary["model"])
        records = (self._store.get(key) for key in self._summary["keys"] if key)
        return Labels(slotted=next((each["model"]["time"] == "slotted" for each in records if each), False))

    @cached_property
    def _highlights(self) -> Highlights:
        named = self._summary["definition"].get("measures")
        return highlights(self._summary["metrics"], named, partial(self._frame, "results"), self.points - self.failed)

    def to_frame(self, table: str | None = None) -> pd.DataFrame:
        """A row for each point and measure, as a pandas DataFrame.

        Parameters
        ----------
        table
            A measure, for its rows alone; or "differences". All results if left out.
        """
        table = full_name(table) if isinstance(table, str) else table
        if table not in (None, *self._tables()):
            raise BadInput("table", f'this campaign has no table "{table}". {suggestion(table, self._tables())}')
        if table in self._summary["metrics"]:
            return self._frame("results", table)
        return self._frame(table or "results")

    def _tables(self) -> Tables:
        def table(name: str) -> Table:
            frame, keys = self.to_frame(name), len(self._sweep.labels)
            if name in self._summary["metrics"]:
                return Table(frame.drop(columns="metric").to_dict("list"), keys)
            return Table(frame.to_dict("list"), list(frame).index("metric") + 1)

        return {name: partial(table, name) for name in ("results", "differences", *self._summary["metrics"])}

    def differences(self, first: dict[str, Any] | None = None, second: dict[str, Any] | None = None) -> pd.DataFrame:
        """Paired differences with 95% intervals, as a DataFrame.

        Parameters
        ----------
        first, second
            Two points, each named by its swept values, such as {"capacity": 4}: the result is `second` minus `first`.
            If left out, each point minus its neighbours.
        """
        import pandas as pd

        if first is None and second is None:
            return self._frame("differences")
        return pd.DataFrame(difference_rows(self._record("first", first), self._record("second", second)))

    def plot(
        self,
        what: FilePath | None = None,
        file: FilePath | None = None,
        *,
        ax: Axes | None = None,
        x: str | None = None,
        metric: str | None = None,
    ) -> Figure:
        """Draws exact curves with simulated intervals, and returns the matplotlib figure.

        Parameters
        ----------
        what
            The one measure to draw. If left out, up to six: first those that were asked for, and none that is constant.
        file
            Where to save the figure: a .png, .svg or .pdf file. Its name may also be the only argument.
        ax
            Matplotlib axes of your own, to draw one measure in.
        x
            The swept key to draw along. Each value of the other keys gets a curve.
        metric
            Another name for `what`.
        """
        from bmaplab.presentation.plots import figures

        what, file = panel_and_file(metric or what, file)
        if not self._summary["metrics"]:
            raise BadInput(
                "", "every point failed, so there is nothing to draw. Correct the campaign.", str(self.folder)
            )
        if x is not None and x not in self._sweep.labels:
            raise BadInput("x", f'"{x}" is not swept. {suggestion(x, self._sweep.labels)}')
        return figures.saved(figures.drawn(self._panels_along(x, what), what, ax), file)

    def _panels_along(self, x: str | None, what: str | None) -> Panels:
        from bmaplab.presentation.plots.figures import Panels
        from bmaplab.presentation.plots.sweeps import SweepPlot

        exact = "approximation" if self._summary["definition"].get("method") == "approximation" else "exact"
        sweep = SweepPlot.of(self._sweep.labels, self._sweep.axes, x, self._labels, exact)
        by_name = {name: sweep.panel(name, partial(self._frame, "results")) for name in self._summary["metrics"]}
        return Panels(by_name, [what] if what else self._highlights.drawn[:MOST_PANELS], self._labels.model)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab campaign --json` prints."""
        counts = {name: getattr(self, name) for name in ("verdict", "points", "computed", "reused", "failed", "notes")}
        return plain(
            counts
            | {"verdicts": self._summary["verdicts"], "folder": str(self.folder), "format_version": FORMAT_VERSION}
        )

    def _frame(self, name: str, metric: str | None = None) -> pd.DataFrame:
        import pyarrow as pa
        import pyarrow.parquet as pq

        path, stored = self.folder / f"{name}.parquet", pa.BufferReader(self._stored.get(name, b""))
        try:
            return pq.read_table(stored, filters=None if metric is None else [("metric", "==", metric)]).to_pandas()
        except (OSError, ValueError):
            raise BadInput(
                "", "is missing or damaged. Run the campaign again: its points are kept.", str(path)
            ) from None

    def _record(self, name: str, values: dict[str, Any] | None) -> Any:
        sweep, wanted = self._sweep, (values or {}).items()
        found = [point for point in range(len(sweep)) if wanted <= sweep.at(point, sweep.labels).items()]
        if len(found) != 1:
            raise BadInput(
                name, f"{len(found)} points fit it. Give a swept value for each of {', '.join(sweep.labels)}."
            )
        key = self._summary["keys"][found[0]]
        if (record := key and self._store.get(key)) is None:
            raise BadInput(name, "that point failed, or is no longer stored. Name another.")
        return record

    def _page(self) -> Page:
        counts = (
            f"{counted(self.points, 'point')}: {self.computed:,} computed, {self.reused:,} already stored, "
            f"{self.failed:,} failed."
        )
        verdicts = self._summary["verdicts"]
        rows = [{"measures": f"{verdicts[name]:,}", "verdict": name} for name in WORST_LAST if name in verdicts]
        failures = [f"Failed: {reason}" for reason in self._summary["failures"]]
        where = "" if self._scratch else f"\nResults and report.html are in {self.folder}."
        return Page(
            f"{self._labels.model}\n{counts}{where}".lstrip(),
            [Table.of(rows)],
            failures + self.notes,
            f"Verdict: {self.verdict}" if self.verdict else "",
        )
