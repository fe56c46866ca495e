"""The campaign folder. Everything of ours but the results themselves is in its `store`."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from bmaplab.campaigns.point import Record
from queuemodel.errors import BadInput
from queuemodel.files.whole_files import unwritable, whole_file, write_whole
from queuemodel.readers.text_files import FilePath
from queuemodel.results import FORMAT_VERSION

STORE = "bmaplab-store"


class Store:
    """`manifest["outputs"]` lists the files that we wrote outside the store: no others are ever replaced."""

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder)
        self.root, self.drafts = self.folder / STORE, self.folder / STORE / "drafts"
        self.manifest: dict[str, Any] = {"format_version": FORMAT_VERSION, "outputs": []}

    def read_manifest(self) -> None:
        path = self.root / "manifest.json"
        if path.exists():
            manifest = self._read(path)
            if manifest is None or not isinstance(manifest.get("outputs"), list):
                raise BadInput("", "is damaged. Delete it and the results beside it; the points are kept.", str(path))
            self.manifest = manifest

    @contextmanager
    def locked(self, outputs: list[str]) -> Iterator[None]:
        """The lock dies with its process, so a killed run leaves none behind."""
        from filelock import FileLock, Timeout

        self.read_manifest()
        self._refuse_foreign(outputs)
        lock = FileLock(self.root / "lock", timeout=0)
        try:
            self.drafts.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise BadInput(
                "", "another campaign is running in it. Wait for that one, or use another folder.", str(self.folder)
            ) from None
        except OSError as error:
            raise unwritable(self.folder, error) from None
        try:
            self.read_manifest()
            for draft in self.drafts.glob(".bmaplab-*.draft"):
                draft.unlink()
            yield
        finally:
            lock.release()

    def get(self, key: str) -> Record | None:
        """None if the point is missing or damaged; it is then computed again."""
        record = self._read(self._path(key))
        return record if record and record.get("key") == key else None

    def put(self, key: str, record: Record) -> None:
        self._write(self._path(key), {"key": key} | record)

    def update_manifest(self, **changes: Any) -> None:
        self.manifest |= changes
        self._write(self.root / "manifest.json", self.manifest)

    @contextmanager
    def output(self, name: str) -> Iterator[BinaryIO]:
        self._refuse_foreign([name])
        if name not in self.manifest["outputs"]:
            self.update_manifest(outputs=[*self.manifest["outputs"], name])
        self._make_folder(self.folder / name)
        with whole_file(self.folder / name, self.drafts) as file:
            yield file

    def _refuse_foreign(self, names: list[str]) -> None:
        for name in names:
            path = self.folder / name
            if path.is_symlink() or (path.exists() and name not in self.manifest["outputs"]):
                raise BadInput(
                    "",
                    "was not written by this campaign, and was left as it is. Move it, or use another folder.",
                    str(path),
                )

    def _path(self, key: str) -> Path:
        assert re.fullmatch("[0-9a-f]{64}", key)
        return self.root / "points" / key[:2] / f"{key}.json"

    def _make_folder(self, path: Path) -> None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise unwritable(path, error) from None

    def _write(self, path: Path, content: dict[str, Any]) -> None:
        self._make_folder(path)
        write_whole(path, json.dumps(_strict(content), allow_nan=False), self.drafts)

    def _read(self, path: Path) -> dict[str, Any] | None:
        try:
            content = json.loads(path.read_bytes())
        except (OSError, ValueError):
            return None
        if not isinstance(content, dict) or not isinstance(version := content.get("format_version"), int):
            return None
        if version > FORMAT_VERSION:
            raise BadInput(
                "", f"has format version {version}, from a later bmaplab. Upgrade, or use another folder.", str(path)
            )
        return content


def _strict(value: Any) -> Any:
    """JSON has no infinity. As the text "inf" it means the same in a campaign file."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
