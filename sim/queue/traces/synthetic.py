"""Draws a trace from an arrival process."""

from collections.abc import Iterator

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess, Trace
from queuemodel.errors import BadInput
from queuemodel.queue import Queue
from queuemodel.ticks import snapped
from sim.queue.draws.streams import Samplers

MOST_ROWS = 100_000_000
USUAL_CUSTOMERS = 100_000


def usual_length(arrivals: ArrivalProcess) -> float:
    if isinstance(arrivals, Trace):
        return arrivals.span
    if arrivals.arrival_rate == 0:
        raise BadInput("arrivals", "there is no traffic to sample. Give some, or a length.")
    length = float(f"{USUAL_CUSTOMERS / arrivals.arrival_rate:.1g}")
    return min(max(length, 1000), 1e7) if arrivals.slotted else length


def sampled_rows(queue: Queue, length: float, seed: int) -> Iterator[Array]:
    """Blocks of counts per slot, or of gaps with a 0 for each further customer of a batch.

    These are the arrivals of replication 0 under this seed.
    """
    if (rows := length * (1 if queue.slotted else queue.arrivals.arrival_rate)) > MOST_ROWS:
        raise BadInput("length", f"that makes {rows:,.0f} rows. Shorten it, for at most {MOST_ROWS:,}.")
    if isinstance(trace := queue.arrivals, Trace) and not queue.slotted:  # the sums below build up round-off
        batches = int((snapped(trace.times() / length) <= 1).sum())
        length = float(trace.gaps[:batches].cumsum()[-1]) if batches else 0.0
    now = last = 0.0
    for events in Samplers(queue).streams(seed, 0).traffic:
        times = np.cumsum(np.append(now, events.gaps))[1:]
        now, kept = float(times[-1]), (times <= length) & (events.sizes > 0)
        times, sizes = times[kept], events.sizes[kept]
        if queue.slotted:
            end = min(now, length)
            yield np.bincount((times - last - 1).astype(np.int64), sizes, int(end - last)).astype(np.int64)
            last = end
        elif len(times):
            gaps = np.zeros(sizes.sum())
            gaps[sizes.cumsum() - sizes] = np.diff(times, prepend=last)
            yield gaps
            last = times[-1]
        if now >= length:
            return
