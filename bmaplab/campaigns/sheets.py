"""Writes rows as Parquet and CSV, a batch at a time, so that memory stays flat."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bmaplab.campaigns.store import Store
from bmaplab.campaigns.sweep import Label
from bmaplab.campaigns.tabulation import Row
from bmaplab.presentation.export import csv_lines
from queuemodel.results import FORMAT_VERSION

BATCH = 5_000
TEXT_COLUMNS = ("metric", "verdict", "reason", "along", "from", "warning")


def schema_of(labels: dict[str, list[Label]], columns: Iterable[str]) -> Any:
    types = {int: pa.int64(), float: pa.float64(), str: pa.string()}
    fields = [(key, types[type(values[0])]) for key, values in labels.items()]
    fields += [(name, pa.string() if name in TEXT_COLUMNS else pa.float64()) for name in columns]
    return pa.schema(fields, metadata={"bmaplab_format_version": str(FORMAT_VERSION)})


def write_sheets(store: Store, name: str, schema: Any, rows: Iterable[Row]) -> None:
    remaining = iter(rows)
    with (
        store.output(f"{name}.csv") as text,
        store.output(f"{name}.parquet") as binary,
        pq.ParquetWriter(binary, schema) as parquet,
    ):
        text.write(_csv([schema.names]))
        while batch := list(islice(remaining, BATCH)):
            parquet.write_table(pa.Table.from_pylist(batch, schema))
            text.write(_csv([row.get(column) for column in schema.names] for row in batch))


def _csv(lines: Iterable[Iterable[Any]]) -> bytes:
    return csv_lines(lines).encode(errors="replace")
