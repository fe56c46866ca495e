"""Computes one point of a campaign, as the record that is stored."""

import hashlib
import json
import platform
import re
from dataclasses import asdict
from functools import cache, partial
from importlib import metadata
from typing import Any

import numpy as np

from analytic.queue.solve import solve
from bmaplab import __version__
from bmaplab.campaigns.rules import PointRules
from queuemodel.arrivals import Trace
from queuemodel.arrivals.trace_keys import Numbers
from queuemodel.errors import NoExactSolution
from queuemodel.measures import DISTRIBUTIONS, SERVICE_LEVEL, TIMES, entry_name
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from queuemodel.results import FORMAT_VERSION, plain
from sim.estimation.formulas import longer_than, ratio, started_in_time
from sim.estimation.observations import Observations
from sim.estimation.statistic import jackknife
from sim.estimation.tally import Sum
from sim.option_table import CAMPAIGN_OPTIONS
from sim.options import Options, checked_options
from sim.runs.paths import Paths
from sim.simulate import named_statistics, steady_result, steady_run
from validation.comparisons import Values, steady_comparisons
from validation.settling import doubted_if_unsettled
from validation.validate import OWN_RULES

Record = dict[str, Any]
PAIRING_GROUPS = 32
NO_RULES = PointRules()
# As format 1 has it. Any newer option enters a key only where it is set, so that stored points stay valid.
ALWAYS_IN_KEY = ("seed", "engine", "length", "warm_up", "replications", "precision", "budget", "rare")


def model_table(queue: Queue) -> dict[str, Any]:
    """The whole model, with matrices written out and a trace known by its content. Its unit only labels results."""
    traces: dict[str, Any] = {}
    if isinstance(queue.arrivals, Trace):
        traces["arrivals"] = {"kind": "trace", "sha256": queue.arrivals.digest}
    if isinstance(queue.service, ServiceTrace):
        by_row = queue.times_by_row  # by the customer, since the digest of the arrivals does not tell their rows
        digest = queue.service.digest if by_row is None else Numbers(by_row).digest
        traces["service"] = {"kind": "trace", "sha256": digest, "by_row": by_row is not None}
    return queue.as_table(**traces, time_unit=None)


def point_key(queue: Queue, settings: dict[str, Any], rules: PointRules = NO_RULES) -> str:
    """Equal only for points with the same numbers, however their files were written."""
    options = checked_options(queue, **settings | {"workers": 1}, **rules.callables)
    keyed = [name for name in CAMPAIGN_OPTIONS if name in ALWAYS_IN_KEY or (name in settings and name != "tail")]
    chosen = {name: getattr(options, name) for name in keyed}
    decided = {
        "model": model_table(queue),
        "run": settings["run"],
        "method": settings.get("method"),
        "tail": options.watch.tail,
    } | ({"rules": rules.identity} if rules.callables else {})
    return hashlib.sha256(json.dumps(decided | chosen, sort_keys=True).encode()).hexdigest()


@cache
def versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "simpy")}
    return {"bmaplab": __version__, "python": platform.python_version()} | found


def is_older(release: str) -> bool:
    """Whether that version of bmaplab came before this one."""
    return [int(part) for part in re.findall(r"\d+", release)] < [int(part) for part in re.findall(r"\d+", __version__)]


def computed(queue: Queue, settings: dict[str, Any], workers: int = 1, rules: PointRules = NO_RULES) -> Record:
    """Verdicts are left to the reader of the record, since they depend on how many points there are."""
    options = checked_options(queue, **settings | {"workers": workers}, **rules.callables)
    if not options.rules:
        queue.require_steady_state()
    record: Record = {"format_version": FORMAT_VERSION, "versions": versions(), "model": model_table(queue)}
    record |= {"settings": settings, "seed": options.seed, "exact": {}, "notes": queue.notes}
    if options.rules:
        record["rules"] = rules.identity
    values = None
    if settings["run"] != "simulate":
        try:
            if options.rules:
                raise NoExactSolution(OWN_RULES)
            solution = solve(
                queue, method=settings.get("method"), **_asked(options, lists=settings["run"] == "validate")
            )
            values = Values.of(solution)
            record |= {"exact": values.numbers, "method": solution.method, "notes": solution.notes}
        except NoExactSolution as refusal:
            record["no_exact_solution"] = refusal.reason
    if values is None or settings["run"] == "validate":
        run = steady_run(Paths(queue, options))
        if values is not None:
            run.observations = doubted_if_unsettled(run.observations, values)
        simulation = steady_result(run)
        statistics = named_statistics(run.observations)
        pairing = _pairing(run.observations)
        record |= {key: getattr(simulation, key) for key in ("customers", "replications", "length", "warm_up")}
        record["simulated"] = {
            name: asdict(found) | {"pairing": pairing.get(name)} for name, found in statistics.items()
        }
        record["notes"] = list(dict.fromkeys(record["notes"] + simulation.notes))
        if values is not None:
            comparisons = steady_comparisons(values, run.observations)
            record["comparisons"] = {name: [asdict(pair) for pair in pairs] for name, pairs in comparisons.items()}
    return plain(record)


def _asked(options: Options, lists: bool) -> dict[str, Any]:
    """A point keeps only numbers, so it needs the lists only to compare them."""
    measures = options.measures if lists else sorted(options.wanted - set(DISTRIBUTIONS))
    return {"tail": options.watch.tail, "quantiles": options.quantiles, "measures": measures}


def _pairing(observations: Observations) -> dict[str, Any]:
    """Pseudo-values by replication. Points share their random streams, so these pair up across points."""
    count = min(len(observations.groups), PAIRING_GROUPS)

    def pooled(table: Any) -> Any:
        return np.array([table[group::count].sum(axis=0) for group in range(count)])

    sums = pooled(observations.sums)
    found = {name: jackknife(sums, formula)[1] for name, formula in observations.formulas.items()}
    shares = {f"{name}_tail": partial(longer_than, kind) for kind, name in enumerate(TIMES)}
    for name, share in (shares | {SERVICE_LEVEL: started_in_time}).items():
        for index, time in enumerate(observations.options.watch.tail):
            counts = pooled(np.array([share(index, group) for group in observations.groups]))
            found[entry_name(name, time)] = jackknife(counts, ratio(0, 1))[1]
    for name in TIMES if observations.total[Sum.DEPARTED] and not observations.queue.slotted else ():
        for level in observations.options.quantiles:
            found[entry_name(f"{name}_quantiles", level)] = observations.quantile_pseudo_values(name, level, pooled)
    return found | ({"loss_probability": None} if observations.rare_loss else {})
