"""Turns the cells of a column into numbers."""

import re
from decimal import Decimal
from typing import Any

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.numerals import decimal_of, looks_numeric, number_of
from queuemodel.readers.logs.table import Cells, Table

FAR_FROM_ZERO = 1e5
MISSING = ("", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none")


class NumberReader:
    """If `exact`, a large first number is the `origin`, which is subtracted before rounding: times since 1970 have more
    digits than a float. With `gaps`, a missing cell is NaN.
    """

    def __init__(self, table: Table, decimal: str, exact: bool, gaps: bool = False) -> None:
        self.table, self.decimal, self.exact, self.gaps = table, decimal, exact, gaps
        self.origin = Decimal(0)
        self._chunks: list[Array] = []

    def add(self, cells: Cells, lines: Integers) -> None:
        if isinstance(cells, np.ndarray):
            self._chunks.append(self._typed(cells))
            return
        if not self._chunks:
            self._start_at(decimal_of(cells[0].as_py(), self.decimal) or Decimal(0))
        try:
            self._chunks.append(self._plain(cells))
        except ValueError:
            self._chunks.append(np.array(list(map(self._one, cells.to_pylist(), lines.tolist()))))

    def result(self) -> Array:
        chunks, self._chunks = self._chunks, []
        return np.concatenate(chunks)

    def _start_at(self, first: Decimal) -> None:
        if self.exact and FAR_FROM_ZERO < abs(first) < 1e25:
            self.origin = first

    def _typed(self, cells: Any) -> Array:
        if cells.dtype.kind == "m":
            return cells / np.timedelta64(1, "s")
        if cells.dtype.kind in "iu" and not self._chunks:
            self._start_at(Decimal(int(cells[0])))
        if self.origin and cells.dtype.kind in "iu":
            return (cells.astype(np.int64) - np.array(int(self.origin), cells.dtype).astype(np.int64)).astype(float)
        return cells.astype(float) - float(self.origin)

    def _plain(self, cells: Any) -> Array:
        """Raises ValueError unless all are written as programs write numbers."""
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = pc.utf8_trim_whitespace(cells)
        if self.decimal == ",":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                raise ValueError
            cells = pc.replace_substring(cells, ",", ".")
        if self.gaps:
            cells = pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING)), "nan", cells)
        numbers = np.array(cells.cast(pa.float64()))
        if not self.origin:
            return numbers
        if not (abs(numbers) < 1e19).all() or pc.max(pc.binary_length(cells)).as_py() > 37:
            raise ValueError
        exact = pa.decimal128(37, 17)
        offsets = pc.subtract(cells.cast(exact), pa.scalar(self.origin, exact))
        return np.array(offsets.cast(pa.string()).cast(pa.float64()))  # only text is rounded to the nearest float

    def _one(self, cell: str, line: int) -> float:
        if (exact := decimal_of(cell, self.decimal)) is not None:
            return float(exact - self.origin)
        if (number := number_of(cell, self.decimal)) is not None:
            return number - float(self.origin)
        if self.gaps and cell.strip().lower() in MISSING:
            return np.nan
        if not cell.strip():
            raise self.table.wrong(line, "the cell is empty. Fill it in, or remove the row.")
        if re.search(r"\d[:h]\d\d", cell):
            raise self.table.wrong(line, f'"{cell.strip()[:40]}" is no number, nor a known date. Set date_format.')
        what = "has another decimal mark than the lines above" if looks_numeric(cell) else "is not a number"
        raise self.table.wrong(line, f'"{cell.strip()[:40]}" {what}. Correct or remove it.')
