"""Runs the experiment that the options ask for, and words its results."""

from collections import defaultdict
from typing import Any

import numpy as np

from queuemodel.arrays import Array
from queuemodel.measures import BY_PHASE, LOSSES, NOBODY_SERVED, PAIRS, entry_name, in_order
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from queuemodel.results import Simulation
from sim.estimation.observations import COLD, SHORT, UNSETTLED, Observations
from sim.estimation.statistic import Statistic
from sim.estimation.tally import LONGEST_LIST, RECORD_COLUMNS, Sum
from sim.options import Options
from sim.runs.experiment import Experiment
from sim.runs.first_loss import time_to_first_loss
from sim.runs.paths import Paths, Progress
from sim.runs.replay import TraceRun
from sim.runs.transient import TransientRun, transient_run


def simulate(queue: Queue, options: Options, progress: Progress | None = None) -> Simulation:
    paths = Paths(queue, options, progress)
    if options.transient or options.times:
        return transient_result(transient_run(paths))
    if not options.rules:
        queue.require_steady_state()
    return steady_result(steady_run(paths))


def steady_run(paths: Paths) -> Experiment | TraceRun:
    """One pass through a trace, or replications until any precision is reached."""
    if paths.queue.replays_trace:
        return TraceRun(paths)
    experiment = Experiment(paths)
    if paths.options.rare:
        from sim.queue.rare.estimator import estimate_loss

        if loss := estimate_loss(paths, experiment.observations.metrics["loss_probability"]):
            experiment.use_rare_loss(loss)
    if "mean_time_to_first_loss" in paths.options.wanted:
        experiment.use_first_loss(time_to_first_loss(paths))
    if paths.options.precision:
        experiment.extend(lambda observations: list(growth_for_precision(observations).values()))
    return experiment


def named_statistics(observations: Observations) -> dict[str, Statistic]:
    """The numbers that are wanted, with each entry of a tail or of the quantiles by itself."""
    found = {name: statistic for name, statistic in observations.metrics.items() if name in observations.options.wanted}
    for name, pairs in _wanted_pairs(observations).items():
        found |= {entry_name(name, argument): statistic for argument, statistic in pairs.items()}
    return found


def _wanted_pairs(observations: Observations) -> dict[str, dict[float, Statistic]]:
    return {name: pairs for name, pairs in observations.pairs.items() if name in observations.options.wanted}


def growth_for_precision(observations: Observations) -> dict[str, float]:
    """By how much the run must grow for each measure's 95% interval to be within the precision."""
    precision, growth = observations.options.precision, {}
    unhelped = {"mean_time_to_first_loss", *(LOSSES if observations.rare_loss else ())}
    for name, statistic in named_statistics(observations).items():
        hopeless = name == "mean_busy_period" and statistic.flaw
        if precision and statistic.value and name not in unhelped and not hopeless:
            low, high = statistic.interval(0.05)
            growth[name] = (max(high - statistic.value, statistic.value - low) / statistic.value / precision) ** 2
    return growth


def steady_result(run: Experiment | TraceRun) -> Simulation:
    observations, queue, options = run.observations, run.paths.queue, run.paths.options
    statistics = named_statistics(observations)
    laws = {name: law for name, law in observations.joint.items() if name in options.wanted}
    distributions = {name: law.sum(axis=1) for name, law in laws.items()}
    estimates: dict[str, Any] = {name: {} for name in PAIRS}
    for name, pairs in _wanted_pairs(observations).items():
        distributions[name] = np.array([(argument, found.value) for argument, found in pairs.items()])
        estimates[name] = {argument: found.estimate() for argument, found in pairs.items()}
    notes = [*queue.notes, *(run.notes if isinstance(run, TraceRun) else []), *_run_notes(observations)]
    if observations.rare_loss:
        notes.append("loss_probability is estimated by splitting and importance sampling, apart from the rest.")
    return Simulation(
        metrics={name: statistics[name].estimate() for name in observations.metrics if name in statistics},
        distributions=in_order(distributions),
        seed=options.seed,
        customers=int(observations.total[Sum.OFFERED]),
        engine=options.engine,
        replications=1 if isinstance(run, TraceRun) else run.replications,
        length=observations.length,
        warm_up=observations.warm_up,
        notes=notes + warning_notes({name: statistic.warning for name, statistic in statistics.items()}, observations),
        joint={name: law for name, law in laws.items() if name in BY_PHASE and options.watch.by_phase},
        records=_record_frame(run.records, queue) if options.watch.records else None,
        measures=options.measures,
        **estimates,
    )


def transient_result(run: TransientRun) -> Simulation:
    options = run.paths.options
    doubts = {}
    for name in run.metrics:
        warned = [found for found in run.statistics(name) if found and found.warning]
        cause = next((found.flaw for found in warned if found.flaw), "it rests on few events, or on none")
        doubts[name] = f"{'at some times' if options.times else 'in some slots'} {cause}" if warned else None
    return Simulation(
        metrics={},
        distributions={},
        seed=options.seed,
        customers=run.customers,
        engine=options.engine,
        replications=run.replications,
        length=float(run.horizon),
        warm_up=0.0,
        notes=run.paths.queue.notes + warning_notes(doubts),
        transient=run.result(),
    )


def _run_notes(observations: Observations) -> list[str]:
    queue, notes = observations.queue, []
    if not observations.total[Sum.DEPARTED]:
        notes.append(NOBODY_SERVED)
    elif "mean_busy_period" in observations.options.measures and "mean_busy_period" not in observations.metrics:
        notes.append("mean_busy_period is absent: the system was never empty.")
    if "mean_time_to_first_loss" in observations.options.wanted and not observations.first_loss:
        notes.append("mean_time_to_first_loss is absent: no path met a loss within the budget.")
    if short := [name for name, factor in growth_for_precision(observations).items() if factor > 1]:
        notes.append(f"The precision was not reached within the budget for {', '.join(short)}. Raise the budget.")
    if observations.length == observations.total[Sum.TIME] and not queue.replays_trace:
        notes.append(
            f"With one replication, the intervals come from {len(observations.groups)} consecutive stretches of it."
        )
    recorded = len(queue.service.times) if isinstance(queue.service, ServiceTrace) else 0
    if 0 < recorded < observations.services and queue.times_by_row is None:
        notes.append(f"The {recorded:,} service times are used again once they run out.")
    if observations.options.rules and not queue.has_steady_state and not queue.replays_trace:
        notes.append(f"Without your rules the load is {queue.load:.3g}: there is a steady state only if they make one.")
    notes += [
        f"The last entry of {name} holds everything from there on."
        for name in ("delay", "wait", "work")
        if len(observations.joint.get(name, ())) >= LONGEST_LIST
    ]
    return notes


def warning_notes(warnings: dict[str, str | None], observations: Observations | None = None) -> list[str]:
    by_cause = defaultdict(list)
    for name, warning in warnings.items():
        if warning:
            by_cause[warning].append(name)
    notes = []
    for cause, names in by_cause.items():
        if observations and cause in (SHORT, COLD):
            advice = "Make it longer." if cause == COLD or not observations.queue.replays_trace else ""
            relaxation = f"about {observations.relaxation:.3g}{_slowest(observations)}"
            notes.append(f"Warning for all intervals: {cause} ({relaxation}). {advice}".strip())
        elif cause == UNSETTLED:
            notes.append(f"Warning for all intervals: {cause}. Make it longer.")
        else:
            notes.append(f"Warning for {', '.join(names)}: {cause}.")
    return notes


def _slowest(observations: Observations) -> str:
    queue = observations.queue
    if queue.interruptions and queue.interruptions.relaxation_time > observations.relaxation / 2:
        return ", as slow outages make it"
    return ", as slow phases of the arrivals make it" * (queue.arrivals.relaxation_time > observations.relaxation / 2)


def _record_frame(paths: list[Array], queue: Queue) -> Any:
    import pandas as pd

    frame = pd.DataFrame(np.concatenate(paths), columns=list(RECORD_COLUMNS)).astype({"found": int, "admitted": bool})
    frame.insert(0, "replication", np.repeat(np.arange(len(paths)), [len(path) for path in paths]))
    frame.insert(1, "customer", np.concatenate([np.arange(len(path)) for path in paths]))
    frame = frame if queue.patience else frame.drop(columns="abandonment")
    return frame.assign(wait=frame["start"] - frame["arrival"], delay=frame["departure"] - frame["arrival"])
