"""Results as tables for people."""

import html
import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

from queuemodel.results import Simulation, Solution, Transient
from validation.agreement import Leniency
from validation.verdicts import Validation

Rows = list[dict[str, Any]]
MOST_SLOTS_SHOWN = 50
SELDOM_READ = ("first_loss_probability", "last_loss_probability", "mean_before_arrivals", "mean_busy_period")


@dataclass(frozen=True)
class Page:
    heading: str
    tables: list[Rows]
    notes: list[str] = field(default_factory=list)
    ending: str = ""

    def text(self) -> str:
        notes = "\n".join(textwrap.fill(note, 110, initial_indent="- ", subsequent_indent="  ") for note in self.notes)
        return "\n\n".join(part for part in (self.heading, *map(_aligned, self.tables), notes, self.ending) if part)

    def html(self) -> str:
        def tagged(tag: str, texts: Any) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        tables = ""
        for head, *body in (_cells(rows) for rows in self.tables if rows):
            lines = [tagged("th", head), *(tagged("td", row) for row in body)]
            tables += "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
        heading = f"<p>{tagged('b', [self.ending])} {html.escape(self.heading)}</p>"
        return f"{heading}{tables}<ul>{tagged('li', self.notes)}</ul>"


class Shown:
    """A result that prints as its page, and displays as one in Jupyter."""

    def _page(self) -> Page:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()


def cell(value: Any, digits: int = 7) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _cells(rows: Rows) -> list[list[str]]:
    columns = [name for name in rows[0] if any(cell(row[name]) for row in rows)]
    digits = {"detectable": 2, "value": 10}
    return [columns, *([cell(row[name], digits.get(name, 7)) for name in columns] for row in rows)]


def _aligned(rows: Rows) -> str:
    cells = _cells(rows) if rows else []
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def solution_rows(solution: Solution) -> Rows:
    return [{"metric": name, "value": value} for name, value in solution.numbers.items()]


def simulation_rows(simulation: Simulation) -> Rows:
    return [{"metric": name, **vars(found)} for name, found in simulation.numbers.items()]


def validation_rows(validation: Validation) -> Rows:
    order = ("at", "claimed", "exact", "estimate", "low", "high", "detectable", "verdict", "warning")
    return [{"metric": check.name, **{key: getattr(check, key) for key in order}} for check in validation.checks]


def transient_rows(transient: Transient) -> Rows:
    columns = {}
    for name, values in transient.metrics.items():
        columns[name] = values
        if transient.low:
            columns[f"{name}_low"], columns[f"{name}_high"] = transient.low[name], transient.high[name]
    axis, moments = transient.axis
    return [
        {axis: moment, **{name: float(values[row]) for name, values in columns.items()}}
        for row, moment in enumerate(moments.tolist())
    ]


def solution_page(solution: Solution) -> Page:
    rows, ending = _shortened(solution_rows(solution), solution.measures)
    return Page(f"Method: {solution.method}", [rows, _slots(solution.transient)], solution.notes + ending)


def simulation_page(simulation: Simulation) -> Page:
    rows = [row | {"warning": "see below" if row["warning"] else None} for row in simulation_rows(simulation)]
    rows, ending = _shortened(rows, simulation.measures)
    return Page(
        f"{_run(simulation)} Intervals are at 95%.", [rows, _slots(simulation.transient)], simulation.notes + ending
    )


def _shortened(rows: Rows, named: tuple[str, ...]) -> tuple[Rows, list[str]]:
    """Without the measures that few readers look for, unless some were named; and a note of them."""
    hidden = [row["metric"] for row in rows if row["metric"] in SELDOM_READ and not named]
    notes = [f"Also in the JSON, or with --measures: {', '.join(hidden)}."] * bool(hidden)
    return [row for row in rows if row["metric"] not in hidden], notes


def validation_page(validation: Validation) -> Page:
    is_further = Leniency(named=validation.simulation.measures).is_further
    folded = [check for check in validation.checks if is_further(check.name) and check.verdict != "disagree"]
    agreeing = ", ".join(check.name for check in folded if check.verdict == "agree")
    rows = [
        row | {"metric": row["metric"] + (f" [{row['at']}]" if row["at"] else ""), "at": None, "warning": None}
        for row in validation_rows(validation)
        if row["metric"] not in {check.name for check in folded}
    ]
    heading = [
        *([f"Exact method: {validation.solution.method}"] if validation.solution else []),
        _run(validation.simulation),
        f"The intervals hold together at a nominal {100 - 100 * validation.error_rate:.6g}%. "
        '"detectable" is the smallest error that this run would have caught.',
    ]
    ending = f"Verdict: {validation.verdict}"
    if validation.basis == "consistency":
        broken = validation.verdict == "disagree"
        ending += " (an identity fails)" if broken else " (no exact solution; no identity fails)"
    return Page(
        "\n".join(heading), [rows], [f"These agree too: {agreeing}."] * bool(agreeing) + validation.notes, ending
    )


def _run(simulation: Simulation) -> str:
    plural = "s" * (simulation.replications != 1)
    return (
        f"Simulated: {simulation.replications:,} replication{plural} of length {simulation.length:,.10g} "
        f"after a warm-up of {simulation.warm_up:,.10g}; {simulation.customers:,} customers; "
        f"{simulation.engine} engine; seed {simulation.seed}."
    )


def _slots(transient: Transient | None) -> Rows:
    """Evenly spaced slots or times, with a half-width in place of each interval."""
    if transient is None:
        return []
    rows, axis = transient_rows(transient), transient.axis[0]
    step = math.ceil(len(rows) / MOST_SLOTS_SHOWN)
    shown = [row for number, row in enumerate(rows, 1) if number % step == 0 or number in (1, len(rows))]
    if not transient.low:
        return shown

    def with_half_width(row: dict[str, Any], name: str) -> str:
        half = max(row[f"{name}_high"] - row[name], row[name] - row[f"{name}_low"])
        return "" if math.isnan(row[name]) else f"{row[name]:.5g} +/- {half:.2g}"

    return [{axis: row[axis], **{name: with_half_width(row, name) for name in transient.metrics}} for row in shown]
