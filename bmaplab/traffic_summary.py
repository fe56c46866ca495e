"""`traffic`: describes an arrival process, and writes a sample of it for other simulators."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bmaplab.presentation.output_files import check_output
from bmaplab.presentation.tables import Page, Shown
from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess, Trace
from queuemodel.checks import checked, positive, random_seed, shown
from queuemodel.distributions import Deterministic
from queuemodel.errors import BadInput, suggestion
from queuemodel.queue import Queue
from queuemodel.readers.text_files import FilePath, whole_file
from queuemodel.results import document, plain
from sim.options import fresh_seed
from sim.traces.synthetic import sampled_rows, usual_length
from validation.fit_check import correlation, summary

LAGS = (1, 2, 5, 10, 100, 1000)
MOST_MATRIX_ENTRIES, MOST_PHASES = 20_000_000, 400


@dataclass(frozen=True, eq=False, repr=False)
class Traffic(Shown):
    """`autocorrelation` is by lag, of counts in slotted time and else of gaps. `dispersion` is by window."""

    statistics: dict[str, float]
    autocorrelation: dict[int, float]
    dispersion: dict[float, float]
    seed: int
    length: float
    notes: list[str]
    queue: Queue

    def sample(self) -> Array:
        """The sample as counts per slot, or as interarrival times with 0 within a batch."""
        return np.concatenate([*sampled_rows(self.queue, self.length, self.seed), np.zeros(0, dtype=np.int64)])

    def to_dict(self) -> dict[str, Any]:
        """The JSON that `bmaplab traffic --json` prints."""
        pairs = {name: list(getattr(self, name).items()) for name in ("autocorrelation", "dispersion")}
        return document(self, ("statistics", "seed", "length", "notes")) | plain(pairs)

    def _page(self) -> Page:
        of = "counts" if self.queue.slotted else "gaps"
        tables: list[list[dict[str, Any]]] = [
            [{"statistic": name, "value": value} for name, value in self.statistics.items()],
            [{"lag": lag, f"autocorrelation of {of}": value} for lag, value in self.autocorrelation.items()],
            [{"window": window, "dispersion of counts": value} for window, value in self.dispersion.items()],
        ]
        return Page(f'Arrivals of kind "{self.queue.arrivals.kind}", in {self.queue.time} time.', tables, self.notes)


def traffic(
    model: Queue | ArrivalProcess,
    out: FilePath | None = None,
    *,
    length: float | None = None,
    seed: int | None = None,
    values: str | None = None,
) -> Traffic:
    """Rate, variation, autocorrelation and dispersion. With `out`, also writes a sample of this `length` in time.

    In continuous time `values` is "interarrivals" (the default) or "timestamps"; slotted traffic gives "counts".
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
    dispersions = {window: arrivals.dispersion(window) for window in windows}
    return Traffic(summary(arrivals), correlations, dispersions, seed, length, notes, queue)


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
