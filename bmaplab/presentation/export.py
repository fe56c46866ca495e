"""A table as CSV or as LaTeX. Users' text stays text in both."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from bmaplab.presentation.tables import Table

FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r", "\n")
ROWS_A_PAGE = 40
LONGEST_UNWRAPPED = 45  # characters in a cell

# All of these work in plain LaTeX, with no package and in its oldest font encoding.
LATEX_SIGNS = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {sign: f"{{{sign}}}" for sign in "[]*"}
LATEX_SIGNS |= {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "<": "$<$", ">": "$>$", "|": "$|$", '"': "''"}
LATEX_SIGNS |= {"\u0142": r"\l{}", "\u0141": r"\L{}", "\u00f8": r"\o{}", "\u00d8": r"\O{}", "\u00df": r"\ss{}"}
LATEX_SIGNS |= {"\u00e6": r"\ae{}", "\u00c6": r"\AE{}", "\u2013": "--", "\u2014": "---", "\u2212": "$-$"}
LATEX_SIGNS |= {"\u2264": r"$\le$", "\u2265": r"$\ge$", "\u00d7": r"$\times$", "\u00b1": r"$\pm$", "\u2019": "'"}
LATEX_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
GREEK_CAPITALS = ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi", "omega")
GREEK = (*GREEK_CAPITALS, "alpha", "beta", "epsilon", "zeta", "eta", "iota", "kappa", "mu", "nu", "rho", "tau", "chi")


def csv_text(table: Table) -> str:
    """With every digit."""
    return csv_lines([list(table.columns)], "\n") + csv_lines(table.rows(), "\n")


def csv_lines(lines: Iterable[Iterable[Any]], ending: str = "\r\n") -> str:
    written = []
    for line in lines:
        csv.writer(buffer := io.StringIO()).writerow(map(_for_a_spreadsheet, line))  # it quotes only its own ending
        written.append(buffer.getvalue().removesuffix("\r\n") + ending)
    return "".join(written)


def _for_a_spreadsheet(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(cell, float) and math.isnan(cell):
        return None
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_MARKS) else cell


def latex_text(table: Table) -> str:
    """A `tabular`, rounded as it is printed. One cannot break across pages, so a long table comes as several."""
    table = table.without_empty_columns()
    head, *body = table.cells()
    numeric = [not is_text for is_text in table.text_columns()]
    longest = [max(map(len, column)) for column in zip(head, *body, strict=True)]
    columns = "".join(
        "r" if is_number else "l" if length <= LONGEST_UNWRAPPED else "p{6cm}"
        for is_number, length in zip(numeric, longest, strict=True)
    )
    lines = [
        " & ".join(_number(text) if is_number else _words(text) for text, is_number in zip(row, numeric, strict=True))
        + r" \\"
        for row in body
    ]
    top = [rf"\begin{{tabular}}{{{columns or 'l'}}}", r"\hline", " & ".join(map(_words, head)) + r" \\", r"\hline"]
    return "\n".join(
        "\n".join([*top, *lines[first : first + ROWS_A_PAGE], r"\hline", r"\end{tabular}", ""])
        for first in range(0, len(lines) or 1, ROWS_A_PAGE)
    )


def _number(text: str) -> str:
    text = re.sub(r"e([-+]\d+)$", lambda power: rf" \times 10^{{{int(power[1])}}}", text).replace("inf", r"\infty")
    return text and f"${text}$"


def _words(text: str) -> str:
    return "".join(map(_sign, unicodedata.normalize("NFKC", " ".join(text.split()))))


def _sign(sign: str) -> str:
    """One that plain LaTeX lacks is given by its code."""
    if sign in LATEX_SIGNS or " " <= sign <= "~":
        return LATEX_SIGNS.get(sign, sign)
    letter, *marks = list(unicodedata.normalize("NFD", sign))
    if marks and letter.isascii() and letter.isalpha():
        return f"\\{LATEX_ACCENTS[marks[0]]}{{{letter}}}" if marks[0] in LATEX_ACCENTS else letter
    greek = re.fullmatch(
        r"greek (small|capital) letter (\w+)", unicodedata.name(sign, "").lower().replace("lamda", "lambda")
    )
    if greek and greek[2] in (GREEK if greek[1] == "small" else GREEK_CAPITALS):
        return f"$\\{greek[2] if greek[1] == 'small' else greek[2].title()}$"
    return f"{{[}}U+{ord(sign):04X}{{]}}"
