"""Sets a fitted queue beside its log: the service times, and the measures under each."""

from typing import Any

import numpy as np

from analytic.queue.solve import solve
from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess
from queuemodel.distributions.mixture import Part, mixture
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.queue import Queue
from queuemodel.queue.service_times import ServiceTimes
from validation.fit_check import Curve, Statistics
from validation.queue.subject import QueueSubject

QUEUE_METRICS = ("loss_probability", "mean_delay", "mean_in_system")
MISLEADING = 0.25


def service_beside(times: Array, sizes: Array | None, fit: ServiceTimes) -> tuple[Statistics, Curve, list[str]]:
    """The recorded times beside the fitted ones, for the same mix of sizes; and notes."""
    sizes = np.ones(len(times)) if sizes is None else sizes
    distinct, group, counts = np.unique(sizes.astype(int), return_inverse=True, return_counts=True)
    parts = zip(counts.tolist(), distinct.tolist(), strict=True)
    law = mixture(Part(count, fit.law_for(size), size * fit.bulk.per_customer) for count, size in parts)
    statistics = {
        "service_mean": {"trace": float(times.mean()), "fit": law.moment(1)},
        "service_squared_variation": {
            "trace": float(times.var() / times.mean() ** 2),
            "fit": law.variance / law.moment(1) ** 2,
        },
    }
    ordered = np.sort(times)
    points = np.unique(np.linspace(ordered[len(times) // 100], ordered[-min(5, len(times))], 25))
    above = 1 - np.searchsorted(ordered, points, side="right") / len(times)
    curve = Curve(points, above, np.array([law.chance_above(point) for point in points]))
    rest = times - (np.bincount(group, times) / counts)[group]
    linked = float(rest[1:] @ rest[:-1] / (rest @ rest)) if rest.std() > 1e-9 * times.mean() else 0.0
    if abs(linked) < max(0.1, 4 / np.sqrt(len(times))):
        return statistics, curve, []
    return statistics, curve, [f"Service times in a row have the correlation {linked:.2g}, which the model leaves out."]


def queueing_beside(
    queue: Queue, replay: Queue, models: dict[str, ArrivalProcess], seed: int
) -> tuple[dict[str, Any], list[str]]:
    """The replay, and the queue fed by each model: {metric: {"replay": value, model's name: value}}, and notes."""
    found, notes = {}, []
    for name, arrivals in ({"replay": replay.arrivals} | models).items():
        fed = replay if name == "replay" else queue.replace(arrivals=arrivals)
        try:
            if name != "replay":
                found[name] = solve(fed, measures=QUEUE_METRICS).metrics
                continue
        except BadInput:
            notes.append(f"With the {name} arrivals the queue is overloaded, and has no steady state.")
            continue
        except NoExactSolution:
            notes.append(f"The queue has no exact solution with the {name} arrivals, so it was simulated.")
        found[name] = {key: value.estimate for key, value in QueueSubject.of(fed, seed=seed).simulate().metrics.items()}
    table = {metric: {name: values.get(metric) for name, values in found.items()} for metric in QUEUE_METRICS}
    for metric, row in table.items():
        replayed, fitted = row["replay"], row.get("fit")
        if replayed and fitted is not None and abs(fitted / replayed - 1) > MISLEADING:
            notes.append(f"The fit misleads on {metric}: it gives {fitted / replayed:.2g} times the replay's.")
    return table, notes
