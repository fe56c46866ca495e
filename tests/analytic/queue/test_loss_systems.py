"""Erlang's loss system with any law of service, and capacities too large to list."""

import tracemalloc

import pytest

import bmaplab as bl
from tests.helpers import bernoulli, poisson_queue

LOGNORMAL = bl.TwoMoments(mean=3, scv=1.5, family="lognormal")


def test_erlang_b_holds_for_any_law():
    solution = bl.solve(poisson_queue(8, LOGNORMAL, servers=20, capacity=20), tail=3, quantiles=0.5)
    assert solution.metrics["loss_probability"] == pytest.approx(0.257083, abs=5e-7)
    assert solution.metrics["var_delay"] == pytest.approx(13.5)
    assert solution.numbers["delay_quantiles[0.5]"] == pytest.approx(3 / 2.5**0.5)
    assert solution.numbers["wait_tail[3]"] == 0


@pytest.mark.parametrize("service", [bl.Pmf([0, 0.7, 2.5], [0.2, 0.5, 0.3]), bl.Uniform(1, 2)])
def test_it_has_the_numbers_of_the_embedded_chain_and_of_a_simulation(service):
    asked = {"tail": [0, 1.2], "quantiles": [0.1, 0.6, 0.9]}
    one = poisson_queue(0.8, service, capacity=1)
    assert bl.solve(one, method="erlang_loss", **asked).numbers == pytest.approx(
        bl.solve(one, **asked).numbers, rel=1e-6
    )
    several = poisson_queue(3, service, servers=4, drop=[0, 0.2, 0.2, 0.5, 1])
    assert bl.validate(several, seed=1, length=20_000, **asked).verdict == "agree"


def test_batches_are_not_insensitive():
    with pytest.raises(bl.NoExactSolution):
        bl.solve(bl.Queue(bl.PoissonArrivals(2, batch=2), LOGNORMAL, servers=20, capacity=20))


@pytest.mark.parametrize(
    "queue",
    [
        poisson_queue(1, bl.Exponential(0.5)),
        poisson_queue(1.9, 0.5),
        bl.Queue(bernoulli(0.3), bl.Geometric(2)),
        poisson_queue(5, bl.Exponential(1), servers=3, patience=bl.Exponential(1)),
    ],
    ids=lambda queue: queue.kendall,
)
def test_a_huge_capacity_is_solved_where_nobody_comes_near_it(queue):
    unlimited = bl.solve(queue, measures="W").metrics
    assert bl.solve(queue.replace(capacity=3_000_000), measures="W").metrics == pytest.approx(unlimited, rel=1e-9)


def test_its_list_runs_to_the_capacity_if_that_can_be_listed():
    solution = bl.solve(poisson_queue(1, bl.Exponential(0.5), capacity=200_000))
    assert len(solution.distributions["in_system"]) == len(solution.joint["in_system"]) == 200_001


def test_otherwise_it_is_refused_before_the_memory_is_taken():
    tracemalloc.start()
    with pytest.raises(bl.NoExactSolution, match="3,000,001 or more states"):
        bl.solve(poisson_queue(3, bl.Exponential(0.5), capacity=3_000_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3_000_000  # not one number a level
