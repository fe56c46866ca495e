import numpy as np
import pytest

import bmaplab as bl
from analytic.fitting.hyper_erlang import fit_phase_type
from analytic.fitting.service import fit_service

RNG = np.random.default_rng(0)
SAMPLES = {
    "exponential": (RNG.exponential(2, 5000), 1),
    "erlang": (RNG.gamma(4, 1e-3, 5000), 4),
    "lognormal": (RNG.lognormal(3, 1.2, 5000), 12),
    "two humps": (np.r_[RNG.gamma(6, 0.1, 4000), RNG.gamma(10, 1, 1000)], 20),
    "rounded": (np.rint(RNG.exponential(30, 5000)), 3),
}
SIZES = RNG.integers(1, 9, 4000).astype(float)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_phase_type_law_keeps_the_moments_and_the_shape_with_few_stages(name):
    sample, most_stages = SAMPLES[name]
    law = fit_phase_type(sample).law
    assert law.moment(1) == pytest.approx(sample.mean(), rel=1e-10)
    assert law.moment(2) == pytest.approx(np.mean(sample**2), rel=0.02)
    assert len(law.phase_type()[0]) <= most_stages
    for time in np.quantile(sample, [0.1, 0.5, 0.9, 0.99]):
        assert law.chance_above(time) == pytest.approx(np.mean(sample > time), abs=0.03)


def test_times_that_no_few_stages_follow_keep_their_own_law():
    times = np.repeat([0.1, 0.7], [300, 100])
    assert fit_service(times, None, "auto", False).service == bl.Pmf([0.1, 0.7], [0.75, 0.25])
    assert fit_service(times, None, "phase_type", False).service.phase_type() is not None
    assert fit_service(np.full(9, 0.3), None, "auto", False).service == bl.Deterministic(0.3)


def test_whole_slots_keep_the_mean():
    law = fit_service(np.array([1.25, 2, 3.5]), None, "auto", True).service
    assert law.is_whole
    assert law.moment(1) == pytest.approx(2.25)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_time_that_grows_evenly_gives_per_customer(noise):
    fitted = fit_service(0.5 + 0.25 * SIZES + noise * RNG.gamma(3, 0.1, 4000), SIZES, "auto", False)
    assert fitted.bulk == {"size": 8, "per_customer": pytest.approx(0.25, rel=0.02)}
    assert fitted.service.moment(1) == pytest.approx(0.5 + 0.3 * noise, rel=0.03)


@pytest.mark.parametrize("mean_of", [np.sqrt, lambda size: 1 + size], ids=["curved", "spreading"])
def test_any_other_growth_gives_a_law_for_each_size(mean_of):
    sizes = SIZES[SIZES != 5]
    fitted = fit_service(mean_of(sizes) * RNG.gamma(9, 1 / 9, len(sizes)), sizes, "auto", False)
    assert fitted.service is None
    assert [law.moment(1) for law in fitted.bulk["service"]] == pytest.approx(mean_of(np.arange(1, 9)), rel=0.05)
    assert [law.variance / law.moment(1) ** 2 for law in fitted.bulk["service"]] == pytest.approx([1 / 9] * 8, rel=0.3)
