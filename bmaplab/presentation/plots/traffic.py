"""The panels of an arrival process: a stretch of it, its autocorrelation and its dispersion."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bmaplab.presentation.labels import Labels
from bmaplab.presentation.plots.figures import EXACT, Panel, Panels, literal, whole_ticks
from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess, Trace
from validation.fit_check import correlation

WINDOWS, BATCHES_A_WINDOW, RELAXATION_TIMES = 200, 5, 20  # in the stretch that is drawn
POINTS = 16

Sample = Callable[[float], Iterator[Array]]  # blocks of counts per slot, or of gaps, over so long a time


def traffic_panels(
    arrivals: ArrivalProcess,
    sample: Sample,
    described: ArrivalProcess,
    length: float,
    windows: list[float],
    labels: Labels,
    title: str,
) -> Panels:
    """`described` is the arrivals, or a sample of them."""
    by_name = {
        "sample": Panel(partial(_draw_sample, arrivals, sample, length, labels)),
        "autocorrelation": Panel(partial(_draw_autocorrelation, described)),
        "dispersion": Panel(partial(_draw_dispersion, described, windows, labels)),
    }
    return Panels(by_name, list(by_name), title)


def _draw_sample(arrivals: ArrivalProcess, sample: Sample, length: float, labels: Labels, axes: Axes) -> None:
    """Long enough to show many bursts, and a trace whole."""
    if isinstance(arrivals, Trace):
        length = min(length, arrivals.span)
    elif arrivals.batch_rate:
        length = min(
            length, max(WINDOWS * BATCHES_A_WINDOW / arrivals.batch_rate, RELAXATION_TIMES * arrivals.relaxation_time)
        )
    window = float(f"{length / WINDOWS:.1g}")
    window = math.ceil(window) if arrivals.slotted else window
    edges = window * np.arange(max(int(length / window), 1) + 1)
    counts, now = np.zeros(len(edges) - 1), 0.0
    for block in sample(float(edges[-1])):
        times = now + (np.arange(1, len(block) + 1) if arrivals.slotted else np.cumsum(block))
        counts += np.histogram(times - 0.5 * arrivals.slotted, edges, weights=block if arrivals.slotted else None)[0]
        now = times[-1] if len(times) else now
    axes.stairs(counts, edges, fill=True, color=EXACT)
    whole_ticks(axes.yaxis)
    axes.set(xlabel=literal(labels.time("time")), ylabel=f"arrivals in a window of {window:g}", xlim=(0, edges[-1]))


def _draw_autocorrelation(arrivals: ArrivalProcess, axes: Axes) -> None:
    lags = np.unique(np.geomspace(1, 1000, POINTS).round().astype(int))
    values = np.array([correlation(arrivals, lag) for lag in lags.tolist()])
    axes.plot(lags, values.round(12), ".-", color=EXACT)
    of_what, lag_unit = ("counts", "slots") if arrivals.slotted else ("gaps", "batches")
    axes.set_xlim(0.8 * lags[0], 1.25 * lags[-1])
    axes.set(xscale="log", xlabel=f"lag ({lag_unit})", ylabel=f"autocorrelation of {of_what}")


def _draw_dispersion(arrivals: ArrivalProcess, windows: list[float], labels: Labels, axes: Axes) -> None:
    places = np.geomspace(windows[0], windows[-1], POINTS) if windows else np.zeros(0)
    places = np.unique(places.round() if arrivals.slotted else places)
    axes.plot(
        places, [arrivals.dispersion(window) for window in places.tolist()], ".-", color=EXACT, label="this traffic"
    )
    axes.axhline(1, color="0.4", linestyle="--", linewidth=1, label="Poisson")
    if windows:
        axes.set_xlim(0.8 * windows[0], 1.25 * windows[-1])
        axes.set_xscale("log")
    axes.set(xlabel=literal(labels.time("window")), ylabel="variance / mean of the count")
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
