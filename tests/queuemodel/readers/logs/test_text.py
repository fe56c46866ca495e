import numpy as np
import pytest

import bmaplab as bl

CLEAN = "time,bytes\n0.5,60\n1.25,1500\n1.25,60\n4,576\n"


def trace(folder, content, **keys):
    (folder / "trace.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return bl.Trace(folder / "trace.csv", **{"values": "timestamps"} | keys)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("Capture du caf\u00e9\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\n\n").upper(),
        "# " + CLEAN.replace(",", "  "),
        CLEAN.replace("time,bytes", "Report,2024\ntime,bytes") + ",\n",
        CLEAN.replace("bytes", "bytes\n(s),(B)"),
        "time\n0,5\n1,25\n1,25\n4\n",
        "\u22121.5\n\u22120.75\n\u22120.75\n2",
        "2024-03-31T00:59:59.5Z\n2024-03-31T03:00:00.25+02:00\n2024-03-31T01:00:00.250Z\n2024-03-31T01:00:03Z\n",
        "2024-02-29 23:59:59.5\n2024-03-01 00:00:00.25\n2024-03-01 00:00:00.25\n2024-03-01 00:00:03\n",
    ],
    ids=range(13),
)
def test_timestamps_as_people_save_them(tmp_path, content):
    found = trace(tmp_path, content)
    assert found.gaps.tolist() == [0, 0.75, 2.75]
    assert found.sizes.tolist() == [1, 2, 1]


def test_epoch_times_keep_their_nanoseconds(tmp_path):
    found = trace(tmp_path, "1700000000.000000001\n1700000000.000000003\n1700000000.000000008\n")
    np.testing.assert_allclose(found.gaps, [0, 2e-9, 5e-9], rtol=1e-12)


def test_a_slot_width_turns_times_into_counts(tmp_path):
    assert trace(tmp_path, "0\n0.05\n0.3\n0.3\n0.41\n", slot=0.1).counts().tolist() == [2, 0, 0, 2, 1]


def test_a_column_by_name_or_number(tmp_path):
    for column in ("BYTES", 2):
        assert trace(tmp_path, CLEAN, values="counts", column=column).counts().tolist() == [60, 1500, 60, 576]


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("time,x\n1,a\n\n,b\n4,c\n", {}, "line 4: the cell is empty"),
        ("1\n2\nthree\n4\n5\n", {}, 'line 3: "three" is not a number'),
        ("1.o\n2\n3\n4\n", {}, 'line 1: "1.o" is not a number'),
        ("1\n2\n#N/A\n4\n5\n", {}, "line 3"),
        ("1\nnan\n3\n4\n", {}, "line 2 is not a finite number"),
        ("1\n-2\n3\n", {"values": "interarrivals"}, "line 2 is negative"),
        ("1\n2.5\n3\n", {"values": "counts"}, "line 2 is not a count"),
        ("1,5\n2,25\n3,5\n", {}, "decimal comma, or two columns"),
        ("a,b\n1,2\n3,4\n", {}, "several columns"),
        (CLEAN, {"column": "tyme"}, 'Did you mean "time"'),
        ("time,b\n1,2\n2,5,3\n3,4\n4,4\n", {}, "line 3: its cells number 3"),
        ("01/02/2024 10:00\n02/02/2024 10:00\n", {}, "Set date_format"),
        ("2024-01-01T00:00:00Z\n2024-01-01T00:00:01\n", {}, "time zone"),
        ("time,bytes\nnoon,60\nnight,70\n", {}, "line 2"),
        ("count\nabout 4\n2\n3\n", {"values": "counts"}, 'line 2: "about 4"'),
        ("time\n", {}, "no numbers"),
    ],
)
def test_nothing_is_dropped_or_misread_in_silence(tmp_path, content, keys, words):
    with pytest.raises(bl.BadInput) as caught:
        trace(tmp_path, content, **keys)
    assert "trace.csv" in str(caught.value)
    assert words in str(caught.value)


def test_a_saved_model_finds_its_trace_from_another_folder(tmp_path):
    queue = bl.Queue(trace(tmp_path, CLEAN), bl.Deterministic(1))
    (tmp_path / "models").mkdir()
    bl.save(queue, tmp_path / "models" / "replay.toml")
    assert 'file = "../trace.csv"' in (tmp_path / "models" / "replay.toml").read_text()
    assert bl.load(tmp_path / "models" / "replay.toml").arrivals.digest == queue.arrivals.digest


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_long_file_keeps_every_row_and_its_line_numbers(tmp_path, delimiter):
    lines = [f"time{delimiter}bytes", *(f"{row}{delimiter}60" for row in range(70_000))]
    lines.insert(30_000, "")
    assert trace(tmp_path, "\n".join(lines)).gaps.tolist() == [0] + [1] * 69_999
    lines[65_000] = f"5{delimiter}60"
    assert "line 65001 goes back" in str(trace(tmp_path, "\n".join(lines)).notes)
    lines[65_000] = f"x{delimiter}60"
    with pytest.raises(bl.BadInput, match='line 65001: "x" is not a number'):
        trace(tmp_path, "\n".join(lines))
