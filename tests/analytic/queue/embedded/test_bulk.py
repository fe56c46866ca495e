import math

import numpy as np
import pytest
from scipy.optimize import brentq

import bmaplab as bl
from analytic.queue.embedded import in_stages
from tests.helpers import BURSTY, EVERYTHING, assert_same_law, assert_same_solution, at_load, poisson_queue

BATCHES = BURSTY.replace(batch=bl.Pmf([1, 2, 6], [0.6, 0.3, 0.1]))
BULKS = [{"size": 4, "minimum": 3}, {"size": 3}, {"size": bl.Pmf([1, 4], [0.3, 0.7])}]
ROOMS = [(None, "partial"), (9, "partial"), (9, "complete_rejection"), (5, "complete_admission")]


@pytest.mark.parametrize("bulk", BULKS)
@pytest.mark.parametrize(("capacity", "admission"), ROOMS)
def test_against_the_chain(bulk, capacity, admission):
    queue = at_load(0.5, BATCHES, bl.Erlang(2, 1), bulk=bulk, capacity=capacity, admission=admission)
    assert_same_solution(*(bl.solve(queue, method=method, **EVERYTHING) for method in ("bulk", "chain")))


def test_the_sum_over_steps_against_the_stages(monkeypatch):
    queue = at_load(0.7, BATCHES, bl.Erlang(2, 1), bulk={"size": 30, "minimum": 7})
    by_stages = bl.solve(queue)
    monkeypatch.setattr(in_stages, "SMALL_LEVEL", 0)
    assert_same_solution(bl.solve(queue), by_stages)


@pytest.mark.parametrize(("minimum", "size", "rate"), [(1, 100, 90), (100, 500, 400)])
def test_large_exponential_bulks_against_their_one_root(minimum, size, rate):
    """While the server is busy, the number waiting is geometric (Medhi, 1975)."""
    root = brentq(lambda r: r * (1 - r**size) / (1 - r) - rate, 0.5, 1 - 1e-9, xtol=1e-16)
    busy = root ** np.arange(200_000)
    idle = np.cumsum(busy[:minimum]) / rate
    waiting = (busy + np.pad(idle, (0, len(busy) - minimum))) / (busy.sum() + idle.sum())
    solution = bl.solve(poisson_queue(rate, bl.Exponential(1), bulk={"size": size, "minimum": minimum}))
    np.testing.assert_allclose(solution.distributions["waiting"][:9000], waiting[:9000], rtol=1e-8)
    assert solution.metrics["mean_wait"] == pytest.approx(np.arange(len(busy)) @ waiting / rate, rel=1e-9)


@pytest.mark.parametrize("service", [bl.Deterministic(1), bl.Uniform(0, 2), bl.Empirical([0, 1, 2])])
def test_unlimited_room_is_a_large_capacity(service):
    queue = at_load(0.3, BURSTY, service, bulk={"size": 3, "minimum": 2})
    endless, large = bl.solve(queue), bl.solve(queue.replace(capacity=250))
    assert endless.metrics == pytest.approx(large.metrics, rel=1e-9, abs=1e-15)
    assert {"var_wait", "var_delay"} <= endless.metrics.keys()


def test_a_bulk_that_takes_everybody_waits_only_for_the_service_under_way():
    """A constant service of 1 is busy for the share 1 / (1 + exp(-rate) / rate), and what remains of it is uniform."""
    numbers = bl.solve(poisson_queue(2, 1, bulk={"size": 60}), tail=0.25, quantiles=0.9).numbers
    busy = 1 / (1 + math.exp(-2) / 2)
    assert numbers["wait_probability"] == pytest.approx(busy)
    assert numbers["wait_tail[0.25]"] == pytest.approx(0.75 * busy)
    assert numbers["delay_quantiles[0.9]"] == pytest.approx(2 - 0.1 / busy)
    assert numbers["var_wait"] == pytest.approx(busy / 3 - busy**2 / 4)


@pytest.mark.parametrize("service", [bl.Lognormal(0, 1.2), bl.Pareto(2.5, mean=1)])
def test_a_long_tail_keeps_the_moments(service):
    """Pairs that are served as pairs are the customers of M/G/1."""
    plain = at_load(0.6, bl.PoissonArrivals(1), service)
    paired = bl.solve(plain.replace(arrivals=plain.arrivals.replace(batch=2), bulk={"size": 2}))
    single = bl.solve(plain)
    assert 0 < paired.error_bounds["long_services"] < 1e-5
    assert paired.metrics.keys() - single.metrics.keys() == {"mean_bulk_size"}
    for name in single.metrics.keys() & {"mean_wait", "var_wait", "wait_probability", "mean_busy_period"}:
        assert paired.metrics[name] == pytest.approx(single.metrics[name], rel=1e-8), name
    assert_same_law(paired.distributions["in_system"][:100:2], single.distributions["in_system"][:50], rtol=1e-7)
