"""A campaign file, checked, and the model of each of its points."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bmaplab.campaigns.keys import value_at, value_for_load, with_default_scale, with_value
from bmaplab.campaigns.rules import PREFIX, CampaignRules, PointRules
from bmaplab.campaigns.sweep import Sweep
from bmaplab.examples import example
from queuemodel.checks import checked, number, positive, shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.files.model_file import MODEL_KEYS, model_from
from queuemodel.model import Model
from queuemodel.parts.model_part import respelt, tidy_word
from queuemodel.readers.documents import read_document
from queuemodel.readers.text_files import beside_model, model_in
from sim.option_table import CAMPAIGN_OPTIONS, RULE_NAMES
from validation.kinds import METHODS, subject_of

RUNS = ("validate", "solve", "simulate")
SETTINGS = ("run", "method", *CAMPAIGN_OPTIONS)
SCALE = "arrivals.scale"
KEYS = ("title", "model", "example", "sweep", "in_step", "load_by", *SETTINGS)


@dataclass(frozen=True)
class Definition:
    """`settings` is everything but the model that decides a point's numbers. `document` is the file as read."""

    model: dict[str, Any]
    folder: Path
    sweep: Sweep
    load_by: str | None
    settings: dict[str, Any]
    document: dict[str, Any]
    rules: CampaignRules

    @staticmethod
    def of(given: Mapping[str, Any], folder: Path) -> "Definition":
        """`folder` is where the files that it names are looked for."""
        table = respelt(given, (*KEYS, *RULE_NAMES))
        rules = CampaignRules.of(table, folder)
        for key in table.keys() - {*KEYS, *rules.callables}:
            if key in RULE_NAMES and table[key] is None:
                continue
            advice = "Move it under [sweep], with a list." if key in MODEL_KEYS else suggestion(key, KEYS)
            raise BadInput(key, f"unknown key. {advice}")
        if not isinstance(table.get("title") or "", str):
            raise BadInput("title", f"{shown(table['title'])} is not text. Write it in quotes.")
        model, folder = _model(table, folder)
        sweep, load_by = Sweep.of(table.get("sweep"), table.get("in_step")), table.get("load_by")
        for key in sweep.values:
            if key.lower() in (*SETTINGS, "in_step", "load_by"):
                raise BadInput(f"sweep.{key}", "is a setting of the campaign. Move it above [sweep], with one value.")
        if "load" in sweep.values and load_by is None:
            load_by = SCALE
        if ("load" in sweep.values) != (load_by is not None) or not isinstance(load_by, str | None):
            raise BadInput(
                "load_by",
                'it names the key that sets a swept load, such as "service.mean". Add load = [...] under [sweep], '
                "or leave it out.",
            )
        if load_by in sweep.values:
            raise BadInput("load_by", f"{load_by} sets the load, so it cannot be swept too. Remove it from [sweep].")
        definition = Definition(
            model, folder, sweep, load_by, _settings(table), rules.written | _as_written(table, sweep), rules
        )
        definition._check_some_point()
        return definition

    def model_at(self, point: int) -> tuple[Model, float | None]:
        """The point's model, and the value of `load_by` there."""
        changes, model, value = self.sweep.at(point, self.sweep.values), self.model, None
        changes = {key: value for key, value in changes.items() if not key.startswith(PREFIX)}
        load = changes.pop("load", None)
        with model_in(self.folder):
            for key in sorted(changes, key=len):  # a whole table first, then the keys inside it
                model = with_value(model, key, changes[key])
            if self.load_by:
                model = with_default_scale(model, self.load_by)
                checked("load_by", number, value_at(model, self.load_by))
                value = value_for_load(model, self.load_by, checked("load", positive, load), model_from)
                model = with_value(model, self.load_by, value)
            return model_from(model), value

    def rules_at(self, point: int) -> PointRules:
        swept = self.sweep.at(point, self.sweep.values)
        return self.rules.at({key: value for key, value in swept.items() if key.startswith(PREFIX)})

    def _check_some_point(self) -> None:
        """A mistake that spoils every point is bad input, not a campaign of failures."""
        errors = []
        for point in range(0, len(self.sweep), max(len(self.sweep) // 997, 1)):
            try:
                subject = subject_of(self.model_at(point)[0], **self.settings, **self.rules_at(point).callables)
                if subject.options.wanted <= set(subject.measure_set.distributions):
                    raise BadInput("measures", "a campaign tabulates numbers. Add one, such as mean_delay.")
                return
            except BadInput as error:
                errors.append(error)
        first = errors[0]
        swept = any(
            first.key.lower().startswith(key.lower()) or key.lower().startswith(first.key) for key in self.sweep.values
        )
        if swept or first.key in KEYS or first.key == self.load_by or not isinstance(self.document.get("model"), str):
            raise first.under("sweep") if swept else first
        raise first.in_file(str(self.folder / Path(self.document["model"]).name))


def _model(table: dict[str, Any], folder: Path) -> tuple[dict[str, Any], Path]:
    if (table.get("model") is None) == (table.get("example") is None):
        raise BadInput("model", 'name either a model file, as model = "buffer.toml", or a shipped example.')
    model = table["model"] if table.get("example") is None else example(table["example"])
    if isinstance(model, Model | Mapping):
        return model.to_dict() if isinstance(model, Model) else dict(model), folder
    if not isinstance(model, str):
        raise BadInput("model", f"{shown(model)} is not the name of a file. Write it in quotes.")
    with model_in(folder):
        path = beside_model(model)
    try:
        return read_document(path), path.parent
    except BadInput as error:
        raise BadInput("model", str(error)) from None


def _settings(table: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {"run": "validate", "seed": 0}  # a random seed could not be resumed
    for key in SETTINGS:
        if (value := table.get(key)) is not None:
            value = value.tolist() if hasattr(value, "tolist") else value
            settings[key] = tidy_word(value) if isinstance(value, str) and key in ("run", "method", "engine") else value
    for key, choices in (("run", RUNS), ("method", METHODS)):
        if key in settings and settings[key] not in choices:
            raise BadInput(key, f"{shown(settings[key])} is unknown. {suggestion(settings[key], choices)}")
    return settings


def _as_written(table: dict[str, Any], sweep: Sweep) -> dict[str, Any]:
    """A file that runs this campaign again."""
    written = {
        key: value
        for key, value in table.items()
        if key in ("title", "model", "example", "in_step", "load_by") and value
    }
    if isinstance(written.get("model"), Model):
        written["model"] = written["model"].to_dict()
    labelled = {
        key: [
            value | {"label": label} if isinstance(value, dict) else value
            for value, label in zip(values, sweep.labels[key], strict=True)
        ]
        for key, values in sweep.values.items()
    }
    return written | _settings(table) | {"sweep": labelled}
