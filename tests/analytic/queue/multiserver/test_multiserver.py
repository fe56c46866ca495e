import math

import numpy as np
import pytest

import bmaplab as bl
from analytic.queue.multiserver import solver
from tests.helpers import BURSTY, EVERYTHING, assert_same_solution, at_load, poisson_queue

UNIT = bl.Exponential(1)
COXIAN = bl.PhaseType([0.8, 0.2], [[-3, 1], [0.5, -2]])


def erlang_b(offered, servers):
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked


@pytest.mark.parametrize("admission", ["partial", "complete_rejection", "complete_admission"])
@pytest.mark.parametrize(("servers", "capacity"), [(3, 2), (3, 3), (2, 9), (4, None)])
def test_against_the_chain(servers, capacity, admission):
    keys = {"servers": servers, "capacity": capacity, "admission": admission}
    queue = at_load(0.6, BURSTY.replace(batch=bl.Uniform(1, 3)), COXIAN, **keys)
    assert_same_solution(*(bl.solve(queue, method=method, **EVERYTHING) for method in ("multiserver", "chain")))


@pytest.mark.parametrize("offered", [4900, 3500])
def test_erlang_b_and_c_with_5000_servers(offered):
    blocked, spare = erlang_b(offered, 5000), 5000 - offered
    waits = blocked / (1 - offered / 5000 * (1 - blocked))
    loss = bl.solve(poisson_queue(offered, UNIT, servers=5000, capacity=5000)).metrics["loss_probability"]
    assert loss == pytest.approx(blocked, rel=1e-9, abs=0)
    numbers = bl.solve(poisson_queue(offered, UNIT, servers=5000), tail=0.01, quantiles=0.99).numbers
    expected = {"wait_probability": waits, "mean_wait": waits / spare, "mean_waiting": offered * waits / spare}
    expected["wait_tail[0.01]"] = waits * math.exp(-0.01 * spare)
    expected["wait_quantiles[0.99]"] = max(math.log(waits / 0.01) / spare, 0)
    assert {name: numbers[name] for name in expected} == pytest.approx(expected, rel=1e-8, abs=0)


def test_large_batches_against_the_balance_of_each_cut():
    """min(n, c) p[n] = rate x sum over k < n of p[k] P(batch >= n - k)."""
    law, crossing = [1.0], 0.0
    for level in range(1, 12_000):
        crossing = crossing * 0.98 + 0.16 * law[-1]
        law.append(crossing / min(level, 10))
    solution = bl.solve(bl.Queue(bl.PoissonArrivals(0.16, bl.Geometric(50)), UNIT, servers=10))
    np.testing.assert_allclose(solution.distributions["in_system"][:5000], (np.array(law) / sum(law))[:5000], rtol=1e-9)


def test_a_loss_system_depends_only_on_the_mean_service():
    service = bl.Hyperexponential([0.9, 0.1], [0.5, 5.5])
    solution = bl.solve(poisson_queue(90, service, servers=100, capacity=100))
    assert solution.metrics["loss_probability"] == pytest.approx(erlang_b(90, 100), rel=1e-9)


def test_wide_levels_below_a_ceiling(monkeypatch):
    queue = at_load(0.5, bl.PoissonArrivals(1, batch=2), COXIAN, servers=30)
    reduced = bl.solve(queue, **EVERYTHING)
    monkeypatch.setattr(solver, "WIDE_LEVEL", 0)
    bounded = bl.solve(queue, **EVERYTHING)
    assert "ceiling" in bounded.method
    assert_same_solution(bounded, reduced)
