"""What must hold for any model, whichever method solves it."""

import pytest
from hypothesis import given, settings

import bmaplab as bl
from tests.helpers import assert_same_metrics, poisson_queue, random_queues, solved_or_rejected

BUFFER = bl.example("buffer-partial")
VOICE = bl.example("voice-16-sources")
EVERY_OTHER_SLOT = bl.BMAP([[[0, 1], [0, 0]], [[0, 0], [1, 0]]])


@settings(max_examples=60)
@given(random_queues)
def test_laws_are_laws_and_littles_law_holds(queue):
    solution = solved_or_rejected(queue)
    metrics = solution.metrics
    for name, law in solution.distributions.items():
        assert law.min() >= 0
        assert law.sum() == pytest.approx(1, abs=1e-9 + solution.error_bounds.get(name, 0))
    assert metrics["throughput"] == pytest.approx(
        metrics["arrival_rate"] * (1 - metrics["loss_probability"]), abs=1e-12
    )
    if metrics["throughput"] and "regimes" not in str(solution.notes):
        assert metrics["mean_in_system"] == pytest.approx(metrics["throughput"] * metrics["mean_delay"], rel=1e-8)


def test_many_sources_in_a_window_of_phases():
    on_off = bl.solve(VOICE.replace(arrivals=bl.OnOff(150, 50, 50, 0.4 / 150)), tail=100)
    sources = bl.solve(VOICE.replace(arrivals=bl.Sources(150, bl.OnOff(1, 50, 50, 0.4 / 150))), tail=100)
    assert 0 < on_off.error_bounds["phases_left_out"] < 1e-25
    assert_same_metrics(on_off, sources)
    assert_same_metrics(on_off, bl.solve(VOICE.replace(arrivals=bl.OnOff(150, 50, 50, 0.4 / 150)), method="roots"))


def test_periodic_chains_transient_phases_and_zero_traffic():
    assert bl.solve(bl.Queue(EVERY_OTHER_SLOT, bl.Deterministic(1))).distributions["in_system"] == pytest.approx(
        [0.5, 0.5]
    )
    assert bl.solve(bl.Queue(EVERY_OTHER_SLOT, bl.Deterministic(3), capacity=4)).metrics[
        "loss_probability"
    ] == pytest.approx(1 / 3)
    settles = bl.MAP([[-9, 1], [0, -0.5]], [[8, 0], [0, 0.5]])
    assert bl.solve(bl.Queue(settles, bl.Deterministic(1))).metrics["mean_wait"] == pytest.approx(0.5)
    silent = bl.solve(poisson_queue(0, bl.Lognormal(0, 1), servers=3, initial=5))
    assert (silent.metrics["mean_in_system"], silent.metrics["loss_probability"]) == (0, 0)
    assert "mean_delay" not in silent.metrics


def test_separate_regimes_are_averaged_by_their_chances():
    solution = bl.solve(bl.Queue(bl.Superposition([EVERY_OTHER_SLOT] * 2), bl.Deterministic(1), capacity=4))
    assert solution.metrics["mean_in_system"] == pytest.approx((1 + 1.5) / 2)  # the sources alternate, or coincide
    assert "2 separate regimes" in solution.notes[0]


@pytest.mark.parametrize(
    ("queue", "words"),
    [
        (BUFFER.replace(capacity=10**9, service=1), r"000,00\d or more states"),
        (bl.example("mixed-slotted").replace(servers=40, capacity=1000), "states of the servers"),
        (BUFFER.replace(servers=2, service=bl.Deterministic(0.1)), "phase-type"),
    ],
)
def test_a_refusal_says_why(queue, words):
    with pytest.raises(bl.NoExactSolution, match=words):
        bl.solve(queue)
