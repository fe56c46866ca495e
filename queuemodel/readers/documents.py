"""Reads a TOML or JSON file into plain tables."""

import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from queuemodel.errors import BadInput
from queuemodel.numerals import MINUS_SIGNS
from queuemodel.readers.text_files import BACKSLASHES, FilePath, read_text

MOST_BYTES = 100_000_000
DEEPEST_NESTING = 32
TYPOGRAPHY = re.compile(
    r"""("{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*'|#.*)"""
    r"|[\u2010-\u2014\u2212\uff0d\u00a0]|\b(?:True|False|TRUE|FALSE)\b"
)


def read_document(path: FilePath, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    text = _retyped(read_text(path, MOST_BYTES))
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    too_deep = BadInput("", f"is nested more than {DEEPEST_NESTING} deep. Flatten it.", str(path))
    try:
        if is_json:
            document = json.loads(text, object_pairs_hook=_without_repeats, parse_float=parse_float)
        else:
            document = tomllib.loads(text, parse_float=parse_float)
    except BadInput as error:
        raise error.in_file(str(path)) from None
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise BadInput("", _syntax_problem(text, str(error), "JSON" if is_json else "TOML"), str(path)) from None
    if not isinstance(document, dict):
        raise BadInput("", 'holds no table of keys. Write an object: {"key": value, ...}.', str(path))
    if _too_deep(document, DEEPEST_NESTING):
        raise too_deep
    return document


def _retyped(text: str) -> str:
    """Outside strings and comments: plain minus signs and spaces, and true and false in lower case."""
    return TYPOGRAPHY.sub(
        lambda found: found[1] or found[0].translate(MINUS_SIGNS).replace("\u00a0", " ").lower(), text
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise BadInput(key, "is given twice. Keep one.")
        table[key] = value
    return table


def _too_deep(value: Any, allowed: int) -> bool:
    inside = value.values() if isinstance(value, dict) else value
    return allowed == 0 or any(_too_deep(item, allowed - 1) for item in inside if isinstance(item, dict | list))


def _syntax_problem(text: str, message: str, language: str) -> str:
    problem = f"is not valid {language}: {message}."
    if not (found := re.search(r"line (\d+)", message)):
        return f"{problem} Look for a bracket or quote that is never closed."
    line = text.split("\n")[int(found[1]) - 1].strip()
    if re.search(r"(?i)escape|hex value", message):
        advice = BACKSLASHES
    elif re.search(r"=\s*-?\d+,\d+\s*(#|$)", line):
        advice = "Write decimals with a point."
    elif re.search("[\u2018\u2019\u201c\u201d]", line):
        advice = 'Use straight quotes (").'
    elif re.search(r"(?<![\w.])\.\d|\d\.(?![\da-df-zA-DF-Z])", re.sub(r"\"[^\"]*\"|'[^']*'|#.*", "", line)):
        advice = "Write a digit on both sides of a decimal point."
    elif re.search(r"=\s*[A-Za-z]", line):
        advice = "Put words in quotes, and write true and false in lower case."
    else:
        advice = "Correct that line."
    return f"{problem} The line reads `{line[:80]}`. {advice}"
