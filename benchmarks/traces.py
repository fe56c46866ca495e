"""Replays ten million rows; with the Bellcore trace, also fits it: python benchmarks/traces.py [BC-pAug89.txt]"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import timed

import bmaplab as bl

ROWS = 10_000_000
MODEL = """time = "continuous"
arrivals = {{kind = "trace", file = "trace.txt", values = "{}"}}
service = {{kind = "deterministic", value = 0.002}}
"""
FORMS = {
    "interarrivals": lambda gaps, times: map("{:.6f}".format, gaps.tolist()),
    "epoch timestamps": lambda gaps, times: map("{:.6f}".format, (1.7e9 + times).tolist()),
    "ISO timestamps": lambda gaps, times: (np.datetime64("2024-01-01") + (1e6 * times).astype("m8[us]")).astype(str),
}


def long_traces() -> None:
    for name, lines in FORMS.items():
        with tempfile.TemporaryDirectory() as folder:
            rng, now = np.random.default_rng(1), 0.0
            with open(Path(folder, "trace.txt"), "w") as file:
                for _ in range(100):
                    times = now + (gaps := rng.exponential(0.003, ROWS // 100)).cumsum()
                    file.write("\n".join(lines(gaps, times)) + "\n")
                    now = times[-1]
            Path(folder, "model.toml").write_text(MODEL.format(name.split()[-1]))
            command = [sys.executable, "-m", "bmaplab", "simulate", Path(folder, "model.toml")]
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            seconds, (_, status, usage) = timed(lambda process=process: os.wait4(process.pid, 0), repeats=1)
            assert status == 0
            print(f"{ROWS:,} {name}: {seconds:.1f} s, {usage.ru_maxrss / 1e3:.0f} MB", flush=True)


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
