import numpy as np
import pytest

import bmaplab as bl
from analytic.queue import admission
from sim.queue.engines.simpy.observer import Observer
from tests.helpers import poisson_queue
from validation.kinds import subject_of
from validation.validate import Harness

BUFFER = bl.example("buffer-partial")
NO_EXACT = bl.example("mixed-continuous").replace(service=bl.Lognormal(-2, 0.7))


def test_a_right_solver_agrees_and_each_check_says_what_it_could_see():
    result = bl.validate(BUFFER, seed=0, tail=0.5)
    assert (result.verdict, result.exit_status, result.engines_coincide) == ("agree", 0, True)
    assert {"in_system", "at_departure", "delay_tail[0.5]"} < {check.name for check in result.checks}
    for check in result.checks:
        assert check.low <= check.exact <= check.high
        assert check.detectable > (check.high - check.low) / 2
        assert check.detectable < 0.02 * check.exact or not check.name.startswith("mean")


@pytest.mark.parametrize(
    ("queue", "length"), [(BUFFER, 5), (bl.example("video-c1-n10"), 10_000), (bl.example("buffer-deep-tail"), 20_000)]
)
def test_a_run_that_could_not_see_a_difference_is_inconclusive(queue, length):
    result = bl.validate(queue, seed=0, length=length, rare=False)
    assert (result.verdict, result.exit_status) == ("inconclusive", 3)


def test_a_loss_too_rare_for_a_plain_run_gets_the_rare_event_method():
    queue = poisson_queue(0.5, bl.Exponential(1), capacity=100)
    result = bl.validate(queue, seed=0, length=50_000)
    assert result.verdict == "agree"
    assert result.checks[2].estimate == pytest.approx(0.5**101, rel=0.1)
    assert "needs --rare" in str(bl.validate(queue, seed=0, length=50_000, rare=False).notes)


def test_a_rare_loss_is_judged_without_an_exact_solution():
    queue = poisson_queue(0.5, bl.Deterministic(1), servers=2, capacity=12)
    assert bl.validate(queue, claims={"loss_probability": 0}, seed=0, length=10_000).verdict == "disagree"


def test_a_negligible_measure_is_unconfirmed_and_does_not_hold_up_the_verdict():
    queue = poisson_queue(2e-3, bl.Exponential(1000), servers=14)
    result = bl.validate(queue, seed=0, budget=2e6)
    assert result.solution.metrics["mean_wait"] < 1e-7 * 1000
    assert result.verdict == "agree"
    unconfirmed = [check.name for check in result.checks if check.verdict == "unconfirmed"]
    assert unconfirmed == ["mean_waiting", "mean_wait", "var_wait", "wait_probability"]
    assert "unconfirmed" in result.plot().axes[0].get_legend_handles_labels()[1]
    result.solution.metrics["mean_wait"] = 50.0
    harness = Harness(subject_of(queue, seed=0, budget=2e6), both_engines=False)
    assert harness.against(result.solution).verdict == "disagree"


def test_a_variance_in_nanoseconds_is_not_taken_for_round_off():
    assert bl.validate(poisson_queue(1e7, bl.Erlang(2, 5e-11)), seed=0, budget=2e7).verdict != "disagree"


def test_a_gross_error_is_caught_without_events_and_under_a_heavy_tail():
    queue = poisson_queue(1, bl.Lognormal(-1, 0.5), servers=2, capacity=40)
    assert bl.validate(queue, claims={"loss_probability": 0.0123}, seed=0, length=20_000).verdict == "disagree"
    pauses = bl.Interruptions([[-0.1, 0.1], [10, -10]], [True, False])  # so that nothing is exact
    heavy = poisson_queue(0.5, bl.Pareto(1.8, mean=1), capacity=9, bulk={"size": 2}, interruptions=pauses)
    assert bl.validate(heavy, claims={"mean_delay": 4.567}, seed=0, length=200_000).verdict == "disagree"


@pytest.mark.parametrize("name", ["video-starting-full", "mixed-slotted"])
def test_the_transient(name):
    result = bl.validate(bl.example(name).replace(initial=8), transient=8, seed=0, replications=3000)
    assert result.verdict != "disagree"
    assert result.checks[0].verdict == "agree"
    exact, simulated = result.solution.transient, result.simulation.transient
    np.testing.assert_allclose(
        simulated.distributions["in_system"][:, :9], exact.distributions["in_system"][:, :9], atol=0.04
    )


@pytest.mark.parametrize(
    "queue",
    [NO_EXACT, bl.example("mixed-slotted").replace(servers=30, service=bl.Uniform(20, 90), capacity=60)],
    ids=["continuous", "departures first"],
)
def test_without_an_exact_answer_consistency_is_checked(queue):
    result = bl.validate(queue, seed=0, budget=1e7)
    assert (result.verdict, result.exit_status) == ("inconclusive", 4)
    agreeing = {check.name for check in result.checks if check.verdict == "agree"}
    assert {"flow_balance", "littles_law", "level_crossing", "batch_arrival_epochs"} <= agreeing
    assert "check of consistency only" in result.notes[1]


def test_an_identity_fails_if_delays_are_mismeasured(monkeypatch):
    leaves = Observer.customer_leaves

    def late(self, customer, *rest):
        customer.departure += 0.05
        leaves(self, customer, *rest)

    monkeypatch.setattr(Observer, "customer_leaves", late)
    result = bl.validate(NO_EXACT, seed=0, engine="simpy", workers=1, length=150)
    assert result.exit_status == 1
    assert [check.name for check in result.checks if check.verdict == "disagree"] == ["littles_law"]


def test_level_crossing_fails_under_the_wrong_admission_rule(monkeypatch):
    build = admission.Admission.__init__
    monkeypatch.setattr(
        admission.Admission, "__init__", lambda self, queue, D: build(self, queue.replace(admission="partial"), D)
    )
    result = bl.validate(NO_EXACT, seed=0, budget=2e6)
    assert "level_crossing" in [check.name for check in result.checks if check.verdict == "disagree"]


def test_servers_that_stay_in_step_for_millions_of_slots_make_the_run_inconclusive():
    source = bl.MAP([[0, 0.1], [0.1, 0.35]], [[0.9, 0], [0.15, 0.4]], bl.Deterministic(3))
    queue = bl.Queue(bl.Sources(2, source), bl.Deterministic(2), servers=2, capacity=9)
    result = bl.validate(queue, seed=0, length=100_000)
    assert result.verdict == "inconclusive"
    assert "the run is short" in str(result.notes)


def test_a_regime_that_no_replication_leaves_is_told_by_the_chain():
    queue = bl.Queue(bl.IndependentArrivals(bl.Pmf([0, 3], [0.05, 0.95])), bl.Deterministic(2), servers=2, capacity=9)
    result = bl.validate(queue, seed=0, length=20_000)
    assert result.verdict == "inconclusive"
    assert "longer than a replication" in str(result.notes)


@pytest.mark.parametrize(
    "vacations", [{"time": bl.Exponential(5), "policy": "single"}, {"close_down": bl.Pareto(3, 5)}]
)
def test_with_no_traffic_the_first_absence_is_warm_up(vacations):
    silent = bl.MAP([[0, 0], [0.025, -0.3]], [[0, 0], [0.15, 0.125]])
    assert bl.validate(bl.Queue(silent, 0.1, vacations=vacations), seed=1, budget=4e6).verdict == "agree"


def test_servers_in_step_decide_whose_batch_is_cut():
    arrivals = bl.BMAP([[[0.2, 0], [0, 0.05]], [[0.05, 0.05], [0.4, 0.1]], [[0.35, 0.35], [0.45, 0]]])
    result = bl.validate(bl.Queue(arrivals, 3, 2, capacity=11, slot_order="EAS"), seed=1, budget=4e6)
    assert result.verdict == "inconclusive"
    assert "in step" in next(check.warning for check in result.checks if check.name == "first_loss_probability")


@pytest.mark.parametrize("threshold", [12, 16])
def test_a_threshold_that_impatient_customers_seldom_reach(threshold):
    arrivals = bl.IndependentArrivals(bl.Pmf([0, 2, 4], [0.9965, 0.001, 0.0025]))
    vacations = {"threshold": threshold, "close_down": bl.Geometric(34)}
    queue = bl.Queue(arrivals, bl.Geometric(19), vacations=vacations, patience=bl.Geometric(46))
    result = bl.validate(queue, seed=1, budget=4e6, tail=3)
    assert result.verdict == "inconclusive"
    assert ("too few customers are served" in str(result.notes)) == (threshold == 16)
