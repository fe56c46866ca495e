import csv
import io
import math
import os
import shutil
import subprocess
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import bmaplab as bl
from bmaplab.presentation import terminal
from bmaplab.presentation.export import csv_text, latex_text
from bmaplab.presentation.tables import Table

BUFFER = bl.example("buffer-partial")
HOSTILE = [
    "=1+1",
    "[a] *b",
    r"50% & $x_1^2$ #3 {~\input}",
    'Za\u017c\u00f3\u0142\u0107 \u0119 \u03bb \u4e2d <|>"',
    "a\r\nb",
]

words = strategies.text("abc0123.e-", min_size=1, max_size=14)
rows = strategies.integers(1, 8).flatmap(
    lambda count: strategies.lists(strategies.lists(words, min_size=count, max_size=count), min_size=1, max_size=4)
)


@settings(max_examples=150)
@given(cells=rows, width=strategies.integers(16, 120))
def test_a_table_fits_any_width_with_each_cell_whole(cells, width):
    with mock.patch.dict(os.environ, COLUMNS=str(width)):
        text = terminal.aligned(cells)
    assert max(map(len, text.split("\n"))) <= width
    assert set(text.split()) == {cell for row in cells for cell in row}


def test_an_interval_is_printed_to_the_second_digit_of_its_half_width():
    table = Table.of([{"exact": 0.3823136, "estimate": 0.3820912, "low": 0.3811634, "high": 0.3830199}])
    assert table.cells()[1] == ["0.3823136", "0.38209", "0.38116", "0.38302"]
    assert Table.of([{"estimate": 123456.7, "low": 1e5, "high": 2e5}]).cells()[1][0] == "123457"


def test_the_distributions_are_one_table():
    frame = bl.solve(bl.Queue(bl.PoissonArrivals(1), bl.Exponential(0.5), capacity=2)).to_frame("distributions")
    assert (frame.index.name, list(frame.index)) == ("n", [0, 1, 2])
    np.testing.assert_allclose(frame[["in_system", "at_departure"]], [[4 / 7, 2 / 3], [2 / 7, 1 / 3], [1 / 7, 0]])


def test_what_lies_beyond_a_cut_is_empty_and_not_zero():
    solution = bl.solve(BUFFER.replace(capacity=None, servers=2))
    frame = solution.to_frame("distributions")
    shortest = min(frame, key=lambda name: len(solution.distributions[name]))
    assert math.isnan(frame[shortest].iloc[-1])
    assert solution.to_csv(table="distributions").count("nan") == 0


def test_the_csv_of_the_distributions_serves_as_claims(tmp_path):
    bl.solve(BUFFER).to_csv(tmp_path / "table.csv", table="distributions")
    result = bl.validate(BUFFER, claims=tmp_path / "table.csv", seed=0, length=500)
    assert result.verdict == "agree"
    frame = result.to_frame("distributions")
    assert frame["in_system claimed"].tolist() == frame["in_system exact"].tolist()


def test_an_unknown_table_is_named():
    with pytest.raises(bl.BadInput, match=r'table: .*Did you mean "distributions"'):
        bl.solve(BUFFER).to_frame("distribution")


def test_users_text_stays_text_in_csv():
    read = list(csv.reader(io.StringIO(csv_text(Table({"label": HOSTILE, "x": [-1.5] * 5})), newline="")))
    assert read == [["label", "x"], ["'=1+1", "-1.5"], *([text, "-1.5"] for text in HOSTILE[1:])]


def test_latex_escapes_text_and_writes_powers_of_ten():
    text = latex_text(Table({"mean_delay": HOSTILE, "x": [1.5e-11, math.inf, None, -2, math.nan]}))
    assert text.isascii()
    assert r"mean\_delay & x \\" in text
    assert r"=1+1 & $1.5 \times 10^{-11}$ \\" in text
    assert r"50\% \& \$x\_1\^{}2\$ \#3 \{\~{}\textbackslash{}input\} &  \\" in text


@pytest.mark.study
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles(tmp_path):
    every_sign = [chr(code) for code in range(0x500)]
    tables = [latex_text(Table({"text": HOSTILE + every_sign})), latex_text(Table({"empty": []}))]
    tables += [bl.solve(BUFFER.replace(capacity=2000)).to_latex(table="distributions")]
    tables += [bl.simulate(BUFFER, length=5, seed=0, tail=1).to_latex()]
    (tmp_path / "paper.tex").write_text(
        "\n".join([r"\documentclass{article}\begin{document}", *tables, r"\end{document}"])
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper.tex"], cwd=tmp_path)
    assert done.returncode == 0, (tmp_path / "paper.log").read_text(errors="replace")[-800:]
