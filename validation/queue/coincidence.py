"""For how long the two engines of a queue are compared."""

import math

from queuemodel.queue import Queue
from sim.queue.options import QueueOptions
from sim.queue.paths import QueuePaths
from validation.coincidence import Coincidence, coincidence_of


def compare_engines(queue: Queue, options: QueueOptions, events: float = 20_000) -> Coincidence:
    paths = QueuePaths(queue, options)
    rate = max(paths.event_rate, paths.arrival_rate, 1e-3 / queue.typical_time)
    if queue.has_work:  # SimPy counts the work of each busy slot
        rate = max(rate, min(queue.load, 1) / 100)
    return coincidence_of(paths, math.ceil(events / rate) if queue.slotted else events / rate)
