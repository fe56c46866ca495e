"""The speed of the simulator with each rule, as a share of that without: python benchmarks/rules.py [--simpy]"""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import bmaplab as bl

BURSTS = bl.MAP([[-3.1, 0.1], [0.05, -0.35]], [[3, 0], [0, 0.3]])
SWITCHING = [[0.9, 0.1], [0.1, 0.9]]


def continuous(servers: int) -> bl.Queue:
    return bl.Queue(BURSTS, bl.Erlang(2, 0.7 * servers / BURSTS.arrival_rate), servers)


def pairs() -> Iterator[tuple[str, bl.Queue, bl.Queue]]:
    """(name, the queue without the rule, the queue with it)."""
    slotted = bl.Queue(bl.OnOff(4, mean_on=20, mean_off=60, emit=0.3), bl.Pmf([1, 3], [0.5, 0.5]))
    poisson = bl.Queue(bl.PoissonArrivals(0.8), bl.Exponential(1))
    bases = {"M/M/1": poisson, "M/D/1": poisson.replace(service=1), "MAP/E2/8": continuous(8), "slotted": slotted}
    for base, queue in bases.items():
        mean, random = queue.service.moment(1), bl.Geometric if queue.slotted else bl.Exponential
        rules: dict[str, dict[str, Any]] = {
            "vacations": {"vacations": bl.Vacations(time=random(2 * mean))},
            "constant sleep": {"vacations": bl.Vacations(time=[2, 4, 8], close_down=3, setup=1)},
            "threshold and setup": {"vacations": bl.Vacations(threshold=4, setup=random(mean))},
            "drop": {"drop": [0, 0, 0.01, 0.02, 0.05]},
            "patience": {"patience": random(5 * mean)},
            "constant patience": {"patience": 6},
            "semi-Markov service": {"service": bl.SemiMarkov([random(mean / 2), random(1.5 * mean)], SWITCHING)},
        }
        if not queue.slotted:
            rules["MAP service"] = {"service": BURSTS.replace(scale=1 / (mean * BURSTS.arrival_rate))}
        for name, keys in rules.items():
            yield f"{base}, {name}", queue, queue.replace(**keys)
        if base == "M/M/1":
            for name, law in (("constant", 0.008), ("exponential", bl.Exponential(0.008))):
                yield f"{base}, 25 {name} vacations a customer", queue, queue.replace(vacations={"time": law})
            full = queue.replace(service=bl.Exponential(2.5), capacity=5000)
            yield f"{base}, 2,000 impatient in line", full, full.replace(patience=bl.Exponential(5000))
        bulk = queue.replace(bulk=bl.Bulk(8, minimum=4))
        yield f"{base}, per_customer", bulk, bulk.replace(bulk=bulk.bulk.replace(per_customer=1))
        yield f"{base}, linger", bulk, bulk.replace(bulk=bulk.bulk.replace(linger=3))
        every = rules["vacations"] | rules["drop"] | rules["patience"] | rules["semi-Markov service"]
        yield f"{base}, all", bulk, bulk.replace(bulk=bulk.bulk.replace(per_customer=1, linger=3), **every)


def speed(queue: bl.Queue, customers: float, engine: str) -> float:
    length = round(customers / 32 / queue.arrivals.arrival_rate)
    began = time.perf_counter()
    run = bl.simulate(queue, length=length, engine=engine, workers=1, seed=1)
    return run.customers / (time.perf_counter() - began)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simpy", action="store_true", help="that engine, in place of the compiled one")
    parser.add_argument("--pairs", type=int, default=3)
    parser.add_argument("--only", default="", help="the rows whose name holds this")
    arguments = parser.parse_args()
    customers, engine = (5e4, "simpy") if arguments.simpy else (1e7, "compiled")
    for name, *queues in pairs():
        if arguments.only in name:
            for queue in queues:
                speed(queue, customers / 100, engine)
            speeds = np.array([[speed(queue, customers, engine) for queue in queues] for _ in range(arguments.pairs)])
            without, ratio = np.median(speeds[:, 0]), np.median(speeds[:, 1] / speeds[:, 0])
            print(f"{name}: {ratio:.2f} of {without / 1e6:.3g} million customers a second", flush=True)
