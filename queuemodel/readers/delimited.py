"""Reads columns of a text file: finds its separator, its header and its decimal mark."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, repeat

from queuemodel.errors import BadInput
from queuemodel.readers.numerals import decimal_mark, looks_numeric
from queuemodel.readers.text_files import FilePath, text_blocks

Row = tuple[int, list[str]]  # the number of the line, and its cells

SAMPLE_LINES, CHUNK = 2_000, 20_000
DELIMITERS = ("\t", ";", "|", ",", " ")
COMMENT_MARKS = ("#", "%", "//")
NUMBER_IN_TEXT = re.compile(r"(?<![\w.])\d")
UNIT = re.compile(r"[(\[].*[)\]]|-?|[mnu\u00b5\u03bc]?s|sec|seconds|bytes|B")
DECIMAL_COMMA = re.compile(r"\s*[-+\u2212]?\d+(,\d+)?([eE][-+]?\d+)?\s*")


class DelimitedFile:
    """`is_value` tells a cell of data from one of a title or header. `rows` can be read once."""

    def __init__(
        self,
        path: FilePath,
        most_bytes: int,
        is_value: Callable[[str], bool] = looks_numeric,
        decimal: str | None = None,
    ) -> None:
        self.is_value, self.notes = is_value, list[str]()
        lines = chain.from_iterable(block.removesuffix("\n").split("\n") for block in text_blocks(path, most_bytes))
        sample = list(islice(lines, SAMPLE_LINES))
        self.delimiter = self._delimiter(sample, decimal)
        rows = list(self._split(sample))
        first = self._first_data_row(rows)
        self.above, self.sample = rows[:first], rows[first:]
        self.width = Counter(len(cells) for _, cells in self.sample).most_common(1)[0][0]
        self.header = self._header(self.above, sample)
        self._rest = lines
        self.rows = chain(self.sample, self._split(lines, first_line=SAMPLE_LINES + 1))

    def column(self, index: int) -> Iterator[tuple[Sequence[int], list[str]]]:
        """In place of `rows`: the line numbers and cells of one column, a chunk at a time."""
        widest, first = max(self.width, len(self.header or ())), SAMPLE_LINES + 1
        yield self._column_of(self.sample, index, widest)
        while lines := list(islice(self._rest, CHUNK)):
            if cells := self._regular_column(lines, index, widest):
                yield range(first, first + len(lines)), cells
            elif rows := list(self._split(lines, first_line=first)):
                yield self._column_of(rows, index, widest)
            first += len(lines)

    def _regular_column(self, lines: list[str], index: int, widest: int) -> list[str] | None:
        """Lines that are all alike are split in one go, which is several times faster."""
        spaced, joined = self.delimiter == " ", self.delimiter.join(lines)
        widths = set(map(len, map(str.split, lines)) if spaced else map(str.count, lines, repeat(self.delimiter)))
        width = min(widths) + (not spaced)
        if len(widths) > 1 or not index < width <= widest or any(mark in joined for mark in ('"', *COMMENT_MARKS)):
            return None
        cells = joined.split(None if spaced else self.delimiter)[index::width]
        return cells if all(map(str.strip, cells)) else None

    def _column_of(self, rows: list[Row], index: int, widest: int) -> tuple[list[int], list[str]]:
        for line, cells in rows:
            if not index < len(cells) <= widest:
                raise self.ragged(line, cells)
        return [line for line, _ in rows], [cells[index] for _, cells in rows]

    def ragged(self, line: int, cells: list[str]) -> BadInput:
        return BadInput(
            f"line {line}", f"its cells number {len(cells)}, and those of other lines {self.width}. Correct it."
        )

    def decimal(self, columns: Iterable[int]) -> str:
        wanted = set(columns)
        cells = [(line, cell) for line, row in self.sample for index, cell in enumerate(row) if index in wanted]
        return decimal_mark(cells, self.delimiter)

    def _split(self, lines: Iterable[str], first_line: int = 1) -> Iterator[Row]:
        """Without blank lines, comments, and empty cells at the end."""
        delimiter = self.delimiter
        for number, line in enumerate(lines, first_line):
            if '"' in line:
                try:
                    cells = next(
                        csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True, strict=False)
                    )
                except csv.Error as error:
                    raise BadInput(f"line {number}", f"cannot be split ({error}). Check its quotes.") from None
            else:
                cells = line.split() if delimiter == " " else line.split(delimiter)
            while cells and (not cells[-1] or cells[-1].isspace()):
                cells.pop()
            if cells and not (cells[0].lstrip().startswith(COMMENT_MARKS) and not _is_spreadsheet_error(cells[0])):
                yield number, cells

    def _delimiter(self, sample: list[str], decimal: str | None) -> str:
        if sample and (declared := re.fullmatch(r'"?sep=(.)"?', sample[0].strip(" "), re.IGNORECASE)):
            return declared[1]
        body = [line for line in sample if re.search(r"\d", line) and not line.lstrip().startswith(COMMENT_MARKS)]
        body = body[len(body) // 2 :]
        for delimiter in DELIMITERS:
            if 2 * sum(delimiter in re.sub(r'"[^"]*"', '""', line).strip(" ") for line in body) < max(len(body), 1):
                continue
            if delimiter == "," and (decimal == "," or (decimal is None and self._commas_mark_decimals(sample, body))):
                continue
            if delimiter != " " or not all(self.is_value(line) and not looks_numeric(line) for line in body):
                return delimiter
        return ";"  # a single column

    def _commas_mark_decimals(self, sample: list[str], body: list[str]) -> bool:
        """Whether lines such as 0,25 hold one number each, or 0,25 0,75 two."""
        if all(len(line.split()) > 1 and all(map(DECIMAL_COMMA.fullmatch, line.split())) for line in body):
            return True
        if not all(DECIMAL_COMMA.fullmatch(line) for line in body):
            return False
        words = [line for line in sample if re.search("[^\\W\\d]{2}|^\\W*[a-zA-Z]\\b", line)]
        if words and not words[-1].lstrip().startswith(COMMENT_MARKS):
            return "," not in words[-1]
        if any(re.search(r",0\d", line) for line in body):  # no whole number starts with a zero
            return True
        raise BadInput(
            f"line {sample.index(body[0]) + 1}",
            f'"{body[0].strip()}" may be one number with a decimal comma, or two columns. Add a header line.',
        )

    def _first_data_row(self, rows: list[Row]) -> int:
        patterns = [frozenset(i for i, cell in enumerate(cells) if self.is_value(cell)) for _, cells in rows]
        usual = Counter(pattern for pattern in patterns[len(patterns) // 2 :] if pattern).most_common(1)
        if not usual:
            raise BadInput("", "holds no numbers. Check that it is the right file.")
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
                above = above[:-1]
        if len(above) > 1:
            self.notes.append(f"what stands above line {above[-1][0]} is taken as a title.")
        elif above and (len(above[0][1]) < self.width or any(map(NUMBER_IN_TEXT.search, above[0][1]))):
            self.notes.append(f"line {above[0][0]} is taken as a title or header.")
        comments = [line.lstrip("#%/ ") for line in sample[: self.sample[0][0] - 1] if line.startswith(COMMENT_MARKS)]
        for _, cells in (above or list(self._split(comments)))[-1:]:
            if len(cells) >= self.width:
                return [cell.strip() for cell in cells]
        return None


def _starts_as_number(row: Row) -> bool:
    first = row[1][0].strip()
    return bool(re.fullmatch(r"[-+.]?\d\S*|nan|[-+]?inf|n/?a|null", first, re.IGNORECASE)) or _is_spreadsheet_error(
        first
    )


def _is_spreadsheet_error(cell: str) -> bool:
    return bool(re.fullmatch(r"#(N/A|NV|[A-Z/0]+[!?]|#{3,})", cell.strip()))
