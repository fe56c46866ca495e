"""`traffic`: describes an arrival process, and writes a sample of it for other simulators."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bmaplab.presentation.labels import Labels
from bmaplab.presentation.output_files import check_output
from bmaplab.presentation.result import Result, Tables
from bmaplab.presentation.tables import Page, Table
from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess, Trace
from queuemodel.checks import checked, positive, random_seed, shown
from queuemodel.distributions import Deterministic
from queuemodel.errors import BadInput, suggestion
from queuemodel.files.whole_files import whole_file
from queuemodel.queue import Queue
from queuemodel.queue.kendall import notation_of
from queuemodel.readers.text_files import FilePath
from queuemodel.results import document, plain
from sim.options import fresh_seed
from sim.queue.traces.synthetic import sampled_rows, usual_length
from validation.fit_check import correlation, summary

if TYPE_CHECKING:
    from bmaplab.presentation.plots.figures import Panels

LAGS = (1, 2, 5, 10, 100, 1000)
ROUND_OFF = 1e-12
MOST_MATRIX_ENTRIES, MOST_PHASES = 20_000_000, 400


@dataclass(frozen=True, eq=False, repr=False)
class Traffic(Result):
    """The description that `traffic` returns.

    Its tables are "statistics", "autocorrelation" and "dispersion". Its panels are "sample" and the last two.

    Attributes
    ----------
    statistics
        The rates, and the squared coefficient of variation and the lag-1 autocorrelation of the gaps.
    autocorrelation
        By lag: that of the counts in slotted time, and else of the gaps between batches.
    dispersion
        By window: the variance over the mean of the number that arrive in one. It is 1 for Poisson arrivals.
    seed, length
        Those of the sample.
    notes
        What was assumed or written.
    queue
        A queue with these arrivals.
    arrivals
        What the figures are of: the process, or its sample if the matrices are too large.

    Examples
    --------
    >>> import bmaplab as bl
    >>> round(bl.traffic(bl.PoissonArrivals(1, batch=2), seed=1).dispersion[10], 6)
    2.0
    """

    statistics: dict[str, float]
    autocorrelation: dict[int, float]
    dispersion: dict[float, float]
    seed: int
    length: float
    notes: list[str]
    queue: Queue
    arrivals: ArrivalProcess

    def sample(self) -> Array:
        """The sample as counts per slot, or as interarrival times with 0 within a batch."""
        return np.concatenate([*sampled_rows(self.queue, self.length, self.seed), np.zeros(0, dtype=np.int64)])

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab traffic --json` prints."""
        pairs = {name: list(getattr(self, name).items()) for name in ("autocorrelation", "dispersion")}
        return document(self, ("statistics", "seed", "length", "notes")) | plain(pairs)

    def _tables(self) -> Tables:
        of_what = "counts" if self.queue.slotted else "gaps"

        def table(first: str, second: str, values: dict[Any, float]) -> Callable[[], Table]:
            return lambda: Table({first: list(values), second: list(values.values())})

        return {
            "statistics": table("statistic", "value", self.statistics),
            "autocorrelation": table("lag", f"autocorrelation of {of_what}", self.autocorrelation),
            "dispersion": table("window", "dispersion of counts", self.dispersion),
        }

    def _page(self) -> Page:
        kind = "Recorded" if self.queue.replays_trace else notation_of(self.queue).arrivals
        heading = f"{kind} arrivals in {self.queue.time} time"
        return Page(heading, [table() for table in self._tables().values()], self.notes)

    def _panels(self) -> Panels:
        from bmaplab.presentation.plots.traffic import traffic_panels

        sample, labels = partial(sampled_rows, self.queue, seed=self.seed), Labels.of(self.queue)
        return traffic_panels(
            self.queue.arrivals, sample, self.arrivals, self.length, list(self.dispersion), labels, self._page().heading
        )


def traffic(
    model: Queue | ArrivalProcess,
    out: FilePath | None = None,
    *,
    length: float | None = None,
    seed: int | None = None,
    values: str | None = None,
) -> Traffic:
    """Describes arrivals by their rate, variability, autocorrelation and dispersion, and draws a sample of them.

    Parameters
    ----------
    model
        An arrival process, or a queue.
    out
        A file for the sample, which gets one number a line.
    length
        The time that the sample spans; about 100,000 customers if left out.
    seed
        Fixes the sample. Random, and reported, if left out.
    values
        What the file holds: "interarrivals" (the default) or "timestamps", or in slotted time "counts".

    Returns
    -------
    Traffic
        The statistics and the sample.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bursty = bl.traffic(bl.IPP(rate=4, mean_on=1, mean_off=3), seed=1)
    >>> round(bursty.statistics["squared_variation"], 6)
    5.5
    """
    if not isinstance(model, Queue | ArrivalProcess):
        raise BadInput("model", f"{shown(model)} is not a Queue or an arrival process. Give one.")
    queue = model if isinstance(model, Queue) else Queue(arrivals=model, service=Deterministic(value=1))
    arrivals, allowed = queue.arrivals, ("counts",) if queue.slotted else ("interarrivals", "timestamps")
    if (values := values or allowed[0]) not in allowed:
        raise BadInput("values", f"{shown(values)} does not fit {queue.time} time. {suggestion('', allowed)}")
    length = usual_length(arrivals) if length is None else checked("length", positive, length)
    if queue.slotted and length % 1:
        raise BadInput("length", f"{length:g} is not allowed. Write whole slots.")
    seed, notes = fresh_seed() if seed is None else checked("seed", random_seed, seed), list(queue.notes)
    if not queue.replays_trace and (arrivals.matrix_entries > MOST_MATRIX_ENTRIES or arrivals.phases > MOST_PHASES):
        arrivals = Trace(
            values="counts" if queue.slotted else "interarrivals",
            data=np.concatenate(list(sampled_rows(queue, length, seed))),
        )
        notes.append("The matrices are too large, so these figures are those of the sample.")
    if out is not None:
        check_output(out)
        rows = _write(Path(out), values, sampled_rows(queue, length, seed))
        notes.append(f"Wrote {rows:,} {values} to {out}: length {length:,.10g}, seed {seed}.")
    unit = 1.0 if queue.slotted else float(f"{1 / (arrivals.batch_rate or 1):.1g}")
    longest = arrivals.span / 10 if isinstance(arrivals, Trace) else max(1e4 * unit, 100 * arrivals.relaxation_time)
    windows = [window for power in range(9) if (window := unit * 10**power) <= longest]
    correlations = {lag: correlation(arrivals, lag) for lag in LAGS}
    correlations = {lag: 0.0 if abs(value) < ROUND_OFF else value for lag, value in correlations.items()}
    dispersions = {window: arrivals.dispersion(window) for window in windows}
    return Traffic(summary(arrivals), correlations, dispersions, seed, length, notes, queue, arrivals)


def _write(path: Path, values: str, blocks: Iterator[Array]) -> int:
    """One number a line, with no header, as other simulators read them."""
    rows, now = 0, 0.0
    with whole_file(path) as file:
        for block in blocks:
            if values == "timestamps":
                block = np.cumsum(np.append(now, block))[1:]
                now = block[-1]
            file.write("".join(f"{number!r}\n" for number in block.tolist()).encode())
            rows += len(block)
    return rows
