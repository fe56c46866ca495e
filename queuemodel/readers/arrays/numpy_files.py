"""Lists the arrays of .npy and .npz files."""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import IO, Any

import numpy as np

from queuemodel.readers.arrays.variable import MOST_VARIABLES, UNNAMED, Variable, numbers, something_else
from queuemodel.readers.limits import require_at_most
from queuemodel.readers.unpacking import DataFile

LONGEST_HEADER = 10_000  # numpy's own limit, which it checks only after reading the header


def npy_variables(file: DataFile) -> dict[str, Variable]:
    def rewound() -> IO[bytes]:
        file.content.seek(0)
        return file.content

    return _variables(UNNAMED, rewound)


def npz_variables(file: DataFile) -> dict[str, Variable]:
    archive, variables = zipfile.ZipFile(file.content), dict[str, Variable]()
    require_at_most(sum(member.file_size for member in archive.infolist()), file.limits.size, "bytes once unpacked")
    require_at_most(len(archive.namelist()), MOST_VARIABLES, "variables")
    for name in archive.namelist():
        variables |= _variables(name.removesuffix(".npy"), partial(archive.open, name))
    return variables


def _variables(name: str, stream: Callable[[], IO[bytes]]) -> dict[str, Variable]:
    """One, or one for each field of a structured array."""
    shape, dtype = _header(stream)
    if dtype.hasobject:
        return {name: something_else("pickled objects, which are never loaded")}
    load = cache(lambda: np.lib.format.read_array(stream(), allow_pickle=False))

    def field(key: str) -> Any:
        return load()[key]

    if dtype.names is None:
        whole = numbers(shape, load, dtype.itemsize)
        return {name: replace(whole, holds="text") if dtype.kind in "SUV" else whole}
    return {
        f"{name}.{key}".lstrip("."): numbers(shape + dtype[key].shape, partial(field, key), dtype.itemsize)
        for key in dtype.names
    }


def _header(stream: Callable[[], IO[bytes]]) -> tuple[tuple[int, ...], Any]:
    formats, start = np.lib.format, stream().read(12)
    if start[6:7] != b"\x01" and start.startswith(b"\x93NUMPY"):
        require_at_most(int.from_bytes(start[8:12], "little"), LONGEST_HEADER, "bytes in the header of an array")
    content = stream()
    old = formats.read_magic(content) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(content)
    return shape, dtype
