"""What a run is unlikely to meet must not leave a tight interval around a wrong value."""

import pytest

import bmaplab as bl
from sim.draws import traffic
from tests.helpers import bernoulli, poisson_queue

UNIT, RUN = bl.Exponential(1), {"seed": 0, "budget": 2e6}
OUTAGE = poisson_queue(0.5, UNIT, interruptions=bl.Interruptions([[-1e-8, 1e-8], [1e-3, -1e-3]], [True, False]))
BURST = bl.MAP([[-5.01, 0.01], [1e-8, -0.50000001]], [[5, 0], [0, 0.5]])
FLICKER = bl.MAP(
    [[-0.5 - 1e-8, 1e-8, 0], [0.002, -1.002, 1], [0, 1, -9]], [[0.5, 0, 0], [0, 0, 0], [0, 0, 8]]
)  # a rare pair of phases, each of them brief


def rarely(usual, rare, chance=1e-8):
    return bl.Pmf([usual, rare], [1 - chance, chance])


@pytest.mark.parametrize(
    ("queue", "measure", "cause"),
    [
        (OUTAGE, "var_in_system", "rare outages"),
        (OUTAGE.replace(capacity=30), "var_delay", "rare outages"),
        (bl.Queue(BURST, UNIT), "var_in_system", "rare phases"),
        (bl.Queue(FLICKER, UNIT), "var_in_system", "rare phases"),
        (bl.Queue(bl.PoissonArrivals(0.5, rarely(1, 1000)), UNIT), "var_in_system", "rare batch sizes"),
        (poisson_queue(0.5, rarely(1, 2000)), "var_wait", "rare service times"),
        (poisson_queue(0.5, bl.Hyperexponential([1 - 1e-9, 1e-9], [1, 1e7]), capacity=9), "var_delay", "rare service"),
        (bl.Queue(bernoulli(0.4), rarely(2, 3000), capacity=5), "var_work", "rare service times"),
        (
            poisson_queue(
                1.5,
                UNIT,
                capacity=200,
                interruptions=OUTAGE.interruptions.replace(transitions=[[-3e-7, 3e-7], [1e-3, -1e-3]]),
            ),
            "var_delay",
            "rare outages",
        ),
    ],
)
def test_a_rare_regime_that_matters_is_named(queue, measure, cause):
    result = bl.validate(queue, rare=False, **RUN)
    verdicts = {check.name: check.verdict for check in result.checks}
    assert (result.verdict, verdicts[measure]) == ("inconclusive", "inconclusive")
    assert cause in result.simulation.metrics[measure].warning
    assert cause in str(result.notes)


def test_the_widened_interval_holds_the_true_value_and_still_catches_a_gross_error():
    check = {check.name: check for check in bl.validate(OUTAGE, **RUN).checks}["var_in_system"]
    assert check.exact == pytest.approx(12.03, abs=0.005)
    assert check.estimate < 2.2 < check.exact < check.high < 50


@pytest.mark.parametrize(
    "queue",
    [
        poisson_queue(0.5, UNIT, interruptions=bl.Interruptions([[-1e-8, 1e-8], [0.5, -0.5]], [True, False])),
        bl.Queue(bl.PoissonArrivals(0.5, rarely(1, 5)), UNIT),
        poisson_queue(0.5, bl.Hyperexponential([1 - 1e-8, 1e-8], [1, 10])),
        bl.Queue(BURST, UNIT, capacity=4),
    ],
)
def test_one_that_does_not_matter_raises_no_warning(queue):
    result = bl.validate(queue, **RUN)
    assert result.verdict == "agree"
    assert [found.warning for found in result.simulation.metrics.values() if found.warning] == []


def test_without_an_exact_solution():
    queue = OUTAGE.replace(service=bl.Uniform(0.5, 1.5))
    assert "rare outages" in str(bl.validate(queue, **RUN).notes)
    seen = bl.simulate(queue, **RUN).metrics["var_in_system"].estimate
    for claimed in (seen, seen + 10):
        assert bl.validate(queue, claims={"var_in_system": claimed}, **RUN).verdict == "inconclusive"


def test_with_rules_of_ones_own():
    queue = bl.Queue(bl.PoissonArrivals(0.5, rarely(1, 3000)), UNIT)
    result = bl.simulate(queue, seed=0, length=1000, admission=lambda state, batch: True)
    assert "rare batch sizes" in result.metrics["var_in_system"].warning


@pytest.mark.parametrize(
    ("arrivals", "service"),
    [
        (bl.Superposition([BURST, bl.PoissonArrivals(0.1)]), UNIT),
        (bl.OnOff(30, 300, 1e10, 1.0), bl.Deterministic(2)),
    ],
)
def test_in_arrivals_too_large_for_tables(monkeypatch, arrivals, service):
    monkeypatch.setattr(traffic, "LARGEST_TABLE", 9)
    if arrivals.slotted:
        arrivals = bl.Superposition([arrivals, bernoulli(0.3)])
    assert "rare phases" in bl.simulate(bl.Queue(arrivals, service), **RUN).metrics["var_in_system"].warning


def test_long_services_that_harm_only_together():
    queue = poisson_queue(0.09, bl.Hyperexponential([1 - 1e-4, 1e-4], [1, 800]), servers=2)
    assert "overlap" in bl.simulate(queue, **RUN).metrics["var_in_system"].warning


def test_in_the_transient():
    queue = bl.Queue(bl.IndependentArrivals(bl.Pmf([0, 1, 900], [0.7, 0.3 - 1e-6, 1e-6])), bl.Deterministic(2))
    result = bl.validate(queue, transient=6, seed=0, replications=1000)
    assert result.verdict == "inconclusive"
    assert "rare batch sizes" in str(result.notes)
    assert "rare batch sizes" in str(result.simulation.notes)


def test_servers_that_are_never_idle_stay_in_step():
    queue = poisson_queue(20, bl.Deterministic(1), servers=4, capacity=60)
    metrics = bl.simulate(queue, **RUN).metrics
    assert "stay in step" in metrics["var_in_system"].warning
    assert metrics["loss_probability"].warning is None


def test_servers_that_never_come_near_running_short_raise_no_doubt():
    queue = poisson_queue(5, bl.Exponential(1), capacity=300, vacations={"time": bl.Exponential(20)})
    assert bl.simulate(queue, seed=1, length=20_000).metrics["var_in_system"].warning is None


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_batch_is_noticed_though_most_are_turned_away(seed):
    arrivals = bl.PoissonArrivals(6.5, bl.Pmf([1, 190], [1 - 1e-7, 1e-7]))
    queue = bl.Queue(arrivals, bl.Exponential(1), capacity=50, admission="complete_admission")
    assert "rare batch sizes" in bl.simulate(queue, seed=seed, length=3000).metrics["var_in_system"].warning
