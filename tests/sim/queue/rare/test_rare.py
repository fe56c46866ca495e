import numpy as np
import pytest

import bmaplab as bl
from sim.draws.cells import cells_of
from sim.estimation.statistic import Statistic
from sim.queue.options import checked_options
from sim.queue.paths import QueuePaths
from sim.queue.rare import estimator
from tests.helpers import bernoulli, poisson_queue

BUFFER = bl.example("buffer-partial").replace(service=bl.Erlang(2, 1 / 64), capacity=60)
RESTARTING = bl.example("mixed-slotted").interruptions.replace(policy="restart")
UNIT = bl.Exponential(1)
SLOTTED_BATCHES = bl.IndependentArrivals(bl.Pmf([0, 1, 3], [0.6, 0.3, 0.1]))
RARE_PHASE = bl.Queue(bl.MAP([[-1.6, 0.1], [1e-7, -0.3000001]], [[1.5, 0], [0, 0.3]]), UNIT, capacity=40)
RARE_SERVICES = poisson_queue(0.3, bl.Hyperexponential([0.999, 0.001], [1, 20]), capacity=120)


def search(queue):
    return estimator.RareLoss(QueuePaths(queue, checked_options(queue, seed=0, workers=1, budget=6e7)))


def assert_matches_the_exact_loss(queue):
    found = search(queue).statistic()
    assert abs(found.value - bl.solve(queue).metrics["loss_probability"]) < 4.5 * found.error < 0.25 * found.value


@pytest.mark.parametrize(
    "queue",
    [
        bl.example("video-c3-n12"),
        BUFFER,
        BUFFER.replace(admission="complete_rejection", service=bl.Deterministic(1 / 64)),
        BUFFER.replace(admission="complete_admission"),
        bl.example("mixed-slotted").replace(capacity=40, interruptions=RESTARTING),
        bl.example("mixed-continuous").replace(capacity=40, service=bl.Erlang(2, 0.06)),
        poisson_queue(0.5, UNIT, capacity=80, vacations={"time": bl.Exponential(6)}),
        poisson_queue(0.5, 0.3, capacity=50, vacations={"close_down": 10, "setup": bl.Exponential(4)}),
        poisson_queue(5, UNIT, servers=5, capacity=45, patience=bl.Exponential(2)),
        poisson_queue(0.2, UNIT, capacity=40, patience=bl.Exponential(5), vacations={"setup": bl.Exponential(20)}),
        bl.Queue(SLOTTED_BATCHES, bl.Pmf([1, 3], [0.5, 0.5]), capacity=30, patience=bl.Geometric(4)),
        bl.Queue(bl.IndependentArrivals(bl.Pmf([0, 14], [0.5, 0.5])), bl.Geometric(1.26), servers=50, capacity=74),
        poisson_queue(0.03, UNIT, capacity=400, vacations={"time": bl.Exponential(100)}),
        poisson_queue(0.5, UNIT, capacity=20, patience=bl.Exponential(2), drop=[0.4, 0.5, 0]),
        poisson_queue(0.5, 1, capacity=60, drop=[*[0] * 25, 0.1, 0.3, 0.6]),
        poisson_queue(0.5, bl.SemiMarkov([0.3, 1.6], [[0.9, 0.1], [0.3, 0.7]]), capacity=50),
        poisson_queue(1e-4, UNIT, capacity=4),
        poisson_queue(0.5, UNIT, capacity=500),
        poisson_queue(10, UNIT, servers=40, capacity=40),
    ],
)
def test_a_rare_loss_matches_the_exact_one(queue):
    assert_matches_the_exact_loss(queue)


@pytest.mark.parametrize(
    "queue",
    [
        bl.Queue(bl.IndependentArrivals(bl.Poisson(2)), bl.Geometric(3), servers=20, capacity=50),
        bl.Queue(bernoulli(0.1), bl.Geometric(2), capacity=30, bulk={"size": bl.Pmf([0, 1, 4], [0.2, 1e-6, 0.799999])}),
        bl.Queue(bernoulli(0.02), bl.Uniform(1, 3), capacity=20, bulk={"size": bl.Pmf([1, 3], [0.75, 0.25])}),
        bl.Queue(
            bl.MAP([[-0.145, 0.023], [0.009, -0.009]], [[0.122, 0], [0, 0]]),
            bl.Erlang(2, 1),
            capacity=4,
            interruptions=bl.Interruptions([[-6e-9, 6e-9], [0.5, -0.5]], [True, False], "restart"),
        ),
        bl.Queue(bl.IndependentArrivals(bl.Poisson(30)), bl.Deterministic(1), servers=108, capacity=125),
        poisson_queue(
            0.02,
            bl.Hyperexponential([0.5, 0.5], [0.4, 1.6]),
            capacity=4,
            interruptions=bl.Interruptions([[-1e-10, 1e-10], [0.002, -0.002]], [True, False]),
        ),
        bl.Queue(
            bl.MAP([[-0.29 - 1e-9, 1e-9], [0.005, -1.635]], [[0.29, 0], [0, 1.63]]), bl.Lognormal(0, 0.88), capacity=38
        ),
        poisson_queue(0.5, bl.Pareto(6, mean=1), capacity=40),
        poisson_queue(0.02, bl.Lognormal(0, 0.39), capacity=72),
        poisson_queue(
            0.3,
            UNIT,
            capacity=40,
            interruptions={"transitions": [[-1e-9, 1e-9], [0.05, -0.05]], "available": [True, False]},
        ),
        bl.Queue(bl.PoissonArrivals(0.3, bl.Pmf([1, 35], [1 - 1e-9, 1e-9])), UNIT, capacity=40),
        bl.Queue(bernoulli(0.2), bl.Pmf([1, 100], [1 - 1e-9, 1e-9]), capacity=30),
        poisson_queue(0.5, bl.Pmf([0, 2.0], [0.6, 0.4]), capacity=30),
    ],
)
@pytest.mark.study
def test_so_it_does_at_the_extremes(queue):
    assert_matches_the_exact_loss(queue)


@pytest.mark.parametrize(("queue", "loss"), [(RARE_PHASE, 7.838015545e-9), (RARE_SERVICES, 7.8e-11)])
@pytest.mark.study
def test_a_loss_that_a_rare_phase_or_rare_services_cause(queue, loss):
    found = bl.simulate(queue, rare=True, seed=0, length=1000).metrics["loss_probability"]
    assert found.estimate == pytest.approx(loss, rel=0.1)
    assert found.warning is None


def test_a_wrong_importance_function_adds_no_bias():
    queue = poisson_queue(0.5, UNIT, capacity=12)
    found, rng = search(queue), np.random.default_rng(0)
    guide = found.search.guide
    for table in (guide.after, guide.gap_rates, guide.service_rates):
        table *= rng.lognormal(0, 0.3, table.shape)
    guide.log_onward[:] += rng.normal(0, 1, guide.log_onward.shape)
    result = found.statistic()
    assert abs(result.value - 0.5**13 / (1 - 0.5**13)) < 4.5 * result.error < 0.25 * result.value


@pytest.mark.study
def test_long_services_on_several_servers_are_flagged():
    arrivals = bl.PoissonArrivals(0.39, bl.Pmf([3, 4, 5], [0.75, 0.1, 0.15]))
    queue = bl.Queue(arrivals, bl.Hyperexponential([1 - 1.5e-8, 1.5e-8], [1, 400]), servers=3, capacity=66)
    assert search(queue).statistic().flaw in (estimator.RIVAL_PATHS, estimator.NOT_SETTLED)


def test_a_full_fluid_level_keeps_its_worth_under_complete_admission():
    arrivals, bulk = bl.IndependentArrivals(bl.Poisson(25)), {"size": 132, "minimum": 132}
    queue = bl.Queue(arrivals, 3, capacity=450, bulk=bulk, admission="complete_admission", slot_order="EAS")
    found = search(queue)
    worths = found.search.guide.log_onward[0, :, 0]
    assert (np.diff(worths) >= 0).all()
    assert_matches_the_exact_loss(queue)


def test_a_memoryless_patience_with_a_linger_matches_the_plain_run():
    bulk = {"size": 4, "minimum": 4, "linger": 1.5}
    queue = poisson_queue(2, bl.Erlang(2, 1), capacity=8, patience=bl.Exponential(2), bulk=bulk)
    plain, found = bl.simulate(queue, rare=False, seed=0).metrics["loss_probability"], search(queue).statistic()
    assert abs(found.value - plain.estimate) < 4.5 * found.error + plain.high - plain.low < 0.2 * found.value


def test_an_estimate_that_the_plain_run_contradicts_is_doubted():
    paths = search(poisson_queue(0.5, UNIT, capacity=12)).paths
    plain = Statistic(3e-4, 1e-5, 32, probability=True)
    assert estimator.estimate_loss(paths, plain).flaw == estimator.CONTRADICTED


def test_no_loss_is_found_where_none_is_possible():
    assert search(bl.Queue(bernoulli(0.5), bl.Deterministic(1), capacity=3)).statistic() is None


@pytest.mark.parametrize(
    "law",
    [
        bl.Erlang(3, 2),
        bl.Hyperexponential([1 - 1e-9, 1e-9], [1, 1e4]),
        bl.PhaseType([0.999, 0.001], [[0.5, 0], [0, 0.9999]]),
        bl.Geometric(1e5),
        bl.Gamma(0.4, mean=1e-9),
        bl.Lognormal(0, 1),
        bl.Uniform(1, 2),
    ],
    ids=lambda law: law.kind,
)
def test_the_cells_of_a_law_keep_its_moments(law):
    cells = cells_of(law)
    for order in (1, 3):
        assert cells.mass @ cells.middle**order == pytest.approx(law.moment(order), rel=2e-5)


def test_validate_tells_the_true_loss_from_the_printed_one():
    queue = bl.example("video-c3-n12")
    found = bl.validate(queue, rare=True, seed=0, length=1000, replications=16).checks[2]
    assert (found.name, found.verdict) == ("loss_probability", "agree")
    assert found.high < 3.01e-11


def test_arrivals_too_large_for_the_method_are_bad_input():
    with pytest.raises(bl.BadInput, match="Leave it out"):
        search(bl.Queue(bl.OnOff(1000, 20, 30, 0.001), bl.Deterministic(1), capacity=9))


BATCHING = poisson_queue(0.6, 40, capacity=100, bulk={"size": 32})


@pytest.mark.parametrize(
    "queue",
    [
        BATCHING,
        poisson_queue(0.5, 40, capacity=90, bulk={"size": 128}),
        poisson_queue(0.3, 20, capacity=50, bulk={"size": 16, "per_customer": 1}),
        bl.Queue(bl.IndependentArrivals(bl.Poisson(20)), 1, capacity=100, bulk={"size": 32}),
    ],
    ids=["full bulks", "two services", "times by size", "slotted"],
)
def test_the_loss_of_a_batching_server(queue):
    assert_matches_the_exact_loss(queue)


@pytest.mark.parametrize(
    "queue",
    [
        poisson_queue(5.5, 40, capacity=800, bulk={"size": 256}),
        poisson_queue(0.2, 40, capacity=100, bulk={"size": 64, "minimum": 50}),
        poisson_queue(0.3, bl.Exponential(40), capacity=300, bulk={"size": 256}),
        poisson_queue(0.3, 5, capacity=60, bulk={"size": 64, "per_customer": 1}),
        poisson_queue(0.2, 40, capacity=120, bulk={"size": bl.Uniform(8, 32)}),
        poisson_queue(8, bl.Erlang(3, 1), servers=2, capacity=70, bulk={"size": 8}),
        BATCHING.replace(arrivals=bl.MMPP([0.3, 0.7], [[-2e-4, 2e-4], [2e-3, -2e-3]]), capacity=150),
        bl.Queue(bl.OnOff(1, 5, 400, 0.9), 10, capacity=100, bulk={"size": 8}),
        BATCHING.replace(vacations={"time": 30}, capacity=160),
        bl.Queue(bl.IndependentArrivals(bl.Poisson(6)), 4, capacity=100, bulk={"size": 32}, slot_order="EAS"),
    ],
    ids=lambda queue: queue.kendall,
)
@pytest.mark.study
def test_so_it_is_under_other_rules(queue):
    assert_matches_the_exact_loss(queue)


def test_a_drop_needs_no_capacity():
    assert_matches_the_exact_loss(poisson_queue(0.5, UNIT, drop=[0] * 30 + [0.2]))


def test_a_ceiling_that_is_too_low_is_noticed(monkeypatch):
    monkeypatch.setattr(estimator, "CEILING_DEPTH", -1)
    assert search(poisson_queue(0.5, UNIT, drop=[0] * 30 + [0.2])).statistic().flaw == estimator.LOW_CEILING


@pytest.mark.study
def test_a_batching_server_gets_its_verdict(monkeypatch):
    result = bl.validate(BATCHING, seed=7)
    assert (result.verdict, result.solution.metrics["loss_probability"]) == (
        "agree",
        pytest.approx(2.646676e-11, abs=1e-17),
    )
    monkeypatch.setattr(estimator, "estimate_loss", None)  # a plain run of a few times the length is cheaper
    bursts = BATCHING.replace(arrivals=bl.MMPP([0.3, 1], [[-2e-4, 2e-4], [2e-3, -2e-3]]), capacity=256)
    assert bl.validate(bursts, seed=7).verdict == "agree"
