"""Lists the arrays of an HDF5 file, which is also what MATLAB's version 7.3 writes."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from queuemodel.readers.arrays.matlab import DEEPEST_STRUCTS, MOST_CELLS, OBJECT
from queuemodel.readers.arrays.variable import MOST_VARIABLES, Variable, numbers, something_else
from queuemodel.readers.file_formats import EXPORT, not_read
from queuemodel.readers.limits import require_at_most
from queuemodel.readers.unpacking import DataFile

NUMERIC_CLASSES = ("", "double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
OTHER_CLASSES = {"char": "text", "function_handle": "a function handle", "struct": "a struct"}


def hdf5_variables(file: DataFile) -> dict[str, Variable]:
    import h5py

    variables: dict[str, Variable] = {}
    _add_group(h5py.File(file.content, "r"), "", variables)
    return variables


def _add_group(group: Any, prefix: str, variables: dict[str, Variable]) -> None:
    """What a group or a struct holds is named as log.time is."""
    import h5py

    if "pandas_type" in group.attrs:
        raise not_read("an HDF5 store of pandas", EXPORT)
    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue  # MATLAB's own stores, and links, which may lead to other files
        node, name = group[key], prefix + key
        variables[name] = _variable(node)
        require_at_most(len(variables), MOST_VARIABLES, "variables")
        if variables[name].holds == "a struct" and hasattr(node, "keys") and name.count(".") < DEEPEST_STRUCTS:
            _add_group(node, f"{name}.", variables)


def _variable(node: Any, in_cell: bool = False) -> Variable:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        return _sparse(node)
    if hasattr(node, "keys") and not kind:
        return something_else("a struct")
    if kind == "cell":
        return something_else("nested cell arrays") if in_cell else _cells(node)
    if kind not in NUMERIC_CLASSES:
        return something_else(OTHER_CLASSES.get(kind, OBJECT))
    if node.attrs.get("MATLAB_empty", 0) or node.shape is None:
        return something_else("an empty array")
    if node.dtype.kind not in "biufc" and node.dtype.names != ("real", "imag"):
        return something_else("something other than numbers")
    shape = node.shape[::-1] if kind else node.shape
    return replace(numbers(shape, partial(_dense, node, transposed=bool(kind))), entries=_entries(node))


def _entries(dataset: Any) -> float:
    """A chunk is unpacked whole, and may be larger than its array."""
    if dataset.external or dataset.is_virtual:
        raise not_read("an HDF5 file whose numbers lie in other files", "Save them in one file.")
    return max(math.prod(dataset.shape), math.prod(dataset.chunks or ())) * max(dataset.dtype.itemsize / 16, 1)


def _values(dataset: Any) -> Any:
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _dense(dataset: Any, transposed: bool) -> Any:
    """MATLAB stores the axes in reverse, which already puts its pages first."""
    values = _values(dataset)
    return np.swapaxes(values, -1, -2) if transposed and values.ndim > 1 else values


def _sparse(group: Any) -> Variable:
    shape = int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1

    def load() -> Any:
        from scipy.sparse import csc_matrix

        if "data" not in group:
            return np.zeros(shape)
        matrix = csc_matrix(tuple(_values(group[part]).ravel() for part in ("data", "ir", "jc")), shape=shape)
        matrix.check_format()
        return matrix.toarray()

    full = numbers(shape, load)
    stored = (_entries(group[part]) for part in ("data", "ir", "jc") if part in group)
    return replace(full, entries=max(full.entries, *stored))


def _cells(dataset: Any) -> Variable:
    if dataset.attrs.get("MATLAB_empty", 0) or _entries(dataset) > MOST_CELLS or dataset.size not in dataset.shape:
        return something_else("a cell array that is not one short row or column")
    cells = [_variable(dataset.file[reference], in_cell=True) for reference in dataset[()].ravel()]
    loads = [cell.load for cell in cells if cell.load]
    if len(loads) < len(cells):
        return something_else("a cell array of other things than numbers")
    return Variable(dataset.shape, lambda: [load() for load in loads], "a cell array", sum(c.entries for c in cells))
