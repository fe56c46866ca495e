"""The panels of a trace beside its fit."""

from functools import partial
from typing import Any

from matplotlib.axes import Axes

from bmaplab.presentation.labels import Labels
from bmaplab.presentation.plots.figures import EXACT, SIMULATED, Panel, Panels, literal, whole_ticks
from validation.fit_check import Curve


def fit_panels(curves: dict[str, Curve], observed: str, labels: Labels) -> Panels:
    """`observed` is "count" or "gap"."""
    of_counts = observed == "count"
    settings = {
        "distribution": {
            "xlabel": "count x (arrivals)" if of_counts else labels.time("gap x"),
            "ylabel": f"P({observed} > x)",
            "xscale": "linear" if of_counts else "log",
            "yscale": "log",
        },
        "autocorrelation": {
            "xlabel": f"lag ({observed}s)",
            "ylabel": f"autocorrelation of {observed}s",
            "xscale": "log",
        },
        "dispersion": {
            "xlabel": labels.time("window"),
            "ylabel": "variance / mean of the count",
            "xscale": "log",
            "yscale": "log",
        },
        "service": {"xlabel": labels.time("service time x"), "ylabel": "P(service time > x)", "yscale": "log"},
    }
    by_name = {name: Panel(partial(_draw, curve, settings[name])) for name, curve in curves.items()}
    return Panels(by_name, list(by_name), "The trace and its fit")


def _draw(curve: Curve, settings: dict[str, Any], axes: Axes) -> None:
    axes.plot(curve.at, curve.fit, color=EXACT, label="fit")
    axes.plot(curve.at, curve.trace, "o", color=SIMULATED, fillstyle="none", markersize=5, label="trace")
    positive = [value for value in (*curve.fit, *curve.trace) if value > 0]
    if max(positive, default=0) < 20 * min(positive, default=1):
        settings = settings | {"yscale": "linear"}
    axes.set(**settings | {"xlabel": literal(settings["xlabel"])})
    if curve.at.dtype.kind == "i" and axes.get_xscale() == "linear":
        whole_ticks(axes.xaxis)
