"""Runs a campaign: finds the points that are not stored, computes them, and writes the results."""

from __future__ import annotations

import os
import shlex
import subprocess
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from bmaplab.campaigns import workers as runners
from bmaplab.campaigns.definition import Definition
from bmaplab.campaigns.model_summary import ModelSummary
from bmaplab.campaigns.point import Record, is_older, point_key
from bmaplab.campaigns.results import Campaign
from bmaplab.campaigns.store import Store
from bmaplab.campaigns.tabulation import DIFFERENCE_COLUMNS, RESULT_COLUMNS, Row, difference_rows, result_rows
from bmaplab.presentation.output_files import PICTURE_FORMATS
from bmaplab.presentation.progress import progress_bar
from bmaplab.presentation.tables import counted
from bmaplab.signatures import names_its_keywords
from queuemodel.checks import checked, count, flag, shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.model import Model
from queuemodel.readers.documents import read_document
from queuemodel.readers.text_files import FilePath
from sim.option_table import PointOptions, Rule
from sim.options import cores
from sim.runs.paths import Progress

OUTPUTS = ["results.parquet", "results.csv", "differences.parquet", "differences.csv", "report.html"]
MOST_REASONS = 3
POINTS_WORTH_PROCESSES = {"solve": 100, "simulate": 8, "validate": 8}


class RuleKeys(TypedDict, total=False):
    """Each is a rule, or its place as "FILE.py:NAME"."""

    admission: Rule | str | None
    bulk: Rule | str | None
    interruptions: Rule | str | None
    service: Rule | str | None
    vacations: Rule | str | None


class CampaignKeys(PointOptions, RuleKeys, total=False):
    """The keys of a campaign file, as keyword arguments."""

    sweep: Mapping[str, Any] | None
    run: Literal["validate", "solve", "simulate"] | None
    in_step: Sequence[Sequence[str]] | bool | None
    load_by: str | None
    method: str | None
    title: str | None
    model: str | Model | Mapping[str, Any] | None
    example: str | None


@names_its_keywords(CampaignKeys, tail=(), quantiles=(), measures=())
def campaign(
    source: FilePath | Model | Mapping[str, Any],
    out: FilePath | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    figures: str | None = None,
    refresh: bool = False,
    progress: bool | None = None,
    **keys: Unpack[CampaignKeys],
) -> Campaign:
    """Runs one model over many values, stores each point, and writes the results and a report.

    Parameters
    ----------
    source
        A campaign file, a dict of its keys, or a queue. The keywords from `sweep` on are the keys of that file, and
        override it.
    out
        The folder for the results. Points that are stored in it are reused. If left out, nothing is kept.
    workers
        All cores if left out.
    scheduler
        The address of a Dask scheduler, to run on its cluster.
    figures
        Also write each plot as "pdf", "svg" or "png".
    refresh
        Compute again the points that an older release stored.
    progress
        Whether to show progress. If left out, only on a terminal.
    sweep
        The values of any keys of the model, such as {"capacity": [4, 8], "service.mean": [1, 2]}, or of "load". They
        are crossed.
    run
        What to do at each point; "validate" if left out.
    in_step
        Lists of swept keys that move together, or True for all.
    load_by
        The key that is set to reach a swept load; "arrivals.scale" if left out.
    title
        That of the report.
    model, example
        The model, or the name of a shipped one, if `source` is not a queue.
    seed, length, replications, warm_up, precision, budget, engine, tail, quantiles, measures, rare, method
        As for one run. The seed is 0 if left out.
    admission, bulk, interruptions, service, vacations
        Rules of your own, as for `simulate`, or as "FILE.py:NAME".

    Returns
    -------
    Campaign
        The results.

    Examples
    --------
    >>> import bmaplab as bl
    >>> study = bl.campaign(bl.example("mm1"), sweep={"load": [0.5, 0.9]}, run="solve")
    >>> study.to_frame("mean_in_system")["exact"].round(6).tolist()
    [1.0, 9.0]
    """
    workers = cores() if workers is None else checked("workers", count, workers)
    if figures is not None and figures not in PICTURE_FORMATS:
        raise BadInput("figures", f"{shown(figures)} is unknown. {suggestion(figures, PICTURE_FORMATS)}")
    definition, file = _definition(source, dict(keys))
    scratch = tempfile.TemporaryDirectory(prefix="bmaplab-") if out is None else None
    store = Store(scratch.name if scratch else Path(str(out)))
    with store.locked(OUTPUTS), progress_bar(progress) as report:
        run = _Run(definition, store, report, checked("refresh", flag, refresh))
        run.compute(workers, scheduler, quiet=progress is False)
        result = run.write_results()
        if out is not None:
            from bmaplab.campaigns.report import write_report

            command = ["bmaplab", "campaign", file or "campaign.toml", "--out", str(out)]
            write_report(
                result,
                definition,
                run.summary.first,
                subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command),
                figures,
            )
    result._scratch = scratch
    return result


def open_campaign(folder: FilePath) -> Campaign:
    """The results of the last campaign that finished in a folder.

    Parameters
    ----------
    folder
        The `out` of that campaign.

    Returns
    -------
    Campaign
        Its results.

    Examples
    --------
    >>> import bmaplab as bl
    >>> _ = bl.campaign(bl.example("mm1"), "study", sweep={"servers": [1, 2]}, run="solve", measures="W")
    >>> bl.open_campaign("study").points
    2
    """
    store = Store(folder)
    store.read_manifest()
    if "campaign" not in store.manifest:
        raise BadInput("", "holds no finished campaign. Run one into it.", str(folder))
    return Campaign(store, reused=sum(key is not None for key in store.manifest["campaign"]["keys"]))


def _definition(source: Any, keys: dict[str, Any]) -> tuple[Definition, str | None]:
    if isinstance(source, Model | Mapping):
        return Definition.of(({"model": source} if isinstance(source, Model) else dict(source)) | keys, Path()), None
    if not isinstance(source, str | os.PathLike):
        raise BadInput("source", f"{shown(source)} is not a campaign. Give a file, a dict or a Queue.")
    try:
        return Definition.of(read_document(source) | keys, Path(source).parent), str(source)
    except BadInput as error:
        raise error.in_file(str(source)) from None


class _Run:
    """A failure is not stored, so the next run tries that point again."""

    def __init__(self, definition: Definition, store: Store, progress: Progress | None, refresh: bool) -> None:
        self.definition, self.store, self.progress = definition, store, progress
        self.keys: list[str] = []
        self.load_values: list[float | None] = []
        self.failures: dict[str, str] = {}
        self.missing: dict[str, int] = {}
        self.summary = ModelSummary()
        for point in range(len(definition.sweep)):
            try:
                model, value = definition.model_at(point)
                key = point_key(model, definition.settings, definition.rules_at(point))
                self.summary.add(model)
            except BadInput as error:
                key, value = str(point), None
                self.failures[key] = str(error)
            if key not in self.failures:
                stored = store.get(key)
                if stored is None or (refresh and is_older(stored["versions"]["bmaplab"])):
                    self.missing.setdefault(key, point)
            self.keys.append(key)
            self.load_values.append(value)

    def compute(self, workers: int, scheduler: str | None, quiet: bool) -> None:
        settings, tasks = self.definition.settings, self._tasks()
        if not self.missing:
            return
        if scheduler is not None:
            from bmaplab.campaigns.cluster import run_on_cluster

            done = run_on_cluster(tasks, settings, scheduler, quiet)
        elif workers == 1 or len(self.missing) < POINTS_WORTH_PROCESSES[settings["run"]]:
            done = runners.run_here(tasks, settings, workers)
        else:
            done = runners.run_in_processes(tasks, settings, min(workers, len(self.missing)))
        with closing(done):  # type: ignore[type-var]
            for number, (key, outcome) in enumerate(done, 1):
                if isinstance(outcome, str):
                    self.failures[key] = outcome
                else:
                    self.store.put(key, outcome)
                if self.progress:
                    self.progress(f"Computing {counted(len(self.missing), 'point')}", number / len(self.missing))

    def _tasks(self) -> Iterator[runners.Task]:
        for key, point in self.missing.items():
            try:
                model = self.definition.model_at(point)[0]
            except BadInput:
                model = None
            rules = self.definition.rules_at(point)
            if model is None or point_key(model, self.definition.settings, rules) != key:
                raise BadInput("model", "a file that it reads changed during the campaign. Run the campaign again.")
            yield key, model, rules

    def write_results(self) -> Campaign:
        from bmaplab.campaigns.sheets import schema_of, write_sheets

        sweep, load_by = self.definition.sweep, self.definition.load_by
        verdicts, metrics, versions = Counter[str](), dict[str, None](), dict[str, None]()

        @lru_cache(maxsize=4)
        def outcome(point: int) -> Record | str:
            key = self.keys[point]
            return self.failures.get(key) or self.store.get(key) or "its stored result vanished during the run"

        def results() -> Iterator[Row]:
            for point in range(len(sweep)):
                labels, found = sweep.at(point, sweep.labels) | {str(load_by): self.load_values[point]}, outcome(point)
                if not isinstance(found, str):
                    versions[", ".join(" ".join(pair) for pair in found["versions"].items())] = None
                for row in result_rows(found, len(sweep)):
                    verdicts.update([row["verdict"]] if row.get("verdict") else [])
                    metrics.update({row["metric"]: None} if "metric" in row else {})
                    yield labels | row

        def differences() -> Iterator[Row]:
            for point in range(len(sweep)):
                for key, before in sweep.neighbours(point) if "simulated" in outcome(point) else ():
                    place = sweep.at(point, sweep.labels) | {
                        "along": key,
                        "from": str(sweep.at(before, sweep.labels)[key]),
                    }
                    yield from (place | row for row in difference_rows(outcome(before), outcome(point)))

        if "campaign" in self.store.manifest:  # until all is written, the folder describes no finished campaign
            del self.store.manifest["campaign"]
            self.store.update_manifest()
        columns = (*RESULT_COLUMNS, *([load_by] if load_by else []))
        write_sheets(self.store, "results", schema_of(sweep.labels, columns), results())
        write_sheets(self.store, "differences", schema_of(sweep.labels, DIFFERENCE_COLUMNS), differences())
        summary = {
            "definition": self.definition.document,
            "model": asdict(self.summary.labels(bool(self.definition.rules.callables))),
            "labels": sweep.labels,
            "axes": sweep.axes,
            "verdicts": verdicts,
        }
        summary |= {
            "metrics": list(metrics),
            "versions": list(versions),
            "rule_notes": self.definition.rules.notes,
            "failures": list(dict.fromkeys(self.failures.values()))[:MOST_REASONS],
        }
        self.store.update_manifest(
            campaign=summary | {"keys": [None if key in self.failures else key for key in self.keys]}
        )
        computed = sum(key in self.missing and key not in self.failures for key in self.keys)
        return Campaign(
            self.store, computed, sum(key not in self.missing and key not in self.failures for key in self.keys)
        )
