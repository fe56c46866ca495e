import itertools
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import bmaplab as bl
from sim.queue.engines.compiled import station
from sim.queue.options import checked_options
from sim.queue.paths import QueuePaths
from sim.queue.tally import RECORD_COLUMNS, Sum
from sim.runs import paths
from tests.helpers import (
    bernoulli,
    hear_ctrl_c,
    poisson_queue,
    queues_with_state_dependent_rules,
    random_queues,
    reference,
    standard_errors,
)
from validation.queue.coincidence import compare_engines

BUFFER = bl.example("buffer-partial")


@settings(max_examples=150)
@given(random_queues, strategies.integers(0, 2**32), strategies.booleans())
def test_both_engines_follow_one_path(queue, seed, by_phase):
    options = checked_options(queue, seed=seed, tail=[1, 3], by_phase=by_phase)
    assert compare_engines(queue, options, events=1500).difference is None


@settings(max_examples=60)
@given(queues_with_state_dependent_rules, strategies.integers(0, 2**32), strategies.booleans())
def test_both_engines_follow_one_path_under_the_state_dependent_rules(queue, seed, by_phase):
    options = checked_options(queue, seed=seed, tail=[1, 3], by_phase=by_phase)
    assert compare_engines(queue, options, events=1500).difference is None


@pytest.mark.parametrize(
    "queue",
    [
        bl.Queue(bernoulli(0.9), bl.Deterministic(3), initial=500),
        poisson_queue(0.1, bl.Exponential(1), vacations={"time": [3, 0.07], "threshold": 2}),
        poisson_queue(9, bl.Uniform(0.5, 1), patience=bl.Pmf([0.5, 70], [0.5, 0.5]), initial=100, bulk={"size": 3}),
        bl.Queue(bernoulli(1e-3), bl.Pmf([1, 1_100_000], [0.999, 0.001]), capacity=3, initial=2),
        bl.Queue(bl.IndependentArrivals(bl.Poisson(90)), bl.Geometric(40), servers=70, bulk={"size": bl.Geometric(60)}),
        poisson_queue(
            50,
            bl.Lognormal(-1, 1),
            servers=30,
            interruptions=bl.Interruptions([[-1, 1], [9, -9]], [True, False], "restart"),
        ),
    ],
)
def test_one_path_where_the_compiled_arrays_must_grow(queue):
    assert compare_engines(queue, checked_options(queue, seed=1), events=4000).difference is None


@pytest.mark.parametrize("policy", ["resume", "restart"])
def test_one_path_where_servers_are_added_during_outages(policy):
    outages = bl.Interruptions([[-1, 1], [1, -1]], [True, False], policy)
    arrivals = bl.PoissonArrivals(3, batch=bl.Pmf([1, 900], [0.9, 0.1]))
    bulk = bl.Bulk(bl.Pmf([1, 2, 40], [0.7, 0.29, 0.01]), minimum=2)
    queue = bl.Queue(arrivals, bl.Uniform(0.5, 1), servers=700, bulk=bulk, interruptions=outages)
    assert compare_engines(queue, checked_options(queue, seed=1)).difference is None


@pytest.mark.parametrize("servers", [1, 5])
def test_no_service_time_is_fetched_before_it_is_needed(servers):
    """A probe learns from the fetch that its rare service is under way."""
    queue, fetched = poisson_queue(0.7, bl.Deterministic(1), servers=servers), []
    sample_paths = QueuePaths(queue, checked_options(queue, seed=1, records=True))
    one_by_one = (fetched.append(1) or np.ones(1) for _ in itertools.count())
    engine = sample_paths.engine_on(replace(sample_paths.samplers.streams(1, 0), service_times=one_by_one))
    for until in range(1, 60):
        engine.advance(until)
        assert len(fetched) == np.isfinite(engine.records()[:, RECORD_COLUMNS.index("start")]).sum()
    assert len(fetched) > 20


def test_the_comparison_notices_a_difference(monkeypatch):
    rules_of = station.rules_of
    monkeypatch.setattr(station, "rules_of", lambda *given: rules_of(*given)._replace(capacity=10))
    assert compare_engines(BUFFER, checked_options(BUFFER, seed=1)).difference


def test_a_seed_fixes_the_result_on_any_workers_and_either_engine(monkeypatch):
    monkeypatch.setattr(paths, "EVENTS_WORTH_PROCESSES", 10_000)
    results = {
        (engine, workers): bl.simulate(BUFFER, seed=7, length=60, engine=engine, workers=workers)
        for engine in ("compiled", "simpy")
        for workers in (1, 2)
    }
    for engine in ("compiled", "simpy"):
        assert results[engine, 1].to_dict() == results[engine, 2].to_dict()
    assert results["simpy", 1].customers == results["compiled", 1].customers
    np.testing.assert_allclose(*(results[engine, 1].to_frame()["high"] for engine in ("compiled", "simpy")), rtol=1e-9)
    assert bl.simulate(BUFFER, seed=8, length=60).customers != results["compiled", 1].customers


def test_each_purpose_has_its_own_stream():
    first, second = (
        bl.simulate(queue, seed=1, length=50, warm_up=0, records=True).records
        for queue in (BUFFER, BUFFER.replace(service=bl.Lognormal(-3, 1), bulk={"size": bl.Geometric(2)}))
    )
    assert first["arrival"].equals(second["arrival"])


@pytest.mark.parametrize(
    "name",
    [
        "buffer-partial",
        "buffer-complete-rejection",
        "buffer-complete-admission",
        "buffer-deterministic",
        "buffer-lognormal",
        "buffer-deep-tail",
        "cognitive-radio",
        "voice-16-sources",
        "mixed-slotted",
        "mixed-continuous",
    ],
)
@pytest.mark.study
def test_simpys_intervals_fit_the_reference(name):
    queue, answer = reference(name)
    result = bl.simulate(queue, seed=0, engine="simpy", workers=1, budget=3e5)
    for metric, value in answer["metrics"].items():  # 60 values in all, so each is allowed 4 standard errors
        assert standard_errors(result.metrics[metric], value) < 4, metric


@pytest.mark.parametrize(
    ("queue", "metric", "value"),
    [
        (poisson_queue(0.8, bl.Exponential(1), capacity=4), "loss_probability", 0.2 * 0.8**4 / (1 - 0.8**5)),
        (poisson_queue(0.6, bl.Deterministic(1)), "mean_wait", 0.6 / (2 * 0.4)),
        (bl.Queue(bernoulli(0.3), bl.Geometric(2)), "mean_delay", 0.7 / 0.2),
    ],
    ids=["M/M/1/4", "M/D/1", "Geo/Geo/1"],
)
def test_textbook_queues(queue, metric, value):
    found = bl.simulate(queue, seed=0, budget=4e6).metrics[metric]
    assert standard_errors(found, value) < 4
    assert found.high - found.low < 0.03 * value


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_an_engine_lets_go_of_the_customers_who_have_left(engine):
    path = QueuePaths(BUFFER, checked_options(BUFFER, seed=1, engine=engine)).engine(0)
    assert path.advance(1000).sums[Sum.OFFERED] > 10_000
    assert len(path.records()) == 0
    assert len(path.waiting if engine == "simpy" else path.station.line) <= 64


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_ctrl_c_stops_an_endless_run(engine):
    script = (
        "import bmaplab as bl; queue = bl.example('buffer-partial'); bl.simulate(queue, length=10); print(flush=True); "
        f"bl.simulate(queue, length=1e12, warm_up=0, workers={1 + (engine == 'compiled')}, engine='{engine}')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=hear_ctrl_c
    ) as process:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
