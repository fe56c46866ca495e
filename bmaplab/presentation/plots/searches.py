"""The panels of a search: the values that `size` tried, and the outcomes of `selfcheck`."""

import math
from functools import partial

from matplotlib.axes import Axes

from bmaplab.presentation.labels import Labels
from bmaplab.presentation.plots.figures import (
    EXACT,
    SIMULATED,
    VERDICT_STYLES,
    Panel,
    Panels,
    literal,
    whole_ticks,
)
from bmaplab.presentation.tables import Table


def sizing_panels(tried: Table, limits: dict[str, float], answer: float, simulated: bool, labels: Labels) -> Panels:
    """`tried` has the varied key, and a column for each of the `limits`."""
    by_name = {
        name: Panel(partial(_draw_trials, tried, name, limit, answer, simulated, labels))
        for name, limit in limits.items()
    }
    return Panels(by_name, list(by_name), labels.model)


def _draw_trials(
    tried: Table, name: str, limit: float, answer: float, simulated: bool, labels: Labels, axes: Axes
) -> None:
    key = next(iter(tried.columns))
    pairs = zip(tried.columns[key], tried.columns.get(name, [None] * len(tried)), strict=True)
    found = {value: number for value, number in pairs if number is not None and 0 < number < math.inf}
    colour, label = (SIMULATED, "simulated") if simulated else (EXACT, "exact")
    axes.plot(list(found), list(found.values()), "o:", color=colour, markersize=4, label=label)
    axes.axhline(limit, color="0.3", linestyle="--", linewidth=1, label="target")
    axes.axvline(answer, color=VERDICT_STYLES["agree"][0], linewidth=1.2, label=f"answer: {answer:.6g}")
    numbers = [limit, *found.values()]
    axes.set_yscale("log" if max(numbers) > 30 * min(numbers) else "linear")
    if key != "arrival_rate":
        whole_ticks(axes.xaxis)
    words = labels.measure(key) if key == "arrival_rate" else labels.key(key)
    axes.set(xlabel=literal(words), ylabel=literal(labels.measure(name)))


def outcome_panels(outcomes: dict[str, int], title: str) -> Panels:
    def draw(axes: Axes) -> None:
        colours = [VERDICT_STYLES["disagree"][0] if outcome == "failed" else EXACT for outcome in outcomes]
        axes.bar_label(axes.barh(list(outcomes), list(outcomes.values()), color=colours), padding=3)
        whole_ticks(axes.xaxis)
        axes.set_xlabel("number of models")

    return Panels({"outcomes": Panel(draw, rows=len(outcomes) + 2)}, ["outcomes"], title)
