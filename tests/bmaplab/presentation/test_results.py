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
