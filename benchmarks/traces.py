"""Replays ten million rows; with the Bellcore trace, also fits it: python benchmarks/traces.py [BC-pAug89.txt]"""

import bz2
import calendar
import os
import struct
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from timing import timed

import bmaplab as bl

ROWS = 10_000_000
SECOND = np.timedelta64(1, "s")
MODEL = """time = "continuous"
arrivals = {kind = "trace", file = "trace"}
service = {kind = "deterministic", value = 0.2}
"""


def iso(times):
    return times.astype(str).tolist()


def epoch(times):
    return [f"{time // 10**6}.{time % 10**6:06}" for time in times.astype(np.int64).tolist()]


def as_text(lines, opener=open):
    def write(path, times):
        with opener(path, "wt") as file:
            for part in np.array_split(times, 100):
                file.write("\n".join(lines(part)) + "\n")

    return write


def as_pcapng(path, times):
    """A section, an interface, and packets of 16 bytes."""
    ticks, packets = times.astype(np.int64), np.zeros((len(times), 12), "<u4")
    packets[:, [0, 1, 5, 6, 11]] = 6, 48, 16, 60, 48
    packets[:, 3], packets[:, 4] = np.divmod(ticks, 2**32)
    start = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + struct.pack("<5I", 1, 20, 1, 65535, 20)
    path.write_bytes(start + packets.tobytes())


def access_line(date):
    month = calendar.month_abbr[int(date[5:7])]
    return f'192.0.2.1 - - [{date[8:10]}/{month}/{date[:4]}:{date[11:19]} +0000] "GET /a HTTP/1.1" 200 512'


FORMS = {
    "interarrival times": as_text(lambda times: map(str, (np.diff(times, prepend=times[0]) / SECOND).tolist())),
    "seconds since 1970": as_text(epoch),
    "the same, shuffled": lambda path, times: as_text(epoch)(path, np.random.default_rng(2).permutation(times)),
    "ISO dates": as_text(iso),
    "the same in bzip2": as_text(iso, bz2.open),
    "American dates": as_text(
        lambda times: (f"{date[5:7]}/{date[8:10]}/{date[:4]} {date[11:]}" for date in iso(times))
    ),
    "an access log": as_text(lambda times: map(access_line, iso(times))),
    "JSON lines": as_text(lambda times: (f'{{"ts": {time}, "ids": [1, 2]}}' for time in epoch(times))),
    "Parquet": lambda path, times: pd.DataFrame({"time": times}).to_parquet(path),
    "pcapng": as_pcapng,
}


BY_PANDAS = {
    "interarrival times": lambda path: pd.read_csv(path, header=None),
    "seconds since 1970": lambda path: pd.read_csv(path, header=None),
    "ISO dates": lambda path: pd.read_csv(path, header=None, parse_dates=[0]),
    "American dates": lambda path: pd.read_csv(path, header=None, parse_dates=[0]),
    "Parquet": pd.read_parquet,
}


def over_pandas(name: str, path: Path) -> str:
    """The time to make a Trace over that of pandas to make a column."""
    if name not in BY_PANDAS:
        return ""
    ours, theirs = (timed(lambda read=read: read(path), repeats=1)[0] for read in (bl.Trace, BY_PANDAS[name]))
    return f"; loading takes {ours / theirs:.2g} times pandas'"


def write_trace(name: str, path: Path) -> None:
    gaps = np.random.default_rng(1).exponential(3e5, ROWS).astype("m8[us]")
    FORMS[name](path, np.datetime64("2024-01-01") + gaps.cumsum())


def long_traces() -> None:
    for name in FORMS:
        with tempfile.TemporaryDirectory() as folder:
            with ProcessPoolExecutor(1) as writer:  # a child's peak memory starts from its parent's
                writer.submit(write_trace, name, Path(folder, "trace")).result()
            Path(folder, "model.toml").write_text(MODEL)
            command = [sys.executable, "-m", "bmaplab", "simulate", Path(folder, "model.toml")]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            seconds, (_, status, usage) = timed(lambda process=process: os.wait4(process.pid, 0), repeats=1)
            assert status == 0
            with ProcessPoolExecutor(1) as reader:
                peer = reader.submit(over_pandas, name, Path(folder, "trace")).result()
            print(f"{ROWS:,} rows, {name}: {seconds:.1f} s, {usage.ru_maxrss / 1e3:.0f} MB{peer}", flush=True)


def bellcore(file: str) -> None:
    trace = bl.Trace(file, "interarrivals")
    print("mean wait:", bl.simulate(bl.Queue(trace, bl.Deterministic(0.002))).metrics["mean_wait"].estimate)
    seconds, fitted = timed(lambda: bl.fit(trace, phases=8), repeats=1)
    print(f"8 phases in {seconds:.0f} s; over the replay's, with capacity 100:")
    for load in (0.3, 0.4, 0.5, 0.6, 0.7, 0.8):
        queue = bl.Queue(trace, bl.Deterministic(load / trace.arrival_rate), capacity=100)
        replayed = bl.simulate(queue).metrics["mean_delay"].estimate
        models = fitted.arrivals, bl.PoissonArrivals(trace.arrival_rate)
        fit, poisson = (bl.solve(queue.replace(arrivals=each)).metrics["mean_delay"] / replayed for each in models)
        print(f"    load {load}: mean delay of the fit {fit:.2f}, of a Poisson fit {poisson:.2f}")


if __name__ == "__main__":
    bellcore(sys.argv[1]) if len(sys.argv) > 1 else long_traces()
