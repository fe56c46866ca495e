"""The secondary measures against formulas, and what a call that names its measures gets."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings

import bmaplab as bl
from analytic.queue import request
from analytic.queue.chain import solver
from tests.helpers import BURSTY, assert_same_law, at_load, bernoulli, poisson_queue, random_queues, solved_or_rejected

UNIT = bl.Exponential(1)


def slow_bursts(switching, fast=1.5, slow=0.1):
    return bl.MAP([[-fast - switching, switching], [switching, -slow - switching]], [[fast, 0], [0, slow]])


@pytest.mark.parametrize("method", ["chain", "embedded", "multiserver"])
def test_mm1(method):
    solution = bl.solve(poisson_queue(0.8, UNIT), method=method, tail=3, quantiles=[0.1, 0.99])
    expected = {"mean_waiting": 3.2, "wait_probability": 0.8, "mean_busy_period": 5, "wait_tail[3]": 0.8 / math.e**0.6}
    expected |= {"delay_quantiles[0.99]": 5 * math.log(100), "wait_quantiles[0.99]": 5 * math.log(80)}
    assert {name: solution.numbers[name] for name in expected} == pytest.approx(expected, rel=1e-9)
    assert solution.numbers["wait_quantiles[0.1]"] == 0
    assert solution.distributions["waiting"][:2] == pytest.approx([0.36, 0.128])


def test_tails_and_quantiles_on_a_grid_lie_within_their_error():
    queue, options = poisson_queue(0.7, bl.Erlang(2, 1)), {"tail": 2, "quantiles": 0.9}
    exact = bl.solve(queue, **options).numbers
    gridded = bl.solve(
        queue.replace(service=bl.Gamma(2 + 1e-12, mean=1)), measures="wait_tail,wait_quantiles", **options
    )
    for name, value in gridded.numbers.items():
        assert abs(value - exact[name]) <= gridded.error_bounds[name.split("[")[0]] < 1e-5


def test_a_service_of_no_time():
    queue = poisson_queue(0.005, bl.Empirical([0, 60, 120, 180]))
    numbers = bl.solve(queue, tail=[0, 30], quantiles=0.2).numbers
    assert numbers["mean_wait"] == pytest.approx(0.005 * 12_600 / 2 / 0.55)
    assert numbers["delay_tail[0]"] == pytest.approx(1 - 0.55 / 4)
    assert numbers["wait_tail[30]"] == pytest.approx(1 - 0.55 * math.exp(0.75 * 0.005 * 30))  # Takacs's equation
    assert numbers["delay_quantiles[0.2]"] == 60


def test_the_early_arrival_system_of_the_textbooks():
    """Geo/Geo/1 at the slot boundary is geometric with the ratio p (1 - s) / (s (1 - p)) (Hunter, 1983)."""
    solution, ratio = bl.solve(bl.Queue(bernoulli(0.3), bl.Geometric(2), slot_order="EAS")), 0.3 / 0.7
    assert solution.distributions["before_arrivals"][:9] == pytest.approx((1 - ratio) * ratio ** np.arange(9))
    assert solution.metrics["mean_before_arrivals"] == pytest.approx(ratio / (1 - ratio))
    assert solution.metrics["mean_busy_period"] == pytest.approx(2 / (1 - 0.6))


def test_the_laws_of_the_number_waiting_obey_remark_4():
    queue = bl.example("mixed-continuous").replace(capacity=None)
    joint = bl.solve(queue, measures="all").joint
    for ours, epoch in (("waiting_at_start", "at_departure"), ("waiting_at_customer_arrival", "at_customer_arrival")):
        assert_same_law(
            joint[ours][:30], bl.convert_epoch(queue, joint["waiting"], "in_system", epoch)[:30], atol=1e-12
        )


def test_the_law_by_availability_from_the_chain():
    queue = bl.example("cognitive-radio")
    chain, roots = (bl.solve(queue, method=name).details["in_system_by_availability"] for name in ("chain", "roots"))
    assert_same_law(chain, roots)


@pytest.mark.parametrize("service", [UNIT, bl.Gamma(1 + 1e-13, mean=1)])
@pytest.mark.parametrize(("rate", "capacity", "backlog"), [(0.5, 1, 0), (2, 8, 3), (0.1, 60, 0)])
def test_the_time_to_the_first_loss_of_mm1k(service, rate, capacity, backlog):
    """From n to n + 1 takes (1 + the same from n - 1) / rate."""
    climbs = [1 / rate]
    for _ in range(capacity):
        climbs.append((1 + climbs[-1]) / rate)
    queue = poisson_queue(rate, service, capacity=capacity, initial=backlog)
    solution = bl.solve(queue, measures="mean_time_to_first_loss")
    assert solution.metrics == {"mean_time_to_first_loss": pytest.approx(sum(climbs[backlog:]), rel=1e-8)}


def test_a_loss_that_cannot_come_has_no_time():
    solution = bl.solve(bl.Queue(bernoulli(0.5), 1, capacity=2), measures="mean_time_to_first_loss")
    assert not solution.metrics and "may never come" in solution.notes[0]


@pytest.mark.parametrize("method", ["chain", "embedded", "multiserver"])
def test_slow_bursts_give_their_moments_without_the_list(method):
    """The rate matrix of MMPP/M/1 gives the moments in closed form."""
    arrivals = slow_bursts(1e-5)
    (D0, D1), one = arrivals.matrices, np.eye(2)
    values, vectors = np.linalg.eig(np.block([[0 * one, one], [-D1, one - D0]]))
    inside = np.argsort(abs(values))[:2]  # the matrices are symmetric, so left and right vectors are the same
    R = np.linalg.inv(vectors[:2, inside].T) @ np.diag(values[inside]) @ vectors[:2, inside].T
    mean = arrivals.stationary @ R @ np.linalg.inv(one - R) @ np.ones(2)
    solution = bl.solve(bl.Queue(arrivals, UNIT), method=method)
    assert solution.metrics["mean_in_system"] == pytest.approx(mean, rel=1e-6)
    assert solution.metrics["var_delay"] == pytest.approx(1.2648027365e10, rel=1e-8)
    law = solution.distributions["in_system"]
    assert law[:1000] == pytest.approx(
        [arrivals.stationary @ (one - R) @ np.linalg.matrix_power(R, n).sum(axis=1) for n in range(1000)], rel=1e-5
    )
    assert law.sum() + solution.error_bounds["in_system"] == pytest.approx(1)


SLOW_OUTAGES = bl.Interruptions([[-2e-3, 2e-3], [4e-3, -4e-3]], [True, False])


@pytest.mark.parametrize(
    "queue",
    [
        at_load(0.8, slow_bursts(2e-3), bl.Erlang(2, 1), servers=2),
        at_load(0.8, slow_bursts(2e-3), 1, servers=3),
        at_load(0.8, slow_bursts(2e-3), 1, bulk={"size": bl.Pmf([2, 4], [0.5, 0.5])}),
        at_load(0.8, slow_bursts(2e-3), UNIT, bulk={"size": 3, "minimum": 2}),
        at_load(0.6, bl.OnOff(2, 200, 600, 0.5), bl.Pmf([1, 3], [0.5, 0.5])),
        at_load(0.7, bl.OnOff(2, 200, 600, 0.5), 4, servers=2, slot_order="EAS"),
        at_load(0.7, bl.PoissonArrivals(1), UNIT, interruptions=SLOW_OUTAGES),
    ],
)
def test_stand_ins_give_the_numbers_of_the_whole_list(queue, monkeypatch):
    options = {"tail": [3, 40], "quantiles": 0.5}
    whole = bl.solve(queue, **options)
    monkeypatch.setattr(request, "USUAL_STATES", 10)
    cut = bl.solve(queue, **options)
    assert "listed_levels" in cut.details.keys() - whole.details.keys()
    assert whole.numbers.keys() - cut.numbers.keys() <= ({"var_delay", "var_wait"} if queue.interruptions else set())
    assert cut.numbers == pytest.approx({name: whole.numbers[name] for name in cut.numbers}, rel=1e-7)
    for name, law in cut.distributions.items():
        assert_same_law(law, whole.distributions[name][: len(law)], rtol=1e-7)


@settings(max_examples=20)
@given(random_queues)
def test_a_measure_by_itself_is_what_it_is_among_all(queue):
    whole = solved_or_rejected(queue)
    assume("regimes" not in str(whole.notes))
    for name in ("mean_delay", "var_wait", "wait_probability", "mean_busy_period"):
        expected = {name: pytest.approx(whole.metrics[name], rel=1e-8, abs=1e-13)} if name in whole.metrics else {}
        alone = bl.solve(queue, measures=name)
        assert (alone.metrics, alone.distributions) == (expected, {})


@pytest.mark.parametrize("switching", [0.1, 1e-3])
def test_the_moments_of_many_phases_without_a_list(switching):
    queue = at_load(0.7, bl.Sources(12, slow_bursts(switching)), bl.Erlang(10, 1))
    quick, whole = bl.solve(queue, measures=["W", "var_in_system"]), bl.solve(queue)
    assert "transforms" in quick.method
    assert quick.metrics == pytest.approx({name: whole.metrics[name] for name in quick.metrics}, rel=1e-9)


def test_a_mean_does_not_follow_a_customer(monkeypatch):
    monkeypatch.setattr(solver, "TaggedCustomer", None)
    assert list(bl.solve(bl.example("mixed-slotted"), measures=["Wq", "Lq"]).metrics) == ["mean_waiting", "mean_wait"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measures": "mean_dealy"}, 'Did you mean "mean_delay"'),
        ({"measures": ["work"]}, "needs one slotted server"),
        ({"measures": "wait_tail"}, "tail: is missing"),
        ({"measures": 3}, "not a list of names"),
        ({"tail": "99%"}, "--quantiles"),
        ({"quantiles": 99}, "such as 0.99 or 99%"),
        ({"transient": 5}, "--times"),
    ],
)
def test_a_wrong_request_names_its_mend(options, words):
    with pytest.raises(bl.BadInput, match=words):
        bl.solve(bl.Queue(BURSTY, 0.5), **options)
