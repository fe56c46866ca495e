"""Reads a sheet of an Excel workbook as delimited text, whose reader then finds its title and header."""

import datetime
import io
import re
import warnings
import zipfile
from typing import IO, Any

from queuemodel.errors import BadInput, suggestion
from queuemodel.readers.limits import require_at_most
from queuemodel.readers.unpacking import DataFile, blocks_of

MOST_ROWS, MOST_CELLS = 1_048_576, 20_000_000  # the first is Excel's own
# Bytes once unpacked. Sheets are streamed, but their shared strings and their styles are held in memory.
MOST_IN_SHEETS, MOST_IN_STRINGS, MOST_IN_ONE_PIECE = 1_000_000_000, 100_000_000, 10_000_000
DELIMITER = "\t"


def sheet_as_text(file: DataFile, notes: list[str], name: str | None = None) -> IO[bytes]:
    """A line for each row. Without a part in the file's name, the sheet called `name` is taken, or the only one."""
    import openpyxl

    _check_sizes(zipfile.ZipFile(file.content), file.limits.size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(file.content, read_only=True, data_only=True, keep_links=False)
        sheet = _sheet(book, file.part, name, notes)
        text, cells = io.BytesIO(), 0
        for number, row in enumerate(_rows(sheet), 1):
            cells += len(row)
            require_at_most(number, MOST_ROWS, "or more rows")
            require_at_most(cells, min(MOST_CELLS, file.limits.all_entries), "or more cells")
            text.write(f"{DELIMITER.join(map(_as_text, row))}\n".encode())
    return text


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs state them wrongly, and rows would be lost
    return sheet.iter_rows(values_only=True)


def _check_sizes(archive: zipfile.ZipFile, most_bytes: int) -> None:
    parts = [part for part in archive.infolist() if not re.search(r"/media/|calcChain|pivotCache", part.filename)]
    require_at_most(sum(part.file_size for part in parts), min(most_bytes, MOST_IN_SHEETS), "bytes once unpacked")
    for part in parts:
        if part.file_size <= MOST_IN_ONE_PIECE:
            continue
        strings = "sharedstrings" in part.filename.lower()
        if strings:
            require_at_most(part.file_size, MOST_IN_STRINGS, "bytes of text")
        elif "worksheets/" not in part.filename:
            require_at_most(part.file_size, MOST_IN_ONE_PIECE, f"bytes in {part.filename}")
        end, unbroken, pieces, cells = b"si>" if strings else b"row>", 0, 0, 0
        for block in blocks_of(archive.open(part)):
            unbroken = 0 if end in block else unbroken + len(block)
            pieces, cells = pieces + block.count(b"/" + end), cells + block.count(b"</c>")
            require_at_most(unbroken, MOST_IN_ONE_PIECE, "or more bytes in one row or text")
            require_at_most(pieces, MOST_ROWS * (4 if strings else 1), "or more rows or texts")
            require_at_most(cells, MOST_CELLS, "or more cells")


def _sheet(book: Any, asked: str | None, preferred: str | None, notes: list[str]) -> Any:
    sheets = {sheet.title.casefold(): sheet for sheet in book.worksheets}
    if asked is not None and asked.casefold() not in sheets:
        raise BadInput("", f'has no sheet named "{asked}". {suggestion(asked, book.sheetnames)}')
    if (name := (asked or preferred or "").casefold()) in sheets:
        return sheets[name]
    filled = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible" and _has_numbers(sheet)]
    if len(filled) > 1:
        titles = [sheet.title for sheet in filled]
        raise BadInput("", f'has several sheets ({", ".join(titles)}). Name one, as in "file.xlsx:{titles[0]}".')
    if filled and len(sheets) > 1:
        notes.append(f'the sheet "{filled[0].title}" is read, as the only one with numbers.')
    return filled[0] if filled else book.worksheets[0]


def _has_numbers(sheet: Any) -> bool:
    first_rows = (row for _, row in zip(range(200), _rows(sheet), strict=False))
    return any(re.match(r"[-+]?\d", _as_text(cell)) for row in first_rows for cell in row)


def _as_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str):
        return re.sub(r'[\s"]+', " ", cell[:200])
    if isinstance(cell, datetime.datetime):
        return str(cell.date() if cell.time() == datetime.time() else cell)
    return str(cell)
