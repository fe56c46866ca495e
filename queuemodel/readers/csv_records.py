"""Cuts delimited text into records and cells. A record is a line, or several if a quoted cell holds line breaks."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain
from typing import Any

from queuemodel.errors import BadInput
from queuemodel.readers.limits import LONGEST_LINE, MOST_CELLS_IN_LINE, line_too_long

COMMENT_MARKS = ("#", "%", "//")
SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z/0]+[!?]|#{3,})"
LONGEST_QUOTE = 1_000  # lines; a quote that stays open for longer is taken as a stray one


class Records:
    """Iterates over blocks of records, each with their lines, and without blank lines and comments."""

    def __init__(self, blocks: Iterable[str], delimiter: str) -> None:
        self.blocks, self.delimiter = blocks, delimiter
        self.with_breaks = 0
        mark = re.escape(delimiter)
        marks = "|".join(COMMENT_MARKS) + "|;" * (delimiter == " ")  # as in the Standard Workload Format
        comment = rf'[^\S\n{mark}]*+"?(?!{SPREADSHEET_ERROR}"?\s*(?:{mark}|$))(?:{marks})'
        opened = r' *"[^"]*+(?:""[^"]*+)*+'
        plain = rf'(?! *")[^{mark}\n]*+'
        cells = rf'(?:(?:{opened}" *|{plain}){mark})*+'
        # A line whose quotes are not in order is a record by itself. The last record may run on into the next block.
        self._record = re.compile(
            rf'((?:{comment}[^\n]*+|{cells}(?:{opened}" *|{plain}))(?=\n)|{cells}{opened}\Z|[^\n]*+(?=\n))\n?'
        )
        skipped = rf'(?:{comment}|(?:[^\S\n]|["{mark}])*+$)'
        self._skipped, self._any_skipped = re.compile(skipped), re.compile(rf"\n{skipped}", re.MULTILINE)

    def __iter__(self) -> Iterator[tuple[Sequence[int], list[str]]]:
        first, held = 1, ""
        for block in chain(self.blocks, [""]):
            text = (held + block).removesuffix("\n")
            records = text.split("\n")
            self._check_lengths(records)
            lines: Sequence[int] = range(first, first + len(records))
            held = ""
            if '"' in text and any(record.count('"') % 2 for record in records):
                records, held = self._with_quoted_breaks(text, more=bool(block))
                lines = list(accumulate((record.count("\n") + 1 for record in records), initial=first))
                first = lines.pop()
                self.with_breaks += sum("\n" in record for record in records)
            else:
                first += len(records)
            if self._any_skipped.search(f"\n{text}"):
                kept = [index for index, record in enumerate(records) if record and not self._skipped.match(record)]
                lines, records = [lines[index] for index in kept], [records[index] for index in kept]
            if records:
                yield lines, records

    def _check_lengths(self, lines: list[str]) -> None:
        longest = max(lines, key=len)
        if len(longest) > LONGEST_LINE or self._cells_at_most(longest) > MOST_CELLS_IN_LINE:
            raise line_too_long()

    def _cells_at_most(self, line: str) -> int:
        return len(line.split(maxsplit=MOST_CELLS_IN_LINE)) if self.delimiter == " " else line.count(self.delimiter) + 1

    def _with_quoted_breaks(self, text: str, more: bool) -> tuple[list[str], str]:
        """The records; and the last lines, if their quote may yet be closed."""
        *records, last = self._record.findall(f"{text}\n")
        if not last.endswith("\n"):
            return [*records, last], ""
        if more and last.count("\n") < LONGEST_QUOTE:
            return records, last
        return [*records, *last[:-1].split("\n")], ""


def cells_of(line: int, record: str, delimiter: str) -> list[str]:
    """Without empty cells at the end."""
    cells = _all_cells(line, record, delimiter)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _all_cells(line: int, record: str, delimiter: str) -> list[str]:
    if '"' not in record:
        return record.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([record.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise BadInput(f"line {line}", f"cannot be split ({error}). Check its quotes.") from None


def regular_columns(line: int, records: list[str], delimiter: str, columns: list[int], widest: int) -> list[Any] | None:
    """These columns as pyarrow arrays of text, if pyarrow can split the records and none has over `widest` cells."""
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.csv

    text = "\n".join(records)
    if delimiter == " " and '"' not in text:
        rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(pa.array(records)))
        widths = pc.list_value_length(rows).to_numpy()
        regular = max(columns) < widths.min() and widths.max() <= widest
        return [pc.list_element(rows, column) for column in columns] if regular else None
    names = [str(index) for index in range(len(_all_cells(line, records[0], delimiter)))]
    wanted, surplus = [str(column) for column in columns], names[widest:]
    if max(columns) >= len(names):
        return None
    data = f"{text}\n".encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), include_columns=list({*wanted, *surplus})
            ),
        )
    except ValueError:
        return None
    if len(table) != len(records) or any(pc.max(pc.binary_length(table[name])).as_py() for name in surplus):
        return None
    return [pc.utf8_trim(table[name].combine_chunks(), ' "') for name in wanted]
