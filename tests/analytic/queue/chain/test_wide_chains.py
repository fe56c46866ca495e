"""The routes for chains too wide to eliminate, forced on small ones that the direct routes also solve."""

import numpy as np
import pytest
from scipy import sparse

import bmaplab as bl
from analytic.markov import classes
from analytic.markov.aggregation import iterated_law
from analytic.markov.gth import stationary_law
from analytic.queue.chain import solver, unlimited
from tests.helpers import (
    BURSTY,
    EVERYTHING,
    assert_same_law,
    assert_same_metrics,
    assert_same_solution,
    at_load,
    poisson_queue,
)

SLOTTED, CONTINUOUS = bl.example("mixed-slotted"), bl.example("mixed-continuous")
LIGHT = bl.Queue(bl.OnOff(3, 10, 20, 0.5), bl.Deterministic(2), servers=2, bulk=bl.Bulk(bl.Deterministic(2)))
QUEUES = {
    "slotted": SLOTTED,
    "continuous": CONTINUOUS,
    "a loss near 1e-200": poisson_queue(0.2, bl.Erlang(3, 1), servers=2, capacity=120),
    "unlimited, slotted": LIGHT.replace(interruptions=SLOTTED.interruptions),
    "unlimited, load 0.99": poisson_queue(1.98, bl.Erlang(2, 1), servers=2),
}


@pytest.mark.parametrize("name", QUEUES)
def test_iteration_gives_the_digits_of_elimination(name, monkeypatch):
    direct = bl.solve(QUEUES[name], method="chain")
    monkeypatch.setattr(classes, "elimination_work", lambda flow: 2 * classes.QUICK_ELIMINATION)
    monkeypatch.setattr(unlimited, "WIDE_LEVEL", 0)
    iterated = bl.solve(QUEUES[name], method="chain")
    assert "aggregation" in iterated.method and "aggregation" not in direct.method
    assert ("ceiling" in iterated.method) == name.startswith("unlimited")
    assert iterated.error_bounds["relative_error"] < 1e-8
    assert_same_metrics(direct, iterated)
    for measure, law in direct.distributions.items():
        assert_same_law(law, iterated.distributions[measure], atol=1e-250 if QUEUES[name].capacity else 1e-16)


def test_an_iteration_that_only_looks_settled_gives_no_answer():
    halves = np.kron(np.eye(2), np.ones((3, 3)))
    halves[0, 3], halves[3, 0] = 1e-15, 9e-15
    flow = sparse.csr_array(halves)
    assert iterated_law(flow, np.arange(6) % 3, most_work=1e5) is None
    law, _ = iterated_law(flow, np.arange(6) // 3, most_work=1e5)
    np.testing.assert_allclose(law, stationary_law(flow), rtol=1e-9)


def test_a_wide_chain_is_solved_and_balances():
    queue = CONTINUOUS.replace(servers=3, service=bl.Erlang(4, 2), bulk=bl.Bulk(bl.Deterministic(3)), capacity=30)
    solution = bl.solve(queue)
    assert "aggregation" in solution.method
    metrics = solution.metrics
    assert metrics["mean_in_system"] == pytest.approx(metrics["throughput"] * metrics["mean_delay"], rel=1e-9)


@pytest.mark.parametrize(
    "bulk", [{"size": 3}, {"size": bl.Pmf([1, 3], [0.4, 0.6]), "minimum": 2}, {"size": 2, "minimum": 3}]
)
@pytest.mark.parametrize(("servers", "service"), [(3, bl.Exponential(1)), (2, bl.Erlang(2, 1))])
def test_a_chain_that_forgets_the_sizes_of_the_bulks_has_every_measure(servers, service, bulk, monkeypatch):
    queue = at_load(0.4, BURSTY.replace(batch=bl.Pmf([1, 5], [0.8, 0.2])), service, servers=servers, bulk=bulk)
    whole = bl.solve(queue, **EVERYTHING)
    monkeypatch.setattr(solver, "can_forget_sizes", lambda queue: True)
    assert_same_solution(bl.solve(queue, **EVERYTHING), whole)
