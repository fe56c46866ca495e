"""What every format of a trace is turned into: named columns, read a chunk at a time."""

from collections import Counter
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

import numpy as np

from queuemodel.arrays import Integers
from queuemodel.errors import BadInput
from queuemodel.numerals import looks_numeric, number_of
from queuemodel.readers.logs import date_forms

Cells = Any  # a numpy array of numbers, dates or durations, or a pyarrow array of text
Chunk = tuple[Integers, list[Cells]]  # where each row stands, and the cells of each column

SAMPLE_ROWS, CHUNK_ROWS = 2_000, 200_000
MOST_COLUMNS = 300  # that are looked through


class Kind(Enum):
    NUMBER = auto()
    MOMENT = auto()  # a day and a time of day
    DAY = auto()
    CLOCK = auto()  # a time of day, or a duration that is written as one
    DURATION = auto()
    TEXT = auto()


def kind_of_text(cell: str) -> Kind:
    cell = cell.strip()
    if len(cell) > 60:
        return Kind.TEXT
    if looks_numeric(cell):
        return Kind.NUMBER
    if date_forms.ELAPSED.fullmatch(cell):
        return Kind.DURATION
    if date_forms.DAY.fullmatch(cell):
        return Kind.DAY
    if found := date_forms.MOMENT.fullmatch(cell):
        day = (found["day"] or "") + (found["year"] or "")
        if not day:
            return Kind.CLOCK
        return Kind.MOMENT if date_forms.DAY_BEFORE_A_CLOCK.fullmatch(day) else Kind.TEXT
    return Kind.TEXT


class Table:
    """`names` has an entry for each column, empty where it has no heading. `place` is what a row is called."""

    place = "line"
    given: int | None = None  # the column that was handed over, where the rest is only its index

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.notes: list[str] = []
        self._kinds: dict[int, Kind] = {}

    def sample(self, column: int) -> Any:
        """Its first cells: a numpy array, or a list of texts."""
        raise NotImplementedError

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        raise NotImplementedError

    def decimal(self, column: int) -> str:
        return "."

    def beside(self, column: int) -> list[int]:
        """The other columns that have the same rows."""
        return [other for other in range(len(self.names)) if other != column]

    def label(self, column: int) -> str:
        return f'"{self.names[column]}"' if self.names[column] else str(column + 1)

    def wrong(self, line: int, problem: str) -> BadInput:
        return BadInput(f"{self.place} {line}", problem)

    def kind(self, column: int) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = _kind_of(self.sample(column))
        return self._kinds[column]

    def first(self, column: int) -> str:
        """Its first cell that is not empty."""
        return next((str(cell).strip() for cell in self.sample(column)[:20] if str(cell).strip()), "")

    def sample_numbers(self, column: int) -> Any:
        """Those of the first cells that are plain numbers."""
        cells = self.sample(column)
        if isinstance(cells, np.ndarray):
            return cells.astype(float) if cells.dtype.kind in "biuf" else np.zeros(0)
        found = (number_of(cell, "," if "," in cell and "." not in cell else ".") for cell in cells)
        return np.array([number for number in found if number is not None])


def _kind_of(cells: Any) -> Kind:
    if not isinstance(cells, np.ndarray):
        kinds = Counter(map(kind_of_text, [cell for cell in cells if cell.strip()][:20]))
        del kinds[Kind.TEXT]
        if Kind.MOMENT in kinds and Kind.DAY in kinds:  # spreadsheets leave out a time of midnight
            return Kind.MOMENT
        return kinds.most_common(1)[0][0] if kinds else Kind.TEXT
    if cells.dtype.kind == "M":
        return Kind.DAY if (cells == cells.astype("M8[D]")).all() else Kind.MOMENT
    return Kind.DURATION if cells.dtype.kind == "m" else Kind.NUMBER


def as_cells(array: Any) -> Cells:
    """From a pyarrow array of any plain type. Numbers that a float would round become text, as do times of day."""
    import pyarrow as pa

    kind = array.type
    if pa.types.is_dictionary(kind):
        return as_cells(array.dictionary_decode())
    if pa.types.is_timestamp(kind):
        return array.cast(pa.timestamp(kind.unit)).to_numpy(zero_copy_only=False)
    plain = pa.types.is_floating, pa.types.is_integer, pa.types.is_duration, pa.types.is_date
    if any(is_kind(kind) for is_kind in plain):
        return array.to_numpy(zero_copy_only=False)
    return array.cast(pa.string()).fill_null("")


def as_sample(cells: Cells) -> Any:
    return cells[:SAMPLE_ROWS] if isinstance(cells, np.ndarray) else cells[:SAMPLE_ROWS].to_pylist()


def numbered(first: int, count: int) -> Integers:
    return np.arange(first, first + count, dtype=np.int32)
