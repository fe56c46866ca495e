"""The panel of models on which the harness is calibrated, and the table of the results."""

from dataclasses import dataclass
from typing import Any

from bmaplab.examples import example
from bmaplab.presentation.progress import progress_bar
from bmaplab.presentation.result import Tables, Tabulated
from bmaplab.presentation.tables import Page, Table
from queuemodel.arrivals import PoissonArrivals
from queuemodel.checks import checked, count, random_seed
from queuemodel.distributions import Exponential, Pareto
from queuemodel.queue import Queue
from sim.options import cores, fresh_seed
from validation.queue.calibration import HARSH_PLANTED_ERROR, Calibration, Case, calibrate, calibrate_harsh

SHORT = 4e6  # events: a tenth of the usual run, and no growing


@dataclass(frozen=True, repr=False)
class CalibrationResult(Tabulated):
    counts: Calibration
    page: Page

    def to_dict(self) -> dict[str, Any]:
        return self.counts.to_dict()

    def _page(self) -> Page:
        return self.page

    def _tables(self) -> Tables:
        return {"models": lambda: self.page.tables[0]}


def panel() -> list[Case]:
    def poisson(rate: float, service: Exponential | Pareto, capacity: int | None = None) -> Queue:
        return Queue(arrivals=PoissonArrivals(rate=rate), service=service, capacity=capacity)

    buffer, video, unit = example("buffer-partial"), example("video-c1-n10"), Exponential(mean=1)
    return [
        Case("buffer-partial, default", buffer, planted_error=0.02),
        Case("buffer-partial, tiny run", buffer, events=5e4),
        Case("buffer-lognormal", example("buffer-lognormal"), SHORT),
        Case("buffer-deep-tail, no loss seen", example("buffer-deep-tail"), SHORT),
        Case("video-c1-n10, default", video),
        Case("video-c1-n10, short run", video, SHORT),
        Case("voice-16-sources", example("voice-16-sources"), SHORT),
        Case("cognitive-radio", example("cognitive-radio"), SHORT),
        Case("mixed-slotted", example("mixed-slotted"), SHORT),
        Case("mixed-continuous", example("mixed-continuous"), SHORT),
        Case("M/M/1, load 0.99", poisson(0.99, unit), 1e8),
        Case("M/M/1/50, load 1.5", poisson(1.5, unit, 50), SHORT),
        Case("M/M/1/15, a few losses", poisson(0.5, unit, 15), SHORT),
        Case("M/Pareto(1.5)/1/20", poisson(0.5, Pareto(shape=1.5, mean=1), 20), SHORT),
        Case("M/Pareto(3.5)/1", poisson(0.5, Pareto(shape=3.5, mean=1)), SHORT),
    ]


def calibration(runs: int, seed: int | None, workers: int | None, harsh: bool) -> CalibrationResult:
    seed = fresh_seed() if seed is None else checked("seed", random_seed, seed)
    workers = cores() if workers is None else checked("workers", count, workers)
    runs = checked("runs", count, runs)
    with progress_bar(True) as report:
        result = (
            calibrate_harsh(runs, seed, workers, report) if harsh else calibrate(panel(), runs, seed, workers, report)
        )

    def percent(part: int, whole: int) -> str:
        return f"{100 * part / whole:.1f}%" if whole else ""

    rows = [
        {
            "model": name,
            "runs": tally["runs"],
            "intervals": tally["intervals"],
            "warned": percent(tally["intervals"] - tally["unwarned"], tally["intervals"]),
            "others cover": percent(tally["covering"], tally["unwarned"]),
            **{verdict: tally[verdict] for verdict in ("agree", "inconclusive", "disagree")},
        }
        for name, tally in (result.cases | {"all": result.total}).items()
    ]
    total = result.total
    notes = [
        f"The rare-event method gave {total['rare intervals']:,} of the intervals; {total['rare unwarned']:,} had no "
        f"warning, and {total['rare covering']:,} of those cover."
    ]
    if total["too large"]:
        notes.append(f"{total['too large']:,} more models had no exact solution, or were too large for one.")
    error = (
        f"{HARSH_PLANTED_ERROR:.0%} planted in a mean that agreed"
        if harsh
        else "2% planted in a mean of buffer-partial"
    )
    ending = f"An error of {error} was caught {total['caught']:,} times in {total['planted']:,}."
    return CalibrationResult(result, Page(f"Calibration from seed {seed}.", [Table.of(rows)], notes, ending))
