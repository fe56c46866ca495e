"""The chain of every state, on models that strain it."""

import numpy as np
import pytest

import bmaplab as bl
from analytic.queue.chain import stationary
from tests.helpers import assert_same_law, assert_same_metrics, bernoulli


def test_states_that_nobody_is_in_do_not_spoil_the_delay():
    queue = bl.Queue(
        bl.MAP([[0.775, 0.075], [0.1375, 0.8375]], [[0, 0.15], [0.0125, 0.0125]]),
        bl.Deterministic(1),
        servers=2,
        bulk=bl.Bulk(bl.Pmf([0, 3], [0.2, 0.8]), minimum=3),
        interruptions=bl.Interruptions([[0.9875, 0.0125, 0], [0.1, 0.9, 0], [0.1, 0.1, 0.8]], [True, False, False]),
    )
    unlimited, roomy = bl.solve(queue), bl.solve(queue.replace(capacity=60))
    assert unlimited.metrics == pytest.approx(roomy.metrics, rel=1e-9)


@pytest.mark.parametrize("name", ["cognitive-radio", "mixed-slotted", "epoch-relations"])
def test_unlimited_room_is_the_limit_of_a_large_capacity(name):
    queue = bl.example(name).replace(capacity=None, servers=1 + (name == "epoch-relations"))
    unlimited = bl.solve(queue)
    assert_same_metrics(unlimited, bl.solve(queue.replace(capacity=len(unlimited.distributions["in_system"]))))


def test_skipping_the_ageing_states_changes_nothing(monkeypatch):
    queue = bl.Queue(bernoulli(0.2), bl.Pmf([3, 9], [0.5, 0.5]), servers=2, capacity=6)
    skipping = bl.solve(queue)
    monkeypatch.setattr(stationary, "LONG_SERVICE", 100)
    assert_same_law(skipping.joint["in_system"], bl.solve(queue).joint["in_system"], rtol=1e-12)


def test_a_long_delay_list_at_load_0999_has_the_moments_of_the_linear_system():
    solution = bl.solve(bl.Queue(bl.IndependentArrivals(bl.Poisson(1.998)), bl.Deterministic(1), servers=2))
    law = solution.distributions["delay"]
    assert np.arange(len(law)) @ law == pytest.approx(solution.metrics["mean_delay"], rel=1e-9)
    assert solution.metrics["mean_in_system"] == pytest.approx(1.998 * solution.metrics["mean_delay"], rel=1e-9)
