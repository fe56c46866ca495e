import numpy as np
import pytest
from scipy import stats

import bmaplab as bl
from tests.helpers import assert_same_metrics, bernoulli

TWO_PHASES = bl.MAP([[-2, 0.5], [0.2, -0.5]], [[1.5, 0], [0.1, 0.2]], bl.Pmf([1, 2], [0.5, 0.5]))
SLOTTED = bl.BMAP([[[0.7, 0.1], [0.1, 0.3]], [[0.1, 0.05], [0.1, 0.3]], [[0.05, 0], [0, 0.2]]])


def test_dudins_bmap_has_its_stated_statistics():
    arrivals = bl.example("buffer-partial").arrivals
    assert arrivals.arrival_rate == pytest.approx(12.8153, abs=5e-5)
    assert arrivals.squared_variation == pytest.approx(4, abs=1e-5)
    assert arrivals.autocorrelation() == pytest.approx(0.2, abs=1e-6)


def test_memoryless_arrivals():
    assert bl.PoissonArrivals(3).squared_variation == pytest.approx(1)
    assert bl.PoissonArrivals(3, bl.Deterministic(2)).dispersion(5) == pytest.approx(2)
    assert bernoulli(0.25).squared_variation == pytest.approx(0.75)
    assert bernoulli(0.25).dispersion(7) == pytest.approx(0.75)
    assert bernoulli(0.25).autocorrelation() == pytest.approx(0, abs=1e-12)


def test_counts_of_a_source_that_always_sends_while_on():
    assert bl.OnOff(1, 10, 5, 1).count_autocorrelation(3) == pytest.approx((1 - 1 / 10 - 1 / 5) ** 3)


@pytest.mark.parametrize("source", [TWO_PHASES, SLOTTED])
def test_lumped_sources_feed_a_queue_as_their_superposition_does(source):
    lumped, spelt_out = bl.Sources(3, source), bl.Superposition([source] * 3)
    assert (lumped.phases, spelt_out.phases) == (4, 8)
    assert lumped.batch_rate == pytest.approx(lumped.stationary @ lumped.matrices[1:].sum(axis=(0, 2)))
    assert_same_metrics(*(bl.solve(bl.Queue(each, bl.Geometric(1.5), capacity=6)) for each in (lumped, spelt_out)))


def test_on_off_is_sources_of_one():
    np.testing.assert_allclose(
        bl.OnOff(5, 8, 3, 0.4).matrices, bl.Sources(5, bl.OnOff(1, 8, 3, 0.4)).matrices, atol=1e-15
    )


@pytest.mark.parametrize(
    ("law", "twin"),
    [
        (bl.Erlang(3, 6), stats.gamma(3, scale=2)),
        (bl.Gamma(0.5, mean=2), stats.gamma(0.5, scale=4)),
        (bl.Weibull(0.7, scale=2), stats.weibull_min(0.7, scale=2)),
        (bl.Pareto(4.5, scale=2), stats.pareto(4.5, scale=2)),
        (bl.Lognormal(0.3, 0.8), stats.lognorm(0.8, scale=np.exp(0.3))),
        (bl.Uniform(1, 4), stats.uniform(1, 3)),
        (bl.Geometric(4), stats.geom(0.25)),
        (bl.Poisson(2.5), stats.poisson(2.5)),
        (bl.PhaseType([1], [[0.75]]), stats.geom(0.25)),
        (bl.PhaseType([1, 0], [[-2, 2], [0, -2]]), stats.gamma(2, scale=0.5)),
    ],
)
def test_moments(law, twin):
    assert [law.moment(k) for k in (1, 2, 3)] == pytest.approx([twin.moment(k) for k in (1, 2, 3)], rel=1e-7)


@pytest.mark.parametrize("slotted", [True, False])
@pytest.mark.parametrize("policy", ["resume", "restart"])
def test_the_service_capacity_is_the_throughput_of_a_saturated_queue(slotted, policy):
    moves = np.array([[0, 0.1, 0.2], [0.3, 0, 0.1], [0.2, 0.2, 0]])
    chain = bl.Interruptions(moves + np.diag(slotted - moves.sum(axis=1)), [True, False, True], policy)
    arrivals = bl.IndependentArrivals(bl.Deterministic(6)) if slotted else bl.PoissonArrivals(300)
    service, size = (
        (bl.Pmf([1, 4], [0.5, 0.5]), bl.Pmf([0, 2], [0.3, 0.7])) if slotted else (bl.Erlang(2, 2), bl.Deterministic(2))
    )
    queue = bl.Queue(arrivals, service, servers=2, capacity=16, bulk={"size": size}, interruptions=chain)
    assert queue.service_capacity == pytest.approx(bl.solve(queue).metrics["throughput"], rel=1e-8)
