import bz2
import gzip
import io
import lzma
import os
import pickle
import tarfile
import threading
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import bmaplab as bl
from tests.log_files import DATES, FRAME, NANOSECONDS, SECONDS, SIZES, access_log, json_lines, pcap, pcapng, save_mat_73

CSV = FRAME.to_csv(index=False).encode()
EPOCH = np.array(NANOSECONDS) // 10**9


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(path, sheets):
    with pd.ExcelWriter(path) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["log/time"], file["log/bytes"] = EPOCH, SIZES


CONTENTS = {
    "log.csv.gz": gzip.compress(CSV),
    "log.bz2": bz2.compress(CSV),
    "log.xz": lzma.compress(CSV),
    "misnamed.csv": gzip.compress(CSV[:900]) + gzip.compress(CSV[900:]),
    "log.zip": zipped({"README.txt": "12 days", "__MACOSX/._log.csv": "x", "data/log.csv": CSV}),
    "common.log": access_log().encode(),
    "combined.log.1.gz": gzip.compress(
        access_log(
            'localhost ::1 - a b [{:%d/%b/%Y:%H:%M:%S} -0400] "GET /?a[]=\\"1, 2\\" HTTP/2" 200 {} "-" "A [en]"'
        ).encode()
    ),
    "cut.log": access_log().encode() + b"192.0.2",
    "iso.log": access_log('192.0.2.1 - - [{:%Y-%m-%dT%H:%M:%S}+01:00] "-" 400 {}').encode(),
    "w3c.log": b"#Version: 1.0\n#Fields: date time c-ip sc-bytes\n#Remark: a b c d\n"
    + access_log("{:%Y-%m-%d %H:%M:%S} 192.0.2.1 {}").encode(),
    "messages.log": "".join(f"{date},000 INFO took {'a ' * (size % 9)}\n" for date, size in FRAME.to_numpy()).encode(),
    "dated.jsonl": json_lines(lambda date, size: {"ids": [size], "created": date.isoformat(), "bytes": size}).encode(),
    "nested.json": json_lines(lambda date, size: {"request": {"ts": date.value / 1e9, "size": size}}).encode(),
    "mixed.ndjson": json_lines(lambda date, size: {"ts": (str, int)[size % 2](date.value // 10**9)}).encode(),
    "little.pcap": pcap(NANOSECONDS),
    "big.cap": pcap(NANOSECONDS, ">", nano=True),
    "cut.pcap.gz": gzip.compress(pcap(NANOSECONDS + NANOSECONDS[-1:])[:-5]),
    "two_clocks.pcapng": pcapng(NANOSECONDS, digits=(6, 9)),
    "two_sections.pcapng": pcapng(NANOSECONDS[:90], ">", digits=(3,)) + pcapng(NANOSECONDS[90:], digits=(9,)),
}
WRITERS = {name: lambda path, content=content: path.write_bytes(content) for name, content in CONTENTS.items()} | {
    "dates.parquet": FRAME.to_parquet,
    "zoned.parquet": FRAME.assign(timestamp=DATES.dt.tz_localize("Asia/Tokyo").dt.as_unit("ms")).to_parquet,
    "text.parquet": FRAME.assign(timestamp=DATES.astype(str), ids=[[1]] * 200, raw=b"\xff").to_parquet,
    "delta.parquet": lambda path: FRAME.astype(str).to_parquet(
        path, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
    ),
    "index.parquet": FRAME.set_index("timestamp").to_parquet,
    "split.parquet": pd.DataFrame({"date": DATES.dt.date, "time": DATES.dt.time}).to_parquet,
    "log.xlsx": lambda path: workbook(path, {"About": pd.DataFrame({"note": ["made up"]}), "March": FRAME}),
    "split.xlsx": lambda path: workbook(path, {"a": pd.DataFrame({"Date": DATES.dt.date, "Time": DATES.dt.time})}),
    "row.mat": lambda path: savemat(path, {"times": SECONDS, "rate": 3, "name": "made up"}, do_compression=True),
    "old.mat": lambda path: savemat(path, {"x": np.column_stack([SECONDS + 0.5, SIZES])}, format="4"),
    "struct.mat": lambda path: savemat(path, {"log": {"time": EPOCH, "bytes": SIZES}}),
    "new.mat": lambda path: save_mat_73(path, {"time": SECONDS + 0.0, "bytes": SIZES + 0.0}),
    "log.h5": hdf5,
    "dates.npy": lambda path: np.save(path, DATES.to_numpy().astype("M8[ms]")),
    "records.npy": lambda path: np.save(path, np.rec.fromarrays([SIZES, EPOCH], names="bytes,time")),
    "log.npz": lambda path: np.savez_compressed(path, bytes=SIZES, t=SECONDS),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_arrivals_with_no_key(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert bl.Trace(tmp_path / name).times().tolist() == SECONDS.tolist()


def test_a_column_names_a_variable_and_a_colon_names_a_sheet_or_member(tmp_path):
    savemat(tmp_path / "two.mat", {"a": np.diff(SECONDS), "b": SIZES})
    workbook(tmp_path / "two.xlsx", {"March": FRAME, "April": FRAME[:50]})
    (tmp_path / "two.zip").write_bytes(zipped({"a.csv": CSV, "b.csv": FRAME[:50].to_csv()}))
    assert bl.Trace(tmp_path / "two.mat", "interarrivals", "a").rows == 199
    for name, part, words in (("two.mat", "b", "a, b"), ("two.xlsx", "april", "March"), ("two.zip", "b.csv", "a.csv")):
        assert bl.Trace(f"{tmp_path / name}:{part}", "timestamps").rows == (200 if part == "b" else 50)
        with pytest.raises(bl.BadInput, match=f"several .*{words}"):
            bl.Trace(tmp_path / name)


@pytest.mark.parametrize("write", [lambda times: pcap(times, nano=True), lambda times: pcapng(times, digits=(9,))])
def test_a_capture_keeps_its_nanoseconds(tmp_path, write):
    (tmp_path / "capture").write_bytes(write([NANOSECONDS[0] + late for late in (1, 3, 8)]))
    assert bl.Trace(tmp_path / "capture").times().tolist() == [0, 2e-9, 7e-9]


def test_whole_nanoseconds_since_1970_keep_their_digits(tmp_path):
    times = NANOSECONDS[0] + np.array([1, 3, 8])
    (tmp_path / "a.jsonl").write_text("".join(f'{{"ts": {time}}}\n' for time in times))
    pd.DataFrame({"ts": times}).to_parquet(tmp_path / "a.parquet")
    for keys in ({"file": tmp_path / "a.jsonl"}, {"file": tmp_path / "a.parquet"}, {"data": times}):
        assert bl.Trace(**keys, unit="ns").times().tolist() == [0, 2e-9, 7e-9]


def test_the_numbers_after_an_access_line_are_columns(tmp_path):
    line = '::1 - - [{0:%d/%b/%Y:%H:%M:%S} +0000] "GET / HTTP/1.1" 200 7 "-" "a 1 b" "192.0.2.1" {1} rt=0.{1}'
    (tmp_path / "a.log").write_text(access_log(line))
    assert bl.ServiceTrace(tmp_path / "a.log", "extra1").times.tolist() == SIZES.tolist()
    assert bl.ServiceTrace(tmp_path / "a.log", "rt").times.tolist() == [float(f"0.{size}") for size in SIZES]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[gzip.compress(CSV)], daemon=True).start()
    assert bl.Trace(tmp_path / "pipe").rows == 200


def tarred():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"\x28\xb5\x2f\xfd" + bytes(20), "Zstandard"),
        (tarred(), "tar archive"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"\.xls"),
        (b"SQLite format 3\x00", "SQLite"),
        (pickle.dumps([1.0, 2.0]), "pickle"),
        (b'[{"ts": 1}, {"ts": 2}]', "JSON document"),
        (b"[0.5, 0.25, 1]", "JSON document"),
        (b"<!DOCTYPE html><p>404</p>", "HTML"),
        (gzip.compress(CSV)[:-30], "not a readable gzip file"),
        (b'{"ts": 1}\n{"ts": 2\n{"ts": 3}\n', "line 2: .* not a whole JSON object"),
        (b'{"ts": 1}\n\n{"id": 2}\n{"ts": 3}\n', "line 3: the cell is empty"),
        (access_log("192.0.2.1 [{:%Hh%Mm%S}] GET {}").encode(), "date_format"),
        (access_log().replace("Mar", "Mrz").encode(), "line 1: .*date_format"),
        (access_log().encode() + b"noise\n" * 9, "line 201: this line and 8 more have no time"),
    ],
    ids=range(14),
)
def test_what_is_not_read_is_named(tmp_path, content, words):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(bl.BadInput, match=words):
        bl.Trace(tmp_path / "log")


@settings(max_examples=150)
@given(
    st.sampled_from(list(WRITERS)),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 255)), max_size=3),
    st.floats(0, 1),
)
def test_a_damaged_file_is_read_or_refused_with_one_message(tmp_path_factory, name, changes, kept):
    path = tmp_path_factory.mktemp("damaged") / name
    WRITERS[name](path)
    content = bytearray(path.read_bytes())
    for place, byte in changes:
        content[int(place**3 * (len(content) - 1))] = byte
    path.write_bytes(content if changes else content[: int(kept * len(content))])
    try:
        assert bl.Trace(path).arrival_rate >= 0
    except bl.BadInput as error:
        assert name in str(error) or error.key == "values"
        assert "\n" not in str(error)
