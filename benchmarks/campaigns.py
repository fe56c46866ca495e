"""What a campaign adds to the cost of its points: python benchmarks/campaigns.py"""

import resource
import subprocess
import sys
import tempfile

import numpy as np
from timing import timed

import bmaplab as bl

QUEUE = bl.example("voice-16-sources")
CHEAP = {"method": "approximation"}  # so that the overhead is not lost in the cost of a point


def measure(points: int) -> None:
    """One worker, so that the difference from a plain loop is all overhead: keys, storage, results and report."""
    emits = np.linspace(0.001, 0.03, points)
    bl.solve(QUEUE, **CHEAP)
    keys = {"sweep": {"arrivals.emit": emits}, "run": "solve", "workers": 1} | CHEAP
    with tempfile.TemporaryDirectory() as folder:
        whole, _ = timed(lambda: bl.campaign(QUEUE, folder, **keys), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    queues = (QUEUE.replace(arrivals=QUEUE.arrivals.replace(emit=emit)) for emit in emits[:: points // 1000])
    loop, _ = timed(lambda: [bl.solve(queue, **CHEAP).metrics for queue in queues], 1)
    print(whole, loop * points / 1000, peak)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(int(sys.argv[1]))
    else:
        seconds = []
        for count in (1_000, 10_000):
            output = subprocess.run([sys.executable, __file__, str(count)], check=True, capture_output=True).stdout
            whole, loop, peak = map(float, output.split())
            seconds.append(whole)
            overhead = 1000 * (whole - loop) / count
            print(
                f"{count:,} points: {whole:.1f} s, a plain loop {loop:.1f} s; {overhead:.1f} ms a point; {peak:.0f} MB"
            )
        print(f"ten times the points cost {seconds[1] / seconds[0]:.1f}x")
