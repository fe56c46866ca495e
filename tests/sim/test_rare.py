import numpy as np
import pytest

import bmaplab as bl
from sim import heavy_tails
from sim.options import checked_options
from sim.paths import Paths
from sim.rare import estimator
from tests.helpers import poisson_queue

BUFFER = bl.example("buffer-partial").replace(service=bl.Erlang(2, 1 / 64), capacity=60)
RESTARTING = bl.example("mixed-slotted").interruptions.replace(policy="restart")


@pytest.fixture(autouse=True)
def small_runs(monkeypatch):
    for name in ("ROOT_STEPS", "EXCURSION_STEPS"):
        monkeypatch.setattr(estimator, name, 150_000)


def search(queue):
    return estimator.RareLoss(Paths(queue, checked_options(queue, seed=0, replications=12, workers=1)))


@pytest.mark.parametrize(
    "queue",
    [
        bl.example("video-c3-n12"),
        BUFFER,
        BUFFER.replace(admission="complete_rejection", service=bl.Deterministic(1 / 64)),
        BUFFER.replace(admission="complete_admission"),
        bl.example("mixed-slotted").replace(capacity=40, interruptions=RESTARTING),
        bl.example("mixed-continuous").replace(capacity=40, service=bl.Erlang(2, 0.06)),
        poisson_queue(1e-4, bl.Exponential(1), capacity=4),
    ],
)
def test_a_rare_loss_matches_the_exact_one(queue):
    found = search(queue).statistic()
    assert abs(found.value - bl.solve(queue).metrics["loss_probability"]) < 4.5 * found.error < 0.25 * found.value


def test_a_wrong_importance_function_adds_no_bias():
    queue = poisson_queue(0.5, bl.Exponential(1), capacity=12)
    found = search(queue)
    found.importance.of *= np.random.default_rng(0).lognormal(0, 1, found.importance.of.shape)
    result = found.statistic()
    assert abs(result.value - 0.5**13 / (1 - 0.5**13)) < 4.5 * result.error < 0.25 * result.value


def test_a_loss_that_one_long_service_would_explain_is_flagged():
    queue = poisson_queue(0.5, bl.Hyperexponential([1 - 1e-9, 1e-9], [1, 1e4]), capacity=30)
    assert search(queue).statistic().flaw == heavy_tails.HEAVY


def test_validate_tells_the_true_loss_from_the_printed_one():
    queue = bl.example("video-c3-n12")
    found = bl.validate(queue, rare=True, seed=0, length=1000, replications=16).checks[2]
    assert (found.name, found.verdict) == ("loss_probability", "agree")
    assert found.high < 3.01e-11
