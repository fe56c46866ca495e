import pickle

import pytest

import bmaplab as bl
from bmaplab.presentation import progress

QUEUE = bl.example("mixed-slotted")
RESULTS = {
    "solution": lambda: bl.solve(QUEUE, tail=2),
    "transient": lambda: bl.solve(QUEUE, transient=4),
    "simulation": lambda: bl.simulate(QUEUE, seed=0, length=500, tail=2),
    "simulated transient": lambda: bl.simulate(QUEUE, seed=0, transient=4, replications=100),
    "validation": lambda: bl.validate(QUEUE, seed=0, length=500),
    "tail": lambda: bl.simulate(
        bl.example("mm1"), seed=0, length=50, measures="mean_delay", tail=[0, 1, 1e4], quantiles=0.9
    ),
    "claims": lambda: bl.validate(QUEUE, seed=0, length=500, claims={"mean_delay": 5.25, "in_system": [0.1, 0.2]}),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_prints_displays_plots_and_pickles(tmp_path, name):
    result = RESULTS[name]()
    frame = result.to_frame()
    assert "mean_delay" in (frame.columns if "transient" in name else frame.index)
    assert "mean_delay" in str(result)
    assert "mean_delay" in result._repr_html_()
    assert any(axes.lines for axes in result.plot(tmp_path / "plot.svg").axes)
    assert b"<svg" in (tmp_path / "plot.svg").read_bytes()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_text_in_a_page_stays_text():
    solution = bl.solve(QUEUE)
    solution.notes.append("<script>")
    assert "&lt;script&gt;" in solution._repr_html_()


def test_a_long_run_reports_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LINE_INTERVAL", 0)
    bl.simulate(QUEUE, seed=0, length=1000, warm_up=10, progress=True)
    assert "left" in capsys.readouterr().err


def test_the_public_names():
    functions = "assert_agrees campaign convert_epoch example example_names fit joint_generating_function load"
    functions += " open_campaign save selfcheck simulate size solve traffic validate"
    assert {name for name in bl.__all__ if name.islower()} == set(functions.split())
    assert all(hasattr(bl, name) for name in bl.__all__)


def test_a_symbol_finds_its_measure():
    solution, run = bl.solve(bl.example("mm1")), bl.simulate(bl.example("mm1"), seed=1, length=100)
    assert solution.metrics["Wq"] == solution.numbers["E[Wq]"] == solution.metrics.get("wq") == pytest.approx(4)
    assert run.metrics["L"] is run.metrics["mean_in_system"]
    assert "W" in solution.metrics and "W" not in list(solution.metrics) and solution.metrics.get("X") is None
    assert [label.get_text() for label in run.plot("Wq").axes[0].get_yticklabels()] == ["mean wait (time units)"]
    study = bl.campaign(bl.example("mm1"), sweep={"capacity": [2, 4]}, run="solve")
    assert study.plot("Wq").axes[0].get_ylabel() == "mean wait (time units)"
    assert study.to_frame("Wq").equals(study.to_frame("mean_wait"))
