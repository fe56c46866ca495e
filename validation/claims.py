"""Reads the numbers of somebody else's solver, with the digits that were given."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from queuemodel.checks import checked, non_negative, number, shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.fields import entries
from queuemodel.measures import DISTRIBUTIONS, METRICS, tail_name
from queuemodel.queue import Queue
from queuemodel.readers.delimited import DelimitedFile
from queuemodel.readers.documents import read_document
from queuemodel.readers.numerals import decimal_of, number_of
from queuemodel.readers.text_files import read_text
from validation.comparisons import Values

MOST_BYTES = 100_000_000
LONGEST_LIST = 10_000_000
MEASURES = (*METRICS, *DISTRIBUTIONS, "delay_tail")
BESIDE_THE_NUMBERS = ("method", "notes", "error_bounds", "details", "format_version")
NAME_HEADS, VALUE_HEADS = ("name", "metric", "measure"), ("value", "claimed", "claim", "exact")

Claim = tuple[str, str, Any]  # where it stands, its name, its value


def read_claims(source: Any, queue: Queue, rounded: bool = True) -> Values:
    """From a JSON or CSV file, a dict shaped like `solve`'s JSON or of names and values, or a Solution.

    If `rounded`, a number is taken to be good to the digits that it shows.
    """
    if not isinstance(source, str | os.PathLike):
        table = source.to_dict() if hasattr(source, "to_dict") else source
        if not isinstance(table, Mapping):
            raise BadInput("claims", f'{shown(source)} is not a dict. Give one such as {{"mean_delay": 0.52}}.')
        try:
            return _values(list(_from_table(table)), queue, rounded)
        except BadInput as error:
            raise error.under("claims") from None
    try:
        is_document = Path(source).suffix.lower() in (".json", ".toml") or (
            Path(source).is_file() and read_text(source, MOST_BYTES).lstrip().startswith("{")
        )
        claims = _from_table(read_document(source, Decimal)) if is_document else _from_rows(source)
        return _values(list(claims), queue, rounded)
    except BadInput as error:
        raise error.in_file(str(source)) from None


def tail_times_of(values: Values) -> list[float]:
    return [float(name[len("delay_tail[") : -1]) for name in values.numbers if name.startswith("delay_tail[")]


def _from_table(table: Mapping[Any, Any], place: str = "") -> Iterator[Claim]:
    for key, value in table.items():
        name = _tidy(str(key))
        if name in ("metrics", "distributions") and isinstance(value, Mapping) and not place:
            yield from _from_table(value, f"{key}.")
        elif name == "delay_tail":
            for pair in checked(place + key, lambda pairs: entries(pairs, "[[1, 0.25], [2, 0.06]]"), value):
                if not isinstance(pair, list | tuple) or len(pair) != 2:
                    raise BadInput(place + key, f"{shown(pair)} is not a pair. Write [t, P(delay > t)].")
                yield place + key, f"delay_tail[{pair[0]}]", pair[1]
        elif name in DISTRIBUTIONS:
            for index, entry in enumerate(checked(place + key, lambda law: entries(law, "[0.5, 0.25]"), value)):
                yield f"{place}{key}[{index}]", f"{name}[{index}]", entry
        elif place or name not in BESIDE_THE_NUMBERS:
            yield f"{place}{key}", name, value


def _from_rows(path: Any) -> Iterator[Claim]:
    file = DelimitedFile(path, MOST_BYTES)
    header, rows = [_tidy(cell) for cell in file.header or []], list(file.rows)
    across = len(rows) == 1 and header and header[0] in METRICS and not _names_a_measure(rows[0][1][0])
    if across:  # the names in one row, and the values in the next
        line, cells = rows[0]
        rows, header = [(line, list(pair)) for pair in zip(header, cells + [""] * len(header), strict=False)], []
        decimal = file.decimal(range(file.width))
    else:
        for line, cells in file.above:
            if _names_a_measure(cells[0]):
                raise BadInput(f"line {line}", f"{_tidy(cells[0])} has no number beside it. Write name, value.")
        decimal = file.decimal([_column(header, VALUE_HEADS, 1)])
    name, value = _column(header, NAME_HEADS, 0), _column(header, VALUE_HEADS, 1)
    for line, cells in rows:
        if not max(name, value) < len(cells) <= max(len(header), 2):
            mend = "Write decimals with a point." if len(cells) == 3 and file.delimiter == "," else "Write name, value."
            raise BadInput(f"line {line}", f"it has {len(cells)} cell{'s' * (len(cells) != 1)}. {mend}")
        text = cells[value]
        found = next((x for x in (decimal_of(text, decimal), number_of(text, decimal)) if x is not None), text)
        yield f"line {line}", _tidy(cells[name]), found


def _names_a_measure(cell: str) -> bool:
    return _tidy(cell).split("[")[0] in MEASURES


def _column(header: list[str], heads: tuple[str, ...], default: int) -> int:
    return next((header.index(head) for head in heads if head in header), default)


def _tidy(name: str) -> str:
    return re.sub(r"(?<=[a-z])[\s-]+(?=[a-z])", "_", name.strip().lower())


def _values(claims: list[Claim], queue: Queue, rounded: bool) -> Values:
    if not claims:
        raise BadInput("", "there is nothing to check. Give some measures, such as mean_delay.")
    numbers: dict[str, tuple[float, float]] = {}
    lists: dict[str, dict[int, tuple[float, float]]] = {}
    for place, name, given in claims:
        value = checked(place, lambda raw: _with_slack(raw, rounded), given)
        base, index = checked(place, lambda text: _parsed_name(text, queue), name)
        holder: dict[Any, tuple[float, float]] = numbers if index is None else lists.setdefault(base, {})
        if holder.setdefault(base if index is None else index, value) != value:
            raise BadInput(place, f"{name} is given twice, with different values. Keep one.")
    slack = {name: np.array(value[1]) for name, value in numbers.items()}
    laws = {}
    for name, given_entries in lists.items():
        table = np.full((max(given_entries) + 1, 2), math.nan)
        table[list(given_entries)] = list(given_entries.values())
        laws[name], slack[name] = table.T
    return Values({name: value[0] for name, value in numbers.items()}, laws, slack)


def _with_slack(given: Any, rounded: bool) -> tuple[float, float]:
    """The value, and half a unit of its last digit. A bare zero means zero."""
    if isinstance(given, str) and (parsed := decimal_of(given)) is not None:
        given = parsed
    value = number(float(given) if isinstance(given, Decimal) else given)
    digits = given if isinstance(given, Decimal) else Decimal(str(given) if isinstance(given, int) else repr(value))
    exponent = int(digits.as_tuple().exponent)
    return value, 0.5 * 10.0**exponent if rounded and (value or exponent < -1) else 0.0


def _parsed_name(name: str, queue: Queue) -> tuple[str, int | None]:
    found = re.fullmatch(r"(\w+)\s*[\[(]([^\])]*)[\])]", name)
    base, inside = (found[1], number_of(found[2])) if found else (name, None)
    if base not in MEASURES:
        raise BadInput("", f'"{name}" is not a measure. {suggestion(base, MEASURES)}')
    if (base.endswith("work") and not queue.has_work) or (base == "delay" and not queue.slotted):
        raise BadInput("", f"this model has no {base}. Remove it.")
    if base in METRICS and not found:
        return base, None
    if base == "delay_tail" and inside is not None:
        return tail_name(non_negative(inside)), None
    if base in METRICS or inside is None or inside % 1 or not 0 <= inside < LONGEST_LIST:
        raise BadInput("", f'"{name}" is not a measure. Write one such as mean_delay, in_system[3] or delay_tail[2].')
    return base, int(inside)
