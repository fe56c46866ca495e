"""Reads a table from text: finds its separator, its header and its decimal mark."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import IO

from queuemodel.errors import BadInput
from queuemodel.numerals import decimal_mark, looks_numeric
from queuemodel.readers.csv_records import COMMENT_MARKS, SPREADSHEET_ERROR, Records, cells_of
from queuemodel.readers.limits import LONGEST_LINE, line_too_long
from queuemodel.readers.text_files import text_blocks

Row = tuple[int, list[str]]  # the number of the line, and its cells

SAMPLE_LINES, SAMPLE_CHARACTERS, SAMPLE_COLUMNS = 2_000, 1_000_000, 300
DELIMITERS = ("\t", ";", "|", ",", " ")
QUOTED_CELL = re.compile(r'(?<![^\t;|, \n])"(?:[^"]|"")*+"(?![^\t;|, \n])')
NUMBER_IN_TEXT = re.compile(r"(?<![\w.])\d")
UNIT = re.compile(r"[(\[].*[)\]]|-?|[mnu\u00b5\u03bc]?s|sec|seconds|bytes|B")
DECIMAL_COMMA = re.compile(r"\s*[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?\s*")
FIELD_LIST = re.compile(r"#\s*fields:?\s+(.*)", re.IGNORECASE)  # the header of W3C and Zeek logs
AS_PANDAS_WRITES = re.compile(r"-?\d+\.0|-?(?:0\.0*)?[1-9](?:\.?\d){15,16}")


class NoNumbers(BadInput):
    """No row of the file is data."""


class DelimitedFile:
    """`is_value` tells a cell of data from one of a title or header. `sample` holds the first rows of data."""

    def __init__(
        self,
        content: IO[bytes],
        is_value: Callable[[str], bool] = looks_numeric,
        decimal: str | None = None,
        delimiter: str | None = None,
    ) -> None:
        self.content, self.is_value, self.notes = content, is_value, list[str]()
        lines = _first_lines(content)
        self.delimiter = delimiter or self._delimiter(lines, decimal)
        rows = list(self._rows(Records(text_blocks(content), self.delimiter), last_line=len(lines)))
        first = self._first_data_row(rows)
        self.above, self.sample = rows[:first], rows[first:]
        self.width = Counter(len(cells) for _, cells in self.sample).most_common(1)[0][0]
        self.units: list[str] = []
        self.header = self._header(self.above, lines)
        if self.starts_with_column_numbers and not self.sample[0][1][0].strip():
            self.take_first_row_as_header()

    @property
    def starts_with_column_numbers(self) -> bool:
        """Whether the first row of data is 0, 1, ...: the header that pandas gives to columns without names."""
        cells = [cell.strip() for cell in self.sample[0][1]]
        numbers = cells[1:] if not cells[0] else cells
        return self.header is None and len(self.sample) > 1 and numbers == [str(n) for n in range(len(numbers))]

    @property
    def has_pandas_floats(self) -> bool:
        """Whether the rows after the first are written as pandas does, which would write a value of 0 as 0.0."""
        cells = [row[0].strip() for _, row in self.sample[1:]]
        return any(map(AS_PANDAS_WRITES.fullmatch, cells)) and not any(cell.lstrip("-").isdecimal() for cell in cells)

    def notes_on_a_first_zero(self, is_header: bool) -> list[str]:
        """How a first row of column numbers is read. Further zeros below it leave no doubt that it is data."""
        line = self.sample[0][0]
        if is_header:
            return [f"line {line} is taken as a header, as pandas writes it. If it is data, set header = false."]
        if sum(cells[0].strip() == "0" for _, cells in self.sample) > 1:
            return []
        return [f"the 0 in line {line} is read as data. If it is a heading, set header = true."]

    def take_first_row_as_header(self) -> None:
        if len(self.sample) < 2:
            raise BadInput("", "holds no numbers below its header. Check that it is the right file.")
        self.header = [cell.strip() for cell in self.sample[0][1]]
        self.above, self.sample = [*self.above, self.sample[0]], self.sample[1:]

    def records(self) -> Iterator[tuple[Sequence[int], list[str]]]:
        """The rows of data in blocks, not yet split into cells, with their lines."""
        first, records = self.sample[0][0], Records(text_blocks(self.content), self.delimiter)
        for lines, texts in records:
            above = sum(line < first for line in lines) if lines[0] < first else 0
            if above < len(texts):
                yield lines[above:], texts[above:]
        if records.with_breaks:
            self.notes.append(
                f"line breaks inside quotes begin no new row. Rows that have them: {records.with_breaks:,}."
            )

    @property
    def rows(self) -> Iterator[Row]:
        return self._rows(self.records())

    def _rows(self, blocks: Iterable[tuple[Sequence[int], list[str]]], last_line: float = 1e99) -> Iterator[Row]:
        for lines, records in blocks:
            for line, record in zip(lines, records, strict=True):
                if line > last_line:
                    return
                if cells := cells_of(line, record, self.delimiter):
                    yield line, cells

    def ragged(self, line: int, cells: list[str]) -> BadInput:
        return BadInput(
            f"line {line}", f"its cells number {len(cells)}, and those of other lines {self.width}. Correct it."
        )

    def decimal(self, columns: Iterable[int]) -> str:
        wanted = set(islice(columns, 100_000))
        cells = [(line, cell) for line, row in self.sample for index, cell in enumerate(row) if index in wanted]
        return decimal_mark(cells, self.delimiter)

    def _delimiter(self, sample: list[str], decimal: str | None) -> str:
        if sample and (declared := re.fullmatch(r'"?sep=(.)"?', sample[0].strip(" "), re.IGNORECASE)):
            return declared[1]
        lines = [line[:10_000] for line in sample if not line.lstrip().startswith(COMMENT_MARKS)]
        unquoted = QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), "\n".join(lines)).split("\n")
        body = [line for line in unquoted if re.search(r"\d", line)]
        body = body[len(body) // 2 :]
        for delimiter in DELIMITERS:
            if 2 * sum(delimiter in re.sub(r'"[^"]*"', '""', line).strip(" ") for line in body) < max(len(body), 1):
                continue
            if delimiter == "," and (decimal == "," or (decimal is None and self._commas_mark_decimals(sample, body))):
                continue
            if (delimiter == "," and self._commas_belong_to_dates(body)) or self._parts_messages(delimiter, body):
                continue
            if delimiter != " " or not all(self.is_value(line) and not looks_numeric(line) for line in body):
                return delimiter
        return ";"  # a single column

    def _parts_messages(self, delimiter: str, body: list[str]) -> bool:
        """Whether each line is a time and then words, in which this mark merely occurs."""
        starts = [(line.partition(" ")[0], line.partition(delimiter)[0]) for line in body[:50]]
        timed = all(self.is_value(word) and not looks_numeric(word) for word, _ in starts)
        return timed and not any(self.is_value(cell) or len(cell.split()) < 3 for _, cell in starts)

    def _commas_belong_to_dates(self, body: list[str]) -> bool:
        """As in "Mar 4, 2024", or before the milliseconds of 09:00:00,042."""
        if all(self.is_value(line) and not self.is_value(line.partition(",")[0]) for line in body[:50]):
            return True
        milliseconds = [re.match(r"[^,]*:\d\d:\d\d,(\d)\d\d(\s|$)", line) for line in body]
        return all(milliseconds) and any(found and found[1] == "0" for found in milliseconds)

    def _commas_mark_decimals(self, sample: list[str], body: list[str]) -> bool:
        """Whether lines such as 0,25 hold one number each, or 0,25 0,75 two."""
        if all(len(line.split()) > 1 and all(map(DECIMAL_COMMA.fullmatch, line.split())) for line in body):
            return True
        if sample[0].startswith(",") or not all(DECIMAL_COMMA.fullmatch(line) for line in body):
            return False
        words = [line for line in sample if re.search("[^\\W\\d]{2}|^\\W*[a-zA-Z]\\b", line)]
        if words and not words[-1].lstrip().startswith(COMMENT_MARKS):
            return "," not in words[-1]
        if any(re.search(r",0\d", line) for line in body):  # no whole number starts with a zero
            return True
        raise BadInput(
            f"line {sample.index(body[0]) + 1}",
            f'"{body[0].strip()}" may be one number with a decimal comma, or two columns. '
            "Add a header line, or set decimal.",
        )

    def _first_data_row(self, rows: list[Row]) -> int:
        patterns = [
            frozenset(i for i, cell in enumerate(cells[:SAMPLE_COLUMNS]) if self.is_value(cell)) for _, cells in rows
        ]
        usual = Counter(pattern for pattern in patterns[len(patterns) // 2 :] if pattern).most_common(1)
        if not usual:
            raise NoNumbers("", "holds no numbers. Check that it is the right file.")
        # A row with some of the usual values is data, however broken, unless a header follows it.
        regular = patterns.index(usual[0][0])
        headed = regular > 0 and not patterns[regular - 1] and len(rows[regular - 1][1]) >= len(rows[regular][1])
        broken = (i for i in range(regular) if _starts_as_number(rows[i]) or (patterns[i] & usual[0][0] and not headed))
        return next(broken, regular)

    def _header(self, above: list[Row], sample: list[str]) -> list[str] | None:
        if len(above) > 1 and len(above[-2][1]) >= self.width:
            line, cells = above[-1]
            if self.width == 1 and NUMBER_IN_TEXT.search(cells[0]):
                raise BadInput(f"line {line}", f'"{cells[0].strip()[:40]}" is not a number. Correct or remove it.')
            if all(UNIT.fullmatch(cell.strip()) for cell in cells):
                self.notes.append(f"line {line} is taken as units.")
                above, self.units = above[:-1], [cell.strip("()[] ") for cell in cells]
        if len(above) > 1:
            self.notes.append(f"what stands above line {above[-1][0]} is taken as a title.")
        elif above and (len(above[0][1]) < self.width or any(map(NUMBER_IN_TEXT.search, above[0][1]))):
            self.notes.append(f"line {above[0][0]} is taken as a title or header.")
        named = [cells for _, cells in above] or self._in_comments(sample[: self.sample[0][0] - 1])
        return [cell.strip() for cell in named[-1]] if named and len(named[-1]) >= self.width else None

    def _in_comments(self, lines: list[str]) -> list[list[str]]:
        listed = [found[1] for line in lines if (found := FIELD_LIST.fullmatch(line))]
        comments = listed or [line.lstrip("#%/ ") for line in lines if line.startswith(COMMENT_MARKS)]
        return [cells for comment in comments if (cells := cells_of(1, comment, self.delimiter))]


def _first_lines(content: IO[bytes]) -> list[str]:
    lines: list[str] = []
    size = 0
    for block in text_blocks(content):
        for line in block.removesuffix("\n").split("\n", SAMPLE_LINES):
            if len(lines) == SAMPLE_LINES or (size > SAMPLE_CHARACTERS and len(lines) > 2):
                return lines
            if len(line) > LONGEST_LINE:
                raise line_too_long()
            lines.append(line)
            size += len(line)
    return lines


def _starts_as_number(row: Row) -> bool:
    broken = rf"(?i:[-+.]?\d\S*|nan|[-+]?inf|n/?a|null)|{SPREADSHEET_ERROR}"
    return bool(re.fullmatch(broken, row[1][0].strip()))
