"""Rare losses against their exact values: python benchmarks/rare_losses.py [--coverage RUNS]"""

import argparse

from timing import timed

import bmaplab as bl
from sim.queue.options import checked_options
from sim.queue.paths import QueuePaths
from sim.queue.rare.estimator import estimate_loss

VIDEO = bl.example("video-c1-n10")
TABLE_1 = {f"video, c = {c}, N = {n}": VIDEO.replace(servers=c, capacity=n) for c in (1, 2, 3) for n in range(4, 13, 2)}
BUFFER = bl.example("buffer-partial").replace(service=bl.Erlang(2, 1 / 32), capacity=325)
RULES = ("partial", "complete_rejection", "complete_admission")
DUDIN = {f"Dudin's BMAP, {rule}": BUFFER.replace(admission=rule) for rule in RULES}


def each_once() -> None:
    bl.simulate(VIDEO, rare=True, length=100, replications=2)
    for name, queue in (TABLE_1 | DUDIN).items():
        seconds, result = timed(lambda queue=queue: bl.simulate(queue, rare=True, seed=1), repeats=1)
        found, exact = result.metrics["loss_probability"], bl.solve(queue).metrics["loss_probability"]
        half = (found.high - found.low) / 2 / found.estimate
        print(f"{name}: exact {exact:.4e}, simulated {found.estimate:.4e} +/- {half:.1%}, {seconds:.0f} s", flush=True)


def coverage(runs: int) -> None:
    """Each run has its own pilot and 8 replications, a quarter of the default."""
    short_buffer = BUFFER.replace(service=bl.Erlang(2, 1 / 64), capacity=75)
    queues = [*TABLE_1.values(), *(short_buffer.replace(admission=rule) for rule in RULES for _ in range(2))]
    exact = [bl.solve(queue).metrics["loss_probability"] for queue in queues]
    covering = warned = ratio = 0.0
    for seed in range(runs):
        queue, value = queues[seed % len(queues)], exact[seed % len(queues)]
        found = estimate_loss(QueuePaths(queue, checked_options(queue, seed=seed, replications=8))).estimate()
        covering, warned = covering + (found.low <= value <= found.high), warned + bool(found.warning)
        ratio += found.estimate / value / runs
    print(f"{covering:.0f} of {runs} intervals cover, {warned:.0f} warn; the mean of estimate / exact is {ratio:.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coverage", type=int, metavar="RUNS")
    arguments = parser.parse_args()
    coverage(arguments.coverage) if arguments.coverage else each_once()
