"""Reads and writes model files."""

import json
import os
import re
from pathlib import Path
from typing import Any

import tomli_w

from queuemodel.errors import BadInput, suggestion
from queuemodel.files.whole_files import write_whole
from queuemodel.model import Model
from queuemodel.parts.model_part import build, respelt, tidy_word
from queuemodel.queue import Queue
from queuemodel.readers.documents import read_document
from queuemodel.readers.text_files import FilePath, model_in

MODEL_KEYS = tuple(Queue.key_names())


def load(path: FilePath) -> Queue:
    """Reads a model file.

    Parameters
    ----------
    path
        A TOML or JSON file. The files that it names are looked for beside it.

    Raises
    ------
    BadInput
        With the file, the key and what to change.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.save(bl.example("mdc"), "model.toml")
    >>> bl.load("model.toml")
    <Queue M/D/4 in continuous time, at load 0.8>
    """
    try:
        with model_in(Path(path).parent):
            return queue_from(read_document(path))
    except BadInput as error:
        raise error.in_file(str(path)) from None


def model_from(document: dict[str, Any]) -> Model:
    """For code that takes a model of any kind."""
    return queue_from(document)


def queue_from(document: dict[str, Any]) -> Queue:
    document = respelt(document, ["time"])
    if document.get("time") is None:
        for key in document:
            if key != "time" and tidy_word(key) != "time_unit" and suggestion(key, ["time"]).startswith("Did"):
                raise BadInput(key, 'unknown key. Did you mean "time"?')
        raise BadInput("time", 'is missing. Put time = "slotted" or time = "continuous" at the top of the file.')
    return build(Queue, document)


def save(queue: Queue, path: FilePath) -> None:
    """Writes a queue as a model file.

    Parameters
    ----------
    queue
        The model. One with a distribution of scipy.stats cannot be saved.
    path
        The file: JSON if its name ends in .json, and else TOML.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.save(bl.example("mm1"), "model.json")
    >>> bl.load("model.json") == bl.example("mm1")
    True
    """
    document = queue.to_dict()
    for table in (document["arrivals"], document.get("service", {})):
        if trace := table.get("file"):
            table["file"] = _seen_from(Path(path).absolute().parent, trace)
    as_json = Path(path).suffix.lower() == ".json"
    write_whole(path, json.dumps(document, indent=2) + "\n" if as_json else toml_text(document))


def _seen_from(folder: Path, file: str) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return Path(file).as_posix()


def toml_text(document: dict[str, Any]) -> str:
    """With each list of numbers on one line, so that a matrix reads as one."""
    return re.sub(
        r"\[\n((?: +[-+.\w]+,\n)+) *\]", lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(document)
    )
