"""The examples in the README and the manual.

A block whose fence has a title is a file. A python block is code, and each line of an sh block a command. A text block
is what the block before it prints, in which "..." stands for anything. Console blocks are not run, unless a text block
follows: then their last command is.
"""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(\S+)")?\n(.*?)^```(?:\n\n```text\n(.*?)^```)?', re.MULTILINE | re.DOTALL)


class Example(NamedTuple):
    language: str
    file: str
    text: str
    printed: str


def examples(page):
    blocks = map(Example._make, BLOCK.findall(page.read_text(encoding="utf-8")))
    return [block for block in blocks if block.file or block.printed or block.language in ("python", "sh")]
