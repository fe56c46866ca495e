"""One measure over a sweep: exact curves, with the simulated intervals on them."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bmaplab.presentation.plots.figures import COLOURS, Figure, literal, new_figure, tidy

MARKERS = "os^DvP<>"
MOST_MARKERS = 40


def figure_of(frame: Any, metric: str, axes_keys: list[list[str]], x: str | None, axes: Any = None) -> Figure:
    axes = tidy(axes or new_figure(5.6, 3.8).subplots())
    x = x or max(
        (key for keys in axes_keys for key in keys), key=lambda key: (_numeric(frame[key]), frame[key].nunique())
    )
    others = [key for keys in axes_keys if x not in keys for key in keys if frame[key].nunique() > 1]
    groups = list(frame.groupby(others, sort=False)) if others else [((), frame)]
    chosen = [groups[index] for index in np.unique(np.linspace(0, len(groups) - 1, len(COLOURS)).round().astype(int))]
    names = None if _numeric(frame[x]) else list(dict.fromkeys(frame[x]))
    handles = []
    for (values, rows), colour, marker in zip(chosen, COLOURS, MARKERS, strict=False):
        rows = rows.assign(place=rows[x].map(names.index) if names else rows[x]).sort_values("place")
        _draw(axes, rows, colour, marker, joined=names is None and len(rows) > 1)
        label = literal(", ".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values))
        handles.append(Line2D([], [], color=colour, marker=marker, fillstyle="none", label=label or " "))
    _scale(axes, frame, metric)
    if names:
        axes.set_xticks(range(len(names)), [literal(name) for name in names], rotation=20, ha="right", fontsize=8)
    elif frame[x].dtype.kind == "i":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel=literal(x), ylabel=metric)
    shown = f" ({len(chosen)} of {len(groups)})" if len(chosen) < len(groups) else ""
    keys = _keys(frame, "0.3" if others else COLOURS[0])
    entries = [*(handles if others else []), *keys]
    legend = {"fontsize": 8, "title_fontsize": 8, "framealpha": 0.7, "edgecolor": "none"}
    axes.legend(
        entries, [entry.get_label() for entry in entries], title=literal(", ".join(others) + shown) or None, **legend
    )
    return axes.figure


def _numeric(column: Any) -> bool:
    return column.dtype.kind in "if" and bool(np.isfinite(column).all())


def _draw(axes: Any, rows: Any, colour: str, marker: str, joined: bool) -> None:
    axes.plot(rows["place"], rows["exact"], "-" if joined else "_", color=colour, linewidth=1.3, markersize=18)
    wrong, rows = rows[rows["verdict"] == "disagree"], rows.iloc[:: -(-len(rows) // MOST_MARKERS)]
    seen, unseen = rows[rows["estimate"] > 0], rows[rows["estimate"] == 0]
    reach = [seen["estimate"] - seen["low"], seen["high"] - seen["estimate"]]
    style = {"color": colour, "fillstyle": "none", "markersize": 5}
    axes.errorbar(seen["place"], seen["estimate"], np.maximum(reach, 0), fmt=marker, elinewidth=0.9, **style)
    axes.plot(
        unseen["place"],
        unseen["high"],
        linestyle="",
        marker=r"$\downarrow$",
        **style | {"markersize": 7, "fillstyle": "full", "markeredgewidth": 0},
    )
    axes.plot(wrong["place"], wrong["estimate"], "x", color="red", markersize=11)


def _scale(axes: Any, frame: Any, metric: str) -> None:
    values = np.concatenate([frame["exact"], frame["estimate"]])
    positive = values[values > 0]
    probability = metric.endswith("_probability") or "_tail[" in metric
    if len(positive) and (positive.max() > 200 * positive.min() or (probability and positive.min() < 0.01)):
        axes.set_yscale("log")
        axes.set_ylim(positive.min() / 3, 3 * max(positive.max(), np.nan_to_num(frame["high"].max())))
    elif len(positive) and positive.max() < 1.01 * positive.min():  # or round-off would fill the axis
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 0.98 * positive.min()), max(high, 1.02 * positive.max()))


def _keys(frame: Any, colour: str) -> list[Line2D]:
    kinds: list[tuple[Any, str, dict[str, Any]]] = [
        (frame["exact"].notna(), "exact", {}),
        (frame["estimate"] > 0, "simulated", {"linestyle": "", "marker": "o", "fillstyle": "none"}),
        (
            (frame["estimate"] == 0) & (frame["high"] > 0),
            "none seen: upper bound",
            {"linestyle": "", "marker": r"$\downarrow$"},
        ),
        (frame["verdict"] == "disagree", "disagrees", {"linestyle": "", "marker": "x", "color": "red"}),
    ]
    plain: dict[str, Any] = {"color": colour}
    return [Line2D([], [], label=label, **plain | style) for present, label, style in kinds if present.any()]
