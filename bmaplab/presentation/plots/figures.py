"""What all figures share: colours, layout and saving."""

import io
import math
from typing import Any

import numpy as np
from matplotlib import figure, rc_context
from matplotlib.axes import Axes

from bmaplab.presentation.output_files import picture_format
from queuemodel.readers.text_files import FilePath, write_whole

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
EXACT, SIMULATED = COLOURS[:2]
VERDICT_STYLES = {
    "agree": ("#009E73", "o"),
    "unconfirmed": ("#56B4E9", "D"),
    "inconclusive": ("#777777", "s"),
    "disagree": ("#D55E00", "X"),
}


class Figure(figure.Figure):
    """Shows in Jupyter even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=90)


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def panels(holder: Any, count: int, columns: int = 3) -> list[Axes]:
    columns = min(columns, max(count, 1))
    grid = list(np.ravel(holder.subplots(max(math.ceil(count / columns), 1), columns)))
    for axes in grid[count:]:
        axes.remove()
    return [tidy(axes) for axes in grid[:count]]


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    return axes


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


def saved(picture: Figure, file: FilePath | None) -> Figure:
    if file is not None:
        write_whole(file, rendered(picture, picture_format(file)))
    return picture
