"""Which measures of a campaign a reader should see first: those that were asked for, and those that vary."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bmaplab.presentation.result_tables import SELDOM_READ
from bmaplab.presentation.tables import cell
from queuemodel.measures import DISTRIBUTIONS, QUANTILES, TAILS, measure_names, measure_of

LEADING = ("loss_probability", "abandonment_probability", "mean_delay", "mean_in_system", "mean_wait", "utilization")
ROUND_OFF = 1e-9


class Highlights(NamedTuple):
    """`drawn` is never empty while there are measures. `unchanged` has the value of each that is constant, as text."""

    drawn: list[str]
    unchanged: dict[str, str]


def highlights(metrics: list[str], measures: Any, frame_of: Callable[[str], Any], points: int) -> Highlights:
    """`points` counts those that did not fail."""
    named = [name for name in measure_names(measures or ()) if name != "all"]

    def rank(metric: str) -> int:
        order = [*named, *TAILS, *QUANTILES, *LEADING]
        return order.index(measure_of(metric)) if measure_of(metric) in order else len(order)

    shown = [
        name for name in metrics if measure_of(name) not in DISTRIBUTIONS and (measures or name not in SELDOM_READ)
    ]
    frames = ((name, frame_of(name)) for name in sorted(shown, key=rank))
    values = {name: _only_value(frame, points) for name, frame in frames}
    varying = [name for name, value in values.items() if value is None]
    unchanged = {name: value for name, value in values.items() if value is not None}
    drawn = varying or [name for name, value in unchanged.items() if value != "0"][:1] or list(unchanged)[:1]
    return Highlights(drawn, unchanged)


def _only_value(frame: Any, points: int) -> str | None:
    """None unless all `points` have the same. A value that is only simulated keeps its uncertainty."""
    values = frame["exact"].fillna(frame["estimate"]).dropna()
    if len(values) < max(points, 1) or (frame["verdict"] == "disagree").any():
        return None
    if values.max() - values.min() > ROUND_OFF * values.abs().max():
        return None
    simulated = frame[frame["exact"].isna()]
    value, low, high = float(values.iloc[0]), float(simulated["low"].min()), float(simulated["high"].max())
    if not low < high:
        return cell(value)
    return f"{value:.4g}, between {low:.4g} and {high:.4g}" if value else f"none seen, below {high:.2g}"
