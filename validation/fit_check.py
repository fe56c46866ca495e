"""Sets a trace beside the model fitted to it, to show where the fit misleads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from analytic.fitting.binned import chances_above
from analytic.fitting.search import time_scales
from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess, Trace

LAGS = (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000)
Statistics = dict[str, dict[str, float]]  # by name, the trace's value and the fit's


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


def beside(trace: Trace, fit: ArrivalProcess, width: float | None) -> tuple[Statistics, dict[str, Curve]]:
    """With a `width`, the slots of the trace are bins of that length, and the fit is in continuous time."""
    if width is not None:
        return _in_bins(trace, fit, width)
    of_trace, of_fit = summary(trace), summary(fit)
    return {key: {"trace": of_trace[key], "fit": of_fit[key]} for key in of_fit}, _curves(trace, fit)


def _in_bins(trace: Trace, fit: ArrivalProcess, width: float) -> tuple[Statistics, dict[str, Curve]]:
    """Counts k bins apart have the covariance p K exp(Q (k - 1)) K 1 - mean^2, with the bin as the unit of time.

    Q is D0 + D1, and K the derivative of exp(D0 + D1 z) at z = 1.
    """
    observed, model, order = trace.counts(), fit.matrices * width, fit.phases
    mean, generator = fit.arrival_rate * width, model.sum(axis=0)
    whole = expm(np.block([[generator, model[1] / mean], [np.zeros_like(generator), generator]]))
    step, weighted = whole[:order, :order], whole[:order, order:]

    def correlation_at(lag: int) -> float:
        product = fit.stationary @ weighted @ np.linalg.matrix_power(step, lag - 1) @ weighted.sum(axis=1)
        return float((product - 1) * mean / fit.dispersion(width))

    lags, scales = np.array([1, *(lag for lag in LAGS[1:] if lag < len(observed) / 4)]), time_scales(trace, windows=10)
    edges = np.unique(np.linspace(observed.min(), max(observed.max() - 1, observed.min()), 40).astype(int))
    above = np.array([np.mean(observed > edge) for edge in edges])
    curves = {
        "distribution": Curve(edges, above, chances_above(model, fit.stationary, edges)),
        "autocorrelation": Curve(
            lags, *(np.array([of(lag) for lag in lags]) for of in (trace.count_autocorrelation, correlation_at))
        ),
        "dispersion": Curve(
            scales * width, *np.array([(trace.dispersion(bins), fit.dispersion(bins * width)) for bins in scales]).T
        ),
    }
    statistics = {
        "arrival_rate": {"trace": trace.arrival_rate / width, "fit": fit.arrival_rate},
        "count_dispersion": {"trace": trace.dispersion(1), "fit": fit.dispersion(width)},
        "count_autocorrelation": {"trace": trace.count_autocorrelation(1), "fit": correlation_at(1)},
    }
    return statistics, curves


def _curves(trace: Trace, fit: ArrivalProcess) -> dict[str, Curve]:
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


def dispersion_notes(curve: Curve) -> list[str]:
    low = curve.at[curve.fit < curve.trace / 2]
    if not len(low):
        return []
    return [
        f"From windows of {low[0]:.3g} on, the fit has under half the trace's dispersion: it will flatter long buffers."
    ]
