"""`fit`: from a trace to a model file, with the evidence for and against it."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from analytic.fitting.search import fit_arrivals
from bmaplab.api import require_queue
from bmaplab.presentation.progress import progress_bar
from bmaplab.presentation.tables import Page, Shown
from queuemodel.arrivals import BMAP, Trace
from queuemodel.checks import checked, count, random_seed
from queuemodel.distributions import Deterministic
from queuemodel.errors import BadInput
from queuemodel.model_file import load, save
from queuemodel.model_part import build
from queuemodel.queue import Queue
from queuemodel.readers.text_files import FilePath
from queuemodel.readers.trace_files import read_column
from queuemodel.results import document
from validation import fit_check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STARTS = 12
PLACEHOLDER_LOAD = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Shown):
    """`queue` is fed by the fitted `arrivals`. The other fields set the trace beside the fit."""

    arrivals: BMAP
    queue: Queue
    log_likelihood: float
    seed: int
    statistics: dict[str, dict[str, float]]
    curves: dict[str, fit_check.Curve]
    queueing: dict[str, dict[str, float | None]]
    notes: list[str]

    def save(self, file: FilePath) -> None:
        """Writes the model file."""
        save(self.queue, file)

    def plot(self, file: FilePath | None = None) -> "Figure":
        from bmaplab.presentation.plots import figures, fits

        return figures.saved(fits.figure_of(self.curves, self.queue.slotted), file)

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab fit --json` prints."""
        keys = ("log_likelihood", "seed", "statistics", "curves", "queueing", "notes")
        return document(self, keys) | {"model": self.queue.to_dict()}

    def _page(self) -> Page:
        unit = "count" if self.queue.slotted else "gap"
        heads = {"distribution": f"P({unit} > x) at x", "autocorrelation": f"{unit} autocorrelation at lag"}
        tables = [[{"statistic": name, **row} for name, row in self.statistics.items()]]
        for name, curve in self.curves.items():
            rows = list(zip(curve.at.tolist(), curve.trace.tolist(), curve.fit.tolist(), strict=True))
            head = heads.get(name, "dispersion in windows of")
            tables.append(
                [{head: f"{x:.3g}", "trace": a, "fit": b} for x, a, b in rows[:: math.ceil(len(rows) / 6) or 1]]
            )
        tables.append([{"in the queue": name, **row} for name, row in self.queueing.items()])
        heading = (
            f"Fitted {self.arrivals.phases} phases from seed {self.seed}; log-likelihood {self.log_likelihood:.8g}."
        )
        return Page(heading, tables, self.notes)


def fit(
    trace: Any,
    phases: int,
    *,
    values: str | None = None,
    column: str | int | None = None,
    slot: float | None = None,
    decimal: str | None = None,
    queue: Queue | None = None,
    starts: int = STARTS,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """A D-BMAP from counts, or a BMAP from times, by maximum likelihood.

    `trace` is a file, a list of numbers, a Trace, or a queue or model file that replays one. `values`, `column`,
    `slot` and `decimal` are the keys of a Trace. With a `queue`, its replay is compared with the fit's solution.
    """
    phases, starts, seed = (
        checked("phases", count, phases),
        checked("starts", count, starts),
        checked("seed", random_seed, seed),
    )
    notes: list[str] = []
    if isinstance(trace, str | os.PathLike) and Path(trace).suffix.lower() in (".toml", ".json"):
        trace = load(trace)
    if isinstance(trace, Queue):
        trace, queue = trace.arrivals, queue or trace
        if not isinstance(trace, Trace):
            raise BadInput("arrivals.kind", 'a fit needs recorded traffic. Set kind = "trace", or give the trace file.')
    if not isinstance(trace, Trace):
        trace = _trace_from(trace, values, {"column": column, "slot": slot, "decimal": decimal}, notes)
    if queue is not None and require_queue(queue).time != trace.time:
        mend = "Give the width of a slot." if queue.slotted else "Use a slotted queue, or a trace of times."
        raise BadInput("queue", f"it is in {queue.time} time, and the trace in {trace.time} time. {mend}")
    with threadpool_limits(1), progress_bar(progress) as report:  # threads only slow down matrices this small
        found = fit_arrivals(trace, phases, starts, seed, report)
        models = {"fit": found.arrivals, "uncorrelated": fit_arrivals(trace, 1, 1, seed, None).arrivals}
    curves = fit_check.curves(trace, found.arrivals)
    summaries = {name: fit_check.summary(each) for name, each in (("trace", trace), ("fit", found.arrivals))}
    statistics = {key: {name: summary[key] for name, summary in summaries.items()} for key in summaries["fit"]}
    notes += [*trace.notes, *found.notes, *fit_check.dispersion_notes(curves["dispersion"])]
    if queue is None:
        queueing, fed = dict[str, Any](), _placeholder(found.arrivals)
        notes.append(f"No queue was given, so the model's service is a placeholder, at load {fed.load:.2g}.")
    else:
        queueing, more = fit_check.queueing(queue, trace, dict(models), seed)
        fed, notes = queue.replace(arrivals=found.arrivals, initial=queue.initial.in_any_phase()), notes + more
    return Fit(found.arrivals, fed, found.log_likelihood, seed, statistics, curves, queueing, notes)


def _trace_from(source: Any, values: str | None, keys: dict[str, Any], notes: list[str]) -> Trace:
    is_file = isinstance(source, str | os.PathLike)
    if values is None:
        values = _likely_values(source, is_file, keys)
        notes.append(f"The numbers were taken as {values}. If they are not, set values.")
    try:
        return build(Trace, {"file" if is_file else "data": source, "values": values} | keys)
    except BadInput as error:
        raise (BadInput("", error.problem) if error.key == "file" else error) from None


def _likely_values(source: Any, is_file: bool, keys: dict[str, Any]) -> str:
    if is_file:
        try:
            column = read_column(Path(source), keys["column"], None, keys["decimal"])
        except BadInput as error:
            raise error.in_file(str(source)) from None
        numbers, suggested = column.numbers, column.values
    else:
        numbers, suggested = Trace.numbers_of(source), None
    steps = np.diff(numbers)
    if suggested in ("interarrivals", "counts"):
        return suggested
    # Timestamps with a few rows out of order are still timestamps, so that those rows get named.
    if (steps < 0).sum() < (steps > 0).sum() / 10:
        return "timestamps"
    if (numbers % 1).any():
        return "interarrivals"
    if keys["slot"] or (numbers.min() > 0 and numbers.max() > 1000):
        raise BadInput("values", "these whole numbers may be counts or interarrivals. Say which.")
    return "counts"


def _placeholder(arrivals: BMAP) -> Queue:
    time = PLACEHOLDER_LOAD / arrivals.arrival_rate
    if not arrivals.slotted:
        return Queue(arrivals=arrivals, service=Deterministic(value=float(f"{time:.3g}")))
    return Queue(arrivals=arrivals, service=Deterministic(value=max(int(time), 1)), servers=math.ceil(1 / time))
