"""Runs the examples in the README and the manual, and holds them to the output that is shown."""

import doctest
import re
import shlex
import tomllib

import pytest
from typer.testing import CliRunner

from bmaplab.cli import app
from queuemodel.files.model_file import queue_from
from queuemodel.queue.kendall import notation_of
from tests.manual import PAGES, ROOT, examples


def run_commands(text):
    """A line that should not exit 0 says so with "# exits N"."""
    for line in text.splitlines():
        program, *arguments = shlex.split(line.rpartition("&& .venv/bin/")[2], comments=True)
        result = CliRunner().invoke(app, arguments)
        expected = re.search(r"# exits (\d)", line)
        assert (program, result.exit_code) == ("bmaplab", int(expected[1]) if expected else 0), result.output
        print(result.stdout, end="")


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    names = {}
    for language, file, text, shown in examples(page):
        if file:
            (tmp_path / file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            run_commands(text)
        printed, flags = capsys.readouterr().out, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        assert not shown or doctest.OutputChecker().check_output(shown, printed, flags), f"it prints:\n{printed}"


def test_the_links_lead_somewhere():
    texts = {page: page.read_text(encoding="utf-8") for page in PAGES}
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)[^)]*\)", texts[page])]
    assert len(links) > 20
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_each_line_of_find_your_model_gives_its_notation():
    page, found = (ROOT / "docs" / "find-your-model.md").read_text(encoding="utf-8"), 0
    for section in page.split("\n## ")[1:]:
        if section.startswith("In slotted"):
            plain = {"time": "slotted", "arrivals": {"kind": "independent", "count": 1}, "service": 1}
        else:
            plain = {"time": "continuous", "arrivals": {"kind": "poisson", "rate": 1}, "service": 1}
        for symbol, line in re.findall(r"^\| (?:`(\S+)` \|)?.*?\| `(\w+ = [^`]*)`", section, re.MULTILINE):
            notation = notation_of(queue_from(plain | (keys := tomllib.loads(line))))
            assert not symbol or getattr(notation, *keys) == symbol
            found += bool(symbol)
    assert found > 20
