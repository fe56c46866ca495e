"""The time that a chain takes to come down through its levels and out of level 0.

It has a discrete phase-type law (Neuts, 1981). From the law `start`, a[level, state], with the moves T and the exits t,
the number of steps N has

    P(N = k) = a T^(k - 1) t,    E[N] = a (I - T)^-1 1,    E[N (N + 1)] = 2 a (I - T)^-2 1.

T never moves up, so (I - T)^-1 is applied level by level from the top.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.limits import require_entries
from analytic.markov.classes import reachable
from analytic.markov.descent import ABOVE, ENDING, LASTING, REACHING, Descent
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import UNDERFLOW, added
from analytic.markov.sojourn import sojourn_matrix
from analytic.markov.visits import visits_downward
from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import kernel

MOST_OPERATIONS = 1e10
MOST_STEPS = 10_000_000


@dataclass(frozen=True)
class Steps:
    """masses[k] = P(N = k) and survival[k] = P(N > k). If not `complete`, the work limit cut them short."""

    masses: Array
    survival: Array
    complete: bool


Stepping = Callable[[float, int, int], list[Steps]]  # from what is negligible, and the least and the most steps


@dataclass(frozen=True)
class AbsorptionTime:
    """A substochastic chain that ends from the states of level 0, with the chances `exits`."""

    moves: LevelMatrix
    exits: Array

    def factorial_moments(self, start: Array) -> tuple[Array, Array]:
        """E[N] and E[N (N + 1)], for the steps before level 0 is reached and for all steps."""
        if start.min() < 0:  # stand-ins for levels that are not listed
            (wait, delay), (less_wait, less_delay) = (self.factorial_moments(np.maximum(s * start, 0)) for s in (1, -1))
            return wait - less_wait, delay - less_delay
        visits = self._visits(start)
        if not math.isclose(visits[0] @ self.exits, start.sum(), rel_tol=1e-6):
            return np.full(2, math.inf), np.full(2, math.inf)
        twice = self._visits(visits)
        before_level_0 = np.array([visits[1:].sum(), 2 * twice[1:].sum()])
        return before_level_0, np.array([visits.sum(), 2 * twice.sum()])

    def steps(self, start: Array, negligible: float, at_least: int = 0) -> list[Steps]:
        """The laws of the steps before level 0, and of all: until `negligible` is left and `at_least` are listed."""
        return self.stepping(start, UNDERFLOW * 1e-5)(negligible, at_least, MOST_STEPS)

    def stepping(self, start: Array, floor: float) -> Stepping:
        """Like `steps`, but each call goes on from the last. Masses below `floor` may be dropped."""
        descent, done, spent = Descent(self.moves, self.exits, start), 0, 0.0
        history = [np.array([[start[0].sum(), start[1:].sum(), 0.0, start.sum()]])]

        def more_steps(negligible: float, at_least: int, at_most: int) -> list[Steps]:
            nonlocal done, spent
            complete = True
            if (
                min(at_most, at_least if negligible >= 1 else at_most, descent.least_steps) * descent.cost
                > 3 * MOST_OPERATIONS
            ):
                at_most = min(at_most, done + 100)  # it would only meet the limit later
            while (left := history[-1][-1, LASTING]) > UNDERFLOW and (left > negligible or done < at_least):
                if not (complete := spent <= MOST_OPERATIONS and done <= at_most):
                    break
                count = max(1, min(max(32, done // 8), int(1e8 / descent.cost)))
                done, spent = done + count, spent + count * descent.cost
                history.append(descent.advance(count, floor))
            history[:] = [np.concatenate(history)]
            columns = history[0].T
            return [
                Steps(columns[REACHING], columns[ABOVE], complete),
                Steps(columns[ENDING], columns[LASTING], complete),
            ]

        return more_steps

    def _visits(self, start: Array) -> Array:
        """start (I - T)^-1, by [level, state]. States from which the chain cannot end get no visits."""
        moves, block = self.moves, self.moves.block
        visits = start.copy()
        if len(start) > moves.listed:
            _visit_repeating_levels(moves, visits)
        levels = min(len(start), moves.listed)
        head, inflow = moves.over(levels), visits[:levels].reshape(-1)
        ending = reachable(sparse.csr_array(head.T), np.flatnonzero(self.exits))
        used = np.intersect1d(reachable(head, np.flatnonzero(inflow)), ending, assume_unique=True)
        solved = np.zeros_like(inflow)
        if len(used):
            elsewhere = sparse.csr_array(head - sparse.diags_array(head.diagonal()))[used]
            stuck = np.delete(np.arange(len(inflow)), used)
            exits = elsewhere[:, stuck].sum(axis=1) + added(self.exits, np.zeros_like(inflow))[used]
            solved[used] = visits_downward(elsewhere[:, used], exits, inflow[used], used // block)
        visits[:levels] = np.maximum(solved, 0).reshape(levels, block)
        return visits


def _visit_repeating_levels(moves: LevelMatrix, visits: Array) -> None:
    """Turns the inflow of those levels into their visits, and adds what falls from them to the levels below."""
    block = moves.block
    falls, stays = sparse.csr_array(moves.rows[-block:, :-block]), moves.rows[-block:, -block:]
    # A state that cannot fall would have an endless sojourn, which spoils the others even if nobody is there.
    met = reachable(sum(moves.drops.values(), stays), np.flatnonzero(visits[moves.listed :].any(axis=0)))
    used = np.intersect1d(met, reachable(sparse.csr_array(stays.T), np.flatnonzero(falls.sum(axis=1))))
    require_entries(4 * len(used) ** 2, "a level of the tagged customer's chain")
    stuck = np.setdiff1d(np.arange(block), used)
    falls, stays = falls[used], stays[used]
    sojourn = sojourn_matrix(stays[:, used].toarray(), falls.sum(axis=1) + stays[:, stuck].sum(axis=1))
    arrays = falls.indptr.astype(np.int64), falls.indices.astype(np.int64), falls.data
    _sweep_down(*arrays, used, sojourn, visits, moves.listed)


@kernel
def _sweep_down(
    indptr: Integers, indices: Integers, data: Array, used: Integers, sojourn: Array, visits: Array, listed: int
) -> None:
    """From the top level down: visits = inflow (I - stays)^-1, and `falls`, given as CSR, adds to the inflow below."""
    block = visits.shape[1]
    flat, here = visits.reshape(-1), np.zeros(len(used))
    for level in range(len(visits) - 1, listed - 1, -1):
        for state in range(len(used)):
            inflow = visits[level, used[state]]
            if inflow > 0:
                for other in range(len(used)):
                    here[other] += inflow * sojourn[state, other]
        for state in range(len(used)):
            for entry in range(indptr[state], indptr[state + 1]):
                flat[indices[entry] + (level + 1 - listed) * block] += here[state] * data[entry]
            visits[level, used[state]], here[state] = here[state], 0.0
