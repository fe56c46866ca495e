"""Draws the manual's pictures, beside this file."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

import bmaplab as bl

HERE = Path(__file__).parent
DPI, SPAN = 90, 100
SWITCHES = (0, 14, 27, 56, 62, 77, 91, SPAN)  # a typical path of the phase
BUSY, INK = "#F5D9B8", "#0072B2"
ARRIVALS = bl.MAP(D0=[[-3.1, 0.1], [0.05, -0.35]], D1=[[3, 0], [0, 0.3]], batch=bl.Uniform(1, 3))


def draw_phases(axes: Axes) -> None:
    def arrow(start: tuple[float, float], end: tuple[float, float], bend: float, colour: str) -> None:
        shape = f"arc3,rad={bend}"
        axes.add_patch(
            FancyArrowPatch(start, end, connectionstyle=shape, arrowstyle="-|>", mutation_scale=14, color=colour)
        )

    for phase, (x, name, colour) in enumerate([(0.0, "busy", BUSY), (3.0, "quiet", "white")]):
        axes.add_patch(Circle((x, 0), 0.7, facecolor=colour, edgecolor="black"))
        axes.text(x, 0, f"phase {phase}\n{name}", ha="center", va="center")
        arrow((x - 0.35, 0.6), (x + 0.35, 0.6), -2.0, INK)
        axes.text(x, 1.45, f"a batch comes\nat rate {ARRIVALS.D1[phase][phase]:g}", ha="center", color=INK)
    arrow((0.65, 0.25), (2.35, 0.25), -0.25, "black")
    arrow((2.35, -0.25), (0.65, -0.25), -0.25, "black")
    axes.text(1.5, 0.58, f"rate {ARRIVALS.D0[0][1]:g}", ha="center")
    axes.text(1.5, -0.78, f"rate {ARRIVALS.D0[1][0]:g}", ha="center")
    axes.set(xlim=(-1, 4), ylim=(-1.1, 2.2), aspect="equal")
    axes.set_axis_off()


def draw_batches(axes: Axes, rate: float, begin: float, end: float, rng: np.random.Generator) -> None:
    times = rng.uniform(begin, end, rng.poisson(rate * (end - begin)))
    axes.vlines(times, 0, rng.integers(1, 4, len(times)), color=INK, linewidth=0.9)


def bmap() -> Figure:
    figure, rng = Figure(figsize=(10, 3.4), layout="constrained"), np.random.default_rng(4)
    axes = figure.subplot_mosaic([["phases", "bmap"], ["phases", "poisson"]], width_ratios=[1, 1.7])
    draw_phases(axes["phases"])
    for number, (begin, end) in enumerate(pairwise(SWITCHES), 1):
        phase = number % 2
        axes["bmap"].axvspan(begin, end, color=BUSY if phase == 0 else "white", linewidth=0)
        draw_batches(axes["bmap"], ARRIVALS.D1[phase][phase], begin, end, rng)
    draw_batches(axes["poisson"], ARRIVALS.batch_rate, 0, SPAN, rng)
    for name, title in (
        ("bmap", "The BMAP, with its busy phase shaded"),
        ("poisson", "Poisson batches at the same mean rate"),
    ):
        axes[name].set(xlim=(0, SPAN), ylim=(0, 3.3), yticks=[1, 2, 3], ylabel="batch size")
        axes[name].set_title(title, fontsize=10)
    axes["poisson"].set_xlabel("time")
    return figure


def panels() -> Figure:
    solution = bl.solve(bl.example("radio-sleep"), tail=[10, 30])
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    solution.plot("delay_tail", ax=figure.add_subplot(1, 2, 1))
    solution.plot("distributions", ax=figure.add_subplot(1, 2, 2))
    return figure


def validation() -> Figure:
    router = bl.Queue(ARRIVALS, bl.Erlang(2, 0.15), capacity=20, admission="complete_rejection", time_unit="ms")
    return bl.validate(router, seed=1).plot()


if __name__ == "__main__":
    for draw in (bmap, panels, validation):
        draw().savefig(HERE / f"{draw.__name__}.png", dpi=DPI)
