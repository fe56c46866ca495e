"""The levels of a stationary law, where each adds a fixed share to those above it.

    x[n] = inflow[n] + x[n - 1] R[1] + x[n - 2] R[2] + ...,    or    x(z) = inflow(z) (I - R(z))^-1.

A list that would be too long is cut. Its remainder has the same form, so its mass and first two moments follow from the
series about z = 1. Three far levels, the stand-ins, then get signed masses with just those moments in every state.
Any mean or variance that is a quadratic in the level out there comes out as from the whole list.
"""

import math
from dataclasses import dataclass

import numpy as np

from analytic.limits import MOST_ENTRIES, require, require_entries
from analytic.markov.series import UNDERFLOW, added, product
from queuemodel.arrays import Array
from queuemodel.jit.kernels import kernel

FAR_REACH = 2048  # states; shares that reach further are applied to many levels at once
WIDEST_PERIOD = 3_000  # states
MOST_EXTRAPOLATION = 100  # round-off in the stand-ins grows with the square of this


@dataclass(frozen=True)
class Listing:
    """Levels are listed until `negligible` of them is left, unless that takes more states or operations than these.

    Then the list is cut after `head` levels.
    """

    negligible: float
    most_states: float = MOST_ENTRIES / 4
    most_operations: float = 2e11
    head: int = 2_000


@dataclass(frozen=True)
class Levels:
    """`law[level, state]`, with the mass `beyond` it. If it was cut, what follows the `listed` levels are stand-ins."""

    law: Array
    beyond: float
    listed: int | None = None


def grown_levels(inflow: Array, shares: Array, listing: Listing, period: int = 1) -> Levels:
    """`shares[k]` is R[k + 1]. The stand-ins also keep the moments of each residue modulo `period`."""
    order, growth = shares.shape[1], np.hstack(list(shares))
    # The mass of a unit with all that it adds. So what is pending gives the rest exactly.
    descendants = abs(np.linalg.solve(np.eye(order) - shares.sum(axis=0), np.ones(order)))
    reach = max(len(shares), len(inflow))
    levels, done = added(inflow, np.zeros((2 * reach + 256, order))), 0
    enough = max(listing.negligible * float((inflow @ descendants).sum()), UNDERFLOW)
    next_check = max(listing.head, 8 * period) if period * order <= WIDEST_PERIOD else math.inf
    while (beyond := float((levels[done : done + reach] @ descendants).sum())) > enough:
        if done >= next_check:
            moments = _remainder_moments(levels[done : done + reach], shares, period)
            decay_length = period * (1 + moments[2].sum() / max(moments[1].sum(), UNDERFLOW))
            needed = done + decay_length * math.log(beyond / enough)
            if needed * order > listing.most_states or needed * growth.size > listing.most_operations:
                stand_ins = _stand_ins(moments, done // period, decay_length / period).reshape(-1, order)
                return Levels(np.concatenate([levels[:done], stand_ins]), 0.0, done)
            next_check = max(needed, 2 * done)
        stride = max(8, min(done // 8, int(1e8 / growth.size)))
        if growth.shape[1] > FAR_REACH:
            stride = max(FAR_REACH // order // 2, 8)
        while done + stride + reach >= len(levels):
            require_entries(2 * levels.size, "the queue length at this load")
            levels = np.concatenate([levels, np.zeros_like(levels)])
        if growth.shape[1] > FAR_REACH:
            _push(levels[done : done + stride].reshape(-1), growth, 0, stride)
            levels[done + stride : done + stride + len(shares)] += product(levels[done : done + stride], shares)[
                stride - 1 :
            ]
        else:
            _push(levels.reshape(-1), growth, done, done + stride)
        done += stride
    return Levels(levels[:done], beyond)


def pushed(inflow: Array, shares: Array) -> Array:
    """x for just the levels of `inflow`, which may be negative."""
    levels = np.array(inflow, order="C")
    _push(levels.reshape(-1), np.hstack(list(shares)), 0, len(levels))
    return levels


def _remainder_moments(pending: Array, shares: Array, period: int) -> Array:
    """E[C(g, q); residue, state] for q < 3, where g counts whole periods from the cut.

    With p[q] and R[q] the terms about z = 1, X[q] = (p[q] + sum over i < q of X[i] R[q - i]) (I - R[0])^-1.
    """
    order = shares.shape[1]
    inflows, distances = _by_period(pending, period), np.concatenate([np.zeros_like(shares[:1]), shares])
    within, carried = _by_period(distances, period), _by_period(distances, period, first=1)
    old, new = np.indices((period, period))
    terms = np.where((new >= old)[:, :, None, None], within[:, (new - old) % period], carried[:, (new - old) % period])
    terms = terms.transpose(0, 1, 3, 2, 4).reshape(3, period * order, -1)
    inverse, moments = np.linalg.inv(np.eye(period * order) - terms[0]), list[Array]()
    for q in range(3):
        moments.append((inflows[q].ravel() + sum(moments[i] @ terms[q - i] for i in range(q))) @ inverse)
    return np.maximum(moments, 0)


def _by_period(series: Array, period: int, first: int = 0) -> Array:
    """[q, residue, ...]: the sum over the periods g, counted from `first`, of C(g, q) times the term there."""
    groups = added(series, np.zeros((-(-len(series) // period) * period, *series.shape[1:])))
    g = first + np.arange(len(groups) // period, dtype=float)
    return np.tensordot([np.ones(len(g)), g, g * (g - 1) / 2], groups.reshape(len(g), period, *series.shape[1:]), 1)


def _stand_ins(moments: Array, least_spacing: int, decay_length: float) -> Array:
    """Masses at the periods d, 2 d and 3 d: the means of the three Lagrange polynomials through them."""
    spacing = max(min(least_spacing, 2_000), math.ceil(decay_length / MOST_EXTRAPOLATION))
    require(4 * spacing * moments.shape[1], MOST_ENTRIES / 8, "states to reach the mean queue length at this load")
    mass, mean, square = moments[0], moments[1] / spacing, (2 * moments[2] + moments[1]) / spacing**2
    law = np.zeros((3 * spacing + 1, moments.shape[1]))
    law[spacing] = (square - 5 * mean + 6 * mass) / 2
    law[2 * spacing] = 4 * mean - square - 3 * mass
    law[3 * spacing] = (square - 3 * mean + 2 * mass) / 2
    return law


@kernel
def _push(levels: Array, growth: Array, first: int, stop: int) -> None:
    """Each of these levels, once complete, adds its shares to those above, as far as `levels` goes."""
    order, width = growth.shape
    for level in range(first, stop):
        above = levels[(level + 1) * order : (level + 1) * order + width]
        for phase in range(order):
            mass, shares = levels[level * order + phase], growth[phase]
            if abs(mass) > 1e-305:
                for column in range(len(above)):
                    above[column] += mass * shares[column]
