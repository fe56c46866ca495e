"""Everyday models, each solved and simulated by the default commands: python benchmarks/everyday.py [NAME ...]

A solution should take at most three times as long as the simulation, and under 1 GB.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bmaplab as bl

UNIT = bl.Exponential(1)
H2 = bl.Hyperexponential([0.9, 0.1], [0.5, 5.5])
BURSTY = bl.MAP([[-3.1, 0.1], [0.05, -0.35]], [[3, 0], [0, 0.3]])
SLOW = bl.MAP([[-1.5 - 1e-5, 1e-5], [1e-5, -0.1 - 1e-5]], [[1.5, 0], [0, 0.1]])
POISSON, BATCHES = bl.PoissonArrivals(1), lambda mean: bl.PoissonArrivals(1, bl.Geometric(mean))
SLOTTED_POISSON = bl.IndependentArrivals(bl.Poisson(1))
BERNOULLI = bl.IndependentArrivals(bl.Pmf([0, 1], [0.5, 0.5]))


def at(load: float, arrivals: object, service: object, **keys: object) -> bl.Queue:
    queue = bl.Queue(arrivals, service, **keys)
    return queue.replace(arrivals=queue.arrivals.replace(scale=load / queue.load))


MODELS = {
    "Erlang B, 5,000 servers": at(0.98, POISSON, UNIT, servers=5000, capacity=5000),
    "Erlang C, 5,000 servers": at(0.98, POISSON, UNIT, servers=5000),
    "M^X/M/10, batches of mean 50": at(0.8, BATCHES(50), UNIT, servers=10),
    "M^X/M/100, batches of mean 10": at(0.9, BATCHES(10), UNIT, servers=100),
    "M/H2/100": at(0.9, POISSON, H2, servers=100),
    "M/M^[1,100]/1": at(0.9, POISSON, UNIT, bulk={"size": 100}),
    "M/M^[100,500]/1": at(0.8, POISSON, UNIT, bulk={"size": 500, "minimum": 100}),
    "Geo/D/1/150, 1,000 slots": at(0.9, BERNOULLI, 1000, capacity=150),
    "slotted Poisson, 10 servers of 10 slots": at(0.9, SLOTTED_POISSON, 10, servers=10),
    "64 sources, 2 servers of 8 slots": at(0.8, bl.OnOff(64, 50, 50, 0.1), 8, servers=2),
    "MMPP/M/1, switching at 1e-5": bl.Queue(SLOW, UNIT),
    # Others of their kinds.
    "MAP/M/2000/4000": at(0.9, BURSTY, UNIT, servers=2000, capacity=4000),
    "MAP^X/M/20, batches of mean 30": at(0.7, BURSTY.replace(batch=bl.Geometric(30)), UNIT, servers=20),
    "M^X/M/50/1000, batches of mean 20": at(0.9, BATCHES(20), UNIT, servers=50, capacity=1000),
    "MAP/H2/100": at(0.7, BURSTY, H2, servers=100),
    "M/E3/25": at(0.9, POISSON, bl.Erlang(3, 1), servers=25),
    "M/D/1000": at(0.98, POISSON, 1, servers=1000),
    "MAP/D/100": at(0.7, BURSTY, 1, servers=100),
    "MAP/E2^[20,200]/1": at(0.7, BURSTY, bl.Erlang(2, 1), bulk={"size": 200, "minimum": 20}),
    "M/M^[100,500]/1/2000": at(0.9, POISSON, UNIT, capacity=2000, bulk={"size": 500, "minimum": 100}),
    "M/lognormal^[10,50]/1": at(0.7, POISSON, bl.Lognormal(0, 1), bulk={"size": 50, "minimum": 10}),
    "slotted Poisson, 200 servers of 100 slots": at(0.95, SLOTTED_POISSON, 100, servers=200),
    "MMPP/E2/4, switching at 1e-5": bl.Queue(SLOW, bl.Erlang(2, 4), servers=4),
    "MMPP/D/1, switching at 1e-5": bl.Queue(SLOW, 1),
    "2 sources with bursts of 1e5 slots": bl.Queue(bl.OnOff(2, 1e5, 3e5, 0.6), 2),
}
RED = [0.0] * 51 + [0.2 * step / 99 for step in range(1, 100)] + [1.0]
BY_SIZE = {"size": 32, "per_customer": 1}
COLD_START, NAPS = {"close_down": 600, "setup": 3}, {"time": [20, 20, 20, 20, 320], "close_down": 100, "setup": 2}
# These are solved with a quantile, and the last with a tail of 1e-19 too.
WITH_A_QUANTILE = {
    "batching by size": bl.Queue(bl.PoissonArrivals(0.4), 20, bulk=BY_SIZE),
    "batching by size, in slots": bl.Queue(bl.IndependentArrivals(bl.Poisson(0.5)), 20, bulk=BY_SIZE),
    "batching on four servers": bl.Queue(bl.PoissonArrivals(2.4), bl.Exponential(40), servers=4, bulk={"size": 32}),
    "cold starts under bursts": bl.Queue(
        bl.IPP(5, 60, 1800), bl.Lognormal(-2.505, 0.637), capacity=100, vacations=COLD_START
    ),
    "early drop": bl.Queue(bl.PoissonArrivals(1.05), bl.Lognormal(-0.3466, 0.8326), capacity=250, drop=RED),
    "radio sleep": bl.Queue(bl.IPP(0.5, 40, 2000, time="slotted"), 1, capacity=200, vacations=NAPS),
    "M/gamma/1, far tail": bl.Queue(bl.PoissonArrivals(0.9), bl.Gamma(2.5, mean=1)),
}


def command(name: str, file: Path, *options: str) -> tuple[float, float]:
    """Its seconds, and its peak memory in GB."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "bmaplab", name, file, *options], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{name} failed on this model")
    return time.perf_counter() - began, usage.ru_maxrss / 1e6


def main(wanted: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "model.toml")
        for name, queue in (MODELS | WITH_A_QUANTILE).items():
            if not wanted or any(word in name for word in wanted):
                bl.save(queue, file)
                options = ["--quantiles=0.99"] * (name in WITH_A_QUANTILE) + ["--tail=300"] * name.endswith("far tail")
                # The faster of two runs, since the first may compile.
                solving, memory = min(command("solve", file, *options) for _ in range(2))
                simulating, _ = min(command("simulate", file) for _ in range(2))
                times = f"solve {solving:.1f} s in {memory:.2f} GB, simulate {simulating:.1f} s"
                print(f"{name}: {times}; ratio {solving / simulating:.2f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
