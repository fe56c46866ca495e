"""One measure over a sweep: exact curves, with the simulated intervals on them."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bmaplab.presentation.labels import Labels
from bmaplab.presentation.plots.figures import COLOURS, VERDICT_STYLES, Panel, literal, whole_ticks

MARKERS = "os^DvP<>"
MOST_MARKERS = 40
LEGEND_LINE, LONGEST_LABEL = 22, 60  # characters
WRONG: dict[str, Any] = {"linestyle": "", "marker": "x", "color": VERDICT_STYLES["disagree"][0], "markersize": 11}
UNSEEN: dict[str, Any] = {"linestyle": "", "marker": r"$\downarrow$", "markersize": 7, "markeredgewidth": 0}


@dataclass(frozen=True)
class SweepPlot:
    """Along the key `x`, with a curve for each value of the `others`; at most as many as there are colours."""

    x: str
    others: list[str]
    curves: int
    labels: Labels
    key_labels: dict[str, str]
    exact_label: str

    @staticmethod
    def of(
        values: dict[str, list[Any]], axes: list[list[str]], x: str | None, labels: Labels, exact_label: str
    ) -> "SweepPlot":
        """The keys in one of `axes` move in step. If no `x` is given, it is the numeric key with the most values."""
        x = x or max(
            values, key=lambda key: (len(set(values[key])) > 1, _is_numeric(values[key]), len(set(values[key])))
        )
        apart = [keys for keys in axes if x not in keys]
        others = [key for keys in apart for key in keys if len(set(values[key])) > 1]
        curves = math.prod(len(set(zip(*(values[key] for key in keys), strict=True))) for keys in apart)
        return SweepPlot(x, others, curves, labels, {key: labels.key(key, values[key]) for key in values}, exact_label)

    def panel(self, metric: str, frame_of: Callable[[str], Any]) -> Panel:
        title = ",\n".join(textwrap.fill(self.key_labels[key], LEGEND_LINE) for key in self.others)
        title += f"\n({len(COLOURS)} of {self.curves:,})" * (self.curves > len(COLOURS))
        return Panel(partial(self._draw, metric, frame_of), legend_title=literal(title) or None)

    def _draw(self, metric: str, frame_of: Callable[[str], Any], axes: Axes) -> None:
        frame = frame_of(metric)
        values = list(dict.fromkeys(frame[self.x]))
        names = None if _is_numeric(values) else values
        groups = list(frame.groupby(self.others, sort=False)) if self.others else [((), frame)]
        chosen = np.unique(np.linspace(0, len(groups) - 1, len(COLOURS)).round().astype(int))
        for index, colour, marker in zip(chosen, COLOURS, MARKERS, strict=False):
            keys, rows = groups[index]
            rows = rows.assign(place=rows[self.x].map(names.index) if names else rows[self.x]).sort_values("place")
            _draw_curve(axes, rows, colour, marker, joined=len(rows) > 1 and not isinstance(values[0], str))
            if self.others:  # matplotlib leaves out a label that begins with an underscore
                label = " " + literal(textwrap.fill(", ".join(map(_text, keys)), LEGEND_LINE))
                axes.plot([], [], color=colour, marker=marker, fillstyle="none", label=label)
        self._explain_marks(axes, frame)
        _scale_up(axes, frame, metric)
        _scale_across(axes, values, names is not None)
        axes.set(xlabel=literal(self.key_labels[self.x]), ylabel=literal(self.labels.measure(metric)))

    def _explain_marks(self, axes: Axes, frame: Any) -> None:
        line = "" if frame["exact"].notna().all() else "--"
        kinds: list[tuple[Any, str, dict[str, Any]]] = [
            (frame["exact"].notna(), self.exact_label, {}),
            (_was_seen(frame), "simulated", {"linestyle": line, "marker": "o", "fillstyle": "none"}),
            (_was_not_seen(frame), "none seen:\nupper bound", UNSEEN),
            (frame["verdict"] == "disagree", "disagrees", WRONG),
        ]
        for present, label, style in kinds:
            if present.any():
                style = {"color": "0.3" if self.others else COLOURS[0]} | style
                axes.plot([], [], label=label, **style)


def _is_numeric(values: list[Any]) -> bool:
    return all(not isinstance(value, str) and math.isfinite(value) for value in values)


def _text(value: Any) -> str:
    if isinstance(value, str):
        text = value.replace("_", " ") if value.isidentifier() else value
        return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 3] + "..."
    return "unlimited" if value == math.inf else f"{value:.10g}"


def _was_not_seen(rows: Any) -> Any:
    return (rows["estimate"] == 0) & (rows["high"] > 0)


def _was_seen(rows: Any) -> Any:
    return rows["estimate"].notna() & ~_was_not_seen(rows)


def _draw_curve(axes: Axes, rows: Any, colour: str, marker: str, joined: bool) -> None:
    """A dashed line joins the simulated points wherever there is no exact curve."""
    place, exact = rows["place"].to_numpy(), rows["exact"].to_numpy(dtype=float)
    known = ~np.isnan(exact)
    before, after = np.append(False, known[:-1]), np.append(known[1:], False)
    if joined:
        axes.plot(place, exact, color=colour, linewidth=1.3)
    if (lone := known & ~((before | after) & joined)).any():
        axes.plot(place[lone], exact[lone], "_", color=colour, markersize=18)
    if joined and not known.all():
        estimates = rows["estimate"].where(_was_seen(rows)).to_numpy(dtype=float)
        gaps = np.where(known & before & after, np.nan, np.where(known, exact, estimates))
        axes.plot(place, gaps, "--", color=colour, linewidth=1.1)
    wrong, rows = rows[rows["verdict"] == "disagree"], rows.iloc[:: -(-len(rows) // MOST_MARKERS)]
    if len(seen := rows[_was_seen(rows)]):
        reach = np.maximum([seen["estimate"] - seen["low"], seen["high"] - seen["estimate"]], 0)
        style: dict[str, Any] = {"color": colour, "fillstyle": "none", "markersize": 5, "elinewidth": 0.9}
        axes.errorbar(seen["place"], seen["estimate"].to_numpy(), reach, fmt=marker, label="_points", **style)
    if len(unseen := rows[_was_not_seen(rows)]):
        axes.plot(unseen["place"].to_numpy(), unseen["high"].to_numpy(), color=colour, **UNSEEN)
    if len(wrong):
        axes.plot(wrong["place"].to_numpy(), wrong["estimate"].to_numpy(), **WRONG)


def _scale_up(axes: Axes, frame: Any, metric: str) -> None:
    values = np.concatenate([frame["exact"], frame["estimate"]])
    if not len(positive := values[values > 0]):
        return
    probability = metric.endswith("_probability") or "_tail[" in metric
    if positive.max() > 200 * positive.min() or (probability and positive.min() < 0.01):
        axes.set_yscale("log", nonpositive="mask")
        axes.set_ylim(positive.min() / 3, 3 * max(positive.max(), np.nan_to_num(frame["high"].max())))
    elif positive.max() < 1.01 * positive.min():  # or round-off would fill the axis
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 0.98 * positive.min()), max(high, 1.02 * positive.max()))
    elif not (positive % 1).any():
        whole_ticks(axes.yaxis)


def _scale_across(axes: Axes, values: list[Any], are_names: bool) -> None:
    if are_names:
        step = -(-len(values) // 20)
        names = [literal(_text(value)) for value in values[::step]]
        names = [textwrap.fill(name, LEGEND_LINE) for name in names]
        slanted: dict[str, Any] = {"rotation": 20, "ha": "right", "fontsize": 8} if sum(map(len, names)) > 45 else {}
        axes.set_xticks(range(0, len(values), step), names, **slanted)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    least, middle, most = np.quantile(values, [0, 0.5, 1])
    if len(values) > 2 and least > 0 and most >= 16 * least and middle < most / 3.5:  # they grow by factors
        axes.set_xscale("log")
    if not np.mod(values, 1).any():
        whole_ticks(axes.xaxis, values)
