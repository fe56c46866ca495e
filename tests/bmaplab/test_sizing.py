import math

import pytest

import bmaplab as bl
from bmaplab.sizing import judges
from bmaplab.sizing.queue import size as sizing
from bmaplab.sizing.targets import Target
from tests.helpers import BURSTY, bernoulli, poisson_queue
from validation.queue import subject

UNIT = bl.Exponential(1)


def test_the_smallest_capacity():
    found = bl.size(poisson_queue(0.5, bl.Exponential(1)), loss=1e-9)
    assert found.value == next(k for k in range(1, 99) if 0.5 ** (k + 1) / (1 - 0.5 ** (k + 1)) <= 1e-9)
    assert found.one_less["loss_probability"] > 1e-9 >= found.metrics["loss_probability"]


def test_the_fewest_servers_for_a_delay_tail():
    queue = poisson_queue(4.5, bl.Exponential(1))
    found = bl.size(queue, delay_tail=(4, 0.02))
    tails = [bl.solve(queue.replace(servers=c), tail=4).distributions["delay_tail"][0, 1] for c in range(5, 12)]
    assert found.value == 5 + next(index for index, tail in enumerate(tails) if tail <= 0.02)


@pytest.mark.parametrize("target", [{"loss": 0.1}, {"delay_tail": (1, 0.1)}])
def test_a_target_out_of_reach_is_refused(target):
    with pytest.raises(bl.BadInput, match=r"[Rr]elax the target"):
        bl.size(poisson_queue(2, bl.Exponential(1)), **target)


def test_the_search_goes_on_while_the_queue_is_overloaded():
    assert bl.size(poisson_queue(20, UNIT, capacity=200), delay_tail=(3, 0.06)).value == 24


def erlang_b(load, servers):
    return 1.0 if servers == 0 else 1 / (1 + servers / (load * erlang_b(load, servers - 1)))


@pytest.mark.parametrize(("servers", "vary"), [(5, None), (5, "servers"), (50, "servers"), (5, "both")])
def test_the_capacity_of_a_loss_system_follows_its_servers(servers, vary):
    found = bl.size(poisson_queue(20, UNIT, servers=servers, capacity=servers), loss=0.01, vary=vary)
    assert (found.key, found.value, found.queue.capacity) == ("servers", 30, 30)
    assert found.metrics["loss_probability"] == pytest.approx(erlang_b(20, 30))


def test_a_waiting_room_is_kept():
    found = bl.size(poisson_queue(20, UNIT, servers=2, capacity=7), loss=0.01, vary="both")
    assert found.queue.capacity == found.value + 5
    assert found.one_less["loss_probability"] > 0.01 >= found.metrics["loss_probability"]


def test_a_capacity_below_every_batch_does_not_end_the_search():
    queue = bl.Queue(bl.PoissonArrivals(1e-3, bl.Deterministic(200)), UNIT, admission="complete_rejection")
    assert 200 < bl.size(queue, loss=0.1).value <= 400


@pytest.mark.parametrize(
    ("queue", "target", "proof"),
    [
        (poisson_queue(20, UNIT, capacity=200), {"delay_tail": (3, 0.04)}, "a service alone takes longer"),
        (poisson_queue(20, UNIT, capacity=25), {"loss": 0.01, "vary": "servers"}, "more cannot help"),
        (
            bl.Queue(
                bernoulli(0.5),
                bl.Geometric(2),
                interruptions={"transitions": [[0.9, 0.1], [0.1, 0.9]], "available": [True, False]},
            ),
            {"delay_tail": (10, 0.01)},
            "more cannot help",
        ),
    ],
)
def test_impossible_is_said_with_its_proof(queue, target, proof):
    with pytest.raises(bl.BadInput, match=proof):
        bl.size(queue, **target)


def test_a_step_beyond_the_solver_is_halved_and_the_limit_is_no_proof(monkeypatch):
    solve, tried = subject.solve, []

    def limited(queue, **options):
        if queue.capacity > 30:
            raise bl.NoExactSolution("it is too large")
        return solve(queue, **options)

    monkeypatch.setattr(subject, "solve", limited)
    monkeypatch.setattr(judges.BySimulation, "trial", judges.Exactly.trial)
    queue = poisson_queue(0.5, UNIT)
    targets, simulation = [Target("loss", "loss_probability", 1e-9)], judges.BySimulation(1, 0.95, None, {})
    found = sizing.size(queue, targets, None, simulation, lambda label, _: tried.append(label))
    assert found.value == 29 and "Trying capacity = 32" in tried
    with pytest.raises(bl.NoExactSolution, match="no value up to 30"):
        bl.size(queue, loss=1e-12)


def test_staffing_by_the_wait():
    queue = poisson_queue(100 / 30, bl.Exponential(3))
    by_tail, by_quantile = bl.size(queue, wait_tail=(0.33, 0.2)), bl.size(queue, wait_quantile=(0.8, 0.33))
    assert (by_tail.value, by_quantile.value, by_tail.confidence) == (14, 14, None)
    assert by_tail.one_less["wait_tail"] == pytest.approx(0.2050877)
    assert by_quantile.metrics["wait_quantile"] == 0 and by_quantile.one_less["wait_quantile"] > 0.33
    assert bl.size(queue, mean_wait=0.1, delay_quantile=(0.9, 7.5)).value == 15


@pytest.mark.parametrize(
    ("queue", "target", "rate"),
    [
        (poisson_queue(5, UNIT), {"mean_delay": 20}, 0.95),
        (poisson_queue(0.1, UNIT), {"delay_quantile": (0.99, 5)}, 1 - math.log(100) / 5),
        (poisson_queue(1, UNIT, capacity=1), {"loss": 0.9}, 9),
        (bl.Queue(bernoulli(0.1), 2), {"mean_wait": 1}, 1 / 3),
    ],
)
def test_the_highest_arrival_rate(queue, target, rate):
    found = bl.size(queue, vary="rate", **target)
    assert (found.key, found.value) == ("arrival_rate", pytest.approx(rate, rel=1e-8))
    assert found.queue.arrivals.arrival_rate == found.value <= rate * (1 + 1e-11)


def test_the_highest_rate_where_light_traffic_waits_too():
    found = bl.size(poisson_queue(1, UNIT, bulk={"size": 8, "minimum": 8}), mean_wait=1.5, vary="rate")
    faster, slow = (found.queue.replace(arrivals=bl.PoissonArrivals(rate)) for rate in (1.001 * found.value, 1))
    assert min(bl.solve(queue).metrics["mean_wait"] for queue in (faster, slow)) > 1.5 >= found.metrics["mean_wait"]


def test_a_simulation_answers_where_nothing_is_exact():
    """A gamma law of shape 2 but for round-off is not known to be Erlang."""
    target = {"wait_tail": (0.5, 0.1), "seed": 1, "budget": 2e6}
    exact, found = (bl.size(bl.Queue(BURSTY, bl.Gamma(shape, mean=1)), **target) for shape in (2, 2 + 1e-12))
    assert (found.value, found.confidence, found.seed) == (exact.value, 0.95, 1)
    assert found.intervals["wait_tail"].high < 0.1 and "confidence of 95%" in found.notes[0]


def test_a_trace_is_judged_by_its_own_averages():
    trace = bl.Trace(values="interarrivals", data=[10, 0, 0, 0] * 50)
    found = bl.size(bl.Queue(trace, 1), wait_tail=(0.5, 0.3))
    assert (found.value, found.metrics["wait_tail"], found.confidence) == (3, 0.25, None)
