"""A table, and a page of them with a heading and notes, as text and as HTML."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bmaplab.presentation import terminal

Rows = list[dict[str, Any]]
DIGITS = 7
DIGITS_BY_COLUMN = {"detectable": 2, "value": 10}
SIMULATED_COLUMNS = ("estimate", "difference", "low", "high")


@dataclass(frozen=True)
class Table:
    """The first `keys` columns say what a row is about. None and NaN are empty cells."""

    columns: dict[str, Sequence[Any]]
    keys: int = 1

    @staticmethod
    def of(rows: Rows) -> "Table":
        return Table(
            {name: [row.get(name) for row in rows] for name in dict.fromkeys(key for row in rows for key in row)}
        )

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def rows(self) -> Iterator[tuple[Any, ...]]:
        return zip(*self.columns.values(), strict=True)

    def without_empty_columns(self) -> "Table":
        kept = {name: values for name, values in self.columns.items() if any(map(cell, values))}
        return Table(kept, self.keys) if len(self) else self

    def text_columns(self) -> list[bool]:
        """For each column, whether it holds any text."""
        return [any(isinstance(value, str) for value in values) for values in self.columns.values()]

    def cells(self) -> list[list[str]]:
        """The headings and the rows, rounded for reading."""
        names = list(self.columns)
        return [names, *(_rounded(dict(zip(names, row, strict=True))) for row in self.rows())]

    def text(self) -> str:
        return terminal.aligned(self.without_empty_columns().cells(), self.keys) if len(self) else ""


def cell(value: Any, digits: int = DIGITS) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _rounded(row: dict[str, Any]) -> list[str]:
    digits = DIGITS_BY_COLUMN | dict.fromkeys(SIMULATED_COLUMNS, _digits_of_interval(row.get("low"), row.get("high")))
    return [cell(value, digits.get(name, DIGITS)) for name, value in row.items()]


def _digits_of_interval(low: Any, high: Any) -> int:
    """Down to the second digit of its half-width, since the rest is noise."""
    if not (isinstance(low, float) and isinstance(high, float) and 0 < (half_width := (high - low) / 2) < math.inf):
        return DIGITS
    magnitude = math.floor(math.log10(max(abs(low), abs(high))))
    before_the_point = magnitude + 1 if magnitude < DIGITS else 0
    return min(max(magnitude - math.floor(math.log10(half_width)) + 2, before_the_point, 3), DIGITS)


@dataclass(frozen=True)
class Page:
    heading: str
    tables: list[Table]
    notes: list[str] = field(default_factory=list)
    ending: str = ""

    def with_table(self, table: Table) -> "Page":
        return replace(self, tables=[table])

    def text(self) -> str:
        """Within the width of the terminal."""
        notes = "\n".join(terminal.wrapped(note, bullet="- ") for note in self.notes)
        parts = terminal.wrapped(self.heading), *map(Table.text, self.tables), notes, terminal.wrapped(self.ending)
        return "\n\n".join(filter(None, parts))

    def html(self) -> str:
        def tagged(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        tables = ""
        for head, *body in (table.without_empty_columns().cells() for table in self.tables if len(table)):
            lines = [tagged("th", head), *(tagged("td", row) for row in body)]
            tables += "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
        heading = "<br>".join(
            [*[tagged("b", [self.ending])] * bool(self.ending), *html.escape(self.heading).split("\n")]
        )
        return f"<p>{heading}</p>{tables}<ul>{tagged('li', self.notes)}</ul>"
