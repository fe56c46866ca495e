"""Vacations, patience and correlated service: against closed forms, and one method against another."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import bmaplab as bl
from analytic.queue.chain import impatient, tagged
from tests.helpers import (
    BURSTY,
    assert_same_law,
    assert_same_metrics,
    assert_same_solution,
    bernoulli,
    poisson_queue,
    reference,
)

RATE, SERVICES = 0.6, [bl.Erlang(2, 1), bl.Deterministic(1), bl.Lognormal(-0.3, 0.6)]
SERVICE_MAP = bl.MAP([[-8, 1], [0.2, -1.4]], [[6.5, 0.5], [0.1, 1.1]])
BATCHES = BURSTY.replace(batch=bl.Pmf([1, 2], [0.7, 0.3]))


def extra_wait(service, **vacations):
    plain = RATE * service.moment(2) / (2 * (1 - RATE * service.moment(1)))
    return (
        bl.solve(poisson_queue(RATE, service, vacations=vacations), measures="mean_wait").metrics["mean_wait"] - plain
    )


@pytest.mark.parametrize("service", SERVICES)
def test_m_g_1_waits_longer_by_the_textbook_terms(service):
    """Fuhrmann and Cooper's decomposition, and its cases in Takagi, Queueing Analysis 1, chapter 2."""
    uniform = bl.Uniform(1, 3)
    assert extra_wait(service, time=uniform) == pytest.approx(uniform.moment(2) / (2 * 2), rel=1e-9)
    single = RATE * 4 / (2 * (math.exp(-2 * RATE) + 2 * RATE))
    assert extra_wait(service, time=2, policy="single") == pytest.approx(single, rel=1e-9)
    assert extra_wait(service, threshold=5) == pytest.approx(4 / (2 * RATE), rel=1e-9)
    setup = (2 * 2 + RATE * uniform.moment(2)) / (2 * (1 + 2 * RATE))
    assert extra_wait(service, setup=uniform) == pytest.approx(setup, rel=1e-9)


def test_the_whole_wait_decomposes():
    """In M/M/1 with exponential vacations it is the usual wait, and one more exponential time."""
    found = bl.solve(poisson_queue(0.5, bl.Exponential(1), vacations={"time": bl.Exponential(4)}), tail=[3, 200])
    for time, tail in found.distributions["wait_tail"]:
        assert tail == pytest.approx(1.5 * math.exp(-time / 4) - 0.5 * math.exp(-time / 2), rel=1e-8)


def test_slotted_vacations_add_the_rest_of_one():
    plain, away = (bl.Queue(bernoulli(0.2), 3, vacations=table) for table in (None, {"time": 5}))
    assert bl.solve(away).metrics["mean_wait"] - bl.solve(plain).metrics["mean_wait"] == pytest.approx(2, rel=1e-9)


@pytest.mark.parametrize(("servers", "rate", "method"), [(3, 4, "chain"), (3, 4, None), (500, 520, None)])
def test_erlang_a(servers, rate, method):
    levels = np.arange(1, 3000)
    logs = np.append(0, np.cumsum(np.log(rate / (np.minimum(levels, servers) + np.maximum(levels - servers, 0) / 2))))
    law = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    queue = poisson_queue(rate, bl.Exponential(1), servers=servers, patience=bl.Exponential(2))
    found, waiting = bl.solve(queue, method=method), np.maximum(levels - servers, 0) @ law[1:]
    assert_same_law(found.distributions["in_system"], law)
    assert found.metrics["abandonment_probability"] == pytest.approx(waiting / 2 / rate, rel=1e-9)
    # With k ahead a caller is served with the chance c / (c + (k + 1) / 2), after stages of the rates c + j / 2.
    stages = servers + np.arange(1, len(law) - servers + 1) / 2
    served = law[servers:] * servers / stages
    wait = served @ np.cumsum(1 / stages) / (served.sum() + law[:servers].sum())
    assert found.metrics["mean_wait"] == pytest.approx(wait, rel=1e-9)


def test_map_map_1_as_butools_gives_it():
    """The first two moments from its MAPMAP1, as benchmarks/solvers.py calls it."""
    found = bl.solve(bl.Queue(BURSTY, SERVICE_MAP))
    moments = {"in_system": (8.513372206523, 284.1119786874), "delay": (7.094476838770, 120.0330934276)}
    for name, (mean, square) in moments.items():
        assert found.metrics[f"mean_{name}"] == pytest.approx(mean, rel=1e-8)
        assert found.metrics[f"var_{name}"] == pytest.approx(square - mean**2, rel=1e-8)


MIXES = [
    {"service": bl.Erlang(2, 0.3), "vacations": {"time": [bl.Exponential(1), bl.Erlang(2, 2)], "threshold": 3}},
    {"service": bl.Exponential(0.3), "vacations": {"close_down": bl.Erlang(2, 1), "setup": bl.Exponential(1)}},
    {"bulk": {"size": 3, "minimum": 2, "service": [bl.Exponential(0.4), bl.Erlang(2, 0.5), bl.Exponential(0.6)]}},
    {"service": SERVICE_MAP.replace(scale=3), "drop": [0, 0.1, 0.3]},
    {
        "service": bl.SemiMarkov([bl.Exponential(0.1), bl.Erlang(2, 0.5)], [[0.9, 0.1], [0.3, 0.7]]),
        "vacations": {"time": bl.Exponential(1), "policy": "single", "setup": bl.Exponential(0.2)},
    },
]


@pytest.mark.parametrize("capacity", [7, None])
@pytest.mark.parametrize("keys", MIXES)
def test_the_embedded_chain_against_the_chain(keys, capacity):
    queue = bl.Queue(BATCHES, capacity=capacity, **keys)
    found, chain = (bl.solve(queue, method=method) for method in ("regenerative", "chain"))
    assert_same_metrics(found, chain)
    assert {"mean_delay", "mean_wait", "loss_probability"} <= found.metrics.keys()
    for law in ("in_system", "at_batch_arrival", "at_customer_arrival", "at_departure"):
        assert_same_law(found.distributions[law], chain.distributions[law], atol=1e-12)


@pytest.mark.parametrize(("name", "room"), [("patience", 120), ("sleep-mode", 400), ("batching", 900)])
def test_no_capacity_is_the_limit_of_a_large_one(name, room):
    queue = reference(f"rules-{name}")[0]
    unlimited, large = (bl.solve(queue.replace(capacity=capacity)) for capacity in (None, room))
    assert_same_metrics(unlimited, large, rtol=1e-7)


def test_a_capacity_that_impatient_customers_never_come_near(monkeypatch):
    queue = bl.Queue(bernoulli(0.4), 2, capacity=350, vacations={"setup": 1}, patience=bl.Geometric(4))
    found = bl.solve(queue, tail=40)
    monkeypatch.setattr(impatient, "LARGE_CAPACITY", 1000)
    whole = bl.solve(queue, tail=40)
    assert "ceiling" in found.method and "ceiling" not in whole.method
    assert_same_solution(found, whole)
    np.testing.assert_allclose(found.distributions["in_system"], whole.distributions["in_system"], 1e-8, 1e-270)


def test_a_customer_followed_factor_by_factor(monkeypatch):
    queue, found = reference("rules-slotted-mix")[0], []
    for few in (0, math.inf):
        monkeypatch.setattr(tagged, "FEW_TRANSITIONS", few)
        found.append(bl.solve(queue, tail=[2, 300], quantiles=[0.9], transient=3))
    assert_same_solution(*found)
    np.testing.assert_allclose(*(each.distributions["wait_tail"] for each in found), rtol=1e-9)
    np.testing.assert_allclose(*(each.transient.metrics["mean_delay"] for each in found), rtol=1e-9)


def test_a_loss_far_below_round_off_keeps_its_digits():
    """Under the N-policy the levels from N on fall by the load, as in M/M/1/K."""
    queue = poisson_queue(0.1, bl.Exponential(1), vacations={"threshold": 4})
    small, large = (bl.solve(queue.replace(capacity=size)).metrics["loss_probability"] for size in (50, 150))
    assert large / small == pytest.approx(1e-100, rel=1e-9)


def test_the_transient_of_a_cold_start():
    """With room for one: dormant, in setup, in service."""
    queue = poisson_queue(1, bl.Exponential(1 / 3), capacity=1, vacations={"setup": bl.Exponential(1 / 2)})
    expected = 1 - expm(0.7 * np.array([[-1, 1, 0], [0, -2, 2], [3, 0, -3]]))[0, 0]
    assert bl.solve(queue, times=[0.7]).transient.metrics["mean_in_system"][0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("keys", "load", "steady"),
    [
        ({"service": 1, "bulk": {"size": 4, "per_customer": 0.5}}, 1.5, False),
        ({"bulk": {"size": 4, "service": [9, 9, 1]}}, 0.5, True),
        ({"service": bl.SemiMarkov([0.1, 0.9], [[0.5, 0.5], [1, 0]])}, 2 * 1.1 / 3, True),
        ({"service": 1, "patience": 1}, 2, True),
        ({"service": 1, "drop": [0.9, 0.4]}, 2, False),
        ({"service": 1, "drop": [0, 0.6]}, 2, True),
        ({"service": 0.4, "vacations": {"time": 100}}, 0.8, True),
    ],
)
def test_the_load_and_the_stability_check(keys, load, steady):
    queue = bl.Queue(bl.PoissonArrivals(2), **keys)
    assert (queue.load, queue.has_steady_state) == (pytest.approx(load), steady)


@pytest.mark.parametrize(
    ("keys", "word"),
    [
        ({"bulk": {"size": 4, "minimum": 4, "linger": 1}}, "linger"),
        ({"patience": 2}, "patience"),
        ({"servers": 2, "service": SERVICE_MAP}, "correlated"),
        ({"service": bl.ServiceTrace(data=[0.5, 1])}, "trace"),
    ],
)
def test_what_is_not_exact_is_refused_by_name(keys, word):
    with pytest.raises(bl.NoExactSolution, match=word):
        bl.solve(poisson_queue(0.5, bl.Exponential(1)).replace(**keys))
