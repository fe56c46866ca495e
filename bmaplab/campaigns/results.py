"""A finished campaign, read from its folder."""

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmaplab.campaigns.point import is_older
from bmaplab.campaigns.store import Store
from bmaplab.campaigns.sweep import Sweep
from bmaplab.campaigns.tabulation import FAILED, difference_rows
from bmaplab.presentation.tables import Page, Shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.readers.text_files import FilePath
from queuemodel.results import FORMAT_VERSION, plain
from validation.agreement import WORST_LAST
from validation.verdicts import overall

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Campaign(Shown):
    """`computed` and `reused` count the points of the run that returned this; `verdict` is None unless validating."""

    def __init__(self, store: Store, computed: int = 0, reused: int = 0) -> None:
        self._store, self._summary = store, store.manifest["campaign"]
        self.computed, self.reused = computed, reused
        self._scratch: Any = None  # a temporary folder lives as long as its results
        self._tables: dict[str, bytes] = {}  # kept, since a later run in the folder writes its own
        for name in ("results", "differences"):
            with suppress(OSError):
                self._tables[name] = (self.folder / f"{name}.parquet").read_bytes()

    @property
    def folder(self) -> Path:
        return self._store.folder

    @property
    def points(self) -> int:
        return len(self._summary["keys"])

    @property
    def failed(self) -> int:
        return int(self._summary["verdicts"].get(FAILED, 0))

    @property
    def verdict(self) -> str | None:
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
        return Sweep(self._summary["labels"], self._summary["labels"], self._summary["axes"])

    def to_frame(self) -> "pd.DataFrame":
        """One row for each point and measure."""
        return self._frame("results")

    def differences(self, first: dict[str, Any] | None = None, second: dict[str, Any] | None = None) -> "pd.DataFrame":
        """Paired differences with 95% intervals: between neighbouring points, or `second` minus `first`.

        A point is named by its swept values, such as {"capacity": 4}.
        """
        import pandas as pd

        if first is None and second is None:
            return self._frame("differences")
        return pd.DataFrame(difference_rows(self._record("first", first), self._record("second", second)))

    def plot(self, metric: str, file: FilePath | None = None, *, x: str | None = None, ax: Any = None) -> "Figure":
        """Exact curves with simulated intervals along the key `x`, one for each value of the other keys.

        It draws into the matplotlib axes `ax`, if given.
        """
        from bmaplab.presentation.plots import figures, sweeps

        frame = self._frame("results", metric)
        if frame.empty:
            raise BadInput(
                "metric", f'"{metric}" is not in the results. {suggestion(metric, self._summary["metrics"])}'
            )
        if x is not None and x not in self._sweep.labels:
            raise BadInput("x", f'"{x}" is not swept. {suggestion(x, self._sweep.labels)}')
        return figures.saved(sweeps.figure_of(frame, metric, self._sweep.axes, x, ax), file)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab campaign --json` prints."""
        counts = {name: getattr(self, name) for name in ("verdict", "points", "computed", "reused", "failed", "notes")}
        return plain(
            counts
            | {"verdicts": self._summary["verdicts"], "folder": str(self.folder), "format_version": FORMAT_VERSION}
        )

    def _frame(self, name: str, metric: str | None = None) -> "pd.DataFrame":
        import pyarrow as pa
        import pyarrow.parquet as pq

        path, stored = self.folder / f"{name}.parquet", pa.BufferReader(self._tables.get(name, b""))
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
            f"{self.points:,} points: {self.computed:,} computed, {self.reused:,} already stored, "
            f"{self.failed:,} failed."
        )
        verdicts = self._summary["verdicts"]
        rows = [{"measures": f"{verdicts[name]:,}", "verdict": name} for name in WORST_LAST if name in verdicts]
        failures = [f"Failed: {reason}" for reason in self._summary["failures"]]
        where = "" if self._scratch else f"\nResults and report.html are in {self.folder}."
        return Page(counts + where, [rows], failures + self.notes, f"Verdict: {self.verdict}" if self.verdict else "")
