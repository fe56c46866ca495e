"""Reads arrays from .mat, .npy, .npz and delimited text files. Nothing is ever unpickled."""

import io
import struct
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from queuemodel.errors import BadInput
from queuemodel.readers.delimited import DelimitedFile
from queuemodel.readers.numerals import number_of
from queuemodel.readers.text_files import check_readable

MOST_BYTES = 100_000_000  # also once unpacked
MOST_ENTRIES = 5_000_000
DEEPEST_CELLS = 8
UNNAMED = ""


def read_arrays(path: Path) -> dict[str, Any]:
    """The file's variables: arrays of numbers, or lists of them for cell arrays. Other variables are None."""
    check_readable(path, MOST_BYTES)
    readers = {".mat": _mat, ".npy": _npy, ".npz": _npz}
    suffix = path.suffix.lower()
    try:
        if suffix in (".pkl", ".pickle", ".xlsx", ".xls"):
            raise BadInput("", f"{suffix} files are not read. Save the matrix as .npy, .mat or .csv.")
        return readers.get(suffix, _text)(path)
    except BadInput as error:
        raise error.in_file(str(path)) from None
    except Exception as error:  # the readers of these formats raise almost anything on a damaged file
        raise BadInput("", f"is not a readable {suffix} file ({error}). Save it again.", str(path)) from None


def _require_size(size: float, limit: int = MOST_ENTRIES, unit: str = "entries") -> None:
    if size > limit:
        raise BadInput("", f"holds {size:,.0f} {unit}, and the limit is {limit:,}. Use a smaller file.")


def _text(path: Path) -> dict[str, Any]:
    file = DelimitedFile(path, MOST_BYTES)
    decimal, rows = file.decimal(range(file.width)), []
    # Spreadsheets and pandas put row names, or a running index under an empty heading, in the first column.
    labelled = bool(file.header and not file.header[0]) or not any(file.is_value(cells[0]) for _, cells in file.sample)
    lines = file.rows
    if [cell.strip() for cell in file.sample[0][1]] == ["", *map(str, range(file.width - 1))]:
        labelled, _ = True, next(lines)
    for line, cells in lines:
        if len(cells) != file.width:
            raise file.ragged(line, cells)
        rows.append([number_of(cell, decimal) for cell in cells[labelled:]])
        if None in rows[-1]:
            cell = cells[labelled + rows[-1].index(None)].strip()
            raise BadInput(f"line {line}", f'"{cell[:40]}" is not a number. Correct it.')
        _require_size(len(rows) * file.width)
    return {UNNAMED: np.array(rows, dtype=float)}


def _npy(path: Path) -> dict[str, Any]:
    with open(path, "rb") as file:
        return {UNNAMED: _numpy_array(file)}


def _npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _require_size(sum(member.file_size for member in archive.infolist()), MOST_BYTES, "bytes")
        return {name.removesuffix(".npy"): _numpy_array(io.BytesIO(archive.read(name))) for name in archive.namelist()}


def _numpy_array(file: Any) -> Any:
    formats = np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise BadInput("", "holds pickled objects, which are never loaded. Save a plain array of numbers.")
    _require_size(np.prod(shape, dtype=float) * max(dtype.itemsize / 16, 1))
    file.seek(0)
    return _numbers(formats.read_array(file, allow_pickle=False))


def _mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    data = path.read_bytes()
    if data.startswith(b"MATLAB 7.3"):
        raise BadInput("", "is in MATLAB's version 7.3 format. Save it with save(..., '-v7').")
    if data.startswith(b"#"):
        raise BadInput("", "is in Octave's text format. Save it with save('-v7', ...).")
    if data[126:128] in (b"IM", b"MI"):
        _check_elements(memoryview(data)[128:], "<" if data[126:128] == b"IM" else ">", depth=0)
    variables = {name: value for name, value in loadmat(io.BytesIO(data)).items() if not name.startswith("__")}
    return {name: _from_matlab(value) for name, value in variables.items()}


def _check_elements(data: memoryview, order: str, depth: int) -> int:
    """Walks the file before scipy does, to refuse what would unpack or nest without end. Returns the bytes."""
    if depth > DEEPEST_CELLS + 1:
        raise BadInput("", f"is nested more than {DEEPEST_CELLS} deep. Save plain matrices, or one cell array of them.")
    compressed, matrix, place, total = 15, 14, 0, 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, place)
        size = 0 if kind >> 16 else size  # a small element sits inside its tag
        body = data[place + 8 : place + 8 + size]
        if kind == compressed:
            unpacked = zlib.decompressobj().decompress(body, MOST_BYTES + 1)
            _require_size(total + len(unpacked), MOST_BYTES, "bytes or more")
            total += _check_elements(memoryview(unpacked), order, depth + 1)
        elif kind == matrix and len(body) >= 32:
            _require_size(np.prod(struct.unpack_from(f"{order}ii", body, 24), dtype=float))
            total += _check_elements(body, order, depth + 1)
        else:
            total += size
        place += 8 + size + (-size % 8 if kind != compressed else 0)
    return total


def _from_matlab(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return _numbers(value.toarray())
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype == object:
        cells = [_from_matlab(cell) for cell in value.ravel()] if value.size in value.shape else [None]
        return cells if all(isinstance(cell, np.ndarray) for cell in cells) else None
    return _numbers(np.moveaxis(value, 2, 0) if value.ndim == 3 else value)  # MATLAB stacks along the last axis


def _numbers(array: Any) -> Any:
    real = array.dtype.kind in "biuf" or (array.dtype.kind == "c" and not array.imag.any())
    return np.array(array.real, dtype=float) if real else None
