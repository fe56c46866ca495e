"""The figure of a trace beside its fit."""

from bmaplab.presentation.plots.figures import EXACT, SIMULATED, Figure, new_figure, panels
from validation.fit_check import Curve


def figure_of(curves: dict[str, Curve], unit: str) -> Figure:
    """`unit` is "count" or "gap"."""
    settings = {
        "distribution": {
            "xlabel": "x",
            "ylabel": f"P({unit} > x)",
            "xscale": "linear" if unit == "count" else "log",
            "yscale": "log",
        },
        "autocorrelation": {"xlabel": "lag", "ylabel": f"autocorrelation of {unit}s", "xscale": "log"},
        "dispersion": {"xlabel": "window", "ylabel": "variance / mean of the count", "xscale": "log", "yscale": "log"},
        "service": {"xlabel": "x", "ylabel": "P(service time > x)", "yscale": "log"},
    }
    figure = new_figure(11, 3.4) if len(curves) == 3 else new_figure(8, 6.4)
    grid = panels(figure, len(curves), columns=3 if len(curves) == 3 else 2)
    for axes, (name, curve) in zip(grid, curves.items(), strict=True):
        axes.plot(curve.at, curve.fit, color=EXACT, label="fit")
        axes.plot(curve.at, curve.trace, "o", color=SIMULATED, fillstyle="none", markersize=5, label="trace")
        axes.set(title=name, **settings[name])
    figure.axes[0].legend(frameon=False)
    return figure
