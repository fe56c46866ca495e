import pytest

import bmaplab as bl
from sim.estimation import observations
from tests.helpers import bernoulli, poisson_queue, standard_errors

OVERLOADED = poisson_queue(5, bl.Deterministic(1), capacity=100)


@pytest.mark.parametrize("initial", [0, 100])
def test_those_who_came_while_the_buffer_filled_are_not_counted(initial):
    result = bl.validate(OVERLOADED.replace(initial=initial), seed=1, budget=2e6)
    found = result.simulation.metrics["var_delay"]
    assert (result.verdict, found.warning) == ("agree", None)
    assert standard_errors(found, 0.040564) < 4


@pytest.mark.parametrize(
    "queue",
    [
        bl.Queue(bernoulli(0.9), bl.Deterministic(5), capacity=500, initial=500),
        poisson_queue(3e6, bl.Exponential(1e-6), servers=2, capacity=1000),
    ],
)
def test_other_long_overloaded_buffers(queue):
    assert bl.validate(queue, seed=0, budget=4e6).verdict == "agree"


def test_a_warm_up_that_only_fills_the_buffer_is_too_short():
    assert bl.simulate(OVERLOADED, seed=0, warm_up=40, length=10_000).metrics["var_delay"].warning == observations.COLD


def test_a_start_in_a_rare_burst_is_noticed_in_the_data():
    """The burst leaves a backlog that outlasts many times the longest time constant of the model."""
    burst = bl.MAP([[-30.1, 0.1], [1e-14, -0.5 - 1e-14]], [[30, 0], [0, 0.5]])
    queue = bl.Queue(burst, bl.Exponential(1), initial={"phase": [1, 0]})
    assert bl.simulate(queue, seed=0, length=50_000, warm_up=100).metrics["mean_in_system"].warning == observations.COLD
    found = bl.simulate(queue, seed=0, length=50_000).metrics["mean_in_system"]
    assert found.warning is None
    assert standard_errors(found, 1) < 4


def test_a_variance_that_only_the_start_has():
    """The length swings between 0 and 2 until a batch of one fixes it at 1 for ever."""
    queue = bl.Queue(bl.IndependentArrivals(bl.Pmf([1, 2], [0.4, 0.6])), bl.Deterministic(1), servers=2, capacity=2)
    assert {bl.validate(queue, seed=seed, budget=1e6).verdict for seed in range(3)} == {"agree"}


def test_the_warm_up_outlasts_a_transient_phase():
    arrivals = bl.MAP([[-0.1001, 1e-4], [0, -0.5]], [[0.1, 0], [0, 0.5]])
    result = bl.simulate(bl.Queue(arrivals, bl.Exponential(1), initial={"phase": [1, 0]}), seed=0, budget=2e6)
    assert standard_errors(result.metrics["arrival_rate"], 0.5) < 4


def test_a_clock_too_late_to_resolve_a_service_is_not_trusted():
    queue = poisson_queue(1e-9, bl.Deterministic(0.3))
    assert bl.simulate(queue, seed=0).metrics["mean_delay"].estimate == pytest.approx(0.3, rel=1e-4)
    assert bl.simulate(queue, seed=0, length=1e14).metrics["mean_delay"].warning == observations.COARSE
