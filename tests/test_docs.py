"""Runs the examples in the docs.

In each page, in order: a block whose fence names a file is written to it, a python block is executed, and each
line of an sh block is run. A line that should not exit 0 says so with "# exits N". Console blocks are not run.
"""

import re
import shlex

import pytest
from typer.testing import CliRunner

from bmaplab.cli import app
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    return [block for block in BLOCK.findall(page.read_text()) if block[1] or block[0] in ("python", "sh")]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, file, text in examples(page):
        if file:
            (tmp_path / file).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                result = CliRunner().invoke(app, arguments)
                expected = re.search(r"# exits (\d)", line)
                assert (program, result.exit_code) == ("bmaplab", int(expected[1]) if expected else 0), result.output


def test_the_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text())]
    assert len(links) > 20
    assert [link for page, link in links if not (page.parent / link).exists()] == []
