"""The wait and the delay at one server, where later arrivals hold a customer up or lengthen its service."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import gamma

import bmaplab as bl
from analytic.queue import solve
from analytic.queue.embedded.delays import measures
from tests.helpers import BURSTY, assert_same_law, assert_same_solution, at_load, bernoulli, poisson_queue

BATCHES = BURSTY.replace(batch=bl.Pmf([1, 2, 4], [0.6, 0.3, 0.1]))
SERVICE_MAP = {"kind": "map", "D0": [[-8, 1], [0.2, -1.4]], "D1": [[6.5, 0.5], [0.1, 1.1]]}
SLOTTED = bl.MAP([[0.7, 0.1], [0.2, 0.75]], [[0.18, 0.02], [0.01, 0.04]], batch=bl.Pmf([1, 3], [0.7, 0.3]))


def mixes(short, long):
    """Each has a rule that the others lack."""
    return [
        {"bulk": {"size": 3, "minimum": 2, "service": [short, long, short]}},
        {"service": short, "bulk": {"size": bl.Pmf([1, 2], [0.4, 0.6]), "minimum": 3}, "vacations": {"time": long}},
        {"service": short, "bulk": {"size": 3, "minimum": 3}, "vacations": {"close_down": long, "setup": short}},
        {"service": short, "vacations": {"time": [short, long], "policy": "single", "threshold": 3}},
        {"service": bl.SemiMarkov([short, long], [[0.7, 0.3], [0.4, 0.6]]), "drop": [0, 0, 0.2, 0.3]},
    ]


def assert_like_the_chain(queue, rtol):
    found, chain = (bl.solve(queue, method=method, tail=5, quantiles=0.9) for method in ("embedded", "chain"))
    assert found.metrics == pytest.approx(chain.metrics, rel=1e-9)
    assert found.numbers == pytest.approx(chain.numbers, rel=rtol)
    return found, chain


@pytest.mark.parametrize("capacity", [pytest.param(None, marks=pytest.mark.study), 7])
@pytest.mark.parametrize("keys", mixes(bl.Exponential(0.5), bl.Erlang(2, 1.5)))
def test_the_grid_against_the_chain(keys, capacity):
    assert_like_the_chain(at_load(0.4, BATCHES, **{"service": None} | keys, capacity=capacity), rtol=1e-6)


@pytest.mark.parametrize(("capacity", "order"), [(None, "LAS-DA"), (None, "EAS"), (7, "LAS-DA"), (7, "EAS")])
@pytest.mark.parametrize("keys", mixes(bl.Deterministic(1), bl.Pmf([2, 5], [0.6, 0.4])))
def test_slots_against_the_chain(keys, capacity, order):
    capacity = capacity or (12 if "drop" in keys and order == "EAS" else None)
    found, chain = assert_like_the_chain(bl.Queue(SLOTTED, capacity=capacity, slot_order=order, **keys), rtol=1e-9)
    for name, law in chain.distributions.items():
        assert_same_law(found.distributions[name].ravel(), law.ravel(), atol=1e-15)


@pytest.mark.parametrize("capacity", [None, 60])
@pytest.mark.parametrize(("chance", "time"), [(0.05, 70), (1e-25, 4)])
def test_small_slotted_measures_keep_their_digits(chance, time, capacity):
    queue = bl.Queue(bernoulli(chance), 3, capacity=capacity, bulk={"size": 2, "per_customer": 1})
    found, chain = (bl.solve(queue, method=method, tail=time).numbers for method in ("embedded", "chain"))
    assert 0 < chain[f"delay_tail[{time}]"] < 1e-20
    assert found == pytest.approx(chain, rel=1e-8, abs=0)


def test_the_atom_of_a_cold_start_is_kept_off_the_grid():
    queue = poisson_queue(0.05, bl.Exponential(1), vacations={"close_down": 10, "setup": 3})
    numbers = bl.solve(queue, quantiles=[0.9, 0.99], tail=[3 - 1e-6, 3]).numbers
    assert numbers["delay_quantiles[0.99]"] == pytest.approx(7.317493, abs=1e-6)
    assert numbers["wait_quantiles[0.9]"] == 3
    # Those who find the server dormant wait for just the setup.
    assert numbers["wait_tail[2.999999]"] - numbers["wait_tail[3]"] == pytest.approx(numbers["dormant_share"], rel=1e-5)


def test_atoms_with_no_common_divisor_stay_atoms():
    solution = bl.solve(poisson_queue(0.2, 1.3, vacations={"setup": math.pi}), quantiles=0.6, tail=math.pi + 1.3)
    assert (
        abs(solution.numbers["delay_quantiles[0.6]"] - math.pi - 1.3) <= solution.error_bounds["delay_quantiles"] < 1e-6
    )
    assert solution.distributions["delay_tail"][0, 1] == pytest.approx(0.18758778, rel=1e-6)


def test_an_infinite_variance_below_a_capacity():
    solution = bl.solve(poisson_queue(0.5, bl.Pareto(1.5, mean=1), capacity=3))
    assert "mean_wait" in solution.metrics and "absent: var_delay, var_wait" in solution.notes[0]


def test_full_bulks_of_no_time_wait_only_for_one_another():
    """With k of 3 still to come, each as likely, the wait is Erlang. The service is too short to matter."""
    queue = poisson_queue(2, 1e-9, bulk={"size": 4, "minimum": 4})
    numbers = bl.solve(queue, tail=1.3).numbers
    assert numbers["wait_tail[1.3]"] == pytest.approx(gamma.sf(1.3, [1, 2, 3], scale=0.5).sum() / 4, rel=1e-6)
    assert numbers["var_wait"] == pytest.approx((2 + 6 + 12) / 16 - 0.75**2, rel=1e-6)


def test_times_by_size_give_a_tail_with_the_moments_of_the_law():
    """The moments come with no grid, so they check it."""
    queue = poisson_queue(0.8, 2, bulk={"size": 4, "per_customer": 0.5}, capacity=8)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = (np.arange(26)[:, None] + (1 + nodes) / 2).ravel() / 2
    solution = bl.solve(queue, tail=times[::-1])
    tail = np.array([solution.numbers[f"delay_tail[{time:.15g}]"] for time in times]) * np.tile(weights, 26) / 4
    assert tail.sum() == pytest.approx(solution.metrics["mean_delay"], rel=1e-7)
    assert 2 * times @ tail - tail.sum() ** 2 == pytest.approx(solution.metrics["var_delay"], rel=1e-6)


@pytest.mark.study
def test_a_far_tail_against_cramer_and_lundberg():
    rate, shape = 0.9, 2.5
    decay = brentq(lambda s: rate * ((1 - s / shape) ** -shape - 1) - s, 0.01, 1, xtol=1e-15)
    factor = (1 - rate) / (rate * (1 - decay / shape) ** (-shape - 1) - 1)
    solution = bl.solve(poisson_queue(rate, bl.Gamma(shape, mean=1)), tail=300, measures="wait_tail")
    found = solution.numbers["wait_tail[300]"]
    assert abs(found - factor * math.exp(-300 * decay)) < solution.error_bounds["wait_tail"] < 1e-3 * found
    assert "approximation" in solution.notes[0]


@pytest.mark.parametrize("service", [bl.Hyperexponential([0.8, 0.2], [0.2, 2]), SERVICE_MAP])
@pytest.mark.parametrize("load", [1e-6, 0.7])
def test_the_matrix_geometric_form_against_the_chain(service, load):
    queue = at_load(load, BURSTY, service)
    found = bl.solve(queue, measures="all")
    assert "matrix-geometric" in found.method
    assert_same_solution(found, bl.solve(queue, method="chain", measures="all"))


@pytest.mark.parametrize("name", ["bulk", "regenerative"])
def test_the_method_has_three_names(name):
    queue = poisson_queue(0.5, 1, bulk={"size": 2}, vacations={"setup": 1})
    found = bl.solve(queue, method=name)
    assert found.method.startswith(name) and found.metrics == bl.solve(queue, method="embedded").metrics


def test_the_chain_steps_in_where_the_delay_is_out_of_reach(monkeypatch):
    queue = poisson_queue(0.3, bl.Erlang(2, 1), bulk={"size": 4, "minimum": 2}, vacations={"setup": bl.Exponential(1)})
    monkeypatch.setattr(solve, "cheapest_first", lambda *_: ["embedded", "chain"])
    monkeypatch.setattr(measures, "MOST_OPERATIONS", 0)
    assert "var_delay" not in bl.solve(queue, method="embedded").metrics
    assert "var_delay" in bl.solve(queue).metrics
