"""Small files that claim or unpack to far more than the limits, each read under a cap on the memory."""

import bz2
import gzip
import io
import json
import lzma
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.io import savemat
from scipy.sparse import csc_matrix

from tests.helpers import ROOT
from tests.log_files import pcap, pcapng

MEGABYTE = 2**20
READER = """
import json, resource, sys
import dpkt, h5py, openpyxl, pyarrow.compute, pyarrow.parquet, scipy.io
import bmaplab as bl

bl.Trace(data=["1", "2"])
with open("/proc/self/status") as status:
    used = next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmData"))
resource.setrlimit(resource.RLIMIT_DATA, (used + 400 * 2**20,) * 2)
for reader, file in json.loads(sys.argv[1]):
    try:
        print(repr(getattr(bl, reader)(file))[:50])
    except bl.BadInput as error:
        print("refused:", error)
    except MemoryError:
        print("out of memory")
"""


def repeated(compress, piece, megabytes):
    """Streams may follow each other, so one piece is packed only once."""
    return lambda path: path.write_bytes(compress(piece * (MEGABYTE // len(piece))) * megabytes)


def zip_with(name, start, piece, megabytes, beside=None):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for other, content in (beside() if beside else {}).items():
                if other != name:
                    archive.writestr(other, content)
            with archive.open(name, "w") as member:
                member.write(start)
                for _ in range(megabytes):
                    member.write(piece * (MEGABYTE // len(piece)))

    return write


def workbook_parts():
    openpyxl.Workbook().save(content := io.BytesIO())
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def far_corner(path):
    book = openpyxl.Workbook()
    for row in range(1, 2000):
        book.active.cell(row, 16_384, 1)
    book.save(path)


def npy_header(shape):
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "|i1", "fortran_order": False, "shape": shape}
    )
    return header.getvalue()


def mat_claiming(shape, kind):
    """One compressed variable of this class, whose content is only claimed."""
    body = struct.pack("<4I2I2i2I8s2I", 6, 8, kind, 0, 5, 8, *shape, 1, 1, b"x", 2, 0)
    packed = zlib.compress(struct.pack("<II", 14, len(body)) + body)
    return lambda path: path.write_bytes(b" " * 124 + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed)


def hdf5_with(**keys):
    def write(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("x", dtype="f8", **keys)

    return write


def parquet_rows(path):
    with pq.ParquetWriter(path, pa.schema([("t", pa.null())])) as writer:
        for _ in range(11):
            writer.write_table(pa.table({"t": pa.nulls(10**7)}), row_group_size=10**7)


def parquet_long_text(path):
    cells = pa.DictionaryArray.from_arrays(np.zeros(10_000, np.int8), ["7" * 500_000])
    pq.write_table(pa.table({"t": cells}), path, store_schema=False)


SHEET = "xl/worksheets/sheet1.xml"
FILES = {
    "sparse.mat": lambda path: savemat(path, {"D": csc_matrix((20_000, 20_000))}, format="4"),
    "many.mat": lambda path: savemat(path, {f"v{n}": csc_matrix((2200, 2200)) for n in range(100)}),
    "pages.mat": lambda path: savemat(path, {"D": np.zeros((2, 2, 10**7), np.int16)}, do_compression=True),
    "claimed.mat": mat_claiming((10**5, 10**5), 6),
    "cells.mat": mat_claiming((1, 10**9), 1),
    "claimed_v4.mat": lambda path: path.write_bytes(struct.pack("<5I2s", 0, 1, 2**31 - 1, 0, 2, b"x")),
    "line.csv": lambda path: path.write_bytes(b"1," * 20_000_000),
    "wide.csv": lambda path: path.write_bytes(b"1," * 4_000_000),
    "spaced.txt": lambda path: path.write_bytes(b"1 " * 4_000_000),
    "line.jsonl": lambda path: path.write_bytes(b'{"t": [' + b"1," * 20_000_000 + b"1]}"),
    "rows.gz": repeated(gzip.compress, b"1\n", 5000),
    "line.bz2": repeated(bz2.compress, b"1", 5000),
    "zeros.xz": repeated(lzma.compress, b"\0", 5000),
    "rows.zip": zip_with("a.csv", b"", b"1\n", 200),
    "claimed.npy": lambda path: path.write_bytes(npy_header((10**10,))),
    "header.npy": lambda path: path.write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff"),
    "claimed.npz": zip_with("x.npy", npy_header((10**10,)), b"\0", 1),
    "row.xlsx": zip_with(SHEET, b"<worksheet><sheetData><row>", b"<c/>", 40, workbook_parts),
    "styles.xlsx": zip_with("xl/styles.xml", b"<styleSheet><fonts>", b"<font/>", 40, workbook_parts),
    "corner.xlsx": far_corner,
    "empty.h5": hdf5_with(shape=(10**10,), chunks=(1000,)),
    "chunk.h5": hdf5_with(shape=(9,), maxshape=(None,), chunks=(4 * 10**8,)),
    "rows.parquet": parquet_rows,
    "text.parquet": parquet_long_text,
    "packet.pcap": lambda path: path.write_bytes(pcap([]) + struct.pack("<4I", 1, 1, 2**32 - 1, 60)),
    "block.pcapng": lambda path: path.write_bytes(pcapng([]) + struct.pack("<3I", 6, 2**32 - 4, 0)),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_each_is_refused_within_400_mb(tmp_path):
    for name, write in FILES.items():
        write(tmp_path / name)
    asked = [(reader, str(tmp_path / name)) for name in FILES for reader in ("BMAP", "Trace")]
    done = subprocess.run([sys.executable, "-c", READER, json.dumps(asked)], capture_output=True, text=True, cwd=ROOT)
    answers = done.stdout.splitlines()
    assert len(answers) == len(asked), done.stderr
    assert [(*case, answer) for case, answer in zip(asked, answers, strict=True) if "refused" not in answer] == []
    assert not [answer for answer in answers if "alloc" in answer.lower()]
