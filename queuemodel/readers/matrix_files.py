"""Reads the matrices or the list of numbers in a file."""

from typing import Any

import numpy as np

from queuemodel.arrays import Array
from queuemodel.errors import BadInput
from queuemodel.numerals import number_of
from queuemodel.readers import arrays, workbooks
from queuemodel.readers.arrays.variable import UNNAMED, Variable, numbers
from queuemodel.readers.delimited import DelimitedFile
from queuemodel.readers.file_formats import Format
from queuemodel.readers.limits import require_at_most
from queuemodel.readers.unpacking import DataFile


def matrices_in(
    file: DataFile, key: str, dimensions: int, header: bool | None, notes: list[str]
) -> dict[str, Variable]:
    """`notes` gets one if a first value of 0 may be a heading."""
    if file.format in arrays.READERS:
        return arrays.variables_of(file)
    if file.format == Format.WORKBOOK:
        table = DelimitedFile(workbooks.sheet_as_text(file, [], key), delimiter=workbooks.DELIMITER)
    elif file.format == Format.TEXT and file.part is None:
        table = DelimitedFile(file.content)
    elif file.format == Format.TEXT:
        raise BadInput("", f'is a text file, which has no part "{file.part}". Give its name alone.')
    else:
        raise BadInput("", f"is a {file.format}, from which no matrix is read. Save it as .npy, .mat, .xlsx or .csv.")
    rows = 0
    for _, records in table.records():
        rows += len(records)
        require_at_most(rows * table.width, file.limits.entries, "or more entries")
    if _first_row_is_header(table, rows, dimensions, header, notes):
        table.take_first_row_as_header()
    matrix = _matrix(table)
    return {UNNAMED: numbers(matrix.shape, lambda: matrix)}


def _first_row_is_header(
    table: DelimitedFile, rows: int, dimensions: int, header: bool | None, notes: list[str]
) -> bool:
    if header is not None:
        return header and table.header is None
    if not table.starts_with_column_numbers:
        return False
    if table.width > 1 or dimensions == 2:  # without that row the shape is right
        return rows == 2 if dimensions == 1 else (rows - 1) % table.width == 0
    notes += table.notes_on_a_first_zero(is_header=table.has_pandas_floats)
    return table.has_pandas_floats


def _matrix(table: DelimitedFile) -> Array:
    decimal, rows = table.decimal(range(table.width)), []
    # Spreadsheets and pandas put row names, or a running index under an empty heading, in the first column.
    unnamed = bool(table.header and not table.header[0])
    first = next((i for i in range(table.width) if any(table.is_value(_cell(row, i)) for _, row in table.sample)), 0)
    first = max(first, unnamed)
    for line, cells in table.rows:
        if len(cells) != table.width:
            raise table.ragged(line, cells)
        row = [number_of(cell, decimal) for cell in cells[first:]]
        if None in row:
            cell = cells[first + row.index(None)].strip()
            raise BadInput(f"line {line}", f'"{cell[:40]}" is not a number. Correct it.')
        rows.append(np.array(row) if len(row) > 10 else row)
    return np.array(rows, dtype=float)


def _cell(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def real_numbers(array: Any, name: str) -> Array:
    """Durations become seconds."""
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind in "biuf" or (array.dtype.kind == "c" and not array.imag.any()):
        return np.array(array.real, dtype=float)
    what = {"c": "complex numbers", "M": "dates"}.get(array.dtype.kind, "text")
    raise not_real(name, what)


def not_real(name: str, what: str) -> BadInput:
    return BadInput("", f"{name or 'it'} holds {what}, and real numbers are needed. Save it as a plain array of those.")
