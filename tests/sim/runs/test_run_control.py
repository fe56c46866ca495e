import numpy as np
import pytest

import bmaplab as bl
from sim.estimation import observations, statistic
from sim.queue.estimation import heavy_tails
from tests.helpers import poisson_queue, standard_errors

BUFFER = bl.example("buffer-partial")


def test_precision_is_reached_or_said_not_to_be():
    for found in bl.simulate(BUFFER, seed=0, precision=0.004, length=1000).metrics.values():
        assert found.high - found.estimate <= 0.004 * found.estimate
    assert "not reached" in str(bl.simulate(BUFFER, seed=0, precision=1e-5, budget=1e6).notes)


def test_the_warm_up_outlasts_a_backlog():
    result = bl.simulate(poisson_queue(0.5, bl.Exponential(1), initial=20_000), seed=0, length=5000)
    assert result.warm_up > 20_000 / 0.5
    assert standard_errors(result.metrics["mean_in_system"], 1) < 4


@pytest.mark.parametrize(
    ("queue", "options", "metric", "warning"),
    [
        (bl.example("video-c1-n10"), {"length": 20_000}, "mean_in_system", observations.SHORT),
        (poisson_queue(0.99, bl.Exponential(1)), {"length": 10_000}, "mean_delay", observations.SHORT),
        (
            poisson_queue(0.5, bl.Exponential(1), initial=500),
            {"length": 10_000, "warm_up": 0},
            "mean_delay",
            observations.COLD,
        ),
        (poisson_queue(0.5, bl.Pareto(1.8, mean=1), capacity=9), {"length": 50_000}, "mean_delay", heavy_tails.HEAVY),
        (poisson_queue(0.5, bl.Pareto(2.5, mean=1)), {"length": 50_000}, "var_delay", heavy_tails.INFINITE),
        (
            poisson_queue(0.5, bl.Exponential(1), capacity=14),
            {"length": 30_000},
            "loss_probability",
            statistic.FEW_EVENTS,
        ),
    ],
)
def test_a_doubtful_interval_carries_a_warning(queue, options, metric, warning):
    result = bl.simulate(queue, seed=0, **options)
    assert result.metrics[metric].warning == warning
    assert any(warning in note for note in result.notes)


def test_no_events_give_an_upper_bound():
    result = bl.simulate(bl.example("buffer-deep-tail"), seed=0, length=3000, tail=50)
    for found in (result.metrics["loss_probability"], result.delay_tail[50]):
        assert found.low == found.estimate == 0
        assert 3 / result.customers < found.high < 1e-3


def test_a_ratio_is_estimated_from_the_totals():
    groups = np.array([[1.0, 10], [90, 100], [9, 90]])
    assert statistic.jackknife(groups, statistic.ratio(0, 1))[0] == 0.5


@pytest.mark.study
def test_intervals_cover_at_their_rate():
    exact, runs = bl.solve(BUFFER).metrics, 150
    results = [
        bl.simulate(BUFFER, seed=seed, length=100, warm_up=8, replications=16, workers=1) for seed in range(runs)
    ]
    covered = [found.low <= exact[name] <= found.high for result in results for name, found in result.metrics.items()]
    assert 0.91 < np.mean(covered) < 0.985  # the measures of a run move together, so this is about 3 standard errors


def test_joint_distributions_match_the_exact_ones():
    queue = bl.example("mixed-slotted")
    joint = bl.simulate(queue, seed=0, by_phase=True, length=100_000).joint
    for name, law in bl.solve(queue).joint.items():
        np.testing.assert_allclose(joint[name], law, atol=0.003)
