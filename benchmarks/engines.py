"""The engines beside LINE's ldes, Ciw and a bare loop, with all statistics on: python benchmarks/engines.py"""

import json
import os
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


def ours(queue: bl.Queue, length: float, engine: str = "compiled", repeats: int = 3) -> tuple[float, bl.Simulation]:
    """The whole call, with its pilot, warm-up and intervals."""
    return timed(lambda: bl.simulate(queue, length=length, engine=engine, workers=1, seed=1), repeats)


def bursty(servers: int) -> bl.Queue:
    """MAP/E2/c at the load 0.7, with no capacity."""
    arrivals = bl.MAP(D0="[-3.1 0.1; 0.05 -0.35]", D1="[3 0; 0 0.3]")
    return bl.Queue(arrivals, bl.Erlang(2, 0.7 * servers / arrivals.arrival_rate), servers=servers)


def ldes(queue: bl.Queue) -> tuple[float, float]:
    """Offered customers a second, and the mean number in the system. The service must be Erlang."""
    import line_solver as line
    from line_solver.distributions.markovian import BMAP, MAP
    from line_solver.io.linemodel_io import save_model

    model, matrices = line.Network("station"), list(np.array(queue.arrivals.matrices))
    source, station, sink = line.Source(model, "source"), line.Queue(model, "queue"), line.Sink(model, "sink")
    customers = line.OpenClass(model, "customers")
    source.setArrival(customers, BMAP(matrices) if len(matrices) > 2 else MAP(*matrices))
    station.setService(customers, line.Erlang.fitMeanAndOrder(queue.service.mean, queue.service.stages))
    station.setNumberOfServers(queue.servers)
    if queue.capacity:
        station.setCapacity(queue.capacity)
    model.link(line.Network.serialRouting(source, station, sink))
    served = 5_000_000
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "model.json"), Path(folder, "result.json")
        save_model(model, str(file))
        command = [Path(line.__file__).parent / "bin" / "ldes", "solve", file, "-o", out, "-s", str(served)]
        seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True), repeats=1)
        mean = np.ravel(json.loads(out.read_text())["metrics"]["QN"])[1]
    lost = bl.solve(queue).metrics["loss_probability"] if queue.capacity else 0.0
    return served / (1 - lost) / seconds, float(mean)


def beside_ldes(rounds: int = 7) -> None:
    """In turn, since the machine's speed drifts. Each of our runs has about 40 million customers."""
    for name, queue in ({"buffer-partial": BUFFER} | {f"MAP/E2/{c}": bursty(c) for c in (1, 8, 64)}).items():
        length, rates = round(4e7 / 32 / queue.arrivals.arrival_rate, -4), []
        ours(queue, length, repeats=1)
        for _ in range(rounds):
            (seconds, run), (peer, peer_mean) = ours(queue, length, repeats=1), ldes(queue)
            rates.append((run.customers / seconds, peer))
        (compiled, peer), ratios = np.median(rates, axis=0), np.divide(*np.transpose(rates))
        print(f"{name}: {compiled:,.0f} offered customers a second; ldes {peer:,.0f}")
        print(f"    {np.median(ratios):.1f}x ldes, from {ratios.min():.1f} to {ratios.max():.1f}")
        print(f"    mean_in_system: {run.metrics['mean_in_system'].estimate:.4f}; that of ldes {peer_mean:.4f}")


def first_runs() -> None:
    """Each command with an empty cache, and then again."""
    for arguments in ("simulate --example buffer-partial", "validate --example buffer-complete-rejection"):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "bmaplab", *arguments.split(), "--seed", "0"]
            run = partial(
                subprocess.run, command, check=True, capture_output=True, env=os.environ | {"NUMBA_CACHE_DIR": cache}
            )
            first, second = (timed(run, repeats=1)[0] for _ in range(2))
        print(f"{arguments}: {first:.1f} s at first, then {second:.1f} s")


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
    first_runs()
    beside_ldes()
    rates = []
    for _ in range(3):
        (one, run), (slow, simpy_run) = ours(BUFFER, 200_000), ours(BUFFER, 1_000, "simpy")
        rates.append((run.customers / one, simpy_run.customers / slow, ciw_rate()))
    compiled, simpy, ciw = np.median(rates, axis=0)
    print(f"offered customers a second on buffer-partial: SimPy {simpy:,.0f}; Ciw {ciw:,.0f}")
    print(f"    compiled: {compiled / ciw:,.0f}x Ciw; SimPy: {simpy / ciw:.1f}x Ciw")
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
