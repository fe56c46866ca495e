"""The exact solvers beside LINE, BuTools and most-queue: python benchmarks/solvers.py [--most-queue]"""

import argparse
import resource
import subprocess
import sys
from collections.abc import Callable

import numpy as np
from timing import timed

import bmaplab as bl


def beside(name: str, queue: bl.Queue, metric: str, peer_name: str, peer: Callable[[], float], repeats: int) -> None:
    ours, solution = timed(lambda: bl.solve(queue))
    theirs, value = timed(peer, repeats)
    print(f"{name}: {ours:.3f} s; {peer_name} {theirs:.2f} s; {theirs / ours:,.0f}x faster")
    print(f"    {metric}: {solution.metrics[metric]:.10g}; the peer's {value:.10g}", flush=True)


def sources(count: int) -> bl.Queue:
    return bl.Queue(bl.OnOff(count, mean_on=50, mean_off=50, emit=0.4 / count), bl.Deterministic(4))


def finite_buffer() -> None:
    from line_solver.api.qsys.mapg1k import qsys_mapg1k

    queue = bl.example("buffer-deep-tail").replace(service=bl.Deterministic(1 / 32), capacity=1001)
    D0, D1 = np.array(queue.arrivals.matrices)

    def line() -> float:
        return qsys_mapg1k(D0, D1, {"type": "det", "d": 1 / 32}, 1001)["meanQueueLength"]

    beside("MAP/D/1/1001", queue, "mean_in_system", "LINE", line, 3)
    small, large = (timed(lambda size=size: bl.solve(queue.replace(capacity=size)))[0] for size in (1_000, 10_000))
    print(f"    K = 10,000 costs {large / small:.1f}x K = 1,000")
    ours = bl.solve(queue.replace(capacity=51)).metrics["loss_probability"]
    theirs = qsys_mapg1k(D0, D1, {"type": "det", "d": 1 / 32}, 51)["lossProbability"]
    print(f"    loss at K = 51: {ours:.6g}; the peer's {theirs:.3g}")


def multiplexer() -> None:
    from line_solver.api.mam.dtime import mg1_dt_queue

    queue, stays = sources(64), np.eye(4, k=1)
    arrivals = list(np.array(queue.arrivals.matrices))
    beside(
        "64 sources", queue, "mean_in_system", "LINE", lambda: mg1_dt_queue(arrivals, [stays, np.eye(4, k=-3)])[0], 3
    )


def unlimited(with_peer: bool) -> None:
    queue = bl.example("buffer-partial").replace(capacity=None)
    if not with_peer:
        seconds, solution = timed(lambda: bl.solve(queue))
        print(f"BMAP/E2/1: {seconds:.3f} s; mean_delay {solution.metrics['mean_delay']:.10g}")
        return
    from most_queue.random.map_ph import BMAPParams, PHParams
    from most_queue.theory.matrix.bmap_ph1 import BmapPh1Calc

    def most_queue() -> float:
        calculator = BmapPh1Calc()
        calculator.set_sources(BMAPParams(D=list(np.array(queue.arrivals.matrices))))
        calculator.set_servers(PHParams(*queue.service.phase_type()))
        return calculator.run().v[0]

    beside("BMAP/E2/1", queue, "mean_delay", "most-queue", most_queue, 1)


def mean_delay() -> None:
    from line_solver.lib.thirdparty.butools.queues.mtfcfs import MMAPPH1FCFS

    def mmpp(switching: float) -> bl.MAP:
        return bl.MAP([[-switching - 0.01, switching], [2 * switching, -2 * switching - 0.3]], [[0.01, 0], [0, 0.3]])

    for name, arrivals, stages, repeats in (
        ("MAP/E2/1, 2 phases", bl.MAP([[-3.1, 0.1], [0.05, -0.35]], [[3, 0], [0, 0.3]]), 2, 201),
        ("MAP/E10/1, 50 phases", bl.Sources(49, mmpp(0.1)), 10, 5),
        ("MAP/E10/1, 50 slow phases", bl.Sources(49, mmpp(0.002)), 10, 5),
    ):
        queue = bl.Queue(arrivals, bl.Erlang(stages, 0.7 / arrivals.arrival_rate))
        first, moves = queue.service.phase_type()
        given = [np.matrix(D) for D in arrivals.matrices], [np.matrix(first)], [np.matrix(moves)]
        theirs, (value,) = timed(lambda given=given: MMAPPH1FCFS(*given, "stMoms", 1), repeats)
        for what, measures in (("the mean delay", "mean_delay"), ("everything", None)):
            ours, found = timed(lambda queue=queue, measures=measures: bl.solve(queue, measures=measures), repeats)
            print(
                f"{name}, {what}: {1e3 * ours:.2f} ms; BuTools' mean {1e3 * theirs:.2f} ms; ratio {theirs / ours:.2f}"
            )
        print(f"    mean_delay: {found.metrics['mean_delay']:.10g}; the peer's {value:.10g}", flush=True)


def correlated_service() -> None:
    from line_solver.lib.thirdparty.butools.queues import MAPMAP1

    bursts, service = (
        bl.MAP([[-3.1, 0.1], [0.05, -0.35]], [[3, 0], [0, 0.3]]),
        bl.MAP([[-8, 1], [0.2, -1.4]], [[6.5, 0.5], [0.1, 1.1]]),
    )
    for name, arrivals, repeats in (("2", bursts, 101), ("30", bl.Sources(29, bursts.replace(scale=1 / 29)), 5)):
        queue, given = bl.Queue(arrivals, service), [np.matrix(D) for D in (*arrivals.matrices, *service.matrices)]
        theirs, (value,) = timed(lambda given=given: MAPMAP1(*given, "stMoms", 1), repeats)
        ours, found = timed(lambda queue=queue: bl.solve(queue, measures="mean_delay"), repeats)
        print(f"MAP/MAP/1, {name} by 2 phases: {1e3 * ours:.2f} ms; BuTools {1e3 * theirs:.2f} ms")
        print(f"    mean_delay: {found.metrics['mean_delay']:.10g}; the peer's {value:.10g}", flush=True)


def wide_chains() -> None:
    bursts = bl.OnOff(4, mean_on=10, mean_off=20, emit=1)
    stops = bl.Interruptions(transitions=[[0.95, 0.05], [0.4, 0.6]], available=[True, False])
    mix = bl.Queue(bursts, bl.Pmf([1, 2, 5], [0.5, 0.3, 0.2]), 2, bulk=bl.Bulk(bl.Uniform(1, 3)), interruptions=stops)
    for name, queue in {
        "64 sources, capacity 200": sources(64).replace(capacity=200),
        "3 servers with bulks and interruptions, capacity 30": mix.replace(servers=3, capacity=30),
        "2 such servers, unlimited": mix,
    }.items():
        seconds, solution = timed(lambda queue=queue: bl.solve(queue), repeats=2)
        print(f"{name}: {seconds:.1f} s; {solution.method}")


def thousand_sources() -> None:
    bl.solve(sources(16))
    seconds, solution = timed(lambda: bl.solve(sources(1000), tail=[100, 300]), repeats=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    tail = ", ".join(f"P(delay > {time:g}) = {value:.8g}" for time, value in solution.distributions["delay_tail"])
    print(f"1,000 sources: {seconds:.1f} s, {peak:.2f} GB; mean {solution.metrics['mean_in_system']:.10g}, {tail}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-queue", action="store_true", help="also run that peer, which takes minutes")
    parser.add_argument("--thousand", action="store_true", help="only the 1,000 sources")
    arguments = parser.parse_args()
    if arguments.thousand:
        thousand_sources()
    else:
        subprocess.run([sys.executable, __file__, "--thousand"], check=True)  # apart, for its peak memory
        finite_buffer()
        multiplexer()
        unlimited(arguments.most_queue)
        mean_delay()
        correlated_service()
        wide_chains()
