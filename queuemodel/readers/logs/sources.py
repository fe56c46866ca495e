"""Opens a trace as a table, whatever its format."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from queuemodel.errors import BadInput
from queuemodel.readers import arrays, workbooks
from queuemodel.readers.file_formats import Format, not_read
from queuemodel.readers.limits import TRACES
from queuemodel.readers.logs.access_logs import AccessLogTable, is_access_log
from queuemodel.readers.logs.array_tables import table_of_data, table_of_variables
from queuemodel.readers.logs.captures import CaptureTable
from queuemodel.readers.logs.columns import Name
from queuemodel.readers.logs.delimited_table import DelimitedTable, delimited_file
from queuemodel.readers.logs.json_lines import JsonLinesTable, is_json_lines
from queuemodel.readers.logs.parquet import ParquetTable
from queuemodel.readers.logs.table import Table
from queuemodel.readers.text_files import text_blocks
from queuemodel.readers.unpacking import DataFile, opened, split_name


@dataclass(frozen=True)
class Keys:
    """What a user says about a trace. They are the keys of `Trace`."""

    column: Name | None = None
    values: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: bool | None = None
    unit: str | None = None
    count_column: Name | None = None  # or False for none
    bin: float | None = None


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def version_of(name: str) -> object:
    """Changes whenever the file does."""
    try:
        status = os.stat(split_name(name)[0])
    except (OSError, ValueError):
        return None
    return os.path.realpath(name), status.st_mtime_ns, status.st_ctime_ns, status.st_size


@contextmanager
def table_of(source: Any, keys: Keys) -> Iterator[Table]:
    """From the name of a file, or from data."""
    if is_file(source):
        with opened(source, TRACES) as file:
            yield _table(file, keys)
    else:
        yield table_of_data(source)


def holds_json_lines(name: Any) -> bool:
    with opened(name, TRACES) as file:
        lines = _first_lines(file) if file.format == Format.TEXT else []
    return len(lines) > 1 and is_json_lines(lines[0])


def _first_lines(file: DataFile) -> list[str]:
    return [line for line in next(text_blocks(file.content), "").split("\n", 50)[:50] if line.strip()]


def _table(file: DataFile, keys: Keys) -> Table:
    if file.format in arrays.READERS:
        return table_of_variables(arrays.variables_of(file))
    if file.format == Format.WORKBOOK:
        notes: list[str] = []
        table = _delimited(workbooks.sheet_as_text(file, notes), keys, workbooks.DELIMITER)
        table.place = "row"
        table.notes += notes
        return table
    if file.part is not None:
        raise BadInput("", f'is a {file.format}, which has no part "{file.part}". Give its name alone, and set column.')
    if file.format == Format.PARQUET:
        return ParquetTable(file)
    if file.format in (Format.PCAP, Format.PCAPNG):
        return CaptureTable(file)
    lines = _first_lines(file)
    if lines and (is_json_lines(lines[0]) or 2 * sum(map(is_json_lines, lines)) > len(lines)):
        return JsonLinesTable(file.content)
    if lines and re.match(r'\s*(\{\s*("|$)|\[\s*([\[{"]|$|[-\d.e+]+\s*[,\]]\s*([-\d]|$)))', lines[0]):
        raise not_read("a JSON document", "Save it as JSON lines, with one object on each line, or as CSV.")
    if is_access_log([line[:10_000] for line in lines if not line.startswith("#")]):
        return AccessLogTable(file.content)
    return _delimited(file.content, keys, None)


def _delimited(content: Any, keys: Keys, delimiter: str | None) -> DelimitedTable:
    file = delimited_file(content, keys.decimal, delimiter, keys.date_format)
    return DelimitedTable(file, keys.header, keys.values)
