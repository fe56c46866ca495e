"""Reads a matrix or a list that is given as a MATLAB-style string, a file or a DataFrame."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.numerals import MINUS_SIGNS, number_of
from queuemodel.readers.arrays.variable import Variable
from queuemodel.readers.limits import MATRICES
from queuemodel.readers.matrix_files import matrices_in, not_real, real_numbers
from queuemodel.readers.text_files import beside_model
from queuemodel.readers.unpacking import opened


def given_array(
    value: Any, key: str, dimensions: int, header: bool | None = None, notes: list[str] | None = None
) -> Any:
    """`key` names the variable to take from a file that holds several, unless "file:name" says which."""
    if hasattr(value, "toarray"):
        return value.toarray()
    if hasattr(value, "columns") and hasattr(value, "to_numpy"):
        return _shaped(_from_frame(value), dimensions)
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return real_numbers(np.asarray(value), key)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":
        raise not_real("", "dates")
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value).strip()
    if text.startswith("{") and dimensions == 3:
        if not re.fullmatch(r"\{([\s,;]*\[[^\[\]]*\])+[\s,;]*\};?", text):
            raise BadInput("", 'is not a cell array. Write it as "{[-2 1; 0.5 -1], [1 0; 0 0.5]}".')
        return [_literal(part) for part in re.findall(r"\[[^\[\]]*\]", text)]
    if text.startswith("[") or number_of(text) is not None:
        rows = _literal(text)
        return _shaped(np.array(rows), dimensions) if len({len(row) for row in rows}) == 1 else rows
    return _from_file(text, key, dimensions, header, [] if notes is None else notes)


def _literal(text: str) -> list[list[float]]:
    body = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text.translate(MINUS_SIGNS))).strip().removesuffix(";")
    if body.count("[") != body.count("]") or (body.startswith("[") and not body.endswith("]")):
        raise BadInput("", 'its brackets do not close it. Write a matrix as "[-2 1; 0.5 -1]".')
    rows: list[list[float]] = []
    for line in re.split(r"[;\n]|\]\s*,?\s*\[", body):
        line = re.sub(r"\s*/\s*", "/", line).strip("[], \t\r")
        if re.search(r"\d,\d", line) and re.search(r"\d\s+[-+\d]", line):
            raise BadInput(
                "", f'in "{line[:40]}" a comma may mark decimals or part entries. Write decimals with a point.'
            )
        cells = [cell for cell in re.split(r"\s*,\s*|\s+", line) if line]
        numbers = [number for cell in cells if (number := number_of(cell)) is not None]
        if len(numbers) < len(cells):
            wrong = next(cell for cell in cells if number_of(cell) is None)
            raise BadInput("", f'row {len(rows) + 1}: "{wrong[:40]}" is not a number. Write a number or a fraction.')
        rows += [numbers] if numbers else []
    return rows


def _from_frame(frame: Any) -> Any:
    """Where rows and columns have the same labels, the columns are put in the order of the rows."""
    rows, columns = list(getattr(frame, "index", ())), list(frame.columns)
    if set(rows) == set(columns) and len(set(rows)) == len(rows) == len(columns):
        frame = frame[rows]
    array = np.asarray(frame.to_numpy())
    return array if array.dtype == object else real_numbers(array, "")


def _from_file(text: str, key: str, dimensions: int, header: bool | None, notes: list[str]) -> Any:
    try:
        with opened(beside_model(text), MATRICES) as file:
            variables = matrices_in(file, key, dimensions, header, notes)
            return _shaped(_chosen(variables, key, dimensions), dimensions)
    except BadInput as error:
        raise BadInput("", str(error)) from None


def _chosen(variables: Mapping[str, Variable], key: str, dimensions: int) -> Any:
    """A variable with the name that is needed is never passed over, whatever it holds."""
    by_case = {each.lower(): each for each in variables}
    name = key if key in variables else by_case.get(key.lower())
    numbered = sorted((each for each in by_case if re.fullmatch(r"(d|arr_)\d+", each)), key=lambda n: (len(n), n))
    if dimensions == 3 and len(numbered) > 1 and (name is None or _is_one_matrix(variables[name])):
        if [int(re.sub(r"\D", "", each)) for each in numbered] != list(range(len(numbered))):
            raise BadInput("", f"has {', '.join(by_case[each] for each in numbered)}. Number them from 0, with no gap.")
        return [_loaded(variables, by_case[each]) for each in numbered]
    found = _loaded(variables, _only_name(variables) if name is None else name)
    if key in ("D0", "D1") and (isinstance(found, list) or found.ndim == 3) and len(found) == 2:
        return found[int(key[1])]
    return found


def _is_one_matrix(variable: Variable) -> bool:
    return variable.holds != "a cell array" and len(variable.shape) < 3


def _only_name(variables: Mapping[str, Variable]) -> str:
    usable = [name for name, variable in variables.items() if variable.load and variable.holds != "text"]
    names = [name for name in usable if "." not in name] or usable or list(variables)[:1]
    if not names:
        raise BadInput("", "holds no matrix of real numbers. Save one.")
    if len(names) > 1:
        raise BadInput("", f'holds several matrices ({", ".join(names[:20])}). Name one, as in "file.mat:{names[0]}".')
    return names[0]


def _loaded(variables: Mapping[str, Variable], name: str) -> Any:
    if (load := variables[name].load) is None:
        raise not_real(name, variables[name].holds)
    found = load()
    return [real_numbers(cell, name) for cell in found] if isinstance(found, list) else real_numbers(found, name)


def _shaped(found: Any, dimensions: int) -> Any:
    """A row or a column is a list, and square blocks side by side, or one below another, are a list of matrices."""
    if isinstance(found, list):
        if dimensions != 3:
            raise BadInput("", 'is a cell array, and one matrix is needed here. Use kind = "matrices" with D.')
        return found
    if dimensions == 1 and found.size in (*found.shape, 1):
        return found.ravel()
    if dimensions == 3 and found.ndim == 2 and found.size and max(found.shape) % min(found.shape) == 0:
        return np.split(found, max(found.shape) // min(found.shape), axis=int(np.argmax(found.shape)))
    if dimensions == 3 and found.ndim == 3 and found.shape[0] == found.shape[1] != found.shape[2]:
        return np.moveaxis(found, 2, 0)
    return found.reshape(1, 1) if dimensions == 2 and found.size == 1 else found
