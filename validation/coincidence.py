"""Whether the two engines follow the same sample path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from queuemodel.arrays import padded_rows
from sim.runs.paths import Paths
from sim.tally import Tally


@dataclass(frozen=True)
class Coincidence:
    customers: int
    difference: str | None


def coincidence_of(paths: Paths, length: float) -> Coincidence:
    """Both engines over the first stretch of replication 0: the same customers, counts and sums."""
    recording = replace(paths.options.watch, records=True, first_loss=True)
    # Keeping records takes the general compiled loop, so the one that this run uses is compared as well.
    settings = ("simpy", recording), ("compiled", recording), ("compiled", paths.options.watch)
    simpy, *compiled = (paths.with_options(engine=engine, watch=watch).engine(0) for engine, watch in settings)
    for end in (length // 3, length):
        expected = simpy.advance(end)
        for engine in compiled:
            if name := _difference(expected, engine.advance(end), 1e-9 * min(length, 1)):
                return Coincidence(len(simpy.records()), f"their {name} differ by time {end:g}")
    same = np.array_equal(compiled[0].records(), simpy.records(), equal_nan=True)
    return Coincidence(len(simpy.records()), None if same else "their customers differ")


def _difference(first: Tally, second: Tally, round_off: float) -> str | None:
    tables = {"sums": [first.sums, second.sums], "tails": [first.late, second.late]}
    tables |= {f"histograms of {name}": [bins, second.histograms[name]] for name, bins in first.histograms.items()}
    tables |= {f"counts of {name}": [counts, second.counts[name]] for name, counts in first.counts.items()}
    if second.first_loss not in (first.first_loss, math.inf):  # only some engines watch for it
        return "first losses"
    for name, pair in tables.items():
        one, other = padded_rows(pair)
        if not np.allclose(one, other, rtol=1e-9, atol=round_off):
            return name
    return None
