"""What the caller wants from a solver."""

from dataclasses import dataclass

from analytic.markov.series import UNDERFLOW

GUARD_DIGITS = 1e-10


@dataclass(frozen=True)
class Request:
    """Endless lists are cut where `cutoff` is left. `tail` holds the times t for P(delay > t)."""

    cutoff: float
    tail: tuple[float, ...] = ()
    delays: bool = True
    largest_batch: int | None = None  # with a capacity, larger ones may count as this size

    @property
    def negligible(self) -> float:
        """Inner series are cut this much deeper, so that the last entries of a list keep their digits."""
        return max(self.cutoff * GUARD_DIGITS, UNDERFLOW)
