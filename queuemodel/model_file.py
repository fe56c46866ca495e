"""Reads and writes model files."""

import json
import os
import re
from pathlib import Path
from typing import Any

import tomli_w

from queuemodel.errors import BadInput, suggestion
from queuemodel.model_part import build, respelt
from queuemodel.queue import Queue
from queuemodel.readers.documents import read_document
from queuemodel.readers.text_files import FilePath, model_in, write_whole


def load(path: FilePath) -> Queue:
    """The queue that a TOML or JSON model file describes."""
    try:
        with model_in(Path(path).parent):
            return queue_from(read_document(path))
    except BadInput as error:
        raise error.in_file(str(path)) from None


def queue_from(document: dict[str, Any]) -> Queue:
    document = respelt(document, ["time"])
    if document.get("time") is None:
        for key in document:
            if key != "time" and suggestion(key, ["time"]).startswith("Did"):
                raise BadInput(key, 'unknown key. Did you mean "time"?')
        raise BadInput("time", 'is missing. Put time = "slotted" or time = "continuous" at the top of the file.')
    return build(Queue, document)


def save(queue: Queue, path: FilePath) -> None:
    """Writes the queue as a model file: JSON if the name ends in .json, else TOML."""
    document = queue.to_dict()
    for table in (document["arrivals"], document.get("service", {})):
        if trace := table.get("file"):
            table["file"] = Path(os.path.relpath(trace, Path(path).absolute().parent)).as_posix()
    as_json = Path(path).suffix.lower() == ".json"
    write_whole(path, json.dumps(document, indent=2) + "\n" if as_json else toml_text(document))


def toml_text(document: dict[str, Any]) -> str:
    """With each list of numbers on one line, so that a matrix reads as one."""
    return re.sub(
        r"\[\n((?: +[-+.\w]+,\n)+) *\]", lambda found: f"[{' '.join(found[1].split())[:-1]}]", tomli_w.dumps(document)
    )
