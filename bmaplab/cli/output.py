"""How a command shows its result, whatever state the standard streams are in."""

import errno
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from bmaplab.presentation import terminal
from queuemodel.errors import BadInput

EXPORT_FORMATS = (".csv", ".tex")


def allow_any_text() -> None:
    """What a stream cannot encode, such as a folder's name, it shows as an escape."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError):
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]


def say(text: str, end: str = "\n") -> None:
    """On standard output. A reader that has seen enough, as `head` soon has, is no error."""
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        discard(sys.stdout)
        if error.errno != errno.EPIPE and not (os.name == "nt" and error.errno == errno.EINVAL):
            raise unwritable_output(error) from None


def unwritable_output(error: OSError) -> BadInput:
    return BadInput("", f"cannot be written ({error.strerror}). Make room, or send it elsewhere.", "standard output")


def tell(text: str) -> None:
    try:
        terminal.print_aside(text)
    except OSError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    """Or Python would fail again on what is buffered when it exits, and change the exit status."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@dataclass(frozen=True)
class Output:
    """What the flags of a command ask to be done with its result."""

    as_json: bool = False
    table: str | None = None
    export: str | None = None
    plot: str | None = None
    force: bool = False

    def checked(self, sources: Iterable[str | None] = ()) -> "Output":
        """Before the work. `sources` are the command's other files."""
        from bmaplab.presentation.output_files import check_output, picture_format

        if self.plot is not None:
            picture_format(self.plot)
        if self.export is not None:
            check_output(self.export, self.force, sources)
            if Path(self.export).suffix.lower() not in EXPORT_FORMATS:
                raise BadInput(
                    "", "is not a table format that bmaplab writes. End the name in .csv or .tex.", self.export
                )
        if self.as_json and self.table is not None and self.export is None:
            raise BadInput(
                "--table", "the JSON holds all the numbers. Leave one of the two out, or add --export FILE.", ""
            )
        return self

    def show(self, result: Any) -> None:
        """The files are written even if standard output cannot be."""
        try:
            self._print(result)
        finally:
            if self.plot is not None:
                result.plot(file=self.plot)
            if self.export is not None:
                write = result.to_csv if self.export.lower().endswith(".csv") else result.to_latex
                write(self.export, table=self.table)

    def _print(self, result: Any) -> None:
        """The page with another table in it keeps its warnings and its verdict. A wrong name does not lose the work."""
        if self.as_json:
            say(json.dumps(result.to_dict(), allow_nan=False))
        elif self.table in result._tables() and self.export is None:
            say(result._page().with_table(result._table(self.table)).text())
        else:
            say(str(result))
            if self.table is not None:
                result._table(self.table)
