"""Which measures of a campaign a reader should see first: those that were asked for, and those that vary."""

from collections.abc import Callable
from typing import Any, NamedTuple

from bmaplab.presentation.result_tables import SELDOM_READ
from queuemodel.measures import DISTRIBUTIONS, PAIRS, measure_names, measure_of

LEADING = ("loss_probability", "abandonment_probability", "mean_delay", "mean_in_system", "mean_wait", "utilization")
ROUND_OFF = 1e-9


class Highlights(NamedTuple):
    """`drawn` is never empty while there are measures. `unchanged` has the one value of each that does not vary."""

    drawn: list[str]
    unchanged: dict[str, float]


def highlights(metrics: list[str], measures: Any, frame_of: Callable[[str], Any]) -> Highlights:
    named = [name for name in measure_names(measures or ()) if name != "all"]

    def rank(metric: str) -> int:
        order = [*named, *PAIRS, *LEADING]
        return order.index(measure_of(metric)) if measure_of(metric) in order else len(order)

    shown = [
        name for name in metrics if measure_of(name) not in DISTRIBUTIONS and (measures or name not in SELDOM_READ)
    ]
    values = {name: _only_value(frame_of(name)) for name in sorted(shown, key=rank)}
    varying = [name for name, value in values.items() if value is None]
    unchanged = {name: value for name, value in values.items() if value is not None}
    return Highlights(
        varying or [name for name, value in unchanged.items() if value][:1] or list(unchanged)[:1], unchanged
    )


def _only_value(frame: Any) -> float | None:
    """The exact value where there is one, and else the estimate; None if they differ between points."""
    values = frame["exact"].fillna(frame["estimate"]).dropna()
    if not len(values) or (frame["verdict"] == "disagree").any():
        return None
    return float(values.iloc[0]) if values.max() - values.min() <= ROUND_OFF * values.abs().max() else None
