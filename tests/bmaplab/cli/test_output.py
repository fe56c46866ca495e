"""Commands on narrow terminals, on streams that fail, and with tables for a paper."""

import os
import subprocess

import pandas as pd
import pytest
from typer.testing import CliRunner

import bmaplab as bl
from bmaplab.cli import app
from tests.helpers import COMMAND, command

BUFFER = "--example", "buffer-partial"


def run(*arguments, columns=80):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], env={"COLUMNS": str(columns)})


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "arguments",
    [
        ("examples",),
        ("validate", *BUFFER, "--length", 300, "--seed", 0, "--quantiles", 0.999),
        ("simulate", "--example", "video-starting-full", "--transient", 3, "--replications", 50, "--seed", 0),
        ("solve", "--example", "mixed-slotted", "--table", "distributions"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_output_fits_the_width_with_no_word_or_number_broken(arguments):
    whole = set(run(*arguments, columns=500).stdout.split())
    assert len(whole) > 40
    for columns in (80, 40):
        text = run(*arguments, columns=columns).stdout
        assert max(map(len, text.splitlines())) <= columns
        assert set(text.split()) == whole


def test_a_table_is_exported_but_never_over_an_input_or_unasked(tmp_path):
    arguments = "solve", *BUFFER, "--table", "distributions", "--export", "table.csv"
    assert [run(*arguments).exit_code, run(*arguments).exit_code, run(*arguments, "--force").exit_code] == [0, 2, 0]
    expected = bl.solve(bl.example("buffer-partial")).to_frame("distributions")
    pd.testing.assert_frame_equal(pd.read_csv("table.csv", index_col="n"), expected, check_index_type=False)
    refused = run("validate", *BUFFER, "--claims", "table.csv", "--export", "table.csv", "--force")
    assert (refused.exit_code, "is an input" in refused.stderr) == (2, True)
    assert run("traffic", *BUFFER, "--export", "table.tex").exit_code == 0
    assert r"arrival\_rate & $12.8" in (tmp_path / "table.tex").read_text()


def test_a_wrong_name_of_a_table_does_not_lose_the_results():
    result = run("solve", *BUFFER, "--table", "distribution")
    assert (result.exit_code, "0.3652498" in result.stdout) == (2, True)
    assert '--table: this result has no table "distribution". Did you mean' in result.stderr


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in a name")
def test_a_folder_that_looks_like_an_address_and_cannot_be_encoded(tmp_path):
    (tmp_path / "study.toml").write_text('example = "mm1"\nrun = "solve"\nmeasures = "W"\nsweep.servers = [1, 2]\n')
    folder = "run:2 \u0142\u00f3d\u017a"
    done = command(
        "campaign", "study.toml", "--out", folder, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252"
    )
    assert (done.returncode, "run:2 \\u0142\u00f3d\\u017a" in done.stdout) == (0, True)
    assert (tmp_path / folder / "report.html").exists()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [("solve", *BUFFER, "--export", "table.csv"), ("--help",)], ids=["solve", "help"])
def test_a_full_standard_output_gets_one_message_and_the_files_are_written(tmp_path, arguments):
    with open("/dev/full", "w") as full:
        done = subprocess.run([*COMMAND, *arguments], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "standard output: cannot be written" in done.stderr
    assert (tmp_path / "table.csv").exists() == ("table.csv" in arguments)


@pytest.mark.skipif(os.name == "nt", reason="closes a pipe as POSIX does")
def test_a_reader_that_has_left_does_not_change_the_verdict(tmp_path):
    (tmp_path / "wrong.csv").write_text("mean_delay,0.5000\n")
    reader, writer = os.pipe()
    os.close(reader)
    arguments = "validate", *BUFFER, "--claims", "wrong.csv", "--length", "100", "--seed", "0"
    done = subprocess.run([*COMMAND, *arguments], stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
