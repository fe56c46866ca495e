import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bmaplab as bl
from analytic.markov.mixed_poisson import poisson_breaks, poisson_mixture
from analytic.markov.quadrature import Quadrature


@settings(max_examples=60)
@given(
    st.floats(1.001, 500),
    st.floats(-4, 2),
    st.sampled_from([{}, {"family": "gamma"}, {"family": "lognormal"}, {"start": 1}, {"start": 0}]),
)
def test_a_law_has_the_mean_and_variation_that_it_was_given(mean, power, keys):
    scv = max(10**power, mean % 1 * (1 - mean % 1) / mean**2 * ("start" in keys))
    law = bl.TwoMoments(mean, min(scv, 3) if keys.get("start") == 0 else scv, **keys)
    assert (law.law.moment(1), law.law.moment(2) / mean**2 - 1) == pytest.approx((mean, law.scv), rel=1e-6, abs=1e-9)
    assert law.is_whole == ("start" in keys)


def test_whole_numbers_name_their_least_variation():
    with pytest.raises(bl.BadInput, match=r"service\.scv: .* at least 0\.04"):
        bl.Queue(bl.Renewal(bl.Geometric(9)), bl.TwoMoments(2.5, 0.01))


def test_a_rate_stands_for_a_mean():
    exponential, erlang = bl.Exponential(rate=4), bl.Erlang(3, rate=2)
    assert {exponential, erlang} == {bl.Exponential(0.25), bl.Erlang(3, 1.5)}
    assert erlang.to_dict() == {"kind": "erlang", "stages": 3, "rate": 2}
    assert (erlang.replace(stages=4).mean, erlang.replace(mean=1).mean, pickle.loads(pickle.dumps(erlang)).mean) == (
        2,
        1,
        1.5,
    )
    for keys, words in (({}, "mean: is missing"), ({"mean": 1, "rate": 1}, "only one"), ({"rate": 0}, "rate: 0")):
        with pytest.raises(bl.BadInput, match=words):
            bl.Exponential(**keys)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs scipy 1.16")
def test_scipys_newer_objects_are_laws():
    gamma = stats.make_distribution(stats.gamma)(a=2.5)
    pairs = [
        (stats.Uniform(a=0.5, b=1.5), bl.Uniform(0.5, 1.5)),
        (0.4 * gamma, bl.Gamma(2.5, 0.4)),
        (stats.exp(stats.Normal(mu=-0.5, sigma=0.7)), bl.Lognormal(-0.5, 0.7)),
        (stats.Binomial(n=3, p=0.4), stats.binom(3, 0.4)),
    ]
    for newer, own in pairs:
        queue = bl.Queue(bl.PoissonArrivals(0.7), newer, capacity=6)
        assert bl.solve(queue).metrics == pytest.approx(bl.solve(queue.replace(service=own)).metrics, rel=1e-7)
    assert bl.validate(bl.Queue(bl.PoissonArrivals(0.7), 0.4 * gamma, capacity=6), seed=0).verdict == "agree"
    with pytest.raises(bl.BadInput, match="starts at -inf"):
        bl.Queue(bl.PoissonArrivals(0.1), stats.Normal(mu=3))


def test_a_heavy_tail_on_whole_numbers_gives_the_mean_of_pollaczek_and_khinchine():
    metrics = bl.solve(bl.Queue(bl.PoissonArrivals(0.4), stats.yulesimon(3))).metrics
    assert metrics["mean_wait"] == pytest.approx(0.4 * 4.5 / 2 / (1 - 0.4 * 1.5), rel=1e-10)
    assert "var_wait" not in metrics
    with pytest.raises(bl.NoExactSolution, match="tail"):
        bl.solve(bl.Queue(bl.IndependentArrivals(bl.Poisson(0.4)), stats.yulesimon(3), capacity=20))


def test_a_crowd_of_atoms_is_condensed_without_loss():
    quadrature = Quadrature(bl.Empirical(np.random.default_rng(0).pareto(1.5, 30_000)))
    few, every = quadrature.for_smooth(poisson_breaks(256)), quadrature.atoms(poisson_breaks(256))
    assert len(few[0]) < 500
    np.testing.assert_allclose(poisson_mixture(*few, 256).masses, poisson_mixture(*every, 256).masses, rtol=1e-10)
