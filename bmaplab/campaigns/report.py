"""The campaign as one HTML page that needs no other file."""

import base64
import re
from pathlib import Path
from typing import Any

import pyarrow.dataset as datasets
from jinja2 import Environment, FileSystemLoader

from bmaplab.campaigns.definition import Definition
from bmaplab.campaigns.results import Campaign
from bmaplab.campaigns.tabulation import FAILED
from bmaplab.presentation.plots.figures import rendered
from bmaplab.presentation.tables import SELDOM_READ, cell
from queuemodel.errors import BadInput
from queuemodel.measures import DISTRIBUTIONS, measure_of
from queuemodel.model_file import toml_text
from validation.agreement import ERROR_RATE

MOST_ROWS = 300
MOST_MODEL_TEXT = 200_000
LEADING = ("loss_probability", "mean_delay", "mean_in_system")


def write_report(campaign: Campaign, definition: Definition, command: str, figures: str | None) -> None:
    summary, store = campaign._summary, campaign._store
    results, differences = (
        datasets.dataset(campaign.folder / f"{name}.parquet") for name in ("results", "differences")
    )
    metrics = [name for name in summary["metrics"] if measure_of(name) not in DISTRIBUTIONS]
    if not definition.settings.get("measures"):
        metrics = [name for name in metrics if name not in SELDOM_READ]
    metrics.sort(key=lambda name: LEADING.index(name) if name in LEADING else len(LEADING))
    sections = []
    for metric in metrics:
        figure, chosen = campaign.plot(metric), datasets.field("metric") == metric
        if figures:
            with store.output(f"figures/{re.sub(r'[][]', '_', metric).rstrip('_')}.{figures}") as file:
                file.write(rendered(figure, figures, dpi=300))
        picture = base64.b64encode(rendered(figure, "svg")).decode()
        tables = {"values": _table(results, chosen, "metric"), "differences": _table(differences, chosen, "metric")}
        sections.append({"metric": metric, "picture": picture} | tables)
    verdict = datasets.field("verdict")
    template = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True).get_template("report.html")
    page = template.render(
        campaign=campaign,
        counts=summary["verdicts"],
        settings=definition.settings,
        swept=list(definition.sweep.labels),
        confidence=f"{100 - 100 * ERROR_RATE:g}%",
        disagreements=_table(results, verdict == "disagree", "verdict"),
        failures=_table(results, verdict == FAILED, "verdict"),
        doubts=_table(results, verdict == "inconclusive", "verdict"),
        sections=sections,
        command=command,
        campaign_file=_toml(definition.document),
        model_name=definition.document.get("model") if isinstance(definition.document.get("model"), str) else None,
        model_file=_toml(definition.model),
        versions=summary["versions"],
    )
    with store.output("report.html") as file:
        file.write(page.encode(errors="replace"))


def _table(sheet: Any, chosen: Any, hidden: str) -> dict[str, Any] | None:
    rows = sheet.head(MOST_ROWS, filter=chosen, use_threads=False).to_pylist()
    if not rows:
        return None
    columns = [name for name in rows[0] if name != hidden and any(row[name] is not None for row in rows)]
    cells = [[(cell(row[name]), isinstance(row[name], str)) for name in columns] for row in rows]
    return {"columns": columns, "rows": cells, "total": sheet.count_rows(filter=chosen)}


def _toml(document: dict[str, Any]) -> str:
    try:
        text = toml_text(document)
    except (TypeError, BadInput):
        text = str(document)
    return (
        text
        if len(text) <= MOST_MODEL_TEXT
        else text[:MOST_MODEL_TEXT] + "\n# Cut short here. Each stored point holds its whole model."
    )
