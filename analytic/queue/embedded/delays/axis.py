"""How the time that a tagged customer has spent is kept: as its moments, or as a law on a grid.

Either way it is a power series, and adding a time multiplies by another series. So one account of the customer's path
serves both. A `mass` is [stream, term, row, state], where term 0 of stream 0 is the customers whose time is 0.
A `window` is one step of the arrivals over the states, and the first `below` of these lack some number of customers.
"""

from collections.abc import Callable
from typing import Protocol

from analytic.queue.embedded.uniformized import Duration
from queuemodel.arrays import Array

# From a mass to the mass after some time, and the flow whose time thereby passes the end of the axis.
Kernel = Callable[[Array], tuple[Array, float]]


class TimeAxis(Protocol):
    shape: tuple[int, int]  # streams and terms

    def timed(self, duration: Duration, window: Array) -> Kernel: ...

    def gathering(self, window: Array, below: int) -> Kernel:
        """From the states below, until the arrivals lead out of them."""

    def renewals(self, duration: Duration, window: Array, below: int) -> Kernel:
        """Among the states below: the starts of all the times in an endless row of them."""

    def remainders(self, duration: Duration, steps: int) -> tuple[Array, Array]:
        """The weight of those who join in each step of a time: by [what remains of it, step], and beyond the axis."""

    def ended(self, joined: Array, window: Array) -> Array:
        """The mass once that has passed, from joined[what remains, row, one of the first states]."""
