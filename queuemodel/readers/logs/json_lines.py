"""JSON lines as a table: an object on each line. A nested key is a column such as request.time."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.readers.limits import LONGEST_LINE, line_too_long
from queuemodel.readers.logs.numbers import FAR_FROM_ZERO
from queuemodel.readers.logs.table import Chunk, Table, as_cells, numbered
from queuemodel.readers.text_files import text_blocks

SAMPLE_LINES, DEEPEST_KEY, MOST_KEYS = 300, 4, 1_000


class _Number(str):
    """With the digits that were written."""


def is_json_lines(first_line: str) -> bool:
    return bool(re.fullmatch(r'\s*\{\s*".*\}\s*', first_line))


class JsonLinesTable(Table):
    def __init__(self, content: IO[bytes]) -> None:
        self.content = content
        lines = enumerate(next(self._blocks()).split("\n"), 1)
        self._first = [_parsed(line, text) for line, text in islice(lines, SAMPLE_LINES) if text.strip()]
        self._paths = list(dict.fromkeys(path for row in self._first for path in _paths(row)))[:MOST_KEYS]
        super().__init__([".".join(path) for path in self._paths])

    def _blocks(self) -> Iterator[str]:
        for block in text_blocks(self.content):
            if len(block) > LONGEST_LINE and max(map(len, block.split("\n"))) > LONGEST_LINE:
                raise line_too_long()
            yield block.removesuffix("\n")

    def sample(self, column: int) -> list[str]:
        return [_cell(row, self._paths[column]) for row in self._first]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        first, types = 1, {self._paths[column]: self._type(column) for column in columns}
        for block in self._blocks():
            lines = numbered(first, block.count("\n") + 1)
            yield self._by_pyarrow(block, lines, types) or self._one_by_one(block, lines, columns)
            first += len(lines)

    def _type(self, column: int) -> Any:
        import pyarrow as pa

        first = next((cell for cell in self.sample(column) if cell), "")
        if not isinstance(first, _Number):
            return pa.string()
        return pa.decimal128(37, 17) if abs(float(first)) > FAR_FROM_ZERO else pa.float64()

    def _by_pyarrow(self, block: str, lines: Any, types: dict[tuple[str, ...], Any]) -> Chunk | None:
        """As text, like the cells that are read one by one."""
        import pyarrow as pa
        import pyarrow.compute as pc
        import pyarrow.json

        data = f"{block}\n".encode()
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(data),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                pyarrow.json.ParseOptions(pa.schema(_fields(types)), unexpected_field_behavior="ignore"),
            )
        except ValueError:
            return None
        if len(table) != len(lines):
            filled = [bool(text.strip()) for text in block.split("\n")]
            if len(lines := lines[filled]) != len(table):
                return None
        arrays = (pc.struct_field(table[path[0]], list(path[1:])) if path[1:] else table[path[0]] for path in types)
        return lines, [as_cells(array.combine_chunks().cast(pa.string())) for array in arrays]

    def _one_by_one(self, block: str, lines: Any, columns: list[int]) -> Chunk:
        import pyarrow as pa

        texts = zip(lines.tolist(), block.split("\n"), strict=True)
        rows = {line: _parsed(line, text) for line, text in texts if text.strip()}
        cells = [[str(_cell(row, self._paths[column])) for row in rows.values()] for column in columns]
        return np.array(list(rows), dtype=np.int32), [pa.array(column, pa.string()) for column in cells]


def _parsed(line: int, text: str) -> dict[str, Any]:
    try:
        row = json.loads(text, parse_float=_Number, parse_int=_Number, parse_constant=_Number)
    except (ValueError, RecursionError):
        row = None
    if not isinstance(row, dict):
        raise BadInput(f"line {line}", f'"{text.strip()[:40]}" is not a whole JSON object. Correct or remove it.')
    return row


def _paths(row: dict[str, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key, value in row.items():
        if isinstance(value, str):
            yield (*above, key)
        elif isinstance(value, dict) and len(above) < DEEPEST_KEY:
            yield from _paths(value, (*above, key))


def _cell(row: Any, path: tuple[str, ...]) -> str:
    for key in path:
        row = row.get(key) if isinstance(row, dict) else None
    return row if isinstance(row, str) else "" if row is None else json.dumps(row)[:40]


def _fields(types: dict[tuple[str, ...], Any]) -> list[tuple[str, Any]]:
    import pyarrow as pa

    fields = []
    for key in dict.fromkeys(path[0] for path in types):
        inside = {path[1:]: kind for path, kind in types.items() if path[0] == key}
        fields.append((key, inside[()] if () in inside else pa.struct(_fields(inside))))
    return fields
