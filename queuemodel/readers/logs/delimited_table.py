"""Delimited text, or a sheet of a workbook, as a table."""

import contextlib
import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.numerals import number_of
from queuemodel.readers.csv_records import cells_of, regular_columns
from queuemodel.readers.delimited import DelimitedFile, NoNumbers
from queuemodel.readers.logs.table import Chunk, Kind, Table, kind_of_text, numbered

ENOUGH_ROWS = 10  # to tell pandas from a person by how the numbers are written


class DelimitedTable(Table):
    def __init__(self, file: DelimitedFile, header: bool | None, values: str | None) -> None:
        notes = _settle_header(file, header, values)
        self.file, self.widest = file, max(file.width, len(file.header or ()))
        names = file.header or [""] * file.width
        units = [*file.units, *[""] * len(names)]
        super().__init__(
            [f"{name} ({unit})" if unit.isalpha() else name for name, unit in zip(names, units, strict=False)]
        )
        self.notes = file.notes
        self.notes += notes
        usual = Counter(len(cells) for _, cells in file.sample)[file.width]
        if file.delimiter == " " and usual < 0.8 * len(file.sample) and self.kind(0) in (Kind.DAY, Kind.MOMENT):
            self.widest = 10**6  # a date, and then a message in words

    def sample(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.file.sample]

    def decimal(self, column: int) -> str:
        return self.file.decimal([column])

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        for lines, records in self.file.records():
            cells = regular_columns(lines[0], records, self.file.delimiter, columns, self.widest)
            places = numbered(lines[0], len(lines)) if isinstance(lines, range) else np.array(lines, dtype=np.int32)
            yield places, cells or self._one_by_one(lines, records, columns)

    def _one_by_one(self, lines: Sequence[int], records: list[str], columns: list[int]) -> list[Any]:
        import pyarrow as pa

        rows = [cells_of(line, record, self.file.delimiter) for line, record in zip(lines, records, strict=True)]
        for line, cells in zip(lines, rows, strict=True):
            if len(cells) > self.widest:
                raise self.file.ragged(line, cells)
        return [pa.array([row[column] if column < len(row) else "" for row in rows]) for column in columns]


def delimited_file(
    content: IO[bytes], decimal: str | None, delimiter: str | None, date_format: str | None
) -> DelimitedFile:
    def is_value(cell: str) -> bool:
        return kind_of_text(cell) != Kind.TEXT or (date_format is not None and _has_format(cell, date_format))

    try:
        return DelimitedFile(content, is_value, decimal, delimiter)
    except NoNumbers:
        raise BadInput("", "holds no numbers, nor dates in a known form. Check the file, or set date_format.") from None


def _has_format(cell: str, date_format: str) -> bool:
    """Or a part of it, since a date may be split over columns."""
    for part in {date_format, *date_format.split()}:
        with contextlib.suppress(ValueError):
            return bool(datetime.datetime.strptime(cell.strip(), part))
    return False


def _settle_header(file: DelimitedFile, header: bool | None, values: str | None) -> list[str]:
    """pandas heads a column that has no name with 0, which is also how many traces begin. Returns notes."""
    if header and file.header is None:
        file.take_first_row_as_header()
    if header is not None or not file.starts_with_column_numbers:
        return []
    numbers = np.array([number_of(cells[0]) or 0 for _, cells in file.sample])
    timestamps = values == "timestamps" or (values is None and (np.diff(numbers) >= 0).all())  # these often start at 0
    by_style = file.has_pandas_floats and len(file.sample) > ENOUGH_ROWS and not timestamps
    is_header = by_style or any(_is_out_of_place(file, column) for column in range(min(file.width, 20)))
    notes = file.notes_on_a_first_zero(is_header)
    if is_header:
        file.take_first_row_as_header()
    return notes


def _is_out_of_place(file: DelimitedFile, column: int) -> bool:
    """Whether the first cell stands above dates, or far below all the other numbers."""
    below = [cells[column] for _, cells in file.sample[1:300] if column < len(cells)]
    if below and all(kind_of_text(cell) != Kind.NUMBER for cell in below):
        return True
    numbers = np.array([number for cell in below if (number := number_of(cell)) is not None])
    return len(numbers) > 1 and numbers.min() > max(1e5, 2 * np.ptp(numbers)) and np.ptp(numbers) > 0
