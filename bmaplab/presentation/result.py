"""What every result can do: print, display in Jupyter, give its tables, and plot."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from bmaplab.presentation.export import csv_text, latex_text
from bmaplab.presentation.output_files import check_output
from bmaplab.presentation.tables import Page, Table
from queuemodel.checks import shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.files.whole_files import write_whole
from queuemodel.measures import full_name
from queuemodel.readers.text_files import FilePath

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from bmaplab.presentation.plots.figures import Panels

Tables = dict[str, Callable[[], Table]]  # by name; the first is the main one


class Tabulated:
    def _page(self) -> Page:
        raise NotImplementedError

    def _tables(self) -> Tables:
        raise NotImplementedError

    def _table(self, name: str | None) -> Table:
        tables, name = self._tables(), full_name(name) if isinstance(name, str) else name
        if name is not None and name not in list(tables):
            raise BadInput("table", f"this result has no table {shown(name)}. {suggestion(name, tables)}")
        return tables[name or next(iter(tables))]()

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()

    def to_frame(self, table: str | None = None) -> pd.DataFrame:
        """One of the result's tables, as a pandas DataFrame.

        Parameters
        ----------
        table
            Its name, from those that the class lists. The main one if left out.
        """
        import pandas as pd

        columns = self._table(table).columns
        return pd.DataFrame(columns).set_index(next(iter(columns))) if columns else pd.DataFrame()

    def to_csv(self, file: FilePath | None = None, *, table: str | None = None) -> str:
        """One of the result's tables as CSV, with every digit.

        Parameters
        ----------
        file
            Where to write the text, which is returned in any case.
        table
            As for `to_frame`.
        """
        return _written(csv_text(self._table(table)), file)

    def to_latex(self, file: FilePath | None = None, *, table: str | None = None) -> str:
        """One of the result's tables as a LaTeX `tabular`, which needs no package.

        Parameters
        ----------
        file
            Where to write the text, which is returned in any case.
        table
            As for `to_frame`.
        """
        return _written(latex_text(self._table(table)), file)


def _written(text: str, file: FilePath | None) -> str:
    if file is not None:
        check_output(file)
        write_whole(file, text.encode(errors="replace"))
    return text


class Result(Tabulated):
    def _panels(self) -> Panels:
        raise NotImplementedError

    def plot(self, what: FilePath | None = None, file: FilePath | None = None, *, ax: Axes | None = None) -> Figure:
        """Draws the result, and returns the matplotlib figure.

        Parameters
        ----------
        what
            The one panel to draw, from those that the class lists. If left out, all that was asked for is drawn.
        file
            Where to save the figure: a .png, .svg or .pdf file. Its name may also be the only argument.
        ax
            Matplotlib axes of your own, to draw one panel in.
        """
        from bmaplab.presentation.plots import figures

        what, file = panel_and_file(what, file)
        return figures.saved(figures.drawn(self._panels(), what, ax), file)


def panel_and_file(what: FilePath | None, file: FilePath | None) -> tuple[str | None, FilePath | None]:
    """No panel's name ends as a file's does."""
    if file is None and (isinstance(what, os.PathLike) or re.search(r"\.[A-Za-z]\w*$", str(what))):
        return None, what
    return None if what is None else full_name(str(what)), file
