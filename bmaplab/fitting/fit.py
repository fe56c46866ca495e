"""Fits the arrivals of a log, and its service times, and puts them into a queue."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from analytic.fitting.binned import fit_bins
from analytic.fitting.order import chosen_order
from analytic.fitting.search import Found, fit_arrivals
from analytic.limits import MOST_SERVER_STATES
from bmaplab.api import require_queue
from bmaplab.fitting.inputs import Arrivals, Services, arrivals_of, model_or_log, services_of
from bmaplab.fitting.result import Fit
from bmaplab.presentation.progress import progress_bar
from queuemodel.arrivals import BMAP, Trace
from queuemodel.arrivals.trace_keys import ColumnLike
from queuemodel.checks import checked, count, random_seed, shown
from queuemodel.distributions import Deterministic
from queuemodel.errors import BadInput, suggestion
from queuemodel.parts.model_part import tidy_word
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from validation import fit_check
from validation.queue.fitted import queueing_beside, service_beside

STARTS = 12
PLACEHOLDER_LOAD = 0.5
HIGHEST_LOAD = 0.95  # where the number of servers is not given


def fit(
    trace: Any,
    phases: int | Literal["auto"] = "auto",
    *,
    values: str | None = None,
    column: ColumnLike | None = None,
    slot: float | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: bool | None = None,
    unit: str | None = None,
    count_column: str | int | None = None,
    bin: float | None = None,
    time: str | None = None,
    service_column: str | int | None = None,
    service_unit: str | None = None,
    service_law: str = "auto",
    batch_column: str | int | None = None,
    queue: Queue | None = None,
    starts: int = STARTS,
    seed: int = 0,
    progress: bool | None = None,
) -> Fit:
    """Fits a BMAP or D-BMAP to recorded arrivals by maximum likelihood, and on request a distribution to their service
    times.

    Parameters
    ----------
    trace
        A file, a list, a Series or DataFrame, a `Trace`, or a queue or model file that replays one.
    phases
        How many the model has. "auto" chooses by the Bayesian information criterion.
    values, column, slot, decimal, date_format, header, unit, count_column, bin
        How to read the log, as for `Trace`.
    time
        "slotted" or "continuous": the kind of model to fit to counts in bins.
    service_column
        The column of the service times, if they are to be fitted too.
    service_unit
        Their unit, as for `unit`.
    service_law
        "phase_type", "empirical" or "auto".
    batch_column
        The column with the size of the batch that took each service time, or False for none.
    queue
        A queue to feed with both the trace and the fit, so that their losses and delays can be compared.
    starts
        How many starts the EM algorithm gets.
    seed
        Fixes them.
    progress
        Whether to show progress. If left out, only on a terminal.

    Returns
    -------
    Fit
        The model, and how it compares with the trace.

    Examples
    --------
    >>> import bmaplab as bl
    >>> gaps = bl.traffic(bl.PoissonArrivals(2), length=2000, seed=1).sample()
    >>> round(bl.fit(gaps, phases=1, values="interarrivals").arrivals.arrival_rate)
    2
    """
    order = None if str(phases).strip().lower() == "auto" else checked("phases", count, phases)
    starts, seed = checked("starts", count, starts), checked("seed", random_seed, seed)
    time = time and _one_of("time", time, ("slotted", "continuous"))
    service_law = _one_of("service_law", service_law, ("auto", "phase_type", "empirical"))
    source = model_or_log(trace)
    if isinstance(source, Queue):
        queue = queue or source
        source = source.arrivals
        if not isinstance(source, Trace):
            raise BadInput("arrivals.kind", 'a fit needs recorded traffic. Set kind = "trace", or give the trace file.')
    keys = {"values": values, "column": column, "slot": slot, "decimal": decimal, "date_format": date_format}
    keys |= {"header": header, "unit": unit, "count_column": count_column, "bin": bin}
    arrivals = arrivals_of(source, keys, time or (None if queue is None else require_queue(queue).time))
    _check_time(arrivals, time, queue)
    services = None
    if service_column is not None:
        services = services_of(source, arrivals, service_column, batch_column, service_unit)
    elif batch_column is not None or service_unit is not None or service_law != "auto":
        raise BadInput("service_column", "is missing. Name the column of the service times.")

    with threadpool_limits(1), progress_bar(progress) as report:  # threads only slow down matrices this small
        fitter = _fitter(arrivals, starts, seed, report)
        choice = chosen_order(fitter) if order is None else None
        found = choice.found if choice else fitter(order or 1)
        models = {} if queue is None else {"fit": found.arrivals, "uncorrelated": fitter(1).arrivals}
    statistics, curves = fit_check.beside(arrivals.trace, found.arrivals, arrivals.width)
    notes = [*arrivals.trace.notes, *([choice.reason] if choice else []), *found.notes]
    notes += fit_check.dispersion_notes(curves["dispersion"])
    if arrivals.width:
        notes.append("Counts tell nothing of bursts within a bin, so trust the fit only for delays of a bin or more.")

    fed = _placeholder(found.arrivals) if queue is None else _fed_by(queue, found.arrivals)
    if services is not None:
        fed, more_statistics, curves["service"] = _with_services(fed, services, service_law, queue is None, notes)
        statistics |= more_statistics
    elif queue is None:
        notes.append(
            f"With no queue and no service_column, the model's service is a placeholder, at load {fed.load:.2g}."
        )
    queueing: dict[str, Any] = {}
    if queue is not None:
        queueing, more = queueing_beside(
            fed, _replay(fed if services else queue, arrivals, services), dict(models), seed
        )
        notes += more
    observed = "count" if arrivals.trace.slotted else "gap"
    orders = choice.tried if choice else []
    time_unit = fed.time_unit or (None if fed.slotted else arrivals.trace.time_unit)
    return Fit(
        found.arrivals,
        fed,
        found.log_likelihood,
        seed,
        statistics,
        curves,
        queueing,
        notes,
        orders,
        observed,
        time_unit,
    )


def _one_of(key: str, word: Any, choices: tuple[str, ...]) -> str:
    if (tidy := tidy_word(str(word))) not in choices:
        raise BadInput(key, f"{shown(word)} is unknown. {suggestion(word, choices)}")
    return tidy


def _check_time(arrivals: Arrivals, time: str | None, queue: Queue | None) -> None:
    for key, wanted in (("time", time), ("queue", queue and queue.time)):
        if wanted and wanted != arrivals.time:
            advice = "Give the width of a slot." if wanted == "slotted" else "Give times, or the width of a bin as bin."
            raise BadInput(key, f"it is in {wanted} time, and the trace in {arrivals.time} time. {advice}")


def _fitter(arrivals: Arrivals, starts: int, seed: int, report: Any) -> Callable[[int], Found]:
    if width := arrivals.width:
        return lambda phases: fit_bins(arrivals.trace, width, phases, starts, seed, report)
    return lambda phases: fit_arrivals(arrivals.trace, phases, starts, seed, report if phases > 1 else None)


def _fed_by(queue: Queue, arrivals: BMAP | Trace) -> Queue:
    changes: dict[str, Any] = {"arrivals": arrivals, "initial": queue.initial.in_any_phase()}
    if isinstance(queue.service, ServiceTrace) and queue.service.by_row and not isinstance(arrivals, Trace):
        changes["service"] = queue.service.replace(by_row=None)
    return queue.replace(**changes)


def _placeholder(arrivals: BMAP) -> Queue:
    time = PLACEHOLDER_LOAD / arrivals.arrival_rate
    if not arrivals.slotted:
        return Queue(arrivals=arrivals, service=Deterministic(value=float(f"{time:.3g}")))
    return Queue(arrivals=arrivals, service=Deterministic(value=max(int(time), 1)), servers=math.ceil(1 / time))


def _with_services(
    queue: Queue, services: Services, law: str, choose_servers: bool, notes: list[str]
) -> tuple[Queue, dict[str, dict[str, float]], fit_check.Curve]:
    from analytic.fitting.service import fit_service

    known = ~np.isnan(services.times)
    times, sizes = services.times[known], None if services.sizes is None else services.sizes[known]
    fitted = fit_service(times, sizes, law, queue.slotted)
    bulk = queue.bulk.replace(service=None, per_customer=0.0)
    keys = {key: value for key, value in fitted.bulk.items() if key != "size" or bulk.largest == 1}
    queue = queue.replace(service=fitted.service, bulk=bulk.replace(**keys))
    notes += services.notes + fitted.notes
    if choose_servers:
        queue = queue.replace(servers=max(math.ceil(queue.load * queue.servers / HIGHEST_LOAD), 1))
        notes.append(
            f"A log does not tell the servers. The model has {queue.servers:,}, the fewest for a load up to "
            f"{HIGHEST_LOAD}; its load is {queue.load:.2g}."
        )
    if queue.servers > 1 and not queue.slotted and _too_many_stages(queue):
        notes.append(
            "With several servers this law can only be simulated. For an exact solution, try one of few stages: "
            'kind = "two_moments", with the mean and variation above.'
        )
    statistics, curve, more = service_beside(times, sizes, queue.service_times)
    notes += more
    return queue, statistics, curve


def _too_many_stages(queue: Queue) -> bool:
    laws = queue.service_times.laws
    if len(laws) > 1 or isinstance(laws[0], Deterministic) or not queue.bulk.one_by_one:
        return False
    form = laws[0].phase_type()
    return form is None or math.comb(queue.servers + len(form[0]) - 1, queue.servers) > MOST_SERVER_STATES


def _replay(queue: Queue, arrivals: Arrivals, services: Services | None) -> Queue:
    """With the recorded service times too, where each row is one customer with a time of its own."""
    trace = arrivals.for_replay()
    replay = _fed_by(queue, trace)
    if services is None or services.sizes is not None or queue.slotted or arrivals.width:
        return replay
    if np.isnan(services.times).any() or len(services.times) != trace.rows:
        return replay
    return replay.replace(service=ServiceTrace(data=services.times, by_row=True))
