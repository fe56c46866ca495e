"""Fits text and tables to the width of the terminal, and never breaks a word or a number."""

import shutil
import sys
import textwrap
from itertools import zip_longest

GAP = "  "
WIDEST_PROSE = 110
LEAST_FOR_NAMES, LEAST_FOR_PROSE = 12, 24  # the narrowest that such a column may become

Cells = list[list[str]]


def width() -> int:
    """COLUMNS if it is set, or else that of the terminal, or else 80."""
    return shutil.get_terminal_size().columns or 80


def wrapped(text: str, bullet: str = "") -> str:
    room = min(width(), WIDEST_PROSE) - len(bullet)
    lines = [line for paragraph in text.split("\n") for line in _lines(paragraph, room)]
    return bullet + f"\n{' ' * len(bullet)}".join(lines)


def print_aside(text: str) -> None:
    """On standard error: fitted to a terminal, and as it is into a log."""
    if sys.stderr is not None:
        print(wrapped(text) if sys.stderr.isatty() and "\n" not in text else text, file=sys.stderr, flush=True)


def _lines(text: str, room: int) -> list[str]:
    return textwrap.wrap(text, max(room, 1), break_long_words=False, break_on_hyphens=False) or [""]


def aligned(cells: Cells, keys: int = 1) -> str:
    """A table that is too wide comes in parts, one below another, each of which repeats the first `keys` columns."""
    if (whole := _fitted(cells)) is not None:
        return whole
    parts, first, columns = [], keys, len(cells[0])
    while first < columns:
        stop = first + 1
        while stop < columns and sum(_widths(_part(cells, keys, first, stop + 1))) <= width() + len(GAP):
            stop += 1
        part = _part(cells, keys, first, stop)
        parts.append(_fitted(part) or _stacked(part))
        first = stop
    return "\n\n".join(parts) or _stacked(cells)


def _part(cells: Cells, keys: int, first: int, stop: int) -> Cells:
    return [row[:keys] + row[first:stop] for row in cells]


def _widths(cells: Cells) -> list[int]:
    """Each with the gap after it."""
    return [max(map(len, column)) + len(GAP) for column in zip(*cells, strict=True)]


def _fitted(cells: Cells) -> str | None:
    """In one piece: if need be with its last column wrapped, with narrow gaps, or with long names on their own
    lines.
    """
    widths = _widths(cells)
    excess = sum(widths) - len(GAP) - width()
    if excess <= 0:
        return "\n".join(_line(row, widths) for row in cells)
    if (room := widths[-1] - len(GAP) - excess) >= LEAST_FOR_PROSE:
        rows = [zip_longest(*([text] for text in row[:-1]), _lines(row[-1], room), fillvalue="") for row in cells]
        return "\n".join(_line(list(line), widths) for row in rows for line in row)
    excess -= len(widths) - 1  # by gaps of one space
    widths = [each - 1 for each in widths]
    widths[0] -= max(excess, 0)
    if excess > 0 and (widths[0] < LEAST_FOR_NAMES or len(widths) == 1):
        return None
    lines = []
    for name, *rest in cells:
        fits = len(name) < widths[0]
        lines += [_line([name, *rest], widths)] if fits else [wrapped(name), _line(["", *rest], widths)]
    return "\n".join(lines)


def _line(row: list[str], widths: list[int]) -> str:
    return "".join(map(str.ljust, row, widths)).rstrip()


def _stacked(cells: Cells) -> str:
    """For the narrowest terminals: each cell on a line of its own."""
    return "\n".join(wrapped(text, GAP * bool(place)) for row in cells for place, text in enumerate(row) if text)
