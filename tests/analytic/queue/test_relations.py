from itertools import permutations

import numpy as np
import pytest

import bmaplab as bl
from queuemodel.measures import EPOCHS
from tests.helpers import assert_same_law

SLOTTED = bl.example("mixed-slotted").replace(admission="partial")
QUEUES = {
    "unlimited": bl.example("epoch-relations").replace(arrivals=bl.MAP([[-2, 0.5], [0.2, -1]], [[1.5, 0], [0.1, 0.7]])),
    "partial": bl.example("buffer-deterministic").replace(admission="partial"),
    "rejection": bl.example("mixed-continuous"),
    "arrivals first": SLOTTED.replace(slot_order="arrivals_first"),
    "departures first": SLOTTED,
}


@pytest.mark.parametrize("name", QUEUES)
def test_each_epoch_gives_each_other(name):
    solution = bl.solve(QUEUES[name])
    throughput = None if name in ("unlimited", "partial") else solution.metrics["throughput"]
    for source, target in permutations(EPOCHS, 2):
        converted = bl.convert_epoch(QUEUES[name], solution.joint[source], source, target, throughput=throughput)
        assert_same_law(converted, solution.joint[target], atol=1e-9)


def test_remark_4_the_same_holds_for_those_waiting():
    queue = bl.example("buffer-partial").replace(capacity=None, service=bl.Deterministic(0.04))
    joint, D = bl.solve(queue).joint, queue.arrivals.matrices
    waiting = np.vstack([joint["in_system"][:2].sum(axis=0), joint["in_system"][2:]])
    left_by_a_start = joint["at_departure"][1:].copy()
    left_by_a_start[:5] += joint["in_system"][0] @ D[1:] / queue.arrivals.arrival_rate
    assert_same_law(bl.convert_epoch(queue, waiting, "in_system", "at_departure"), left_by_a_start, atol=1e-11)


def test_what_does_not_determine_the_rest_is_refused():
    queue = bl.example("mixed-continuous")
    departures = bl.solve(queue).joint["at_departure"]
    with pytest.raises(bl.BadInput, match="throughput"):
        bl.convert_epoch(queue, departures, "at_departure", "in_system")
    with pytest.raises(bl.BadInput, match="no queue length fits"):
        bl.convert_epoch(queue, departures, "at_departure", "in_system", throughput=100)
    with pytest.raises(bl.BadInput, match="3 columns"):
        bl.convert_epoch(queue, departures.sum(axis=1), "in_system", "at_departure")


def test_the_slot_boundary_of_the_early_arrival_system():
    queue = bl.example("video-c1-n10").replace(slot_order="EAS")
    joint = bl.solve(queue).joint
    assert_same_law(
        bl.convert_epoch(queue, joint["before_arrivals"], "before_arrivals", "in_system"), joint["in_system"]
    )
