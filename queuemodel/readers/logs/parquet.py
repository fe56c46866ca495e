"""A Parquet file as a table."""

from collections.abc import Iterator
from typing import Any

from queuemodel.readers.limits import require_at_most
from queuemodel.readers.logs.table import CHUNK_ROWS, SAMPLE_ROWS, Cells, Chunk, Table, as_cells, as_sample, numbered
from queuemodel.readers.unpacking import DataFile

LONGEST_CELL = 100  # bytes; a column of longer ones holds no numbers or dates, and is never unpacked


class ParquetTable(Table):
    place = "row"

    def __init__(self, file: DataFile) -> None:
        import pyarrow.parquet as pq

        metadata = pq.read_metadata(file.content)
        groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
        rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
        require_at_most(rows, file.limits.entries, "rows")
        leaves = {index: metadata.schema.column(index) for index in range(metadata.num_columns)}
        leaves = {index: leaf for index, leaf in leaves.items() if leaf.max_repetition_level == 0}  # not in lists
        super().__init__([leaf.path for leaf in leaves.values()])
        sizes = [sum(group.column(index).total_uncompressed_size for group in groups) for index in leaves]
        self._sizes, self._most_bytes = sizes, file.limits.size
        self._short = [
            size <= LONGEST_CELL * rows + 1e6 and leaf.length <= LONGEST_CELL
            for size, leaf in zip(sizes, leaves.values(), strict=True)
        ]
        # Texts are kept as a dictionary, so that a long one is not repeated. pyarrow cannot do that for deltas.
        texts = [
            leaf.path
            for index, leaf in leaves.items()
            if leaf.physical_type == "BYTE_ARRAY"
            and not any("DELTA" in str(group.column(index).encodings) for group in groups)
        ]
        self._file = pq.ParquetFile(file.content, read_dictionary=texts, buffer_size=2**20, pre_buffer=False)
        self._samples: dict[int, Any] = {}

    def sample(self, column: int) -> Any:
        if column not in self._samples:
            first = next(self._batches([column], SAMPLE_ROWS), None) if self._short[column] else None
            self._samples[column] = [] if first is None else as_sample(first[0])
        return self._samples[column]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        require_at_most(sum(self._sizes[column] for column in columns), self._most_bytes, "bytes once unpacked")
        for column in columns:
            if not self._short[column]:
                raise self.wrong(1, f"column {self.label(column)} holds long texts. Name one of numbers or dates.")
        first = 1
        for cells in self._batches(columns, CHUNK_ROWS):
            yield numbered(first, len(cells[0])), cells
            first += len(cells[0])

    def _batches(self, columns: list[int], rows: int) -> Iterator[list[Cells]]:
        import pyarrow as pa

        names = [self.names[column] for column in columns]
        for batch in self._file.iter_batches(rows, columns=names, use_threads=False):
            table = pa.table(batch)
            while any(pa.types.is_struct(field.type) for field in table.schema):
                table = table.flatten()
            yield [_cells(table[name].combine_chunks()) for name in names]


def _cells(array: Any) -> Cells:
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type) and not pa.types.is_primitive(array.type.value_type):
        try:  # one long text may stand in every row
            texts = array.dictionary.cast(pa.string())
            texts = pc.if_else(pc.greater(pc.binary_length(texts), LONGEST_CELL), "(a long text)", texts)
        except ValueError:
            texts = pa.array(["(not text)"] * len(array.dictionary), pa.string())
        array = texts.take(array.indices)
    try:
        return as_cells(array)
    except (ValueError, NotImplementedError):
        return pa.array(["(not text)"] * len(array), pa.string())
