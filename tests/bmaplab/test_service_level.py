"""The share of all who come whose service starts in time."""

import json
import math

import pytest
from typer.testing import CliRunner

import bmaplab as bl
from bmaplab.cli import app
from tests.helpers import bernoulli, poisson_queue

UNIT = bl.Exponential(1)
CALLS = bl.example("call-centre")


def test_it_counts_the_lost_and_those_who_abandon():
    """In M/M/1/2+M with all rates 1, the law is (2, 2, 1) / 5, and a wait ends at the rate 2, half the time served."""
    solution = bl.solve(poisson_queue(1, UNIT, capacity=2, patience=UNIT), tail=[0, 0.5])
    in_time = 0.4 + 0.4 * (1 - math.exp(-1)) / 2
    assert solution.distributions["service_level"].ravel() == pytest.approx([0, 0.4, 0.5, in_time])


def test_it_can_be_asked_for_alone():
    solution = bl.solve(poisson_queue(0.5, UNIT), measures="service_level", tail=1)
    assert solution.numbers == {"service_level[1]": pytest.approx(1 - 0.5 * math.exp(-0.5))}
    assert "service_level" not in bl.solve(poisson_queue(0.5, UNIT), measures="wait_tail", tail=1).distributions


def test_a_replay_counts_each_customer():
    queue = bl.Queue(bl.Trace(values="interarrivals", data=[10, 0, 0, 0, 0] * 40), 1, capacity=4, patience=2.5)
    run = bl.simulate(queue, tail=[1, 9])
    assert {time: found.estimate for time, found in run.service_level.items()} == {1: 0.4, 9: 0.6}
    assert [entry["t"] for entry in run.to_dict()["service_level_intervals"]] == [1, 9]


@pytest.mark.parametrize(
    "queue",
    [CALLS.replace(capacity=90), bl.Queue(bernoulli(0.5), bl.Geometric(2), capacity=5, patience=bl.Geometric(4))],
    ids=["continuous", "slotted"],
)
def test_a_claim_of_it_is_judged(queue):
    truth = bl.solve(queue, tail=1).numbers
    for claimed, verdict in ((truth["service_level[1]"], "agree"), (1 - truth["wait_tail[1]"], "disagree")):
        result = bl.validate(queue, claims={"service_level": [[1, claimed]]}, seed=1, length=3000)
        assert (result.verdict, result.checks[0].name) == (verdict, "service_level[1]")
        assert result.checks[0].low < truth["service_level[1]"] < result.checks[0].high
    assert result.plot("service_level").axes[0].get_ylabel() == "share whose service starts within t"


def test_where_nearly_all_wait_longer_it_says_how_good_it_is():
    solution = bl.solve(poisson_queue(3, UNIT, capacity=60), tail=1)
    assert 0 <= solution.numbers["service_level[1]"] < solution.error_bounds["service_level"] < 1e-12
    assert any(note.startswith("service_level at 1 is good only") for note in solution.notes)


def test_staffing_for_it_takes_more_than_for_the_wait_of_the_served():
    by_wait = bl.size(CALLS, wait_tail=(0.333, 0.2))
    assert by_wait.value == 76 and by_wait.metrics["abandonment_probability"] > 0.08
    done = CliRunner().invoke(app, ["size", "--example", "call-centre", "--service-level", "0.333,80%", "--json"])
    found = json.loads(done.stdout)
    assert found["value"] == 79 and found["one_less"]["service_level"] < 0.8 <= found["metrics"]["service_level"]
    assert "abandonment_probability" in found["metrics"]


def test_a_simulation_finds_the_same_staff():
    target = {"service_level": (0.5, 0.8), "seed": 1, "budget": 1e6}
    laws = UNIT, bl.Gamma(1 + 1e-12, mean=1)
    exact, found = (bl.size(poisson_queue(3, UNIT, patience=law), **target) for law in laws)
    assert (found.value, found.confidence) == (exact.value, 0.95) and found.intervals["service_level"].low > 0.8
