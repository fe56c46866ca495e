"""Lists the variables of a .mat file up to version 7, whose layout is in MathWorks' "MAT-File Format".

scipy loads them. It allocates whatever a header claims, so the headers are walked first, and it is given one checked
variable at a time.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from queuemodel.readers.arrays.variable import MOST_VARIABLES, Variable, numbers, something_else
from queuemodel.readers.limits import require_at_most
from queuemodel.readers.unpacking import DataFile

FILE_HEADER = 128
MATRIX, COMPRESSED = 14, 15  # the types of an element
DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
CELL, STRUCT, SPARSE, NUMERIC = 1, 2, 5, range(6, 16)  # the classes of a matrix
OTHER_CLASSES = {4: "text", 16: "a function handle"}
OBJECT = "a MATLAB object, such as a table or a datetime"
COMPLEX = 0x800
DEEPEST_STRUCTS = 8
MOST_CELLS = 100_000
START = 8_192  # bytes


def matlab_variables(file: DataFile) -> dict[str, Variable]:
    header = file.content.read(FILE_HEADER)
    if header[126:] not in (b"IM", b"MI"):
        return _version_4(file)
    walk, variables = _Walk("<" if header[126:] == b"IM" else ">", header), dict[str, Variable]()
    for stored in _stored_variables(file, walk.order):
        variables |= walk.listed(stored)
        require_at_most(len(variables), MOST_VARIABLES, "variables")
    variables.pop("", None)  # the workspace of function handles
    return variables


def _version_4(file: DataFile) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    def strictly(read: Any, **keys: Any) -> Any:
        file.content.seek(0)
        with warnings.catch_warnings():  # scipy only warns that the data may be corrupt
            warnings.simplefilter("error", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            return read(file.content, **keys)

    def load(name: str) -> Any:
        return _full(strictly(loadmat, variable_names=[name])[name])

    _check_version_4(file)
    listed = strictly(whosmat)
    if len({name for name, _, _ in listed}) < len(listed):
        raise ValueError("two variables have one name")
    return {
        name: something_else("text") if kind == "char" else numbers(tuple(map(int, shape)), partial(load, name))
        for name, shape, kind in listed
    }


def _check_version_4(file: DataFile) -> None:
    """Every variable must lie within the file."""
    size, place = file.content.seek(0, io.SEEK_END), 0
    for _ in range(MOST_VARIABLES):
        file.content.seek(place)
        if not (header := file.content.read(20)):
            return
        order = "<" if int.from_bytes(header[:4], "little") < 5000 else ">"
        code, rows, columns, imaginary, name = struct.unpack(f"{order}5I", header)
        parts = 2 if imaginary and code % 10 != 2 else 1
        place += 20 + name + rows * columns * parts * (8, 4, 4, 2, 2, 1, 8, 8, 8, 8)[code // 10 % 10]
        if place > size:
            raise ValueError("it ends within a variable")
    require_at_most(MOST_VARIABLES + 1, MOST_VARIABLES, "or more variables")


@dataclass(frozen=True)
class _Stored:
    """A variable as the file has it. `size` is that of its body once unpacked."""

    data: bytes
    size: int
    packed: bool

    def start(self) -> memoryview:
        """Enough to hold its class, shape and name."""
        return memoryview(zlib.decompressobj().decompress(self.data, START)[8:] if self.packed else self.data[:START])

    def body(self) -> memoryview:
        if not self.packed:
            return memoryview(self.data)
        stream = zlib.decompressobj()
        body = memoryview(stream.decompress(self.data, 8 + self.size + 1))[8:]
        if not stream.eof or len(body) != self.size:  # the checksum comes last
            raise ValueError("a variable does not end where it should")
        return body


def _stored_variables(file: DataFile, order: str) -> Iterator[_Stored]:
    total = 0
    while tag := file.content.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        require_at_most(total + size, file.limits.size, "bytes")
        data, packed = file.content.read(size), kind == COMPRESSED
        if len(data) != size:
            raise ValueError("it ends within a variable")
        if packed:
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(data, 8))
        if kind != MATRIX:
            raise ValueError("a variable is damaged")
        require_at_most(total := total + size, min(file.limits.size, 9 * file.limits.all_entries), "bytes or more")
        yield _Stored(data, size, packed)


@dataclass(frozen=True)
class _Matrix:
    """`parts` are the elements after the name, as (type, content)."""

    body: memoryview
    flags: int
    shape: tuple[int, ...]
    name: str
    parts: list[tuple[int, memoryview]]

    @property
    def kind(self) -> int:
        return self.flags & 0xFF

    @property
    def is_numeric(self) -> bool:
        return self.kind == SPARSE or self.kind in NUMERIC


@dataclass(frozen=True)
class _Walk:
    order: str
    header: bytes

    def listed(self, stored: _Stored) -> dict[str, Variable]:
        """Only cell arrays and structs are unpacked before they are needed."""
        head = self.matrix(stored.start(), parts=0)
        if head.is_numeric:
            return {head.name: numbers(head.shape, lambda: self._load(self.matrix(stored.body())))}
        return self.variables(self.matrix(stored.body()) if head.kind in (CELL, STRUCT) else head, head.name)

    def matrix(self, body: memoryview, parts: int = MOST_CELLS) -> _Matrix:
        if not len(body):  # an empty cell
            return _Matrix(body, 0, (0, 0), "", [])
        (_, flags), (kind, second), *rest = islice(self._elements(body), 3 + parts)
        bits = struct.unpack_from(f"{self.order}I", flags)[0]
        if kind == 1:  # an object has its name in place of a shape
            return _Matrix(body, 0, (), bytes(second).decode("latin1"), [])
        shape = tuple(np.frombuffer(second[:128], f"{self.order}i4").tolist())
        return _Matrix(body, bits, shape, bytes(rest[0][1]).decode("latin1"), rest[1:])

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, place)
            if kind >> 16:  # a small element sits inside its tag
                yield kind & 0xFFFF, data[place + 4 : place + 4 + (kind >> 16)]
                place += 8
            elif place + 8 + size > len(data):
                raise ValueError("it ends within a variable")
            else:
                yield kind, data[place + 8 : place + 8 + size]
                place += 8 + size + -size % 8

    def variables(self, matrix: _Matrix, name: str) -> dict[str, Variable]:
        """The fields of a struct are variables such as log.time."""
        if matrix.is_numeric:
            return {name: self._numbers(matrix)}
        if matrix.kind == CELL:
            return {name: self._cells(matrix)}
        if matrix.kind != STRUCT:
            return {name: something_else(OTHER_CLASSES.get(matrix.kind, OBJECT))}
        found = {name: something_else("a struct")}
        if math.prod(matrix.shape) == 1 and name.count(".") < DEEPEST_STRUCTS:
            (_, length), (_, names), *fields = matrix.parts
            width = struct.unpack_from(f"{self.order}i", length)[0]
            for index, (_, body) in enumerate(fields):
                field = bytes(names[index * width : (index + 1) * width]).partition(b"\0")[0].decode("latin1")
                found |= self.variables(self.matrix(body), f"{name}.{field}")
                require_at_most(len(found), MOST_VARIABLES, "variables")
        return found

    def _numbers(self, matrix: _Matrix) -> Variable:
        return numbers(matrix.shape, partial(self._load, matrix))

    def _cells(self, matrix: _Matrix) -> Variable:
        cells = [self.matrix(body) for _, body in matrix.parts]
        if any(cell.kind in (CELL, STRUCT) for cell in cells):
            return something_else("nested cell arrays")
        if len(cells) != math.prod(matrix.shape) or len(cells) not in matrix.shape:
            return something_else("a cell array that is not one short row or column")
        if not cells or not all(cell.is_numeric for cell in cells):
            return something_else("a cell array of other things than numbers")
        listed = numbers(matrix.shape, lambda: [self._load(cell) for cell in cells])
        return replace(listed, holds="a cell array", entries=sum(self._numbers(cell).entries for cell in cells))

    def _load(self, matrix: _Matrix) -> Any:
        from scipy.io import loadmat

        expected = (3 if matrix.kind == SPARSE else 1) + bool(matrix.flags & COMPLEX)
        if len(matrix.parts) != expected or any(kind not in DATA_TYPES for kind, _ in matrix.parts):
            raise ValueError("a matrix is damaged")  # scipy would crash on it
        tag = struct.pack(f"{self.order}II", MATRIX, len(matrix.body))
        loaded = loadmat(io.BytesIO(b"".join([self.header, tag, matrix.body])))
        return _full(loaded[matrix.name or "__function_workspace__"])  # as scipy calls one with no name


def _full(value: Any) -> Any:
    if hasattr(value, "check_format"):
        value.check_format()  # a wrong index would be written out of bounds
    array = value.toarray() if hasattr(value, "toarray") else value
    return np.moveaxis(array, 2, 0) if array.ndim == 3 else array  # MATLAB stacks along the last axis
