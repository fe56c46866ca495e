"""Sets a trace beside the model fitted to it, to show where the fit misleads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from analytic.fitting.search import time_scales
from analytic.solve import solve
from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess, Trace
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.queue import Queue
from sim.options import checked_options
from sim.simulate import simulate

LAGS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)
QUEUE_METRICS = ("loss_probability", "mean_delay", "mean_in_system")
MISLEADING = 0.25


@dataclass(frozen=True)
class Curve:
    """The same quantity for the trace and for the fit, at each of `at`."""

    at: Array
    trace: Array
    fit: Array

    def to_dict(self) -> dict[str, Any]:
        return {name: [None if np.isnan(x) else float(x) for x in values] for name, values in vars(self).items()}


def summary(arrivals: ArrivalProcess) -> dict[str, float]:
    found = {
        "arrival_rate": arrivals.arrival_rate,
        "batch_rate": arrivals.batch_rate,
        "squared_variation": arrivals.squared_variation,
        "autocorrelation": arrivals.autocorrelation(),
    }
    return found | ({"count_autocorrelation": arrivals.count_autocorrelation()} if arrivals.slotted else {})


def correlation(arrivals: ArrivalProcess, lag: int) -> float:
    return arrivals.count_autocorrelation(lag) if arrivals.slotted else arrivals.autocorrelation(lag)


def curves(trace: Trace, fit: ArrivalProcess) -> dict[str, Curve]:
    """The distribution is P(count > x) in slotted time and P(gap > x) otherwise, and so for the correlation."""
    lags, scales = np.array([lag for lag in LAGS if lag < len(trace.sizes) / 4]), time_scales(trace, windows=10)
    return {
        "distribution": _distribution(trace, fit),
        "autocorrelation": Curve(lags, *(np.array([correlation(each, lag) for lag in lags]) for each in (trace, fit))),
        "dispersion": Curve(scales, *(np.array([each.dispersion(scale) for scale in scales]) for each in (trace, fit))),
    }


def _distribution(trace: Trace, fit: ArrivalProcess) -> Curve:
    if trace.slotted:
        counts = np.unique(np.linspace(0, trace.max_batch - 1, 40).astype(int))
        return Curve(counts, *(np.cumsum(each.batch_sizes[::-1])[::-1][counts + 1] for each in (trace, fit)))
    gaps = np.sort(trace.between_batches)
    points = np.unique(np.geomspace(gaps[len(gaps) // 50], gaps[-min(5, len(gaps))], 25))
    phase = fit.stationary @ fit.matrices[1:].sum(axis=0) / fit.batch_rate
    lasting = (phase @ expm(fit.matrices[0] * points[:, None, None])).sum(axis=1)
    return Curve(points, 1 - np.searchsorted(gaps, points, side="right") / len(gaps), lasting)


def queueing(
    queue: Queue, trace: Trace, models: dict[str, ArrivalProcess], seed: int
) -> tuple[dict[str, Any], list[str]]:
    """The queue fed by the trace and by each model: {metric: {"replay": value, model's name: value}}, and notes."""
    found, notes = {}, []
    for name, arrivals in ({"replay": trace} | models).items():
        fed = queue.replace(arrivals=arrivals, initial=queue.initial.in_any_phase())
        try:
            if name != "replay":
                found[name] = solve(fed, measures=QUEUE_METRICS).metrics
                continue
        except BadInput:
            notes.append(f"With the {name} arrivals the queue is overloaded, and has no steady state.")
            continue
        except NoExactSolution:
            notes.append(f"The queue has no exact solution with the {name} arrivals, so it was simulated.")
        found[name] = {
            key: value.estimate for key, value in simulate(fed, checked_options(fed, seed=seed)).metrics.items()
        }
    table = {metric: {name: values.get(metric) for name, values in found.items()} for metric in QUEUE_METRICS}
    for metric, row in table.items():
        replayed, fitted = row["replay"], row.get("fit")
        if replayed and fitted is not None and abs(fitted / replayed - 1) > MISLEADING:
            notes.append(f"The fit misleads on {metric}: it gives {fitted / replayed:.2g} times the replay's.")
    return table, notes


def dispersion_notes(curve: Curve) -> list[str]:
    low = curve.at[curve.fit < curve.trace / 2]
    if not len(low):
        return []
    return [
        f"From windows of {low[0]:.3g} on, the fit has under half the trace's dispersion: it will flatter long buffers."
    ]
