"""The engines beside LINE's ldes, Ciw and a bare loop, with all statistics on: python benchmarks/engines.py"""

import json
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numba
import numpy as np
from timing import timed

import bmaplab as bl

BUFFER, VIDEO = bl.example("buffer-partial"), bl.example("video-c1-n10")


def ours(queue: bl.Queue, length: float, engine: str = "compiled") -> tuple[float, bl.Simulation]:
    """The whole call, with its pilot, warm-up and intervals."""
    return timed(lambda: bl.simulate(queue, length=length, engine=engine, workers=1, seed=1), repeats=3)


def ldes() -> tuple[float, float]:
    """Offered customers a second, and the mean number in the system."""
    import line_solver as line
    from line_solver.distributions.markovian import BMAP
    from line_solver.io.linemodel_io import save_model

    model = line.Network("buffer")
    source, station, sink = line.Source(model, "source"), line.Queue(model, "queue"), line.Sink(model, "sink")
    customers = line.OpenClass(model, "customers")
    source.setArrival(customers, BMAP(list(np.array(BUFFER.arrivals.matrices))))
    station.setService(customers, line.Erlang.fitMeanAndOrder(BUFFER.service.mean, 2))
    station.setCapacity(BUFFER.capacity)
    model.link(line.Network.serialRouting(source, station, sink))
    served = 5_000_000
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "model.json"), Path(folder, "result.json")
        save_model(model, str(file))
        command = [Path(line.__file__).parent / "bin" / "ldes", "solve", file, "-o", out, "-s", str(served)]
        seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True), repeats=3)
        mean = np.ravel(json.loads(out.read_text())["metrics"]["QN"])[1]
    return served / (1 - bl.solve(BUFFER).metrics["loss_probability"]) / seconds, float(mean)


def ciw_rate() -> float:
    """Ciw has no BMAP, so its batches are Poisson."""
    import ciw

    batch = BUFFER.arrivals.batch

    def run() -> int:
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(BUFFER.arrivals.batch_rate)],
            batching_distributions=[ciw.dists.Pmf([int(size) for size in batch.values], list(batch.probabilities))],
            service_distributions=[ciw.dists.Erlang(2 / BUFFER.service.mean, 2)],
            number_of_servers=[1],
            queue_capacities=[BUFFER.capacity - 1],
        )
        ciw.seed(1)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(4_000)
        return len(simulation.get_all_records())

    seconds, customers = timed(run, repeats=3)
    return customers / seconds


@numba.njit
def bare_loop(slots: int) -> int:
    """One draw and one queue update a slot, with no statistics."""
    length = 0
    for _ in range(slots):
        draw = np.random.random()  # noqa: NPY002
        length = min(length + (0 if draw < 0.68 else 1 if draw < 0.94 else 2), 10) - min(length, 1)
    return length


@numba.njit(nogil=True)
def branchless_loop(rng: np.random.Generator, slots: int) -> int:
    """The same, tuned: no branches, and numpy's faster generator."""
    length = 0
    for _ in range(slots):
        draw = rng.random()
        length = min(length + (draw > 0.68) + (draw > 0.94), 10) - (length > 0)
    return length


def two_workers(rounds: int = 9) -> None:
    """In turn with two threads that share nothing, which show what the machine's second core is worth."""

    def loops(workers: int) -> None:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda seed: branchless_loop(np.random.default_rng(seed), 10**8), range(4)))

    works = {"two workers": lambda workers: bl.simulate(BUFFER, length=200_000, workers=workers, seed=1)}
    works["    two bare loops"], gains = loops, defaultdict(list)
    loops(2)
    for _, (name, work) in product(range(rounds), works.items()):
        one, two = (timed(partial(work, workers), repeats=1)[0] for workers in (1, 2))
        gains[name].append(one / two)
    for name, found in gains.items():
        print(f"{name}: {np.median(found):.2f}x one, from {min(found):.2f} to {max(found):.2f}")


def peak_of(length: float) -> tuple[float, float]:
    output = subprocess.run([sys.executable, __file__, str(length)], check=True, capture_output=True, text=True).stdout
    seconds, megabytes = map(float, output.split())
    return seconds, megabytes


def main() -> None:
    (short, small), (long, large) = peak_of(1e5), peak_of(1e6)  # first, since a child inherits the peak
    print(f"ten times the length: {long / short:.1f}x the time; {small:.0f} MB, then {large:.0f} MB")
    rates = []
    for _ in range(3):  # in turn, since the machine's speed drifts
        (one, run), (peer, mean) = ours(BUFFER, 200_000), ldes()
        (slow, simpy_run), ciw = ours(BUFFER, 1_000, "simpy"), ciw_rate()
        rates.append((run.customers / one, simpy_run.customers / slow, peer, ciw))
    compiled, simpy, peer, ciw = np.median(rates, axis=0)
    print(f"offered customers a second: compiled {compiled:,.0f}; SimPy {simpy:,.0f}; ldes {peer:,.0f}; Ciw {ciw:,.0f}")
    print(f"    compiled: {compiled / peer:.1f}x ldes, {compiled / ciw:,.0f}x Ciw; SimPy: {simpy / ciw:.1f}x Ciw")
    print(f"    mean_in_system: {run.metrics['mean_in_system'].estimate:.4f}; that of ldes {mean:.4f}")
    two_workers()
    slots = 32 * 5_000_000 / ours(VIDEO, 5_000_000)[0]
    print(f"slots a second: compiled {slots:,.0f}")
    rng = np.random.default_rng(1)
    for name, loop in (("bare", lambda: bare_loop(10**8)), ("branchless", lambda: branchless_loop(rng, 10**8))):
        rate = 1e8 / timed(loop, repeats=3)[0]
        print(f"    the {name} loop: {rate:,.0f}, which is {rate / slots:.1f}x")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        bl.simulate(BUFFER, length=100, seed=1)
        seconds = timed(lambda: bl.simulate(BUFFER, length=float(sys.argv[1]), workers=1, seed=1), repeats=1)[0]
        print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    else:
        main()
