"""Numbers as people type them and spreadsheets save them."""

import re
from decimal import Decimal, InvalidOperation

from queuemodel.errors import BadInput

MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2012\u2013\u2014\u2010\u2011\uff0d", "-"))
PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,4})?", re.ASCII)
SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([ '\u2019\u00a0\u202f]\d{3})+([.,]\d*)?")
THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}


def decimal_of(text: str, decimal: str = ".") -> Decimal | None:
    """The number with the digits that were given, or None. `decimal` is the file's decimal mark."""
    text = text.strip().translate(MINUS_SIGNS)
    if text.endswith("%"):
        return None if "%" in text[:-1] or (value := decimal_of(text[:-1], decimal)) is None else value.scaleb(-2)
    other = "," if decimal == "." else "."
    if SPACED_THOUSANDS.fullmatch(text):
        text = re.sub(r"[^-+.,\d]", "", text)
    elif THOUSANDS[other].fullmatch(text):
        text = text.replace(other, "")
    if other in text or not PLAIN.fullmatch(text := text.replace(decimal, ".")):
        return None
    try:
        return Decimal(text)
    except InvalidOperation:
        return None


def number_of(text: str, decimal: str = ".") -> float | None:
    """The same as a float. A fraction such as 1/26 is a number too."""
    parts = [decimal_of(part, decimal) for part in text.replace("\u2044", "/").split("/")]
    if len(parts) == 2 and parts[0] is not None and parts[1]:
        return float(parts[0] / parts[1])
    return float(parts[0]) if len(parts) == 1 and parts[0] is not None else None


def looks_numeric(text: str) -> bool:
    return number_of(text, ".") is not None or number_of(text, ",") is not None


def decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The mark that these numbered cells use, if they show it beyond doubt."""
    only: dict[str, tuple[int, str]] = {}
    either: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        point, comma = number_of(cell, "."), number_of(cell, ",")
        if (point is None) != (comma is None):
            only.setdefault("." if comma is None else ",", (line, cell))
        elif point != comma:
            either.setdefault("," if "," in cell else ".", (line, cell))
    if len(only) == 2:
        (first, one), (second, other) = sorted(only.values())
        raise BadInput(f"line {second}", f'"{other}" has another decimal mark than "{one}" in line {first}. Use one.')
    if only:
        return next(iter(only))
    if "," in either and (delimiter != ";" or "." in either):
        line, cell = either[","]
        raise BadInput(f"line {line}", f'in "{cell}" the comma may mark decimals or thousands. Write it without one.')
    return "," if "," in either else "."
