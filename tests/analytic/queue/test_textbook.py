import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import bmaplab as bl
from tests.helpers import bernoulli, poisson_queue


@pytest.mark.parametrize("method", ["chain", "embedded"])
@pytest.mark.parametrize(("load", "capacity"), [(0.7, 5), (1, 40), (0.1, 250), (10, 250), (3, 2000)])
def test_mm1k_keeps_eight_digits_at_both_ends(method, load, capacity):
    solution = bl.solve(poisson_queue(load, bl.Exponential(1), capacity=capacity), method=method)
    weights = [mpmath.mpf(load) ** n for n in range(capacity + 1)]
    total = mpmath.fsum(weights)
    law = np.array([float(weight / total) for weight in weights])
    np.testing.assert_allclose(solution.distributions["in_system"], law, rtol=1e-9, atol=1e-280)
    assert solution.metrics["loss_probability"] == pytest.approx(law[-1], rel=1e-9, abs=0)


@pytest.mark.parametrize("load", [0.5, 0.999])
def test_mm1(load):
    times = np.array([1, 30, 500]) / (1 - load) if load < 0.9 else np.array([1000.0])
    solution = bl.solve(poisson_queue(load, bl.Exponential(1)), tail=times)
    assert solution.metrics["mean_in_system"] == pytest.approx(load / (1 - load), rel=1e-9)
    assert solution.metrics["var_delay"] == pytest.approx((1 - load) ** -2, rel=1e-9)
    np.testing.assert_allclose(solution.distributions["delay_tail"][:, 1], np.exp(-(1 - load) * times), rtol=1e-8)


def test_a_cut_list_states_what_it_leaves_out():
    for cutoff in (1e-16, 1e-250):
        solution = bl.solve(poisson_queue(0.5, bl.Exponential(1)), cutoff=cutoff)
        law = solution.distributions["in_system"]
        np.testing.assert_allclose(law, 0.5 ** np.arange(1, len(law) + 1), rtol=1e-8)
        assert 0.5 ** len(law) * (1 - 1e-9) <= solution.error_bounds["in_system"] <= cutoff


@pytest.mark.parametrize(
    "service",
    [
        bl.Deterministic(1),
        bl.Uniform(0.5, 1.5),
        bl.Gamma(0.3, mean=1),
        bl.Weibull(0.5, mean=1),
        bl.Lognormal(-2, 2),
        bl.Pareto(3.5, mean=1),
        bl.Empirical([0.2, 0.8, 2]),
        stats.triang(0.5, scale=2),
    ],
    ids=lambda law: getattr(law, "kind", "scipy"),
)
def test_mg1_by_pollaczek_khinchine_and_takacs(service):
    rate, (second, third) = 0.6, (service.moment(2), service.moment(3))
    wait = rate * second / (2 * 0.4)
    metrics = bl.solve(poisson_queue(rate, service)).metrics
    assert metrics["mean_wait"] == pytest.approx(wait, rel=1e-9)
    assert metrics["var_wait"] == pytest.approx(wait**2 + rate * third / (3 * 0.4), rel=1e-9)
    squares = rate**2 * (metrics["var_delay"] + metrics["mean_delay"] ** 2)  # E[N (N - 1)], by the distributional law
    assert metrics["var_in_system"] == pytest.approx(squares + rate * (wait + 1) * (1 - rate * (wait + 1)), rel=1e-8)


def test_infinite_moments_are_absent_with_a_note():
    solution = bl.solve(poisson_queue(0.5, bl.Pareto(2.5, mean=1)))
    assert solution.metrics["mean_wait"] == pytest.approx(0.9)
    assert "var_wait" not in solution.metrics
    assert any("Infinite" in note and "var_wait" in note for note in solution.notes)


@pytest.mark.parametrize("wait", [0, 0.4, 2, 7.3, 60])
def test_md1_by_erlangs_formula(wait):
    with mpmath.workdps(120):
        rate, time = mpmath.mpf("0.7"), mpmath.mpf(wait)
        terms = [
            (rate * (k - time)) ** k / math.factorial(k) * mpmath.exp(rate * (time - k)) for k in range(int(wait) + 1)
        ]
        expected = float(1 - (1 - rate) * sum(terms))
    tail = bl.solve(poisson_queue(0.7, bl.Deterministic(1)), tail=wait + 1).distributions["delay_tail"]
    assert tail[0, 1] == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_tail_on_a_grid_is_within_its_bound():
    queue = bl.example("buffer-complete-rejection")
    exact = bl.solve(queue, tail=0.8).distributions["delay_tail"][0, 1]
    gridded = bl.solve(queue.replace(service=stats.gamma(2, scale=1 / 28)), tail=0.8)
    assert abs(gridded.distributions["delay_tail"][0, 1] - exact) <= gridded.error_bounds["delay_tail"] < 1e-6


@pytest.mark.parametrize("method", ["chain", "embedded"])
def test_geo_geo_1(method):
    arrives, leaves = 0.3, 0.5
    solution = bl.solve(bl.Queue(bernoulli(arrives), bl.Geometric(1 / leaves)), method=method)
    ends = (leaves - arrives) / (1 - arrives)  # the delay is geometric
    np.testing.assert_allclose(solution.distributions["delay"][1:60], ends * (1 - ends) ** np.arange(59), rtol=1e-9)
    assert solution.metrics["mean_in_system"] == pytest.approx(arrives / ends)
    assert solution.metrics["mean_wait"] == pytest.approx(1 / ends - 1 / leaves)


def test_erlang_b_and_c():
    servers, offered = 30, 25
    blocking = stats.poisson.pmf(servers, offered) / stats.poisson.cdf(servers, offered)
    queue = poisson_queue(offered, bl.Exponential(1), servers=servers)
    assert bl.solve(queue.replace(capacity=servers)).metrics["loss_probability"] == pytest.approx(blocking, rel=1e-10)
    waits = blocking / (1 - offered / servers * (1 - blocking))
    assert bl.solve(queue).metrics["mean_wait"] == pytest.approx(waits / (servers - offered), rel=1e-10)


def test_one_place_loses_the_same_whatever_the_service():
    solution = bl.solve(poisson_queue(2, bl.Pareto(1.1, mean=1), capacity=1))
    assert solution.metrics["loss_probability"] == pytest.approx(2 / 3, rel=1e-9)
    assert solution.metrics["mean_wait"] == 0
