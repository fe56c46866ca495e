"""Each shortcut of the embedded chain beside the general route: python benchmarks/shortcuts.py

A shortcut is kept only if it is at least three times faster.
"""

import time
from unittest.mock import patch

import bmaplab as bl

BURSTY = bl.MAP([[-3.1, 0.1], [0.05, -0.35]], [[3, 0], [0, 0.3]])
LARGE_BULKS = bl.Queue(bl.PoissonArrivals(400), bl.Exponential(1), bulk={"size": 500})
# The function that chooses the shortcut, the model, and what is asked of it.
SHORTCUTS = {
    "matrix-geometric form": ("matrix_geometric.suffices", bl.Queue(BURSTY, bl.Erlang(2, 0.6)), {}),
    "recursion of Dudin et al.": ("solver._falls_one_level", bl.Queue(BURSTY, 0.6, capacity=5000), {}),
    "transforms": ("plain.moments.suffices", bl.Queue(BURSTY, 0.6), {"measures": "mean_delay"}),
    "arrivals by stage": ("arrivals.has_few_stages", LARGE_BULKS, {}),
    "delays by stage": ("delays.phase_type.applies", LARGE_BULKS, {"quantiles": 0.99}),
}


def seconds(queue: bl.Queue, options: dict) -> float:
    """The least processor time of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        bl.solve(queue, method="embedded", **options)
        times.append(time.process_time() - began)
    return min(times)


if __name__ == "__main__":
    for name, (chooser, queue, options) in SHORTCUTS.items():
        short = seconds(queue, options)
        with patch(f"analytic.queue.embedded.{chooser}", return_value=False):
            general = seconds(queue, options)
        print(
            f"{name}: {1e3 * short:.1f} ms; without it {1e3 * general:.1f} ms; {general / short:.1f} times", flush=True
        )
