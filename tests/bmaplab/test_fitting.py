import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bmaplab as bl
from analytic.fitting import search
from analytic.fitting.em import Symbols, em_step
from analytic.fitting.starts import starting_model
from bmaplab.cli import app

SOURCES = {
    "MAP": bl.Queue(bl.MAP([[-3.1, 0.1], [0.05, -0.35]], [[3, 0], [0, 0.3]]), bl.Exponential(0.5), capacity=15),
    "BMAP": bl.example("buffer-partial"),
    "D-BMAP": bl.Queue(bl.OnOff(2, 30, 60, 0.6), bl.Deterministic(2), capacity=10),
    "smooth": bl.Queue(bl.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]]), bl.Exponential(0.8), capacity=8),
}


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr(search, "WORK", 1.5e9)


def sample_of(queue, batches):
    numbers = bl.traffic(queue, seed=0, length=round(batches / queue.arrivals.batch_rate)).sample()
    return bl.Trace(values="counts" if queue.slotted else "interarrivals", data=numbers)


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.study
def test_a_fit_recovers_its_source(name):
    queue = SOURCES[name]
    source, fitted = queue.arrivals, bl.fit(sample_of(queue, 80_000), queue.arrivals.phases, queue=queue, starts=4)
    assert fitted.arrivals.arrival_rate == pytest.approx(source.arrival_rate, rel=0.05)
    assert fitted.arrivals.squared_variation == pytest.approx(source.squared_variation, rel=0.1)
    assert fitted.arrivals.autocorrelation() == pytest.approx(source.autocorrelation(), abs=0.02)
    for metric, row in fitted.queueing.items():
        assert row["fit"] == pytest.approx(row["replay"], rel=0.1)
        assert row["fit"] == pytest.approx(bl.solve(queue).metrics[metric], rel=0.15)


@pytest.mark.parametrize("name", ["BMAP", "D-BMAP"])
def test_each_step_of_em_raises_the_likelihood(name):
    trace = sample_of(SOURCES[name], 5000)
    symbols = Symbols.of(trace.gaps, trace.sizes, trace.slotted)
    model, likelihoods = starting_model(symbols, 3, 1, np.random.default_rng(0)), []
    for _ in range(15):
        model, likelihood = em_step(model, symbols)
        likelihoods.append(likelihood)
    assert (np.diff(likelihoods) > 0).all()


def test_one_phase_is_the_poisson_fit_and_is_shown_to_mislead():
    queue = SOURCES["MAP"]
    trace = sample_of(queue, 20_000)
    fitted = bl.fit(trace, 1, queue=queue)
    assert fitted.log_likelihood == pytest.approx(len(trace.gaps) * (np.log(trace.arrival_rate) - 1))
    assert "misleads on loss_probability" in str(fitted.notes)
    assert "dispersion" in str(fitted.notes)


def test_a_long_trace_is_searched_in_part_and_a_seed_fixes_the_fit(monkeypatch):
    monkeypatch.setattr(search, "SEARCHED_BATCHES", 3000)
    trace = sample_of(SOURCES["MAP"], 10_000)
    first, second = (bl.fit(trace, 2, starts=2, seed=5) for _ in range(2))
    assert first.arrivals == second.arrivals
    assert first.arrivals.arrival_rate == pytest.approx(trace.arrival_rate, rel=0.01)


@pytest.mark.parametrize(("name", "values"), [("BMAP", "interarrivals"), ("BMAP", "timestamps"), ("D-BMAP", "counts")])
def test_from_a_model_to_a_trace_and_back_on_the_command_line(tmp_path, monkeypatch, name, values):
    monkeypatch.chdir(tmp_path)
    queue = SOURCES[name]
    bl.save(queue, "model.toml")
    CliRunner().invoke(
        app, ["traffic", "model.toml", "--out", "t.txt", "--length", "3000", "--seed", "4", "--values", values]
    )
    replayed = bl.simulate(queue.replace(arrivals=bl.Trace("t.txt", values)), seed=4)
    assert replayed.customers == bl.simulate(queue, seed=4, length=3000, warm_up=0, replications=1).customers
    done = CliRunner().invoke(app, ["fit", "t.txt", "--phases", "2", "--starts", "2", "--plot", "fit.png"])
    assert f"taken as {values}" in done.stdout
    assert bl.solve(bl.load("t-fit.toml")).metrics["arrival_rate"] == pytest.approx(replayed.customers / 3000, rel=0.03)
    assert CliRunner().invoke(app, ["fit", "t.txt", "--phases", "2"]).exit_code == 2  # it would overwrite the model


def test_a_replay_follows_lindleys_recursion_to_the_last_customer():
    gaps = np.random.default_rng(0).pareto(1.5, 5000)
    waits = [0.0]
    for gap in gaps[1:]:
        waits.append(max(waits[-1] + 2 - gap, 0))
    result = bl.simulate(bl.Queue(bl.Trace(values="interarrivals", data=gaps), bl.Deterministic(2)))
    assert (result.customers, result.warm_up) == (5000, 0)
    assert result.metrics["mean_wait"].estimate == pytest.approx(np.mean(waits), rel=1e-10)
    assert "one pass through the trace" in result.notes[0]


@pytest.mark.parametrize(("source", "phases"), [(bl.PoissonArrivals(2), 1), (SOURCES["MAP"].arrivals, 2)])
def test_auto_finds_the_order_and_shows_why(source, phases):
    fitted = bl.fit(bl.traffic(source, seed=0, length=4000).sample(), "auto", starts=3)
    assert fitted.arrivals.phases == min(fitted.orders, key=lambda row: row["bic"])["phases"] == phases
    assert [row["phases"] for row in fitted.to_dict()["orders"]] == list(range(1, phases + 2))
    assert "BIC is higher" in str(fitted)


def log_of(rows):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-03-04") + pd.to_timedelta(rng.exponential(0.5, rows).cumsum(), unit="s")
    return pd.DataFrame({"arrived": times, "latency_ms": rng.gamma(2, 150, rows)})


def test_one_command_makes_the_model_that_a_log_came_from(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log_of(20_000).sample(frac=1, random_state=0).to_csv("log.csv.gz")
    done = CliRunner().invoke(app, ["fit", "log.csv.gz", "--service-column", "latency_ms", "--starts", "2", "--json"])
    assert json.loads(done.stdout)["statistics"]["service_mean"]["fit"] == pytest.approx(0.3, rel=0.02)
    source = bl.Queue(bl.PoissonArrivals(2), bl.Erlang(2, 0.3))
    wait = bl.solve(bl.load("log.csv-fit.toml")).metrics["mean_wait"]
    assert wait == pytest.approx(bl.solve(source).metrics["mean_wait"], rel=0.08)


def test_a_queue_is_replayed_with_the_recorded_service_times():
    log, queue = log_of(3000), bl.Queue(bl.PoissonArrivals(1), 1, servers=2, capacity=3)
    fitted = bl.fit(log, 1, service_column="latency_ms", queue=queue)
    replay = queue.replace(arrivals=bl.Trace(data=log), service=bl.ServiceTrace(data=log, unit="ms", by_row=True))
    assert fitted.queue.servers == 2
    assert fitted.queueing["mean_delay"]["replay"] == pytest.approx(bl.simulate(replay).metrics["mean_delay"].estimate)


def test_batch_sizes_give_the_bulk_and_missing_times_are_left_out():
    log = log_of(500).assign(batch_size=np.arange(500) % 4 + 1)
    log["latency_ms"] = (200 + 50 * log.batch_size).mask(log.index == 7)
    queue = bl.fit(log, 1, service_column="latency_ms").queue
    assert (queue.service, queue.bulk) == (bl.Deterministic(0.2), bl.Bulk(size=4, per_customer=0.05))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"service_column": "latency"}, "service_unit: in s, these times would keep"),
        ({"service_column": "arrived"}, "holds dates"),
        ({"batch_column": "latency"}, "service_column: is missing"),
        ({"phases": "many"}, "phases"),
    ],
)
def test_a_fit_asks_what_the_log_leaves_open(keys, words):
    with pytest.raises(bl.BadInput, match=words):
        bl.fit(log_of(100).rename(columns={"latency_ms": "latency"}), **keys)
