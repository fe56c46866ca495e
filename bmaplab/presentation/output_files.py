"""Checks on the files that users ask for, made before the work that fills them."""

from collections.abc import Iterable
from pathlib import Path

from queuemodel.errors import BadInput
from queuemodel.readers.text_files import FilePath

PICTURE_FORMATS = ("png", "svg", "pdf")


def check_output(file: FilePath, overwrite: bool = True, sources: Iterable[str | None] = ()) -> None:
    """`sources` are the files that were read, which nothing may overwrite."""
    path = Path(file)
    if any(source and Path(source).resolve() == path.resolve() for source in sources):
        raise BadInput("", "is an input of this command, and was left as it is. Name another file.", str(file))
    if path.is_dir():
        raise BadInput("", "is a folder. Name a file.", str(file))
    if not path.parent.is_dir():
        raise BadInput("", "its folder does not exist. Create it, or name another file.", str(file))
    if path.is_file() and not overwrite:
        raise BadInput("", "exists already, and was left as it is. Name another file, or add --force.", str(file))


def picture_format(file: FilePath) -> str:
    check_output(file)
    if (kind := Path(file).suffix.lower().lstrip(".")) not in PICTURE_FORMATS:
        raise BadInput(
            "", "is not a picture format that bmaplab writes. End the name in .png, .svg or .pdf.", str(file)
        )
    return kind
