"""How much a file may hold. Compressed files count as unpacked, and sparse matrices as full."""

from dataclasses import dataclass

from queuemodel.errors import BadInput

LONGEST_LINE = 10_000_000  # characters
MOST_CELLS_IN_LINE = 1_000_000


@dataclass(frozen=True)
class Limits:
    """`entries` holds for one array or column, and `all_entries` for all the arrays of a file."""

    size: int
    entries: int
    all_entries: int


TRACES = Limits(size=4_000_000_000, entries=100_000_000, all_entries=100_000_000)
MATRICES = Limits(size=100_000_000, entries=5_000_000, all_entries=12_500_000)


def require_at_most(size: float, limit: int, unit: str) -> None:
    if size > limit:
        raise BadInput("", f"holds {size:,.0f} {unit}, and the limit is {limit:,}. Use a smaller file.")


def line_too_long() -> BadInput:
    return BadInput(
        "",
        f"has a line beyond the limit of {LONGEST_LINE / 1e6:.0f} MB or {MOST_CELLS_IN_LINE:,} cells. "
        "Write one row a line.",
    )
