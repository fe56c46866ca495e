"""The harness must catch the field's classic mistakes, and name the convention where one fits."""

import numpy as np
import pytest
from scipy.linalg import null_space

import bmaplab as bl
from analytic.queue.roots.lee import BulkQueue
from sim.draws import traffic
from sim.queue.engines.compiled import engine
from tests.helpers import poisson_queue
from validation.kinds import subject_of
from validation.queue.conventions import uncorrelated
from validation.validate import Harness

BUFFER, SLOTTED, RADIO = (bl.example(name) for name in ("buffer-partial", "mixed-slotted", "cognitive-radio"))
RUN = {"seed": 0, "budget": 4e6}
WRONG_MODELS = [
    (BUFFER, BUFFER.replace(capacity=12), "capacity 12: does your N leave out the customer in service?"),
    (BUFFER, BUFFER.replace(capacity=10), "capacity 10"),
    (SLOTTED, SLOTTED.replace(slot_order="arrivals_first"), 'slot_order = "arrivals_first"'),
    (BUFFER, BUFFER.replace(admission="complete_rejection"), 'admission = "complete_rejection"'),
    (BUFFER, uncorrelated(BUFFER), "uncorrelated arrivals"),
]


def by_simulation_alone(queue, solution):
    return Harness(subject_of(queue, **RUN), both_engines=False).against(solution)


def disagreeing(result):
    return {check.name for check in result.checks if check.verdict == "disagree"}


@pytest.mark.parametrize(("queue", "solved", "hint"), WRONG_MODELS)
def test_a_solver_of_a_neighbouring_model(queue, solved, hint):
    assert "loss_probability" in disagreeing(by_simulation_alone(queue, bl.solve(solved)))
    result = bl.validate(queue, solver=lambda _: bl.solve(solved), **RUN)
    assert result.verdict == "disagree"
    assert [hint in note for note in result.notes if note.startswith("These match")] == [True]


@pytest.mark.parametrize(("ours", "theirs"), [("single", "multiple"), ("multiple", "single")])
def test_the_other_policy_of_vacations(ours, theirs):
    queue, solved = (poisson_queue(0.5, 1, vacations={"time": 2, "policy": policy}) for policy in (ours, theirs))
    result = bl.validate(queue, claims={"mean_delay": bl.solve(solved).metrics["mean_delay"]}, **RUN)
    assert result.verdict == "disagree"
    assert [f"{theirs} vacations" in note for note in result.notes if note.startswith("These match")] == [True]


def test_a_service_phase_that_runs_on_while_idle():
    silent, ending, rate, levels = np.array([[-8, 1], [0.2, -1.4]]), np.array([[6.5, 0.5], [0.1, 1.1]]), 0.8, 6
    moves = np.kron(np.eye(levels), silent) + np.kron(np.eye(levels, k=-1), ending) + rate * np.eye(2 * levels, k=2)
    moves[:2, :2] += ending
    law = null_space((moves - np.diag(moves.sum(axis=1))).T)[:, 0].reshape(levels, 2).sum(axis=1)
    queue = poisson_queue(rate, bl.MAP(silent, ending), capacity=levels - 1)
    result = bl.validate(queue, claims={"in_system": law / law.sum()}, **RUN)
    assert result.verdict == "disagree"
    assert ["runs on" in note for note in result.notes if note.startswith("These match")] == [True]


def test_the_identities_count_those_who_abandon(monkeypatch):
    queue = BUFFER.replace(patience=bl.Uniform(0, 0.5))
    result = bl.validate(queue, **RUN)
    assert result.verdict == "inconclusive"
    assert {check.verdict for check in result.checks} == {"agree"}
    close = engine.close_tally

    def forgetful(station, counter, elapsed):
        counter.sums.abandoned_wait = 0
        return close(station, counter, elapsed)

    monkeypatch.setattr(engine, "close_tally", forgetful)
    assert "littles_law" in disagreeing(bl.validate(queue, **RUN))


def test_the_arrival_slot_counted_in_the_delay():
    solution = bl.solve(RADIO)
    solution.metrics["mean_delay"] += 1
    solution.distributions["delay"] = np.append(0, solution.distributions["delay"])
    assert disagreeing(by_simulation_alone(RADIO, solution)) == {"mean_delay", "delay"}
    assert "count the arrival slot" in str(bl.validate(RADIO, solver=lambda _: solution, **RUN).notes)


def test_an_elementwise_product_in_the_sampler(monkeypatch):
    build = traffic.Markov.__init__

    def faulty(self, D, *rest):
        """The jumps should be (-D0)^-1 @ Dk."""
        jumps = np.linalg.inv(-D[0]) * D[1:]
        scaled = jumps / jumps.sum(axis=(0, 2))[:, None] * -np.diag(D[0])[:, None]
        build(self, np.concatenate([[np.diag(np.diag(D[0]))], scaled]), *rest)

    monkeypatch.setattr(traffic.Markov, "__init__", faulty)
    assert "mean_in_system" in disagreeing(bl.validate(BUFFER, **RUN))


def test_the_third_derivative_in_lees_mean():
    bulk, solution = BulkQueue(RADIO), bl.solve(RADIO)
    (_, p01), (p10, _) = bulk.p
    change = p10 * (bulk.U.deriv(3)(1) - bulk.U.deriv(2)(1)) / (2 * (p01 + p10) * bulk.spare)
    solution.metrics["mean_in_system"] = bulk.mean() + change
    assert (bulk.mean(), solution.metrics["mean_in_system"]) == (
        pytest.approx(3.8151539799),
        pytest.approx(4.2023, abs=5e-5),
    )
    assert disagreeing(by_simulation_alone(RADIO, solution)) == {"mean_in_system"}


def test_a_wrong_shape_with_the_right_moments():
    solution = bl.solve(BUFFER)
    solution.distributions["in_system"][3:7] += 0.004 * np.array([1, -3, 3, -1])
    assert disagreeing(by_simulation_alone(BUFFER, solution)) == {"in_system"}
