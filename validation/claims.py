"""Reads the numbers of somebody else's solver, with the digits that were given."""

import io
import math
import os
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from queuemodel.checks import checked, number, shown
from queuemodel.errors import BadInput
from queuemodel.measures import MeasureSet
from queuemodel.numerals import decimal_of, number_of
from queuemodel.parts.fields import entries
from queuemodel.readers.delimited import DelimitedFile
from queuemodel.readers.documents import read_document
from queuemodel.readers.text_files import read_text
from validation.claim_names import column_law, names_a_measure, parsed_name, tidy
from validation.comparisons import Values, law_and_phase

MOST_BYTES = 100_000_000
BESIDE_THE_NUMBERS = ("method", "notes", "error_bounds", "details", "format_version")
NAME_HEADS, VALUE_HEADS = ("name", "metric", "measure"), ("value", "claimed", "claim", "exact")
LEVEL_HEADS, TOTALS = ("n", "k", "j", "i", "level", "customers"), ("sum", "total")

Claim = tuple[str, str, Any]  # where it stands, its name, its value


def read_claims(source: Any, measures: MeasureSet, rounded: bool = True) -> Values:
    """From a JSON or CSV file, a dict shaped like `solve`'s JSON or of names and values, or a Solution.

    If `rounded`, a number is taken to be good to the digits that it shows.
    """
    if not isinstance(source, str | os.PathLike):
        table = source.to_dict() if hasattr(source, "to_dict") else source
        if not isinstance(table, Mapping):
            raise BadInput("claims", f'{shown(source)} is not a dict. Give one such as {{"mean_delay": 0.52}}.')
        try:
            return _values(list(_from_table(table, measures)), measures, rounded)
        except BadInput as error:
            raise error.under("claims") from None
    try:
        is_document = Path(source).suffix.lower() in (".json", ".toml") or (
            Path(source).is_file() and read_text(source, MOST_BYTES).lstrip().startswith("{")
        )
        claims = _from_table(read_document(source, Decimal), measures) if is_document else _from_rows(source, measures)
        return _values(list(claims), measures, rounded)
    except BadInput as error:
        raise error.in_file(str(source)) from None


def _from_table(table: Mapping[Any, Any], measures: MeasureSet, place: str = "") -> Iterator[Claim]:
    for key, value in table.items():
        name, where = tidy(str(key)), f"{place}{key}"
        if name in ("metrics", "distributions", "joint") and isinstance(value, Mapping) and not place:
            yield from _from_table(value, measures, f"{key}.")
        elif name in measures.pairs:
            for pair in checked(where, lambda pairs: entries(pairs, "[[1, 0.25], [2, 0.06]]"), value):
                if not isinstance(pair, list | tuple) or len(pair) != 2:
                    form = f"[t, P({name[:-5]} > t)]" if name.endswith("_tail") else "[t, the share]"
                    form = "[p, the quantile]" if name in measures.quantiles else form
                    raise BadInput(where, f"{shown(pair)} is not a pair. Write {form}.")
                yield where, f"{name}[{pair[0]}]", pair[1]
        elif name in measures.distributions:
            for index, entry in enumerate(checked(where, lambda law: entries(law, "[0.5, 0.25]"), value)):
                if isinstance(entry, list | tuple | np.ndarray):
                    yield from ((f"{where}[{index}][{i}]", f"{name}[{index}][{i}]", x) for i, x in enumerate(entry))
                else:
                    yield f"{where}[{index}]", f"{name}[{index}]", entry
        elif place or name not in BESIDE_THE_NUMBERS:
            yield where, name, value


def _from_rows(path: Any, measures: MeasureSet) -> Iterator[Claim]:
    file = DelimitedFile(io.BytesIO(read_text(path, MOST_BYTES).encode()))
    header, rows = (
        [tidy(cell) for cell in file.header or []],
        [(line, _with_whole_names(cells)) for line, cells in file.rows],
    )
    if len(header) > 1 and set(header) & set(LEVEL_HEADS) and not set(header) & set(NAME_HEADS):
        yield from _from_columns(file, rows, measures)
        return
    across = (
        len(rows) == 1 and header and header[0] in measures.metrics and not names_a_measure(rows[0][1][0], measures)
    )
    if across:  # the names in one row, and the values in the next
        line, cells = rows[0]
        rows, header = [(line, list(pair)) for pair in zip(header, cells + [""] * len(header), strict=False)], []
        decimal = file.decimal(range(file.width))
    else:
        for line, cells in file.above:
            if names_a_measure(cells[0], measures):
                raise BadInput(f"line {line}", f"{tidy(cells[0])} has no number beside it. Write name, value.")
        decimal = file.decimal([_column(header, VALUE_HEADS, 1)])
    name, value = _column(header, NAME_HEADS, 0), _column(header, VALUE_HEADS, 1)
    for line, cells in rows:
        if not max(name, value) < len(cells) <= max(len(header), 2):
            advice = (
                "Write decimals with a point." if len(cells) == 3 and file.delimiter == "," else "Write name, value."
            )
            raise BadInput(f"line {line}", f"it has {len(cells)} cell{'s' * (len(cells) != 1)}. {advice}")
        yield f"line {line}", tidy(cells[name]), _number(cells[value], decimal)


def _from_columns(file: DelimitedFile, rows: list[tuple[int, list[str]]], measures: MeasureSet) -> Iterator[Claim]:
    """A row for each n, and a column for each distribution. Another column may hold the phase."""
    assert file.header is not None
    heads = [tidy(head) for head in file.header]
    level, phases = _column(heads, LEVEL_HEADS, 0), _column(heads, ("phase",), -1)
    columns = [column for column in range(len(heads)) if column not in (level, phases)]
    laws = [checked("the header", partial(column_law, measures=measures), file.header[column]) for column in columns]
    decimal = file.decimal(columns)
    for line, cells in rows:
        if len(cells) > len(heads):
            raise file.ragged(line, cells)
        cells = [cell.strip() for cell in cells] + [""] * (len(heads) - len(cells))
        if tidy(cells[level]) in TOTALS:
            continue
        for (name, phase), column in zip(laws, columns, strict=True):
            if cells[column].strip("-\u2013\u2014"):
                phase = cells[phases] if phases >= 0 else phase
                entry = f"{name}[{cells[level]}]" + f"[{phase}]" * bool(phase)
                yield f"line {line}", entry, _number(cells[column], decimal)


def _with_whole_names(cells: list[str]) -> list[str]:
    """The comma in in_system[3,1] parts no cells."""
    if len(cells) > 2 and re.search(r"[\[(]\s*\d+\s*$", cells[0]) and re.fullmatch(r"\s*\d+\s*[\])]\s*", cells[1]):
        return [f"{cells[0]},{cells[1]}", *cells[2:]]
    return cells


def _number(text: str, decimal: str) -> Any:
    return next((x for x in (decimal_of(text, decimal), number_of(text, decimal)) if x is not None), text)


def _column(header: list[str], heads: tuple[str, ...], default: int) -> int:
    return next((header.index(head) for head in heads if head in header), default)


def _values(claims: list[Claim], measures: MeasureSet, rounded: bool) -> Values:
    if not claims:
        raise BadInput("", "there is nothing to check. Give some measures, such as mean_delay.")
    numbers: dict[str, tuple[float, float]] = {}
    lists: dict[str, dict[int, tuple[float, float]]] = {}
    for place, name, given in claims:
        value = checked(place, lambda raw: _with_slack(raw, rounded), given)
        base, index = checked(place, lambda text: parsed_name(text, measures), name)
        holder: dict[Any, tuple[float, float]] = numbers if index is None else lists.setdefault(base, {})
        if holder.setdefault(base if index is None else index, value) != value:
            advice = measures.if_repeated.get(law_and_phase(base)[0])
            other_way = f", or {advice}" if advice else ""
            raise BadInput(place, f"{name} is given twice, with different values. Keep one{other_way}.")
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
