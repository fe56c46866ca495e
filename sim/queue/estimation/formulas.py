"""Each metric as a function of a run's sums."""

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import TIMES, in_order
from queuemodel.queue import Queue
from queuemodel.queue.selection import why_absent
from sim.estimation.statistic import Formula, ratio, variance
from sim.queue.estimation.time_scales import length_moments
from sim.queue.tally import TIME_IN, Sum
from sim.tally import Tally

LENGTH, LENGTH_SQUARED, OCCUPIED, WAITING, BEFORE_ARRIVALS, SERVICES, COLUMNS = range(len(Sum), len(Sum) + 7)


def longer_than(kind: int, index: int, tally: Tally) -> tuple[float, float]:
    """The served whose delay (kind 0) or wait passed this time of the tail, and all the served."""
    return tally.late[kind, index], tally.sums[Sum.DEPARTED]


def started_in_time(index: int, tally: Tally) -> tuple[float, float]:
    """Those whose wait did not pass it, and all who have left, served or not."""
    late, served = longer_than(TIMES.index("wait"), index, tally)
    return served - late, served + tally.sums[Sum.LOST] + tally.sums[Sum.ABANDONED]


def sums_of(tallies: list[Tally]) -> Array:
    """A row for each, with the columns of `Sum`, and then those that follow from its counts."""
    table = np.zeros((len(tallies), COLUMNS))
    for row, tally in zip(table, tallies, strict=True):
        counts = tally.counts
        row[:OCCUPIED] = *tally.sums, *length_moments(tally)[1:]
        row[OCCUPIED] = counts["in_system"][1:].sum()
        for column, name in ((WAITING, "waiting"), (BEFORE_ARRIVALS, "before_arrivals")):
            if name in counts:
                row[column] = np.arange(len(counts[name])) @ counts[name].sum(axis=1)
        row[SERVICES] = counts["bulk_size"].sum() if "bulk_size" in counts else 0
    return table


def metric_formulas(queue: Queue, total: Array, counted: set[str]) -> dict[str, Formula]:
    """Those that are defined, for a run with these sums and these kinds of counts."""
    offered, batches = (column if total[column] else Sum.TIME for column in (Sum.OFFERED, Sum.BATCHES))
    formulas = {
        "arrival_rate": ratio(Sum.OFFERED, Sum.TIME),
        "throughput": ratio(Sum.DEPARTED, Sum.TIME),
        "loss_probability": ratio(Sum.LOST, offered),
        "first_loss_probability": ratio(Sum.FIRST_LOST, batches),
        "last_loss_probability": ratio(Sum.LAST_LOST, batches),
        "utilization": ratio(Sum.BUSY, Sum.TIME, 1 / queue.servers),
        "mean_waiting": ratio(WAITING, Sum.TIME),
    }
    if queue.patience:
        formulas["abandonment_probability"] = ratio(Sum.ABANDONED, offered)
    for place in TIME_IN.values():
        if total[place] or not why_absent(queue, f"{place.name.lower()}_share"):
            formulas[f"{place.name.lower()}_share"] = ratio(place, Sum.TIME)
    moments: dict[str, tuple[int, int, int]] = {"in_system": (LENGTH, LENGTH_SQUARED, Sum.TIME)}
    if total[Sum.DEPARTED]:
        moments["delay"] = Sum.DELAY, Sum.DELAY_SQUARED, Sum.DEPARTED
        moments["wait"] = Sum.WAIT, Sum.WAIT_SQUARED, Sum.DEPARTED
        formulas["wait_probability"] = ratio(Sum.WAITED, Sum.DEPARTED)
    if "work" in counted:
        moments["work"] = Sum.WORK, Sum.WORK_SQUARED, Sum.TIME
    for name, (first, second, weight) in moments.items():
        formulas[f"mean_{name}"], formulas[f"var_{name}"] = ratio(first, weight), variance(first, second, weight)
    if "before_arrivals" in counted:
        formulas["mean_before_arrivals"] = ratio(BEFORE_ARRIVALS, Sum.TIME)
    if total[SERVICES]:
        formulas["mean_bulk_size"] = ratio(Sum.DEPARTED, SERVICES)
    if total[Sum.BUSY_PERIODS] and total[Sum.DEPARTED]:
        formulas["mean_busy_period"] = ratio(OCCUPIED, Sum.BUSY_PERIODS)
    return in_order(formulas)
