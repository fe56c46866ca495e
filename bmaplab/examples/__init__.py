"""The shipped models. The first line of each file says what it is."""

from pathlib import Path

from queuemodel.checks import shown
from queuemodel.errors import BadInput, suggestion
from queuemodel.files.model_file import load
from queuemodel.queue import Queue


def example_names() -> list[str]:
    """The names of the models that come with bmaplab. The command `bmaplab examples` says what each is.

    Examples
    --------
    >>> import bmaplab as bl
    >>> "mm1" in bl.example_names()
    True
    """
    return sorted(path.stem for path in Path(__file__).parent.glob("*.toml"))


def example_text(name: str) -> str:
    return _path(name).read_text(encoding="utf-8")


def example(name: str) -> Queue:
    """One of the models that come with bmaplab.

    Parameters
    ----------
    name
        One of `example_names()`.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.example("call-centre")
    <Queue M/M/80+M in continuous time, at load 1>
    """
    return load(_path(name))


def _path(name: str) -> Path:
    if name not in example_names():
        raise BadInput("example", f"{shown(name)} is unknown. {suggestion(name, example_names())}")
    return Path(__file__).with_name(f"{name}.toml")
