import numpy as np
import pytest

import bmaplab as bl
from analytic.queue import admission
from validation.queue.calibration import Case, calibrate, calibrate_harsh
from validation.queue.harsh_models import KINDS, harsh_model


def test_a_small_seeded_run_finds_nothing():
    result = bl.selfcheck(25, seed=0)
    assert result.failures == []
    assert result.outcomes["agree"] > 12


@pytest.mark.study
def test_harsh_models_are_checked_and_calibrated():
    assert bl.selfcheck(4, harsh=True, seed=0).failures == []
    total = calibrate_harsh(runs=1, seed=0, workers=1).total
    assert (total["runs"], total["disagree"]) == (1, 0)
    assert total["caught"] == total["planted"] > 0


def test_the_harsh_family_reaches_its_extremes():
    kinds, queues = zip(*(harsh_model(np.random.default_rng([0, number])) for number in range(400)), strict=True)
    assert set(kinds) == set(KINDS)
    for rule in ("vacations", "patience", "drop"):
        assert any(getattr(queue, rule) and queue.bulk.largest >= 8 for queue in queues)
    for measure, least, most in (
        (lambda queue: queue.load, 0.015, 8),
        (lambda queue: queue.servers, 1, 170),
        (lambda queue: queue.capacity or 1, 1, 1700),
        (lambda queue: queue.initial.in_system, 0, 2000),
        (lambda queue: queue.service_law.moment(1), 1e-8, 1e5),
        (lambda queue: queue.bulk.largest, 1, 200),
    ):
        assert min(map(measure, queues)) <= least < most <= max(map(measure, queues))


@pytest.mark.study
def test_a_fault_in_our_solver_is_found_and_shrunk(monkeypatch):
    build = admission.Admission.__init__
    monkeypatch.setattr("validation.queue.selfcheck.MOST_FAILURES", 1)
    monkeypatch.setattr("validation.queue.selfcheck.CONFIRMING_EVENTS", 2e6)
    monkeypatch.setattr(
        admission.Admission, "__init__", lambda self, queue, D: build(self, queue.replace(admission="partial"), D)
    )
    (failure,) = bl.selfcheck(25, seed=0).failures
    assert failure.queue.admission != "partial"
    assert failure.queue.capacity <= 4


def test_the_hunt_for_a_model_on_which_a_users_solver_is_wrong():
    def forgets_the_policy(queue):
        if queue.interruptions is None:
            raise NotImplementedError
        return bl.solve(queue.replace(interruptions=queue.interruptions.replace(policy="resume"))).metrics

    (failure,) = bl.selfcheck(200, seed=0, solver=forgets_the_policy).failures
    assert failure.queue.to_dict().keys() == {"time", "arrivals", "service", "interruptions"}
    assert failure.queue.interruptions.policy == "restart"
    assert "yours" in failure.problem


def test_calibration_counts_intervals_verdicts_and_planted_errors():
    total = calibrate(
        [Case("buffer", bl.example("buffer-partial"), 1e6, planted_error=0.2)], runs=3, seed=0, workers=1
    ).total
    assert (total["runs"], total["intervals"], total["planted"], total["caught"]) == (3, 45, 18, 18)
    assert 35 <= total["covering"] <= total["unwarned"]
