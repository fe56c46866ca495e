"""What all figures share: colours, the layout of panels, legends, scales and saving."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from matplotlib import figure, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from bmaplab.presentation.output_files import picture_format
from queuemodel.checks import shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.files.whole_files import write_whole
from queuemodel.readers.text_files import FilePath

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
EXACT, SIMULATED, CLAIMED = COLOURS[0], COLOURS[1], "#000000"
VERDICT_STYLES = {
    "agree": ("#009E73", "o"),
    "unconfirmed": ("#56B4E9", "D"),
    "inconclusive": ("#777777", "s"),
    "disagree": ("#C1121F", "X"),
}
PANEL_SIZE, LONE_PANEL_SIZE, LEGEND_WIDTH = (3.7, 3.0), (4.8, 3.6), 1.3  # inches
LONGEST_LABEL = 30  # characters beside one of several panels
MOST_TICKS = 12


class Figure(figure.Figure):
    """Shows in Jupyter even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=90)


@dataclass(frozen=True)
class Panel:
    """`draw` labels what belongs in the legend. Panels with the same `scale` get the same axes.

    A panel of named `rows` grows with their number.
    """

    draw: Callable[[Axes], None]
    scale: str | None = None
    rows: int = 0
    legend_title: str | None = None


@dataclass(frozen=True)
class Panels:
    """All that a result can draw, by name. `lacking` says how to get others that users may look for."""

    by_name: dict[str, Panel]
    usual: list[str]
    title: str = ""
    lacking: dict[str, str] = field(default_factory=dict)


def drawn(panels: Panels, what: str | None, axes: Axes | None) -> figure.Figure:
    if what is not None and what not in panels.by_name:
        advice = panels.lacking.get(what) or suggestion(what, panels.by_name)
        raise BadInput("what", f"this result has no panel {shown(what)}. {advice}")
    if axes is not None and not isinstance(axes, Axes):
        raise BadInput("ax", f"{shown(axes)} is not one pair of matplotlib axes. Give one, such as axes[0].")
    chosen = [panels.by_name[name] for name in ([what] if what else panels.usual)]
    if axes is not None:
        return _alone(chosen[0], axes)
    picture = _together(chosen) if len(chosen) > 1 else _alone(chosen[0], _lone_axes(chosen[0]))
    if what is None and panels.title:
        room = int(12 * picture.get_figwidth())
        picture.suptitle(
            literal("\n".join(textwrap.fill(line, room) for line in panels.title.split("\n"))), fontsize=11
        )
    return picture


def _new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08))


def _height_of_rows(panel: Panel) -> float:
    return 0.24 * panel.rows + 1.4


def _lone_axes(panel: Panel) -> Axes:
    width, height = (6.5, _height_of_rows(panel)) if panel.rows else LONE_PANEL_SIZE
    return _new_figure(width + LEGEND_WIDTH, height).add_subplot()


def _alone(panel: Panel, axes: Axes) -> figure.Figure:
    """The legend stands beside the axes, where it can cover nothing."""
    panel.draw(_tidy(axes))
    picture = cast(figure.Figure, axes.get_figure().figure)  # type: ignore[union-attr]
    if entries := _legend_entries([axes]):
        makes_room = picture.get_layout_engine() is None and axes.get_legend() is None
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
        legend = axes.legend(entries.values(), entries, **place, **_legend_style(panel))
        if makes_room:  # or it would reach into the next axes, or out of the figure
            box, needed = axes.get_position(), legend.get_window_extent().width / axes.get_window_extent().width
            axes.set_position(box.shrunk(max(0.98 - needed, 0.3), 1))
            axes.set_in_layout(True)
    return picture


def _together(chosen: list[Panel]) -> Figure:
    """A first panel of rows stands at the left of the others, and one legend below all."""
    tall = chosen[0] if chosen[0].rows else None
    count = len(chosen) - bool(tall)
    columns = min(count, 2 if tall or count == 4 else 3)
    rows = math.ceil(count / columns)
    width, height = PANEL_SIZE[0] * columns, PANEL_SIZE[1] * rows
    grid: list[Axes] = []
    holder: Any
    if tall:
        picture = _new_figure(width + 5.5, max(0.85 * height, _height_of_rows(tall)) + 0.9)
        left, holder = picture.subfigures(1, 2, squeeze=False, width_ratios=[5.5, width])[0]
        grid.append(left.add_subplot())
    else:
        holder = picture = _new_figure(width, height + 0.7)
    grid += [holder.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel, axes in zip(chosen, grid, strict=True):
        panel.draw(_tidy(axes))
        axes.set_ylabel(textwrap.fill(axes.get_ylabel(), LONGEST_LABEL, break_long_words=False))
    for scale in {panel.scale for panel in chosen} - {None}:
        _share_scales([axes for panel, axes in zip(chosen, grid, strict=True) if panel.scale == scale])
    if entries := _legend_entries(grid):
        across = max(int(picture.get_figwidth() / (0.6 + 0.07 * max(map(len, entries)))), 1)
        picture.legend(entries.values(), entries, loc="outside lower center", ncols=across, **_legend_style(chosen[0]))
    return picture


def _tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    return axes


def _legend_entries(grid: list[Axes]) -> dict[str, Any]:
    return {label: handle for axes in grid for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}


def _legend_style(panel: Panel) -> dict[str, Any]:
    return {"frameon": False, "fontsize": 9, "title_fontsize": 9, "title": panel.legend_title, "alignment": "left"}


def _share_scales(grid: list[Axes]) -> None:
    if not (grid := [axes for axes in grid if axes.dataLim.y1 > 0]):  # a panel of zeros has no scale
        return
    if any(axes.get_yscale() == "log" for axes in grid):
        for axes in grid:
            axes.set_yscale("log")
            axes.autoscale(axis="y")
    across, up = np.ravel([axes.get_xlim() for axes in grid]), np.ravel([axes.get_ylim() for axes in grid])
    for axes in grid[1:]:
        axes.sharex(grid[0])
        axes.sharey(grid[0])
    grid[0].set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))


def whole_ticks(axis: Axis, values: Sequence[float] = ()) -> None:
    """At the `values` themselves where they are few and stand apart, and else at round whole numbers."""
    distinct = np.unique(np.asarray(values, dtype=float))
    places = np.log(distinct) if axis.get_scale() == "log" else distinct
    if 0 < len(places) <= MOST_TICKS and np.diff(places).min(initial=math.inf) >= np.ptp(places) / (MOST_TICKS + 2):
        axis.set_major_locator(FixedLocator(distinct.tolist()))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.10g}"))
        axis.set_minor_locator(NullLocator())
    elif axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def literal(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


def rendered(picture: figure.Figure, kind: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    # Journals refuse Type 3 fonts; and the same figure should give the same file.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "bmaplab"}):
        picture.savefig(
            buffer, format=kind, dpi=dpi, metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
        )
    return buffer.getvalue()


def saved(picture: figure.Figure, file: FilePath | None) -> figure.Figure:
    if file is not None:
        write_whole(file, rendered(picture, picture_format(file)))
    return picture
