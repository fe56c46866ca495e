"""Results as users get them: they print, display in Jupyter, plot, and turn into DataFrames."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from bmaplab.presentation import tables
from queuemodel import results
from queuemodel.readers.text_files import FilePath
from validation import verdicts

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class _Presented(tables.Shown):
    def _rows(self) -> tables.Rows:
        raise NotImplementedError

    def to_frame(self) -> "pd.DataFrame":
        """One row for each measure; for a transient analysis, one for each slot or time."""
        import pandas as pd

        transient = getattr(self, "transient", None)
        rows = tables.transient_rows(transient) if transient else self._rows()
        return pd.DataFrame(rows).set_index(transient.axis[0] if transient else "metric")

    def plot(self, file: FilePath | None = None) -> "Figure":
        """A matplotlib figure, also saved if a file is named: .png, .svg or .pdf."""
        from bmaplab.presentation.plots import figures, results

        return figures.saved(results.figure_of(self), file)


class Solution(_Presented, results.Solution):
    """What `solve` returns."""

    def _page(self) -> tables.Page:
        return tables.solution_page(self)

    def _rows(self) -> tables.Rows:
        return tables.solution_rows(self)


class Simulation(_Presented, results.Simulation):
    """What `simulate` returns."""

    def _page(self) -> tables.Page:
        return tables.simulation_page(self)

    def _rows(self) -> tables.Rows:
        return tables.simulation_rows(self)


class Validation(_Presented, verdicts.Validation):
    """What `validate` returns."""

    def _page(self) -> tables.Page:
        return tables.validation_page(self)

    def _rows(self) -> tables.Rows:
        return tables.validation_rows(self)


def presented(result: Any) -> Any:
    kinds = {results.Solution: Solution, results.Simulation: Simulation, verdicts.Validation: Validation}
    if type(result) not in kinds:
        return result
    return kinds[type(result)](**{field.name: presented(getattr(result, field.name)) for field in fields(result)})
