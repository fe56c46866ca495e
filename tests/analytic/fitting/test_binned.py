import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import bmaplab as bl
from analytic.fitting.binned import Counts, chances_above, count_matrices, log_likelihood

MODEL = np.array([[[-5.5, 0.4], [0.2, -1.3]], [[5.0, 0.1], [0.0, 1.1]]])


def counts_of(arrivals, bins, width):
    gaps = bl.traffic(arrivals, length=bins * width, seed=0).sample()
    return np.bincount((gaps.cumsum() // width).astype(int), minlength=bins)


def test_the_count_matrices_are_those_of_the_counting_process():
    levels = np.kron(np.eye(12), MODEL[0]) + np.kron(np.eye(12, k=1), MODEL[1])
    expected = expm(levels)[:2].reshape(2, 12, 2).transpose(1, 0, 2)
    np.testing.assert_allclose(count_matrices(MODEL, Counts.of(np.array([2.0, 11])))[:10], expected[2:], atol=1e-14)


@pytest.mark.parametrize("mean", [3, 900])
def test_the_tail_of_poisson_counts(mean):
    counts = np.arange(0, 2 * mean, mean // 3)
    found = chances_above(np.array([[[-mean]], [[mean]]]), np.ones(1), counts)
    np.testing.assert_allclose(found, stats.poisson.sf(counts, mean), atol=1e-11)


@pytest.mark.parametrize("scale", [1, 2000])
def test_the_gradient_is_that_of_the_likelihood(scale):
    model = MODEL + (scale - 1) * np.array([-1, 1])[:, None, None] * np.diag(np.diag(MODEL[1]))
    counts = Counts.of(np.random.default_rng(0).integers(scale, 5 * scale, 50).astype(float))
    direction = np.random.default_rng(1).normal(size=model.shape) * 1e-6
    ahead, behind = (log_likelihood(model + sign * direction, counts, counts.sequence)[0] for sign in (1, -1))
    gradient = log_likelihood(model, counts, counts.sequence)[1]
    assert (ahead - behind) / 2 == pytest.approx((gradient * direction).sum(), rel=1e-4)


@pytest.mark.parametrize("rate", [0.02, 10])
@pytest.mark.study
def test_counts_in_bins_give_back_their_source(rate):
    source = bl.MMPP([5 * rate, rate], [[-1 / 300, 1 / 300], [1 / 600, -1 / 600]])
    counts = counts_of(source, 2000, 60)
    fitted = bl.fit(counts, 2, values="counts", bin=60, time="continuous", starts=3)
    silent, batches = fitted.arrivals.matrices
    busy = np.argmax(np.diag(batches))
    assert fitted.arrivals.arrival_rate == pytest.approx(counts.mean() / 60, rel=1e-10)
    assert sorted(np.diag(batches)) == pytest.approx([rate, 5 * rate], rel=0.08)
    assert (silent[busy, 1 - busy], silent[1 - busy, busy]) == pytest.approx((1 / 300, 1 / 600), rel=0.25)
    for name in ("distribution", "autocorrelation"):
        np.testing.assert_allclose(fitted.curves[name].fit, fitted.curves[name].trace, atol=0.12)


@pytest.mark.study
def test_counts_that_vary_little_are_fitted_with_stages():
    counts = counts_of(bl.Renewal(bl.Erlang(3, 1)), 1500, 20)
    fitted = bl.fit(counts, values="counts", bin=20, time="continuous", starts=2)
    assert fitted.arrivals.phases == 3
    assert fitted.arrivals.squared_variation == pytest.approx(1 / 3, rel=0.1)
