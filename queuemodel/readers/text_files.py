"""The one place where users' text files are found and decoded."""

import codecs
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from queuemodel.errors import BadInput

FilePath = str | os.PathLike[str]

BLOCK = 2**20
# What TOML, JSON and Python make of the backslashes in "data\new\trace.csv".
ESCAPES = {ord(sign): f"\\{letter}" for sign, letter in zip("\a\b\f\n\r\t\v", "abfnrtv", strict=True)}
BACKSLASHES = 'Within double quotes a backslash begins an escape. Write the path with slashes, as "C:/data/trace.csv".'
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_model_folder: ContextVar[Path] = ContextVar("model_folder", default=Path())


@contextmanager
def model_in(folder: Path) -> Iterator[None]:
    """Meanwhile, the files that a model names are looked for in this folder."""
    token = _model_folder.set(folder)
    try:
        yield
    finally:
        _model_folder.reset(token)


def beside_model(name: FilePath) -> Path:
    path = _model_folder.get() / os.path.expanduser(name)
    with_slashes = _model_folder.get() / str(name).replace("\\", "/")  # as written on Windows
    return with_slashes if not os.path.exists(path) and os.path.isdir(with_slashes.parent) else path


def check_readable(path: FilePath, most_bytes: int) -> None:
    try:
        status = os.stat(path)
        if not stat.S_ISFIFO(status.st_mode):
            open(path, "rb").close()
    except (OSError, ValueError) as error:
        problem = f"cannot be read ({getattr(error, 'strerror', error)})."
        if (name := str(path)) != (as_typed := name.translate(ESCAPES)):
            raise BadInput("", f"{problem} {BACKSLASHES}", as_typed) from None
        raise BadInput("", f"{problem} Check the path.", name) from None
    if status.st_size > most_bytes:
        raise too_large(most_bytes).in_file(str(path))


def too_large(most_bytes: int, when: str = "") -> BadInput:
    return BadInput("", f"is larger than the limit of {most_bytes / 1e6:,.0f} MB{when}. Use a smaller file.")


def text_blocks(content: IO[bytes]) -> Iterator[str]:
    """From the start of the file, its text in blocks of whole lines with plain line ends, however it was saved."""
    content.seek(0)
    encoding = _encoding(content.read(4))
    content.seek(0)
    # Windows code pages agree with UTF-8 on the ASCII of keys and numbers; other bytes are read as cp1252.
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("bmaplab-cp1252"), translate=True)
    unfinished: list[str] = []
    while data := content.read(BLOCK):
        lines, line_end, rest = _checked_text(decoder.decode(data)).rpartition("\n")
        if line_end:
            yield "".join([*unfinished, lines, line_end])
            unfinished = []
        unfinished.append(rest)
    if last := "".join([*unfinished, _checked_text(decoder.decode(b"", final=True))]):
        yield last


def _checked_text(text: str) -> str:
    if "\0" in text:
        raise BadInput("", "is not a text file, nor in another format that is read. Save it as plain text, in UTF-8.")
    return text.replace("\ufeff", "")


def read_text(path: FilePath, most_bytes: int) -> str:
    check_readable(path, most_bytes)
    with open(path, "rb") as file:
        data = file.read(most_bytes + 1)  # a pipe does not tell its size
    try:
        if len(data) > most_bytes:
            raise too_large(most_bytes)
        return "".join(text_blocks(io.BytesIO(data)))
    except BadInput as error:
        raise error.in_file(str(path)) from None


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", errors="replace"), error.end


codecs.register_error("bmaplab-cp1252", _as_cp1252)


def _encoding(data: bytes) -> str:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
