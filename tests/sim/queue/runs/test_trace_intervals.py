"""The intervals of a trace say no more, and no less, than it shows."""

import numpy as np
import pytest

import bmaplab as bl
from tests.helpers import poisson_queue


def bursty_log():
    rng = np.random.default_rng(0)
    gaps = np.concatenate([rng.exponential(mean, 750) for mean in (0.3, 0.045) * 6])
    return bl.Queue(bl.Trace(values="interarrivals", data=gaps), 0.05)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_each_replication_places_the_arrivals_of_a_bin_anew(engine):
    """With servers to spare, n arrivals spread over the time w leave n m / w in service, for the mean service m."""
    trace = bl.Trace(data=[20, 0, 24, 40], values="counts", bin=3600, time="continuous", scale=2)
    queue = bl.Queue(trace, bl.Exponential(240), servers=30)
    run = bl.simulate(queue, times=[900, 1800, 5400], seed=1, replications=640, engine=engine).transient
    truth = np.array([20 * (1 - np.exp(-3.75)), 20 * (1 - np.exp(-7.5)), 24 * (1 - np.exp(-7.5))]) * 240 / 1800
    assert (abs(run.metrics["L"] - truth) < 2 * (run.high["L"] - run.metrics["L"])).all()
    assert run.metrics["offered"][1:].tolist() == [20, 44]


def test_the_interval_of_a_high_quantile_ends_at_a_delay_that_was_seen():
    run = bl.simulate(bursty_log(), quantiles=0.99, records=True)
    found = run.delay_quantiles[0.99]
    assert found.low < found.estimate <= found.high == pytest.approx(run.records["delay"].max(), rel=2e-3)
    assert "other traffic may go beyond" in found.warning


def test_so_a_paired_difference_of_two_is_of_use():
    study = bl.campaign(bursty_log(), sweep={"service": [0.05, 0.05001]}, run="simulate", quantiles=0.99)
    row = study.differences().set_index("metric").loc["delay_quantiles[0.99]"]
    assert row["low"] < row["difference"] < row["high"] < row["low"] + 0.5


@pytest.mark.study
def test_paired_intervals_of_quantiles_cover():
    truth, sweep = np.log(100) * (1 / (1 / 1.02 - 0.7) - 1 / 0.3), {"service.mean": [1, 1.02]}
    covering = 0
    for seed in range(60):
        queue = poisson_queue(0.7, bl.Exponential(1))
        study = bl.campaign(queue, sweep=sweep, run="simulate", quantiles=0.99, length=4000, seed=seed, workers=1)
        row = study.differences().set_index("metric").loc["delay_quantiles[0.99]"]
        covering += row["low"] <= truth <= row["high"]
        alone = study.to_frame("delay_quantiles[0.99]").iloc[0]
        assert row["high"] - row["low"] < (alone["high"] - alone["low"]) / 2
    assert covering >= 53  # 95% gives fewer with the chance 0.01
