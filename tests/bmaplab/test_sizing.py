import pytest

import bmaplab as bl
from analytic import sizing
from tests.helpers import bernoulli, poisson_queue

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
    solve, tried = sizing.steady_state, []

    def limited(queue, request):
        if queue.capacity > 30:
            raise bl.NoExactSolution("it is too large")
        return solve(queue, request)

    monkeypatch.setattr(sizing, "steady_state", limited)
    queue = poisson_queue(0.5, UNIT)
    assert sizing.size(queue, loss=1e-9, progress=lambda label, share: tried.append(label)).value == 29
    assert "Trying capacity = 32" in tried
    with pytest.raises(bl.NoExactSolution, match="no value up to 30"):
        bl.size(queue, loss=1e-12)
