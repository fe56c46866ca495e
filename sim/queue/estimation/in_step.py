"""Servers whose service times lie on a lattice keep their offsets from one another for as long as none is idle."""

import numpy as np

from queuemodel.arrays import Array
from queuemodel.queue import Queue
from sim.draws.cells import cells_of
from sim.queue.estimation.heavy_tails import has_free_tail

IN_STEP = "the servers are so rarely idle that they stay in step for longer than a replication"
LEAST_IDLE_PERIODS = 30  # of the lattice, for each server in one replication
FINEST_LATTICE = 20  # steps to the mean service time; offsets on a finer one no longer matter


def servers_stay_in_step(queue: Queue, in_system: Array, length: float) -> bool:
    """`in_system` is the law that a run has seen, in replications of this length."""
    if queue.servers == 1 or queue.restarts or queue.bulk.masses[0] > 0.01 or not (period := _period(queue)):
        return False
    bulk = max(queue.bulk.largest, queue.bulk.minimum)
    one_may_idle = float(in_system[: (queue.servers - 1) * bulk + queue.bulk.minimum].sum())
    return one_may_idle * length < LEAST_IDLE_PERIODS * period * queue.servers


def _period(queue: Queue) -> float:
    """The step of the lattice, or 0 if there is none that is coarser than a slot."""
    if has_free_tail(queue.service_law):
        return 0.0
    cells = cells_of(queue.service_law)
    common = cells.mass > 1e-4
    if not common.any() or cells.width[common].any():
        return 0.0
    if not len(values := cells.low[common & (cells.low > 0)]):
        return 0.0
    for steps in range(1, FINEST_LATTICE + 1):
        period = values[0] / steps
        if np.allclose(values / period, np.rint(values / period), rtol=0, atol=1e-9):
            coarse = period > 1 if queue.slotted else period * FINEST_LATTICE >= queue.service_law.moment(1)
            return float(period) if coarse else 0.0
    return 0.0
