import math

import numpy as np
import pytest

import bmaplab as bl
from analytic.queue.transient import flat_chain
from tests.helpers import assert_same_law, poisson_queue, reference

UNIT = bl.Exponential(1)


def test_the_reference(monkeypatch):
    queue, answer = reference("backlog-continuous")
    times, means = answer["transient"]["time"], answer["transient"]["metrics"]["mean_in_system"]
    found = bl.solve(queue, times=times).to_dict()["transient"]
    assert (found["time"], found["metrics"]["mean_in_system"]) == (times, pytest.approx(means, rel=1e-7))
    monkeypatch.setattr(flat_chain.multiserver, "applies", lambda queue: False)
    by_chain = bl.solve(queue, times=times).transient
    assert by_chain.metrics["lost"] == pytest.approx(found["metrics"]["lost"], rel=1e-10)


def test_ample_servers_hold_a_poisson_number():
    times = np.array([3, 0, 0.01, 1])
    found = bl.solve(poisson_queue(400, UNIT, servers=3000), times=times).transient.metrics
    for name in ("mean_in_system", "var_in_system"):
        assert found[name] == pytest.approx(400 * -np.expm1(-times), rel=1e-9)
    assert found["offered"] == pytest.approx(400 * times)


@pytest.mark.parametrize("time", [0.5, 1e9])
def test_one_place(time):
    """It is taken with the chance 2/3 (1 - exp(-3 t)), and whoever comes then is lost."""
    found = bl.solve(poisson_queue(2, UNIT, capacity=1), times=time).transient.metrics
    taken = 2 / 3 * -math.expm1(-3 * time)
    assert (found["mean_in_system"][0], found["lost"][0]) == pytest.approx((taken, 2 * (2 / 3 * time - taken / 3)))


def test_an_overloaded_queue_grows_by_its_drift():
    solution = bl.solve(poisson_queue(2, UNIT), times=[300, 400])
    assert np.diff(solution.transient.metrics["mean_in_system"]) == pytest.approx([100])
    assert "no steady state" in solution.notes[0]


@pytest.mark.parametrize(("name", "options"), [("video-c1-n10", {"transient": 4}), ("buffer-partial", {"times": 0.2})])
def test_a_start_from_the_steady_law_stays_there(name, options):
    queue = bl.example(name)
    queue = queue if queue.slotted else queue.replace(service=bl.Exponential(0.05))
    steady = bl.solve(queue)
    moved = bl.solve(queue.replace(initial=bl.Initial(joint=steady.joint["in_system"])), **options).transient
    assert_same_law(moved.distributions["in_system"][-1], steady.distributions["in_system"])


def test_a_law_of_the_backlog_mixes_the_starts():
    queue = bl.example("mixed-continuous")
    low, high, mixed = (
        bl.solve(queue.replace(initial={"in_system": start}), times=1).transient.metrics["mean_in_system"]
        for start in (1, 5, bl.Pmf([1, 5], [0.25, 0.75]))
    )
    assert mixed == pytest.approx(0.25 * low + 0.75 * high)


def test_other_service_is_left_to_the_simulator():
    with pytest.raises(bl.NoExactSolution, match="phase-type"):
        bl.solve(poisson_queue(0.5, 1), times=1)
