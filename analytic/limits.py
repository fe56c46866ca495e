"""The sizes past which a model is refused, before the memory or time is spent."""

from queuemodel.errors import NoExactSolution

MOST_STATES = 2_000_000
MOST_SERVER_STATES, MOST_SERVER_TRANSITIONS = 30_000, 40_000_000
MOST_ENTRIES = 100_000_000  # of any one array: 800 MB
MOST_OPERATIONS = 2e12  # in matrix products
MOST_LOOP_OPERATIONS = 2e11  # in everything slower


def require(size: float, limit: float, what: str) -> None:
    if size > limit:
        raise NoExactSolution(f"it would take {_shown(size)} {what}, and the limit is {_shown(limit)}")


def require_entries(size: float, holder: str) -> None:
    require(size, MOST_ENTRIES, f"numbers to hold {holder}")


def _shown(size: float) -> str:
    if size < 1e10:
        return f"{int(size):,}"
    return f"{size:.1e}" if size < 1e300 else "more than 1e300"
