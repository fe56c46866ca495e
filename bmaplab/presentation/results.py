"""What `solve`, `simulate` and `validate` return."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from bmaplab.presentation import result_tables as tables
from bmaplab.presentation.labels import Labels
from bmaplab.presentation.result import Result, Tables
from bmaplab.presentation.tables import Page, Rows, Table
from queuemodel import results
from queuemodel.measures import Metrics
from validation import verdicts

if TYPE_CHECKING:
    from bmaplab.presentation.plots.figures import Panels
    from validation.comparisons import Values


class _OfAModel(Result):
    _labels = Labels()

    def _rows(self) -> Rows:
        raise NotImplementedError

    def _own_page(self) -> Page:
        raise NotImplementedError

    def _lists(self, names: tuple[str, ...]) -> tables.Lists:
        raise NotImplementedError

    def _page(self) -> Page:
        page = self._own_page()
        return replace(page, heading=f"{self._labels.model}\n{page.heading}".lstrip())

    def _tables(self) -> Tables:
        found: Tables = {}
        if transient := getattr(self, "transient", None):
            found["transient"] = lambda: Table.of(tables.transient_rows(transient))
        if rows := self._rows():
            found["metrics"] = lambda: Table.of(rows)
        for name, first, names in (("distributions", "n", tables.OF_CUSTOMERS), ("delays", "slots", tables.OF_SLOTS)):
            if lists := self._lists(names):
                found[name] = partial(tables.side_by_side, lists, first)
        return found or {"metrics": lambda: Table({"metric": []})}


class Solution(_OfAModel, results.Solution):
    """The exact results that `solve` returns.

    Tables, for `to_frame`, `to_csv` and `to_latex`: "metrics"; "distributions", with a row for each n and a column for
    each epoch; in slotted time "delays"; and "transient", which is the main one where it was asked for.

    Panels, for `plot`: each distribution by its name, "distributions", "delay_tail", "wait_tail", "service_level",
    "delay_quantiles", "wait_quantiles", "metrics", and each metric. That of a transient is drawn over time.

    Attributes
    ----------
    metrics
        The numbers by name, such as "mean_delay" or "loss_probability". The symbols "L", "Lq", "W" and "Wq" serve too.
    distributions
        By name, arrays that start at 0, such as "in_system". Tails and quantiles are lists of pairs.
    method
        How it was solved.
    error_bounds
        How much each cut of an endless list left out.
    details
        What only this method gives, such as roots.
    joint
        By name, `joint[name][n, phase]` splits a distribution by the arrival phase.
    transient
        With `transient` or `times`: its `metrics` and `distributions`, with a row for each slot or time.
    measures
        Those that the call named.
    notes
        What was assumed, repaired or left out.

    Examples
    --------
    >>> import bmaplab as bl
    >>> solution = bl.solve(bl.Queue(bl.PoissonArrivals(1), bl.Exponential(1), capacity=2))
    >>> solution.to_frame("distributions")[["in_system", "at_departure"]]
       in_system  at_departure
    n
    0   0.333333           0.5
    1   0.333333           0.5
    2   0.333333           0.0
    >>> figure = solution.plot("in_system")
    """

    def _own_page(self) -> Page:
        return tables.solution_page(self)

    def _rows(self) -> Rows:
        return tables.solution_rows(self)

    def _lists(self, names: tuple[str, ...]) -> tables.Lists:
        return tables.lists_of(self, names)

    def _panels(self) -> Panels:
        from bmaplab.presentation.plots.results import Sources

        return Sources(self._labels, exact=self).panels()


class Simulation(_OfAModel, results.Simulation):
    """The estimates that `simulate` returns. Its tables and panels are those of `Solution`.

    Attributes
    ----------
    metrics
        By name, each with its `estimate`, the ends `low` and `high` of its 95% interval, and a `warning` if that may be
        too narrow.
    distributions
        By name, arrays that start at 0, such as "in_system".
    delay_tail, wait_tail, service_level, delay_quantiles, wait_quantiles
        Estimates by time, or by level.
    seed, engine, replications, length, warm_up
        Those of the run, which repeat it.
    customers
        How many were offered after the warm-up.
    records
        With `records=True`, a DataFrame with a row for each customer.
    joint
        By name, `joint[name][n, phase]` splits a distribution by the arrival phase.
    transient
        With `transient` or `times`: its `metrics` and `distributions`, with a row for each slot or time.
    measures
        Those that the call named.
    notes
        What was assumed, repaired or left out.

    Examples
    --------
    >>> import bmaplab as bl
    >>> run = bl.simulate(bl.example("mm1"), seed=1, length=1000)
    >>> list(run.to_frame().columns)
    ['estimate', 'low', 'high', 'warning']
    """

    def _own_page(self) -> Page:
        return tables.simulation_page(self)

    def _rows(self) -> Rows:
        return tables.simulation_rows(self)

    def _lists(self, names: tuple[str, ...]) -> tables.Lists:
        return tables.lists_of(self, names)

    def _panels(self) -> Panels:
        from bmaplab.presentation.plots.results import Sources

        return Sources(self._labels, simulated=self).panels()


class Validation(_OfAModel, verdicts.Validation):
    """The verdict that `validate` returns.

    Its tables and panels are those of `Solution`, with the claimed, exact and simulated numbers side by side. The panel
    "checks" shows how far apart they lie.

    Attributes
    ----------
    verdict
        "agree", "disagree" or "inconclusive".
    checks
        For each measure, its `name`, `exact`, `claimed`, `estimate`, `low`, `high`, `verdict`, and `detectable`: the
        smallest error that the run would have caught.
    basis
        What was judged: "exact", "claims" or "consistency".
    error_rate
        The nominal chance of a false "disagree".
    simulation, solution
        The two sides. There may be no solution.
    engines_coincide
        Whether SimPy and the compiled engine followed the same path.
    notes
        Warnings, and the conventions that would explain a disagreement.

    Examples
    --------
    >>> import bmaplab as bl
    >>> result = bl.validate(bl.example("mm1"), claims={"W": 4.5}, seed=1, length=20_000)
    >>> result.verdict, result.checks[0].name, result.checks[0].claimed
    ('disagree', 'mean_delay', 4.5)
    """

    simulation: Simulation
    solution: Solution | None
    _claims: Values | None = None

    def _own_page(self) -> Page:
        return tables.validation_page(self)

    def _rows(self) -> Rows:
        return tables.validation_rows(self)

    def _lists(self, names: tuple[str, ...]) -> tables.Lists:
        claimed = self._claims.lists if self._claims else {}
        sources = {
            "claimed": {name: (law, math.nan) for name, law in claimed.items()},
            "exact": self.solution._lists(names) if self.solution else {},
            "simulated": self.simulation._lists(names),
        }
        return {f"{name} {source}": lists[name] for name in names for source, lists in sources.items() if name in lists}

    def _panels(self) -> Panels:
        from bmaplab.presentation.plots.checks import validation_panels

        return validation_panels(self, self._labels, self._claims)


R = TypeVar("R", bound=_OfAModel)


def presented(
    kind: type[R],
    result: results.Solution | results.Simulation | verdicts.Validation,
    labels: Labels,
    claims: Values | None = None,
) -> R:
    """The result of an inner package, as one of the classes above."""
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    for name, inner in (("solution", Solution), ("simulation", Simulation)):
        if values.get(name) is not None:
            values[name] = presented(inner, values[name], labels)
    if "metrics" in values:
        values["metrics"] = Metrics(values["metrics"])
    if transient := values.get("transient"):
        tables_by_name = {name: Metrics(getattr(transient, name)) for name in ("metrics", "low", "high")}
        values["transient"] = replace(transient, **tables_by_name)
    shown = kind(**values)
    vars(shown).update({"_labels": labels} | ({"_claims": claims} if claims else {}))
    return shown
