import math
from fractions import Fraction

import numpy as np
import pytest

import bmaplab as bl
from analytic.markov import ladder
from tests.helpers import BURSTY, EVERYTHING, assert_same_solution, at_load, poisson_queue


@pytest.mark.parametrize("slot_order", ["LAS-DA", "EAS"])
@pytest.mark.parametrize(("servers", "slots"), [(2, 3), (4, 1)])
def test_slots_against_the_chain(servers, slots, slot_order):
    queue = at_load(0.6, bl.OnOff(5, 6, 6, 0.5), slots, servers=servers, slot_order=slot_order)
    assert_same_solution(*(bl.solve(queue, method=method, **EVERYTHING) for method in ("constant", "chain")))


def test_one_server_against_the_embedded_chain():
    queue = at_load(0.6, BURSTY.replace(batch=bl.Uniform(1, 3)), 0.5)
    assert_same_solution(*(bl.solve(queue, method=method, **EVERYTHING) for method in ("constant", "embedded")))


@pytest.mark.parametrize("time", [0, 0.2, 0.3, 1.35])
def test_c_servers_wait_as_one_that_gets_every_c_th_customer(time):
    """With constant service the servers take turns, so M/D/3 waits as E3/D/1 does."""
    every_third = bl.MAP(8 * (np.eye(3, k=1) - np.eye(3)), 8 * np.eye(3, k=-2))
    options = {"tail": time, "quantiles": 0.9, "measures": ["mean_wait", "var_wait", "wait_tail", "wait_quantiles"]}
    shared = bl.solve(poisson_queue(8, 0.3, servers=3), **options)
    assert shared.numbers == pytest.approx(bl.solve(bl.Queue(every_third, 0.3), method="embedded", **options).numbers)


@pytest.mark.parametrize(("servers", "rate"), [(1000, 980), (300, 100)])
def test_many_servers_against_spitzers_series(servers, rate):
    """The mean number waiting is the sum over n of E[(A(n) - n c)+] / n, for the arrivals A(n) in n services."""
    from scipy.stats import poisson

    excess = np.arange(1, 20_000)
    series = sum(excess @ poisson.pmf(n * servers + excess, n * rate) / n for n in range(1, 160))
    assert bl.solve(poisson_queue(rate, 1, servers=servers)).metrics["mean_waiting"] == pytest.approx(series, 1e-8, 0)


def test_ladder_passes_against_cyclic_reduction(monkeypatch):
    queue, solutions = at_load(0.7, BURSTY, 1, servers=40), []
    for passes in (0, 1e9):
        monkeypatch.setattr(ladder, "REDUCTION_PASSES", passes)
        solutions.append(bl.solve(queue))
    assert_same_solution(*solutions)


def test_a_quantile_at_an_atom_is_that_atom():
    numbers = bl.solve(poisson_queue(1, float(Fraction(1, 3)), servers=2), quantiles=0.5, tail=1 / 3).numbers
    assert (numbers["wait_quantiles[0.5]"], numbers["delay_quantiles[0.5]"]) == (0, pytest.approx(1 / 3, rel=1e-14))
    assert math.isclose(numbers["delay_tail[0.333333333333333]"], numbers["wait_probability"])
