"""Reads the service times of a log, and the sizes of the batches that took them."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.errors import BadInput
from queuemodel.readers.logs import columns, headings
from queuemodel.readers.logs.cells import Wanted, read_columns
from queuemodel.readers.logs.columns import Name
from queuemodel.readers.logs.sources import Keys, is_file, table_of, version_of
from queuemodel.readers.logs.table import Kind, Table
from queuemodel.readers.logs.units import in_seconds

LARGEST_BULK = 10_000


@dataclass(frozen=True)
class ServiceColumn:
    """`lines` says where each time stands, and `place` what that is called."""

    times: Array
    unit: str | None
    lines: Integers
    place: str
    notes: list[str]
    sizes: Array | None = None


def read_service_times(source: Any, keys: Keys) -> ServiceColumn:
    """One for every row."""
    return _from_file(str(source), version_of(str(source)), keys) if is_file(source) else _every_row(source, keys)


@lru_cache(maxsize=1)  # a campaign builds the same model again and again
def _from_file(name: str, _version: object, keys: Keys) -> ServiceColumn:
    return _every_row(name, keys)


def _every_row(source: Any, keys: Keys) -> ServiceColumn:
    with table_of(source, keys) as table:
        return _read(table, keys, None, gaps=False)


def read_service_sample(source: Any, keys: Keys, batch_column: Name | None) -> ServiceColumn:
    """For a fit: a missing time is NaN, and the sizes come too, if a column is named or headed so."""
    with table_of(source, keys) as table:
        headed = [column for column, name in enumerate(table.names) if headings.BATCH_SIZES(name)]
        if batch_column is None:
            return _read(table, keys, headed[0] if len(headed) == 1 else None, gaps=True)
        return _read(table, keys, None if batch_column is False else columns.named(table, batch_column)[0], gaps=True)


def _read(table: Table, keys: Keys, sizes_in: int | None, gaps: bool) -> ServiceColumn:
    notes: list[str] = []
    column = columns.service_column(table, keys.column, notes)
    if table.kind(column) in (Kind.MOMENT, Kind.DAY):
        raise BadInput("", f"column {table.label(column)} holds dates. Name that of the service times.")
    two_parts = table.kind(column) == Kind.CLOCK and all(cell.count(":") < 2 for cell in table.sample(column))
    if two_parts and keys.date_format is None:
        raise BadInput(
            "", f'column {table.label(column)} may hold minutes or hours. Set date_format = "%M:%S" or "%H:%M".'
        )
    wanted = [Wanted((column,), False, keys.date_format, keys.decimal, gaps)]
    wanted += [] if sizes_in is None else [Wanted((sizes_in,), decimal=keys.decimal, gaps=True)]
    found, lines = read_columns(table, wanted, notes)
    times, unit = in_seconds(found[0], keys.unit, table.names[column])
    missing = np.isnan(times) & gaps
    _require(table, lines, missing | (np.isfinite(times) & (times >= 0)), "is not a service time. Write 0 or more.")
    if sizes_in is None:
        return ServiceColumn(times, unit, lines, table.place, table.notes + notes)
    sizes = found[1].numbers
    with np.errstate(invalid="ignore"):
        right = missing | ((sizes >= 1) & (sizes <= LARGEST_BULK) & (sizes % 1 == 0))
    problem = f"has no batch size in column {table.label(sizes_in)}. Write a whole number from 1 to {LARGEST_BULK:,}."
    _require(table, lines, right, problem)
    notes.append(f"column {table.label(sizes_in)} is read as the size of the batch that took each time.")
    return ServiceColumn(times, unit, lines, table.place, table.notes + notes, sizes)


def _require(table: Table, lines: Integers, right: Any, problem: str) -> None:
    if not right.all():
        raise BadInput("", f"{table.place} {lines[np.argmin(right)]} {problem}")
