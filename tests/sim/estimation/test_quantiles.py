import math

import numpy as np
import pytest

import bmaplab as bl
from sim.estimation.histogram import BINS, bin_of, upper_edges
from sim.queue.options import checked_options
from sim.queue.paths import QueuePaths
from tests.helpers import poisson_queue

MM1 = poisson_queue(0.7, bl.Exponential(1))


def test_each_time_lies_within_its_bin():
    edges = upper_edges(BINS, 0.25)
    for time in 10.0 ** np.random.default_rng(0).uniform(-9, 12, 500):
        assert edges[bin_of(time, 0.25) - 1] <= time * (1 + 1e-9) and time <= edges[bin_of(time, 0.25)]
    assert (bin_of(0, 0.25), bin_of(1e300, 0.25)) == (0, BINS - 1)


def test_intervals_cover_though_the_delays_are_correlated():
    options = {"quantiles": 0.95, "measures": "delay_quantiles", "length": 3000, "warm_up": 200, "replications": 8}
    found = [bl.simulate(MM1, seed=seed, workers=1, **options).delay_quantiles[0.95] for seed in range(100)]
    true, widths = math.log(20) / 0.3, [each.high - each.low for each in found]
    assert 88 <= sum(each.low <= true <= each.high for each in found) < 100
    assert np.median(widths) < 7 * np.std([each.estimate for each in found])


@pytest.mark.parametrize("queue", [MM1, bl.example("mixed-slotted")])
def test_the_estimate_is_the_quantile_of_the_customers(queue):
    result = bl.simulate(queue, seed=2, length=2000, warm_up=0, replications=4, records=True, quantiles=[0.2, 0.9])
    served = result.records.dropna()
    for name in ("delay", "wait"):
        for level, value in result.distributions[f"{name}_quantiles"]:
            assert value == pytest.approx(np.quantile(served[name], level, method="inverted_cdf"), rel=2e-3)


def test_the_memory_does_not_grow_with_the_run():
    engine = QueuePaths(MM1, checked_options(MM1, seed=0, quantiles=0.5)).engine(0)
    short, long = (engine.advance(until).histograms["delay"] for until in (1e4, 1e6))
    assert long[:, 0].sum() > 90 * short[:, 0].sum() and len(long) < 1.3 * len(short)


def test_a_quantile_beyond_the_data_is_warned_about_and_still_bounded():
    found = bl.simulate(MM1, seed=0, length=3000, quantiles=1 - 1e-9).delay_quantiles[1 - 1e-9]
    assert found.warning and found.low < math.log(1e9) / 0.3 < found.high
