import json
import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import bmaplab as bl
from bmaplab.cli import app
from bmaplab.presentation.progress import COMPILING
from tests.helpers import command, messages


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def as_json(*arguments):
    return json.loads(run(*arguments, "--json").stdout, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_main_job(tmp_path):
    done = command("validate", "--example", "buffer-complete-rejection", "--seed", 0, "--plot", "plot.png")
    assert (done.returncode, messages(done)) == (0, [])
    assert "0.3823136" in done.stdout
    assert done.stdout.endswith("Verdict: agree\n")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_only_a_first_run_says_that_it_is_compiling(tmp_path):
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    arguments = "simulate", "--example", "buffer-partial", "--length", 10, "--seed", 0, "--json"
    first, second = (command(*arguments, env=empty_cache) for _ in range(2))
    assert (first.stderr, second.stderr) == (COMPILING + "\n", "")
    assert json.loads(first.stdout) == json.loads(second.stdout)


def test_the_json_of_each_command():
    solved = as_json("solve", "--example", "video-c1-n10", "--tail", "1,2", "--transient", 3)
    assert {"metrics", "distributions", "method", "notes"} <= solved.keys()
    assert solved["distributions"]["delay_tail"][0] == [1, pytest.approx(0.262522, abs=1e-6)]
    assert solved["transient"]["slot"] == [1, 2, 3]
    simulated = as_json("simulate", "--example", "mixed-slotted", "--length", "1e3", "--seed", 3, "--tail", 2)
    assert simulated["metrics"]["mean_delay"].keys() >= {"estimate", "low", "high"}
    assert (simulated["seed"], len(simulated["distributions"]["delay_tail"])) == (3, 1)
    assert simulated["customers"] == pytest.approx(32_000 * 0.6333, rel=0.1)
    validated = as_json("validate", "--example", "mixed-slotted", "--length", 1000, "--seed", 3)
    assert validated["checks"][0].keys() >= {"name", "exact", "estimate", "low", "high", "verdict"}
    assert as_json("size", "--example", "buffer-deep-tail", "--loss", "1e-9")["capacity"] == 19
    assert as_json("traffic", "--example", "buffer-partial")["statistics"]["autocorrelation"] == pytest.approx(0.2)
    assert as_json("selfcheck", "--models", 1, "--seed", 0)["failures"] == []


def test_exit_statuses(tmp_path):
    bl.save(bl.example("buffer-deterministic").replace(servers=2), "none.toml")
    (tmp_path / "wrong.csv").write_text("mean_delay,0.5000\n")
    short = ("--length", 2000, "--seed", 0)
    assert run("validate", "--example", "buffer-partial", "--claims", "wrong.csv", *short).exit_code == 1
    assert run("validate", "--example", "buffer-deep-tail", "--no-rare", *short).exit_code == 3
    assert run("validate", "--example", "buffer-deep-tail", *short).exit_code == 0
    for result in (run("solve", "none.toml"), run("validate", "none.toml", *short)):
        assert result.exit_code == 4
        assert "simulate" in result.output
    assert run("simulate", "none.toml", *short).exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve"], "--example"),
        (["solve", "missing.toml"], "missing.toml: cannot be read"),
        (["solve", "--example", "bufer-partial"], 'Did you mean "buffer-partial"'),
        (["solve", "overloaded.toml"], "overloaded.toml: capacity: the queue is unlimited and overloaded"),
        (["solve", "--example", "buffer-partial", "--tail", "x"], "--tail"),
        (["solve", "--example", "buffer-partial", "--method", "roots"], "--method"),
        (["simulate", "--example", "buffer-partial", "--warm-up", "-1"], "--warm-up"),
        (["validate", "--example", "buffer-partial", "--plot", "plot.doc"], ".png"),
        (["examples", "buffer-partial", "--out", "overloaded.toml"], "exists already"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, words):
    bl.save(bl.Queue(bl.PoissonArrivals(2), bl.Exponential(1)), "overloaded.toml")
    result = run(*arguments, "--json")
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr
    assert bl.load("overloaded.toml").load == 2


def test_examples_are_listed_and_written_out():
    assert list(as_json("examples")) == bl.example_names()
    for name in ("mine.toml", "mine.json"):
        assert run("examples", "cognitive-radio", "--out", name).exit_code == 0
        assert bl.load(name) == bl.example("cognitive-radio")


def test_help_imports_nothing_heavy():
    script = "import sys, bmaplab.cli; print(*{'numpy', 'scipy', 'numba', 'pandas'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"


def test_a_users_sim_py_gets_a_clear_error(tmp_path):
    (tmp_path / "sim.py").write_text("import bmaplab\n")
    done = subprocess.run([sys.executable, "sim.py"], capture_output=True, text=True)
    assert 'sim.py hides the package "sim"' in done.stderr
