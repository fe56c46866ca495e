"""The harness must catch the field's classic mistakes, and name the convention where one fits."""

import numpy as np
import pytest

import bmaplab as bl
from analytic.roots.lee import BulkQueue
from sim.draws import traffic
from sim.options import checked_options
from validation.conventions import uncorrelated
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
    return Harness(queue, checked_options(queue, **RUN), both_engines=False).against(solution)


def disagreeing(result):
    return {check.name for check in result.checks if check.verdict == "disagree"}


@pytest.mark.parametrize(("queue", "solved", "hint"), WRONG_MODELS)
def test_a_solver_of_a_neighbouring_model(queue, solved, hint):
    assert "loss_probability" in disagreeing(by_simulation_alone(queue, bl.solve(solved)))
    result = bl.validate(queue, solver=lambda _: bl.solve(solved), **RUN)
    assert result.verdict == "disagree"
    assert [hint in note for note in result.notes if note.startswith("These match")] == [True]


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
