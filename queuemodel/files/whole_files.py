"""Writes a file whole or not at all, so that a failure never spoils what was there."""

import errno
import os
import secrets
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from queuemodel.errors import BadInput
from queuemodel.readers.text_files import FilePath

PAUSES = (0.02, 0.1, 0.4)  # seconds
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def whole_file(path: FilePath, drafts: Path | None = None) -> Iterator[BinaryIO]:
    """The draft is kept in the folder `drafts`, or else beside the file."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe must not be replaced
            with open(path, "wb") as file:
                yield file
            return
        target = Path(path).resolve()
        draft = (drafts or target.parent) / f".bmaplab-{secrets.token_hex(8)}.draft"
        try:
            with open(draft, "xb") as file:
                _keep_permissions(target, file.fileno())
                yield file
                file.flush()
                os.fsync(file.fileno())
            _replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None


def write_whole(path: FilePath, content: str | bytes, drafts: Path | None = None) -> None:
    with whole_file(path, drafts) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def _keep_permissions(target: Path, draft: int) -> None:
    """Before anything is written, since the file may be private. On Windows a file has those of its folder."""
    if not hasattr(os, "fchown") or not target.exists():
        return
    old = target.stat()
    for owner in (-1, old.st_uid):  # a user may be allowed to keep the group, but not the owner
        with suppress(OSError):
            os.fchown(draft, owner, old.st_gid)
    with suppress(OSError):  # some file systems have no modes
        os.fchmod(draft, stat.S_IMODE(old.st_mode))


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while another program has either file open, as a virus scanner does for a moment."""
    for pause in PAUSES:
        with suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)


def unwritable(path: FilePath, error: OSError) -> BadInput:
    if error.errno in NO_ROOM:
        advice = "Make room on the disk"
    elif isinstance(error, PermissionError) and os.path.isfile(path):
        advice = "If it is open in Excel or another program, close it. Otherwise check that you may write there"
    elif isinstance(error, PermissionError) or error.errno == errno.EROFS:
        advice = "Name a folder in which you may write"
    else:
        advice = "Check its name and its folder"
    cause = os.strerror(error.errno) if error.errno else error
    return BadInput("", f"cannot be written ({cause}). {advice}, and run again.", str(path))
