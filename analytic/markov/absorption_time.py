"""The time that a chain takes to come down through its levels and out of level 0.

It has a discrete phase-type law (Neuts, 1981). From the law `start`, a[level, state], with the moves T and the exits t,
the number of steps N has

    P(N = k) = a T^(k - 1) t,    E[N] = a (I - T)^-1 1,    E[N (N + 1)] = 2 a (I - T)^-2 1.

T never moves up, so (I - T)^-1 is applied level by level from the top.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic.limits import require_entries
from analytic.markov.classes import reachable
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import UNDERFLOW, added, tail_sums
from analytic.markov.sojourn import sojourn_matrix
from analytic.markov.visits import expected_visits
from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import kernel

MOST_OPERATIONS = 1e10
MOST_STEPS = 10_000_000
GEOMETRIC_WITHIN = (1e-12, 1e-9)  # the looser is for when round-off allows no better


@dataclass(frozen=True)
class Steps:
    """masses[k] = P(N = k) and survival[k] = P(N > k). If not `complete`, the work limit cut them short."""

    masses: Array
    survival: Array
    complete: bool


@dataclass(frozen=True)
class AbsorptionTime:
    """A substochastic chain that ends from the states of level 0, with the chances `exits`."""

    moves: LevelMatrix
    exits: Array

    def factorial_moments(self, start: Array) -> tuple[Array, Array]:
        """E[N] and E[N (N + 1)], for the steps before level 0 is reached and for all steps."""
        visits = self._visits(start)
        if not math.isclose(visits[0] @ self.exits, start.sum(), rel_tol=1e-6):
            return np.full(2, math.inf), np.full(2, math.inf)
        twice = self._visits(visits)
        before_level_0 = np.array([visits[1:].sum(), 2 * twice[1:].sum()])
        return before_level_0, np.array([visits.sum(), 2 * twice.sum()])

    def steps(self, start: Array, negligible: float, at_least: int = 0) -> Steps:
        """The law of the number of steps, until `negligible` is left and `at_least` are listed."""
        moves, block = self.moves, self.moves.block
        levels, period, ratio = _geometric_part(start, moves.listed)
        reach = max(moves.drops, default=0) if ratio else 0
        law = added(start[:levels], np.zeros((levels + reach, block))).reshape(-1)
        rows = moves.rows
        arrays = rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data
        cost = max(law.size, min(len(law) / rows.shape[0], 1e9) * rows.nnz)
        masses, survival, done, spent = [np.zeros(1)], [np.array([start.sum()])], 0, 0.0
        while (left := survival[-1][-1]) > UNDERFLOW and (left > negligible or done < at_least):
            if spent > MOST_OPERATIONS or done > MOST_STEPS:
                return Steps(np.concatenate(masses), np.concatenate(survival), complete=False)
            count = max(1, min(max(32, done // 4), int(1e8 / cost)))
            masses.append(np.zeros(count))
            survival.append(np.zeros(count))
            _advance(*arrays, block, self.exits, law, levels, period, ratio, masses[-1], survival[-1])
            done, spent = done + count, spent + count * cost
            if not ratio:
                levels = int(np.flatnonzero(law > UNDERFLOW * 1e-5).max(initial=0)) // block + 1
                cost, law = cost * levels * block / len(law), law[: levels * block]
        return Steps(np.concatenate(masses), np.concatenate(survival), complete=True)

    def _visits(self, start: Array) -> Array:
        """start (I - T)^-1, by [level, state]. States from which the chain cannot end get no visits."""
        moves, block = self.moves, self.moves.block
        visits = start.copy()
        if len(start) > moves.listed:
            _visit_repeating_levels(moves, visits)
        levels = min(len(start), moves.listed)
        head, inflow = moves.over(levels), visits[:levels].reshape(-1)
        ending = reachable(sparse.csr_array(head.T), np.flatnonzero(self.exits))
        used = np.intersect1d(reachable(head, np.flatnonzero(inflow)), ending)
        solved = np.zeros_like(inflow)
        if len(used):
            elsewhere = sparse.csr_array(head - sparse.diags_array(head.diagonal()))[used]
            stuck = np.setdiff1d(np.arange(len(inflow)), used)
            exits = elsewhere[:, stuck].sum(axis=1) + added(self.exits, np.zeros_like(inflow))[used]
            solved[used] = expected_visits(elsewhere[:, used], exits, inflow[used])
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


def _geometric_part(start: Array, listed: int) -> tuple[int, int, float]:
    """A level from which start[n + period] = ratio * start[n], with the period and ratio; else the ratio is 0.

    The repeating rows keep such a tail geometric, so only the levels below it need to be followed.
    """
    masses = start.sum(axis=1)
    trusted = len(start) - len(start) // 10  # the last levels miss what was cut off above them
    if len(start) < 2000 + 2 * listed or tail_sums(masses)[trusted] > 1e-17:
        return len(start), 1, 0.0
    for within, period in itertools.product(GEOMETRIC_WITHIN, (1, 2, 3, 4, 60)):
        turns = trusted // 2 // period
        middle = trusted - turns * period
        if not masses[trusted - period : trusted].sum() > 0:
            continue
        far, near = masses[trusted - period : trusted].sum(), masses[middle - period : middle].sum()
        ratio = (far / near) ** (1 / turns)
        turn, offset = np.divmod(np.arange(trusted) - middle, period)
        with np.errstate(over="ignore", invalid="ignore"):
            expected = start[middle + offset] * (ratio**turn)[:, None]
            misfit = ~(abs(start[:trusted] - expected).sum(axis=1) <= within * masses[:trusted])
        first = max(int(np.flatnonzero(misfit).max(initial=0)) + 1, listed) + period
        if first < middle and ratio < 1:
            return first, period, float(ratio)
    return len(start), 1, 0.0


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


@kernel
def _advance(
    indptr: Integers,
    indices: Integers,
    data: Array,
    block: int,
    exits: Array,
    law: Array,
    levels: int,
    period: int,
    ratio: float,
    masses: Array,
    survival: Array,
) -> None:
    """law <- law T for each entry of `masses` and `survival`, with the rows of T as CSR.

    Only `levels` are followed. Each one above is `ratio` times that a `period` below, so they hold ratio / (1 - ratio)
    times the last period.
    """
    last = (len(indptr) - 1) // block - 1
    moved = np.zeros(len(law))
    for step in range(len(masses)):
        for index in range(levels * block, len(law)):
            law[index] = ratio * law[index - period * block]
        for state in range(block):
            masses[step] += law[state] * exits[state]
        for level in range(len(law) // block):
            first, shift = min(level, last) * block, max(level - last, 0) * block
            for row in range(first, first + block):
                mass = law[row + shift]
                if mass > 1e-305:
                    for entry in range(indptr[row], indptr[row + 1]):
                        moved[indices[entry] + shift] += mass * data[entry]
        left = 0.0
        for index in range(len(law)):
            law[index], moved[index] = moved[index], 0.0
            if index < levels * block:
                left += law[index]
        for index in range((levels - period) * block, levels * block):
            left += law[index] * ratio / (1 - ratio)
        survival[step] = left
