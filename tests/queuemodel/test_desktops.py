"""Files as Windows and macOS treat them, as far as that can be staged here."""

import errno
import ntpath
import os
import stat

import pytest

import bmaplab as bl
from queuemodel.files import whole_files

QUEUE = bl.example("mm1")


@pytest.mark.parametrize("path", [r"C:\Users\me\d0.csv", r"D:\data\d0.csv", r"..\2024.1\d0.csv", r"temp\new\table.csv"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("model.toml", 'time = "continuous"\nservice = 1\n[arrivals]\nkind = "map"\nD0 = "PATH"\nD1 = 1\n'),
        ("model.json", '{"time": "continuous", "service": 1, "arrivals": {"kind": "trace", "file": "PATH"}}'),
    ],
    ids=["toml", "json"],
)
def test_backslashes_in_double_quotes_are_named_as_the_cause(tmp_path, name, text, path):
    (tmp_path / name).write_text(text.replace("PATH", path))
    with pytest.raises(bl.BadInput, match="a backslash begins an escape") as caught:
        bl.load(tmp_path / name)
    assert str(caught.value).isprintable()


def test_a_point_in_a_name_is_no_decimal_point(tmp_path):
    (tmp_path / "model.toml").write_text('D0 = "d0.csv" "d1.csv"\n')
    with pytest.raises(bl.BadInput, match="Correct that line"):
        bl.load(tmp_path / "model.toml")


def test_a_trace_on_another_drive_is_saved_by_its_whole_path(tmp_path, monkeypatch):
    (tmp_path / "gaps.txt").write_text("1\n2\n")
    queue = bl.Queue(bl.Trace(tmp_path / "gaps.txt", "interarrivals"), 1)
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda file, start: ntpath.relpath(r"D:\gaps.txt", r"C:\models"))
        bl.save(queue, tmp_path / "model.toml")
    assert bl.load(tmp_path / "model.toml") == queue


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_file_that_is_replaced_keeps_its_mode(tmp_path, mode):
    (file := tmp_path / "model.toml").write_text("old")
    file.chmod(mode)
    bl.save(QUEUE, file)
    assert (stat.S_IMODE(file.stat().st_mode), bl.load(file)) == (mode, QUEUE)


@pytest.mark.parametrize(("number", "advice"), [(errno.EACCES, "open in Excel"), (errno.ENOSPC, "Make room")])
def test_a_file_in_use_is_not_a_full_disk(tmp_path, monkeypatch, number, advice):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    (file := tmp_path / "results.csv").write_text("old")
    monkeypatch.setattr(whole_files, "PAUSES", ())
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(bl.BadInput, match=advice):
        bl.solve(QUEUE).to_csv(file)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("results.csv", "old")]
