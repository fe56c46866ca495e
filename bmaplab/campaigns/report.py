"""The campaign as one HTML page that needs no other file."""

import base64
import re
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.dataset as datasets
from jinja2 import Environment, FileSystemLoader

from bmaplab.campaigns.definition import Definition
from bmaplab.campaigns.model_summary import without_data
from bmaplab.campaigns.results import Campaign
from bmaplab.campaigns.tabulation import FAILED
from bmaplab.presentation.labels import key_words, measure_words
from bmaplab.presentation.plots.figures import rendered
from bmaplab.presentation.tables import Table, cell, counted, listed
from queuemodel.errors import BadInput
from queuemodel.files.model_file import toml_text
from queuemodel.model import Model
from queuemodel.parts.model_part import brief
from validation.agreement import ERROR_RATE

MOST_ROWS = 300
MOST_VALUES_NAMED = 8
MOST_MODEL_TEXT = 200_000


def write_report(
    campaign: Campaign, definition: Definition, first: Model | None, command: str, figures: str | None
) -> None:
    summary, labels, (drawn, unchanged) = campaign._summary, campaign._labels, campaign._highlights
    results, differences = (
        datasets.ParquetFileFormat().make_fragment(pa.py_buffer(campaign._stored[name]))
        for name in ("results", "differences")
    )
    sections = []
    for metric in dict.fromkeys([*drawn, *unchanged]):
        chosen = datasets.field("metric") == metric
        tables = {"values": _table(results, chosen, "metric"), "differences": _table(differences, chosen, "metric")}
        picture = _picture(campaign, metric, figures) if metric in drawn or figures else None
        sections.append(
            {"metric": metric, "words": _sentence(measure_words(metric)), "picture": metric in drawn and picture}
            | tables
        )
    verdict, sweep = datasets.field("verdict"), definition.sweep.labels
    subject = _sentence(measure_words(drawn[0])) if drawn else "A sweep"
    template = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True).get_template("report.html")
    page = template.render(
        title=definition.document.get("title")
        or f"{subject} of {labels.model.partition(' ')[0] or 'a queue'}, by {listed(list(map(key_words, sweep)))}",
        model=labels.model,
        parts=_parts(definition, first),
        swept={labels.key(key, values): _values(values) for key, values in sweep.items()},
        points=counted(campaign.points, "point"),
        campaign=campaign,
        counts=summary["verdicts"],
        settings=definition.settings,
        confidence=f"{100 - 100 * ERROR_RATE:g}%",
        disagreements=_table(results, verdict == "disagree", "verdict"),
        failures=_table(results, verdict == FAILED, "verdict"),
        doubts=_table(results, verdict == "inconclusive", "verdict"),
        sections=sections,
        unchanged={labels.measure(name): value for name, value in unchanged.items()},
        command=command,
        campaign_file=_toml(definition.document),
        model_name=definition.document.get("model") if isinstance(definition.document.get("model"), str) else None,
        model_file=_toml(definition.model),
        versions=summary["versions"],
    )
    with campaign._store.output("report.html") as file:
        file.write(page.encode(errors="replace"))


def _sentence(words: str) -> str:
    return words[0].upper() + words[1:]


def _picture(campaign: Campaign, metric: str, file_format: str | None) -> str:
    figure = campaign.plot(metric)
    if file_format:
        with campaign._store.output(f"figures/{re.sub(r'[][]', '_', metric).rstrip('_')}.{file_format}") as file:
            file.write(rendered(figure, file_format, dpi=300))
    return base64.b64encode(rendered(figure, "svg")).decode()


def _parts(definition: Definition, model: Model | None) -> dict[str, str]:
    """The keys of the first point's model, but for those that the sweep replaces whole."""
    swept = [key.lower() for key in (*definition.sweep.labels, definition.load_by or "")]
    return {
        key.replace("_", " "): brief(value).strip("'")
        + ", at the first point" * any(re.match(rf"{key}\b", each) for each in swept)
        for key, value in (model.given() if model else {}).items()
        if key not in swept
    }


def _values(values: list[Any]) -> str:
    texts = ["unlimited" if text == "inf" else text for text in map(cell, values)]
    return (
        ", ".join(texts)
        if len(texts) <= MOST_VALUES_NAMED
        else f"{len(texts):,} values, from {texts[0]} to {texts[-1]}"
    )


def _table(sheet: Any, chosen: Any, hidden: str) -> dict[str, Any] | None:
    columns = sheet.head(MOST_ROWS, filter=chosen, use_threads=False).to_pydict()
    table = Table({name: values for name, values in columns.items() if name != hidden}).without_empty_columns()
    if not len(table):
        return None
    names, *rows = table.cells()
    is_text = table.text_columns()
    cells = [list(zip(row, is_text, strict=True)) for row in rows]
    return {"columns": names, "rows": cells, "total": sheet.count_rows(filter=chosen)}


def _toml(document: dict[str, Any]) -> str:
    shown = without_data(document)
    try:
        text = toml_text(shown)
    except (TypeError, BadInput):
        text = str(shown)
    if len(text) > MOST_MODEL_TEXT:
        return text[:MOST_MODEL_TEXT] + "\n# Cut short here. Each stored point holds its whole model."
    return text
