import bmaplab as bl
from analytic import admission
from validation.calibration import Case, calibrate


def test_a_small_seeded_run_finds_nothing():
    result = bl.selfcheck(25, seed=0)
    assert result.failures == []
    assert result.outcomes["agree"] > 12


def test_a_fault_in_our_solver_is_found_and_shrunk(monkeypatch):
    build = admission.Admission.__init__
    monkeypatch.setattr("validation.selfcheck.MOST_FAILURES", 1)
    monkeypatch.setattr("validation.selfcheck.CONFIRMING_EVENTS", 2e6)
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
    assert (total["runs"], total["intervals"], total["planted"], total["caught"]) == (3, 30, 18, 18)
    assert 20 <= total["covering"] <= total["unwarned"]
