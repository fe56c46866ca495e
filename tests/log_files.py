"""Writes one small log in each format that is read."""

import json
import struct

import h5py
import numpy as np
import pandas as pd

START = pd.Timestamp("2024-03-24 22:30:00")
SECONDS = np.append(0, np.random.default_rng(1).integers(1, 90, 199).cumsum())  # they pass midnight
DATES = pd.Series(START + pd.to_timedelta(SECONDS, unit="s"))
SIZES = np.random.default_rng(2).integers(60, 1500, 200)
FRAME = pd.DataFrame({"timestamp": DATES, "bytes": SIZES})
NANOSECONDS = [date.value for date in DATES]


def access_log(line='192.0.2.1 - - [{:%d/%b/%Y:%H:%M:%S} +0000] "GET /a HTTP/1.1" 200 {}'):
    return "".join(line.format(date, size) + "\n" for date, size in zip(DATES, SIZES, strict=True))


def json_lines(row):
    return "".join(json.dumps(row(date, int(size))) + "\n" for date, size in zip(DATES, SIZES, strict=True))


def pcap(nanoseconds, order="<", nano=False):
    header = struct.pack(order + "IHHiIII", 0xA1B23C4D if nano else 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    times = (divmod(time if nano else time // 1000, 10**9 if nano else 10**6) for time in nanoseconds)
    return header + b"".join(struct.pack(order + "IIII", *time, 14, 60) + bytes(14) for time in times)


def pcapng(nanoseconds, order="<", digits=(6,)):
    """The packets take turns on interfaces whose clocks have these digits."""

    def block(kind, body):
        return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack(order + "HHIHHB3xI", 1, 0, 65535, 9, 1, each, 0)) for each in digits]
    for number, time in enumerate(nanoseconds):
        interface = number % len(digits)
        ticks = divmod(time // 10 ** (9 - digits[interface]), 2**32)
        blocks.append(block(6, struct.pack(order + "IIIII", interface, *ticks, 16, 60) + bytes(16)))
    return b"".join(blocks)


def save_mat_73(path, variables):
    """As MATLAB lays them out: with the axes reversed, and a list as a cell array."""

    def add(group, name, value):
        if isinstance(value, list):
            store = group.file.require_group("#refs#")
            references = [add(store, f"{name}{index}", cell).ref for index, cell in enumerate(value)]
            node = group.create_dataset(name, data=np.array([references], dtype=h5py.ref_dtype).T)
        elif np.iscomplexobj(value):
            node = group.create_dataset(name, data=np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag"))
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        node.attrs["MATLAB_class"] = np.bytes_("cell" if isinstance(value, list) else "double")
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
