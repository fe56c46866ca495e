"""Computes one point of a campaign, as the record that is stored."""

import hashlib
import json
import platform
import re
from dataclasses import asdict
from functools import cache
from importlib import metadata
from typing import Any

from bmaplab import __version__
from bmaplab.campaigns.rules import PointRules
from queuemodel.errors import NoExactSolution
from queuemodel.model import Model
from queuemodel.results import FORMAT_VERSION, plain
from sim.option_table import CAMPAIGN_OPTIONS
from sim.results import steady_result
from validation.comparisons import Values, steady_comparisons
from validation.kinds import subject_of
from validation.subject import Subject

Record = dict[str, Any]
PAIRING_GROUPS = 32
NO_RULES = PointRules()
# As format 1 has it. Any newer option enters a key only where it is set, so that stored points stay valid.
ALWAYS_IN_KEY = ("seed", "engine", "length", "warm_up", "replications", "precision", "budget", "rare")


def point_key(model: Model, settings: dict[str, Any], rules: PointRules = NO_RULES) -> str:
    """Equal only for points with the same numbers, however their files were written."""
    options = subject_of(model, **settings | {"workers": 1}, **rules.callables).options
    keyed = [name for name in CAMPAIGN_OPTIONS if name in ALWAYS_IN_KEY or (name in settings and name != "tail")]
    chosen = {name: getattr(options, name) for name in keyed}
    decided = {
        "model": model.stored_table(),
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


def computed(model: Model, settings: dict[str, Any], workers: int = 1, rules: PointRules = NO_RULES) -> Record:
    """Verdicts are left to the reader of the record, since they depend on how many points there are."""
    subject = subject_of(model, **settings | {"workers": workers}, **rules.callables)
    subject.require_steady_state()
    record: Record = {"format_version": FORMAT_VERSION, "versions": versions(), "model": model.stored_table()}
    record |= {"settings": settings, "seed": subject.options.seed, "exact": {}, "notes": model.notes}
    if rules.callables:
        record["rules"] = rules.identity
    values = None
    if settings["run"] != "simulate":
        try:
            asked = _asked(subject, lists=settings["run"] == "validate")
            solution = subject.solve(method=settings.get("method"), **asked)
            values = Values.of(solution)
            record |= {"exact": values.numbers, "method": solution.method, "notes": solution.notes}
        except NoExactSolution as refusal:
            record["no_exact_solution"] = refusal.reason
    if values is None or settings["run"] == "validate":
        run = subject.steady_run()
        if values is not None:
            run.observations = subject.doubted_if_unsettled(run.observations, values)
        simulation = steady_result(run)
        # Points share their random streams, so their pseudo-values pair up by replication.
        pairing = run.observations.pseudo_values(min(len(run.observations.groups), PAIRING_GROUPS))
        record |= {key: getattr(simulation, key) for key in ("customers", "replications", "length", "warm_up")}
        record["simulated"] = {
            name: asdict(found) | {"pairing": pairing.get(name)} for name, found in run.observations.numbers.items()
        }
        record["notes"] = list(dict.fromkeys(record["notes"] + simulation.notes))
        if values is not None:
            comparisons = steady_comparisons(values, run.observations)
            record["comparisons"] = {name: [asdict(pair) for pair in pairs] for name, pairs in comparisons.items()}
    return plain(record)


def _asked(subject: Subject, lists: bool) -> dict[str, Any]:
    """A point keeps only numbers, so it needs the lists only to compare them."""
    options = subject.options
    measures = options.measures if lists else sorted(options.wanted - set(subject.measure_set.distributions))
    return {"tail": options.watch.tail, "quantiles": options.quantiles, "measures": measures}
