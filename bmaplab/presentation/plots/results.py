"""The figure of one solution, simulation or validation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bmaplab.presentation.plots.figures import EXACT, SIMULATED, VERDICT_STYLES, Figure, new_figure, panels, tidy
from queuemodel.arrays import Array
from queuemodel.measures import DISTRIBUTIONS, EPOCHS
from queuemodel.results import Simulation, Solution, Transient
from validation.verdicts import Check, Validation

MOST_POINTS = 60
USUAL_PANELS = (*EPOCHS, "bulk_size", "delay", "work")


def figure_of(result: Any) -> Figure:
    if isinstance(result, Validation):
        return _validation(result)
    exact, simulated = (result, None) if isinstance(result, Solution) else (None, result)
    count = _panel_count(exact, simulated)
    figure = new_figure(3.6 * min(count, 3) or 4, 3 * -(-count // 3) or 3)
    if count:
        _draw_panels(figure, exact, simulated, columns=3)
    else:
        figure.text(0.5, 0.5, "This method lists no distributions.", ha="center")
    return figure


def _validation(result: Validation) -> Figure:
    count = _panel_count(result.solution, result.simulation)
    figure = new_figure(12, max(2.5 * -(-count // 2), 0.3 * len(result.checks) + 1.5))
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 1.3])[0]
    _draw_checks(tidy(left.subplots()), result.checks)
    _draw_panels(right, result.solution, result.simulation, columns=2)
    figure.suptitle(f"Verdict: {result.verdict}" + " (consistency only)" * (result.basis == "consistency"))
    return figure


def _draw_checks(axes: Axes, checks: list[Check]) -> None:
    reaches = []
    for row, check in enumerate(checks):
        colour, marker = VERDICT_STYLES[check.verdict]
        target = check.exact if check.claimed is None else check.claimed
        if check.estimate is None or check.low is None or check.high is None or target is None:
            axes.annotate(f" {check.verdict}, not simulated", (0, row), va="center", color=colour, fontsize=8)
            continue
        scale = abs(target) or check.estimate
        middle, low, high = (
            100 * (value - target) / scale if scale else 0.0 for value in (check.estimate, check.low, check.high)
        )
        reaches.append(
            max(abs(low), abs(high)) if check.verdict in ("agree", "disagree") else min(max(abs(low), abs(high)), 100)
        )
        axes.plot([max(low, -1e6), min(high, 1e6)], [row, row], color=colour)
        axes.plot(middle, row, marker, color=colour, label=check.verdict)
    reach = 1.15 * min(max(reaches, default=1) or 1, 1e6)
    axes.axvline(0, color=EXACT, linewidth=1)
    axes.set_yticks(range(len(checks)), [check.name + (f" [{check.at}]" if check.at else "") for check in checks])
    axes.set(ylim=(len(checks) - 0.5, -0.5), xlim=(-reach, reach))
    claimed = any(check.claimed is not None for check in checks)
    axes.set_xlabel(f"simulated, in % from the {'claimed' if claimed else 'exact'} value")
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    axes.legend(handles.values(), handles.keys(), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def _transients(exact: Solution | None, simulated: Simulation | None) -> tuple[Transient | None, Transient | None]:
    return exact and exact.transient, simulated and simulated.transient  # type: ignore[return-value]


def _names(exact: Solution | None, simulated: Simulation | None) -> list[str]:
    for transient in _transients(exact, simulated):
        if transient:
            return list(transient.metrics)
    results = [result for result in (exact, simulated) if result]
    names = [name for name in DISTRIBUTIONS if any(name in result.distributions for result in results)]
    return names if any(result.measures for result in results) else [name for name in names if name in USUAL_PANELS]


def _panel_count(exact: Solution | None, simulated: Simulation | None) -> int:
    return len(_names(exact, simulated))


def _draw_panels(holder: Any, exact: Solution | None, simulated: Simulation | None, columns: int) -> None:
    names, transients = _names(exact, simulated), _transients(exact, simulated)
    for index, (axes, name) in enumerate(zip(panels(holder, len(names), columns), names, strict=True)):
        if any(transients):
            _draw_slots(axes, name, *transients)
        else:
            _draw_law(
                axes, name, *(result.distributions.get(name) if result else None for result in (exact, simulated))
            )
        axes.set_title(name, fontsize=10)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=axes.get_xlabel() != "time"))
        if index == 0:
            axes.legend(frameon=False)


def _draw_law(axes: Axes, name: str, exact: Array | None, simulated: Array | None) -> None:
    floor = 0.0 if simulated is None else simulated[simulated > 0].min() / 1000
    if exact is not None:
        shown = np.flatnonzero(exact > floor)
        axes.plot(shown, exact[shown], ".-" if len(shown) < MOST_POINTS else "-", color=EXACT, label="exact")
    if simulated is not None:
        seen = np.flatnonzero(simulated)
        seen = seen[:: -(-len(seen) // MOST_POINTS)]
        axes.plot(seen, simulated[seen], "o", color=SIMULATED, fillstyle="none", markersize=5, label="simulated")
    values = np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines])
    if values.max() > 50 * values.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.08 * values.max())
    axes.set(xlabel="slots" if name in ("delay", "wait", "work") else "customers", ylabel="probability")


def _draw_slots(axes: Axes, name: str, exact: Transient | None, simulated: Transient | None) -> None:
    if exact:
        (label, moments), rows = exact.axis, np.argsort(exact.axis[1])
        line = ".-" if exact.times is not None and len(rows) < MOST_POINTS else "-"
        axes.plot(moments[rows], exact.metrics[name][rows].round(13), line, color=EXACT, label="exact")
    if simulated:
        (label, moments), rows = simulated.axis, np.arange(simulated.slots)[:: -(-simulated.slots // MOST_POINTS)]
        middle, low, high = (table[name][rows] for table in (simulated.metrics, simulated.low, simulated.high))
        style = {"fmt": "o", "fillstyle": "none", "markersize": 4, "color": SIMULATED, "label": "simulated"}
        axes.errorbar(moments[rows], middle, [middle - low, high - middle], **style)  # type: ignore[arg-type]
    axes.set_xlabel(label)
