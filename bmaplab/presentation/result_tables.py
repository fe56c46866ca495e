"""The tables and the pages of solutions, simulations and validations."""

import math
from collections.abc import Sequence
from typing import Any

from bmaplab.presentation.tables import Page, Rows, Table, counted
from queuemodel.arrays import Array
from queuemodel.measures import BY_PHASE
from queuemodel.results import Simulation, Solution, Transient
from validation.agreement import Leniency
from validation.verdicts import Validation

MOST_SLOTS_SHOWN = 50
SELDOM_READ = ("first_loss_probability", "last_loss_probability", "mean_before_arrivals", "mean_busy_period")
OF_CUSTOMERS, OF_SLOTS = (*BY_PHASE, "bulk_size"), ("delay", "wait", "work")
WHERE_THE_LISTS_ARE = (
    "The lists are in the tables distributions and, in slots, delays: see --table, or to_frame(table)."
)

Lists = dict[str, tuple[Array, float]]  # each with what stands beyond its end


def lists_of(result: Solution | Simulation, names: Sequence[str]) -> Lists:
    """Beyond the end of a list that was cut, the probabilities are unknown, and not 0."""
    cuts = result.error_bounds if isinstance(result, Solution) else {}
    return {
        name: (result.distributions[name], math.nan if cuts.get(name) else 0.0)
        for name in names
        if name in result.distributions
    }


def side_by_side(lists: Lists, first: str) -> Table:
    length = max(len(law) for law, _ in lists.values())
    columns = {name: [*law.tolist(), *[beyond] * (length - len(law))] for name, (law, beyond) in lists.items()}
    return Table({first: range(length), **columns})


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
    return Page(
        f"Method: {solution.method}", [Table.of(rows), Table.of(_slots(solution.transient))], solution.notes + ending
    )


def simulation_page(simulation: Simulation) -> Page:
    rows = [row | {"warning": "see below" if row["warning"] else None} for row in simulation_rows(simulation)]
    rows, ending = _shortened(rows, simulation.measures)
    return Page(
        f"{_run(simulation)} Intervals are at 95%.",
        [Table.of(rows), Table.of(_slots(simulation.transient))],
        simulation.notes + ending,
    )


def _shortened(rows: Rows, named: tuple[str, ...]) -> tuple[Rows, list[str]]:
    """Without the measures that few readers look for, unless some were named; and notes of what is not shown."""
    hidden = [row["metric"] for row in rows if row["metric"] in SELDOM_READ and not named]
    notes = [f"Also in the JSON, or with --measures: {', '.join(hidden)}."] * bool(hidden)
    if set(named) & set(OF_CUSTOMERS + OF_SLOTS):
        notes.append(WHERE_THE_LISTS_ARE)
    return [row for row in rows if row["metric"] not in hidden], notes


def validation_page(validation: Validation) -> Page:
    is_secondary = Leniency(named=validation.simulation.measures).is_secondary
    folded = [check for check in validation.checks if is_secondary(check.name) and check.verdict != "disagree"]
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
        "\n".join(heading),
        [Table.of(rows)],
        [f"These agree too: {agreeing}."] * bool(agreeing) + validation.notes,
        ending,
    )


def _run(simulation: Simulation) -> str:
    return (
        f"Simulated: {counted(simulation.replications, 'replication')} of length {simulation.length:,.10g} "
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
