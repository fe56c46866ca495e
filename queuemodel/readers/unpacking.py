"""Opens a data file: unpacks it within the limits, and finds its format."""

import bz2
import gzip
import lzma
import os
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import IO, Any

from queuemodel.errors import BadInput, suggestion
from queuemodel.readers.file_formats import HEAD_BYTES, Format, format_of, format_of_zip
from queuemodel.readers.limits import LONGEST_LINE, Limits, line_too_long, require_at_most
from queuemodel.readers.text_files import FilePath, check_readable, too_large

BLOCK = 2**22
DEEPEST_PACKING = 3
LINES_AROUND_THE_ROWS = 10_000  # titles and comments
UNPACKERS: dict[Format, Callable[[IO[bytes]], Any]] = {
    Format.GZIP: gzip.open,
    Format.BZIP2: bz2.open,
    Format.XZ: lzma.open,
}
BESIDE_THE_DATA = re.compile(r"__MACOSX/.*|(.*/)?(\.[^/]*|(readme|licen[cs]e)[^/]*)|.*/", re.IGNORECASE)


@dataclass(frozen=True)
class DataFile:
    """`content` can be read again and again. `part` is the sheet or variable that the name asked for, if any."""

    content: IO[bytes]
    format: Format
    part: str | None
    limits: Limits


def split_name(name: FilePath) -> tuple[Path, str | None]:
    """The file and the part of it, from "log.xlsx:March" or "laws.mat:service"."""
    named = re.fullmatch(r"(.+\.\w+):([^:]+)", os.fspath(name))
    return (Path(named[1]), named[2]) if named and not os.path.exists(name) else (Path(name), None)


@contextmanager
def opened(name: FilePath, limits: Limits) -> Iterator[DataFile]:
    """Whatever goes wrong meanwhile is blamed on the file, since libraries raise almost anything on a damaged one."""
    path, part = split_name(name)
    check_readable(path, limits.size)
    with ExitStack() as stack:
        try:
            content: IO[bytes] = stack.enter_context(open(path, "rb"))
            if not content.seekable():  # a pipe
                content = _stored(content, path.suffix, limits, stack)
            file = _unpacked(DataFile(content, Format.TEXT, part, limits), path.name, stack)
            with blamed_on(file.format):
                yield file
        except BadInput as error:
            raise error.in_file(str(path)) from None


@contextmanager
def blamed_on(kind: Format) -> Iterator[None]:
    try:
        yield
    except (BadInput, MemoryError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise BadInput("", f"is not a readable {kind} ({cause}). Save or fetch it again.") from None


def _unpacked(file: DataFile, name: str, stack: ExitStack) -> DataFile:
    content, part, limits = file.content, file.part, file.limits
    for depth in range(DEEPEST_PACKING + 1):
        kind = format_of(content.read(HEAD_BYTES), PurePosixPath(name).suffix)
        content.seek(0)
        with blamed_on(kind):
            if kind == Format.ZIP:
                archive = zipfile.ZipFile(content)
                _check_packing(archive)
                kind = format_of_zip(archive)
            if kind == Format.ZIP:
                name, part = _member(archive, part), None
                require_at_most(archive.getinfo(name).file_size, limits.size, "bytes once unpacked")
                content = _stored(archive.open(name), PurePosixPath(name).suffix, limits, stack)
            elif kind in UNPACKERS:
                name = PurePosixPath(name).stem
                content = _stored(UNPACKERS[kind](content), PurePosixPath(name).suffix, limits, stack)
            else:
                if kind == Format.TEXT and depth == 0:
                    for _ in _within_line_limits(blocks_of(content), limits):
                        pass
                content.seek(0)
                return DataFile(content, kind, part, limits)
    raise BadInput("", f"is packed more than {DEEPEST_PACKING} times. Unpack it first.")


def _check_packing(archive: zipfile.ZipFile) -> None:
    """Python unpacks the rarer methods without a bound on the memory."""
    for member in archive.infolist():
        if member.flag_bits & 1:
            raise BadInput("", "is a zip file with a password. Unpack it first.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise BadInput("", "is a zip file packed by another method than deflate. Unpack it first.")


def _member(archive: zipfile.ZipFile, part: str | None) -> str:
    names = [name for name in archive.namelist() if not BESIDE_THE_DATA.fullmatch(name)]
    if not names:
        raise BadInput("", "is a zip file with no data in it. Check that it is the right file.")
    chosen = [name for name in names if part in (None, name, PurePosixPath(name).name)]
    if not chosen:
        raise BadInput("", f'holds no file named "{part}". {suggestion(part, names[:20])}')
    if len(chosen) > 1:
        raise BadInput("", f'holds several files ({", ".join(chosen[:8])}). Name one, as in "file.zip:{chosen[0]}".')
    return chosen[0]


def _stored(stream: IO[bytes], suffix: str, limits: Limits, stack: ExitStack) -> IO[bytes]:
    """The stream in a temporary file. It is given up as soon as it passes a limit."""
    head = stream.read(HEAD_BYTES)
    blocks: Iterable[bytes] = chain([head], blocks_of(stream))
    if format_of(head, suffix) == Format.TEXT:
        blocks = _within_line_limits(blocks, limits)
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    for block in blocks:
        if copy.tell() + len(block) > limits.size:
            raise too_large(limits.size, " once unpacked")
        try:
            copy.write(block)
        except OSError as error:
            raise BadInput("", f"cannot be unpacked ({error.strerror}). Make room in the temporary folder.") from None
    copy.seek(0)
    return copy


def blocks_of(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(stream.read, BLOCK), b"")


def _within_line_limits(blocks: Iterable[bytes], limits: Limits) -> Iterator[bytes]:
    """Counting lines is some fifty times faster than reading them, so a file with too many is refused at once."""
    lines = unbroken = 0
    for block in blocks:
        breaks = block.count(b"\n") or block.count(b"\r")
        lines, unbroken = lines + breaks, 0 if breaks else unbroken + len(block)
        if unbroken > LONGEST_LINE:
            raise line_too_long()
        if lines > limits.entries + LINES_AROUND_THE_ROWS:
            raise BadInput("", f"has more than {limits.entries:,} rows, which is the limit. Use a part of it.")
        yield block
