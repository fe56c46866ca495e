"""The figure of a trace beside its fit."""

from bmaplab.presentation.plots.figures import EXACT, SIMULATED, Figure, new_figure, panels
from validation.fit_check import Curve


def figure_of(curves: dict[str, Curve], slotted: bool) -> Figure:
    unit = "count" if slotted else "gap"
    settings = {
        "distribution": {
            "xlabel": "x",
            "ylabel": f"P({unit} > x)",
            "xscale": "linear" if slotted else "log",
            "yscale": "log",
        },
        "autocorrelation": {"xlabel": "lag", "ylabel": f"autocorrelation of {unit}s", "xscale": "log"},
        "dispersion": {"xlabel": "window", "ylabel": "variance / mean of the count", "xscale": "log", "yscale": "log"},
    }
    figure = new_figure(11, 3.4)
    for axes, (name, curve) in zip(panels(figure, len(curves)), curves.items(), strict=True):
        axes.plot(curve.at, curve.fit, color=EXACT, label="fit")
        axes.plot(curve.at, curve.trace, "o", color=SIMULATED, fillstyle="none", markersize=5, label="trace")
        axes.set(title=name, **settings[name])
    figure.axes[0].legend(frameon=False)
    return figure
