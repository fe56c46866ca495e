import csv
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import bmaplab as bl
from bmaplab.campaigns import point, tabulation
from tests.helpers import ROOT, poisson_queue

BUFFER = bl.example("buffer-partial")
MM1 = poisson_queue(1, bl.Exponential(0.5))


def of(result, metric):
    return result.to_frame().query("metric == @metric")


def test_a_campaign_file_gives_the_columns_and_the_numbers_of_single_runs(tmp_path):
    bl.save(BUFFER, tmp_path / "buffer.toml")
    text = 'model = "buffer.toml"\nrun = "validate"\nseed = 1\nlength = 3000\n'
    text += "[sweep]\ncapacity = [4, 6]\nservice.mean = [0.05, 0.07]\n"
    (tmp_path / "campaign.toml").write_text(text, encoding="utf-16")
    result = bl.campaign(tmp_path / "campaign.toml", tmp_path / "out", figures="pdf")
    frame = pd.read_csv(tmp_path / "out" / "results.csv")
    assert list(frame)[:8] == ["capacity", "service.mean", "metric", "exact", "estimate", "low", "high", "verdict"]
    assert (len(frame), result.verdict) == (60, "agree")
    np.testing.assert_allclose(frame["estimate"], pd.read_parquet(tmp_path / "out" / "results.parquet")["estimate"])
    last, queue = of(result, "mean_delay").iloc[-1], BUFFER.replace(capacity=6, service=bl.Erlang(2, 0.07))
    assert last["exact"] == bl.solve(queue).metrics["mean_delay"]
    assert last["estimate"] == bl.simulate(queue, seed=1, length=3000).metrics["mean_delay"].estimate
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.index("Verdict: agree") < page.index("<img") < page.index("bmaplab campaign " + str(tmp_path))
    assert "http" not in page.replace("http-equiv", "")
    assert (tmp_path / "out" / "figures" / "loss_probability.pdf").read_bytes().startswith(b"%PDF")


def test_whole_tables_keys_in_step_ranges_and_the_load():
    sweep = {"service": [bl.Exponential(1), bl.Erlang(2, 1)], "servers": {"from": 1, "to": 2}, "load": [0.3, 0.6]}
    frame = of(
        bl.campaign(MM1, sweep=sweep, in_step=["servers", "load"], load_by="service.mean", run="solve"), "utilization"
    )
    assert frame["service"].tolist() == ["exponential(mean=1)"] * 2 + ["erlang(stages=2, mean=1)"] * 2
    assert frame["exact"].tolist() == pytest.approx([0.3, 0.6] * 2)
    assert frame["service.mean"].tolist() == pytest.approx([0.3, 1.2] * 2)


def test_the_load_through_a_key_that_it_is_not_proportional_to():
    voice = bl.example("voice-16-sources").replace(arrivals=bl.OnOff(2, 5, 5, 0.1))
    frame = of(
        bl.campaign(voice, sweep={"load": [0.2, 0.7, 0.9]}, load_by="arrivals.mean_on", run="solve"), "utilization"
    )
    assert frame["arrivals.mean_on"].tolist() == pytest.approx([5 / 3, 35])  # no length of the on period gives 0.9


def test_a_failure_is_recorded_and_no_exact_solution_is_simulated():
    queue = poisson_queue(1, bl.Uniform(1, 2))
    result = bl.campaign(queue, sweep={"servers": [0, 1, 2]}, run="solve", length=2000)
    frame = result.to_frame()
    assert frame["verdict"][:2].tolist() == ["failed"] * 2
    assert "whole number" in frame["reason"][0]
    assert "load is 1.5" in frame["reason"][1]
    assert frame["exact"].isna().all()
    assert of(result, "utilization")["estimate"].item() == pytest.approx(0.75, abs=0.02)


def test_common_random_numbers_make_differences_sharp():
    result = bl.campaign(BUFFER, sweep={"capacity": [20, 21]}, length=2000, warm_up=20)
    paired = result.differences().set_index("metric").loc["loss_probability"]
    alone = bl.simulate(BUFFER.replace(capacity=20), seed=0, length=2000, warm_up=20).metrics["loss_probability"]
    assert paired["high"] - paired["low"] < (alone.high - alone.low) / 2  # unpaired, it would be 1.4 times
    assert abs(paired["difference"] - paired["exact"]) < paired["high"] - paired["low"]
    backwards = result.differences({"capacity": 21}, {"capacity": 20}).set_index("metric").loc["loss_probability"]
    assert backwards["low"] == -paired["high"]


def test_the_error_rate_is_shared_among_the_points():
    record = point.computed(BUFFER, {"run": "validate", "seed": 0, "length": 1000})
    alone, among_many = (next(tabulation.result_rows(record, points)) for points in (1, 1000))
    assert among_many["high"] - among_many["low"] > 1.4 * (alone["high"] - alone["low"])


def test_a_disagreement_is_on_top_of_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "validation.queue.subject.solve", lambda queue, **_: bl.solve(queue.replace(capacity=queue.capacity + 1))
    )
    assert bl.campaign(BUFFER, tmp_path, sweep={"capacity": [3]}, length=2000).verdict == "disagree"
    page = (tmp_path / "report.html").read_text()
    assert page.index("Verdict: disagree") < page.index("Disagreements") < page.index("Curves")


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("bmaplab.campaigns.report.write_report", lambda *_: None)


@pytest.mark.usefixtures("no_report")
def test_only_new_changed_or_damaged_points_are_computed(tmp_path):
    def run(queue, capacities, **keys):
        result = bl.campaign(queue, tmp_path, sweep={"capacity": capacities}, run="solve", **keys)
        return result.computed, result.reused

    assert run(MM1, [1, 2]) == (2, 0)
    next(tmp_path.glob("bmaplab-store/points/*/*.json")).write_text('{"format_ver')
    assert run(MM1, [1, 2]) == (1, 1)
    assert run(MM1, [3, 2, 1]) == (1, 2)
    assert run(MM1.replace(service=bl.Exponential(0.6)), [1, 2]) == (2, 0)
    assert run(MM1, [1, 2], tail=[1]) == (2, 0)
    assert run(MM1, [1, 2]) == (0, 2)
    stored = json.loads(next(tmp_path.glob("bmaplab-store/points/*/*.json")).read_text())
    assert {"format_version", "model", "seed", "versions"} <= stored.keys()


@pytest.mark.usefixtures("no_report")
def test_a_changed_trace_is_never_answered_from_old_results(tmp_path):
    model = {
        "time": "continuous",
        "arrivals": {"kind": "trace", "file": str(tmp_path / "t.txt"), "values": "interarrivals"},
    }
    keys = {"model": model, "run": "simulate", "sweep": {"service": [bl.Deterministic(2)]}}
    waits = []
    for gaps in ("1\n1\n", "1\n3\n"):
        (tmp_path / "t.txt").write_text(gaps)
        waits.append(of(bl.campaign(keys, tmp_path / "out"), "mean_wait")["estimate"].item())
    assert waits == [0.5, 0]


def test_files_that_are_not_ours_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(bl.BadInput, match="was not written by this campaign"):
        bl.campaign(MM1, tmp_path, sweep={"capacity": [1]}, run="solve")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("results.csv", "mine")]


def test_users_text_stays_text(tmp_path):
    label = '=1+1 <script>alert("$x^$")</script>'
    result = bl.campaign(
        MM1, tmp_path, sweep={"service": [{"kind": "exponential", "mean": 0.5, "label": label}]}, run="solve"
    )
    with open(tmp_path / "results.csv", newline="") as file:
        assert next(csv.DictReader(file))["service"] == "'" + label
    assert result.to_frame()["service"][0] == label
    assert "<script" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep": {"capcity": [1]}}, 'Did you mean "capacity"'),
        ({"sweep": {"capacity": 4}}, "sweep.capacity"),
        ({"sweep": {"capacity": [1]}, "sed": 1}, 'Did you mean "seed"'),
        ({"sweep": {"capacity": [1]}, "length": -1}, "length"),
        ({"sweep": {"servers": [1]}, "load_by": "service.mean"}, "load_by"),
        ({"sweep": {"capacity": [1, 2], "servers": [1]}, "in_step": True}, "as many"),
        ({"sweep": {"capacity": range(1, 2000), "servers": range(1, 2000)}}, "limit"),
    ],
)
def test_a_mistake_in_the_campaign_is_refused_before_anything_is_written(tmp_path, keys, words):
    with pytest.raises(bl.BadInput, match=words):
        bl.campaign(MM1, tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("no_report")
def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "stored")
    before = bl.open_campaign(folder / "results").to_frame()
    result = bl.campaign(folder / "campaign.toml", folder / "results")
    assert (result.computed, result.reused) == (0, 2)
    pd.testing.assert_frame_equal(result.to_frame(), before)


def test_points_of_an_older_release_are_named_and_can_be_refreshed(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "stored")
    files = folder / "campaign.toml", folder / "results"
    assert "bmaplab 0.1.0" in str(bl.campaign(*files))
    assert "--refresh" in (folder / "results" / "report.html").read_text()
    for computed in (2, 0):
        result = bl.campaign(*files, refresh=True)
        assert (result.computed, result.reused, result.to_dict()["notes"]) == (computed, 2 - computed, [])


def test_a_folder_of_a_later_format_is_refused(tmp_path):
    (tmp_path / "bmaplab-store").mkdir()
    (tmp_path / "bmaplab-store" / "manifest.json").write_text('{"format_version": 99}')
    with pytest.raises(bl.BadInput, match="format version 99"):
        bl.campaign(MM1, tmp_path, sweep={"capacity": [1]})


def test_the_load_of_any_arrivals_with_named_measures_and_quantiles():
    options = {"measures": ["utilization", "Lq"], "quantiles": 0.9, "length": 20_000}
    result = bl.campaign(bl.example("voice-16-sources"), sweep={"load": [0.3, 0.6]}, **options)
    frame = result.to_frame()
    assert set(frame["metric"]) == {"utilization", "mean_waiting", "delay_quantiles[0.9]", "wait_quantiles[0.9]"}
    assert of(result, "utilization")["exact"].tolist() == pytest.approx([0.3, 0.6])
    assert (result.verdict, frame["arrivals.scale"].nunique()) == ("agree", 2)
    assert result.differences().set_index("metric").loc["wait_quantiles[0.9]", "low"] > 0
