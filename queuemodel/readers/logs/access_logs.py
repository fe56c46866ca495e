"""The access log of a web server as a table: Apache's and nginx's common and combined formats, with any additions."""

import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from queuemodel.readers.logs.table import Chunk, Table, numbered
from queuemodel.readers.text_files import text_blocks

CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d+)?(?: ?[-+]\d\d:?\d\d|Z)?"
TIME = rf"\[(?P<cell>(?:\d\d?/[A-Za-z]{{3}}/\d{{4}}:|\d{{4}}-\d\d-\d\dT){CLOCK})\]"
QUOTED = r'"(?:[^"\\]|\\.)*"'
REQUEST = r'\] +".*?" +'
SAMPLE_LINES, MOST_EXTRAS = 300, 8
SKIPPED_SHARE = 0.01  # of the lines; more without a time are not mere damage


def is_access_log(first_lines: list[str]) -> bool:
    return 2 * sum(bool(re.match(rf'[^"\[]*(?:\[[^\]]*\][^"\[]*)?{TIME}', line)) for line in first_lines) > len(
        first_lines
    )


class AccessLogTable(Table):
    """The columns are time, status and bytes, and then the numbers after those: by their key, or extra1, extra2, ..."""

    def __init__(self, content: IO[bytes]) -> None:
        self.content = content
        lines = next(text_blocks(content)).split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
        self._first = [line[:10_000] for line in lines if re.search(TIME, line)]
        self._patterns = {"time": TIME}
        self._patterns["status"] = rf"{REQUEST}(?P<cell>\d{{3}})(?: |$)"
        self._patterns["bytes"] = rf"{REQUEST}\d{{3}} (?P<cell>\d+|-)"
        self._patterns |= self._extras()
        super().__init__(list(self._patterns))

    def _extras(self) -> dict[str, str]:
        patterns: dict[str, str] = {}
        for before in range(MOST_EXTRAS):
            start = rf'{REQUEST}\d{{3}} \S+(?: +(?:[^ "]*{QUOTED}|[^ "]+)){{{before}}} +'
            numbers = (re.search(rf'{start}(\w+[=:])?"?\d+(?:\.\d+)?"?(?: |$)', line) for line in self._first[:20])
            found = [number for number in numbers if number]
            if 2 * len(found) > len(self._first[:20]):
                key = found[0][1] or ""
                name = key[:-1] or f"extra{sum(name.startswith('extra') for name in patterns) + 1}"
                patterns[name] = rf'{start}{key}"?(?P<cell>[^ "]*)'
        return patterns

    def sample(self, column: int) -> list[str]:
        found = (re.search(self._patterns[self.names[column]], line) for line in self._first)
        return [match["cell"] if match else "" for match in found]

    def chunks(self, columns: list[int]) -> Iterator[Chunk]:
        import pyarrow as pa
        import pyarrow.compute as pc

        first, skipped, first_skipped = 1, 0, 0
        for block in text_blocks(self.content):
            texts = pa.array(block.removesuffix("\n").split("\n"))
            lines, first = numbered(first, len(texts)), first + len(texts)
            timed = pc.match_substring_regex(texts, TIME)
            if len(broken := lines[~np.asarray(timed)]):
                broken = broken[np.asarray(pc.match_substring_regex(texts.filter(pc.invert(timed)), r"^\s*[^#\s]"))]
                skipped, first_skipped = skipped + len(broken), first_skipped or int(broken[:1].sum())
            texts = texts.filter(timed)
            yield lines[np.asarray(timed)], [self._cells(texts, column) for column in columns]
        if skipped > max(SKIPPED_SHARE * first, 1):
            raise self.wrong(first_skipped, f"this line and {skipped - 1:,} more have no time. Correct or remove them.")
        if skipped:
            self.notes.append(f"lines with no time are skipped: {skipped:,}, from line {first_skipped}.")

    def _cells(self, texts: Any, column: int) -> Any:
        import pyarrow.compute as pc

        if column == 0:  # far quicker than a pattern, where the time is in the first brackets
            after = pc.list_element(pc.split_pattern(texts, "[", max_splits=1), 1)
            cells = pc.list_element(pc.split_pattern(after, "]", max_splits=1), 0)
            if pc.all(pc.match_substring_regex(cells, rf"^[^ ]+{CLOCK}$")).as_py():
                return cells
        return pc.struct_field(pc.extract_regex(texts, self._patterns[self.names[column]]), "cell").fill_null("")
