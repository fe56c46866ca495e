"""Words the results of a run."""

from collections import defaultdict
from typing import Any

import numpy as np

from queuemodel.results import Simulation
from sim.estimation.observations import COLD, SHORT, UNSETTLED, Observations
from sim.runs.experiment import Run
from sim.runs.transient import TransientRun


def steady_result(run: Run) -> Simulation:
    observations, model, options = run.observations, run.paths.model, run.paths.options
    statistics, measures = observations.numbers, model.measure_set
    laws = {name: law for name, law in observations.joint.items() if name in options.wanted}
    distributions = {name: law.sum(axis=1) for name, law in laws.items()}
    estimates: dict[str, Any] = {}
    for name, pairs in observations.pairs.items():
        distributions[name] = np.array([(argument, found.value) for argument, found in pairs.items()])
        estimates[name] = {argument: found.estimate() for argument, found in pairs.items()}
    notes = [*model.notes, *run.notes, *observations.notes]
    return Simulation(
        metrics={name: statistics[name].estimate() for name in observations.metrics if name in statistics},
        distributions=measures.in_order(distributions),
        seed=options.seed,
        customers=observations.customers,
        engine=options.engine,
        replications=run.replications,
        length=observations.length,
        warm_up=observations.warm_up,
        notes=notes + warning_notes({name: statistic.warning for name, statistic in statistics.items()}, observations),
        joint={name: law for name, law in laws.items() if name in measures.by_phase and options.watch.by_phase},
        records=run.paths.record_frame(run.records) if options.watch.records else None,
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
        notes=run.paths.model.notes + warning_notes(doubts),
        transient=run.result(),
    )


def warning_notes(warnings: dict[str, str | None], observations: Observations | None = None) -> list[str]:
    by_cause = defaultdict(list)
    for name, warning in warnings.items():
        if warning:
            by_cause[warning].append(name)
    notes = []
    for cause, names in by_cause.items():
        if observations and cause in (SHORT, COLD):
            advice = "Make it longer." if cause == COLD or not observations.model.replays_trace else ""
            notes.append(f"Warning for all intervals: {cause} ({observations.relaxation_in_words}). {advice}".strip())
        elif cause == UNSETTLED:
            notes.append(f"Warning for all intervals: {cause}. Make it longer.")
        else:
            notes.append(f"Warning for {', '.join(names)}: {cause}.")
    return notes
