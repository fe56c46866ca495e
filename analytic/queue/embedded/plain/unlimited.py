"""The chain of service starts with unlimited room, in either time, for service with a light tail."""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, MOST_OPERATIONS, require, require_entries
from analytic.markov.cyclic_reduction import first_passage_matrix
from analytic.markov.level_growth import Levels, Listing
from analytic.markov.ramaswami import level_law
from analytic.markov.series import mixed_powers, power_sums, tail_sums
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution


def start_rates(moves: Array, steps: Array, phase: Array, listing: Listing) -> tuple[Array, Levels]:
    """The chance of an idle step by phase, and the starts per step by [level, phase].

    One step brings a batch by `moves`, and a service lasts j steps with the chance steps[j].

    The chain is of M/G/1 type, with A(z) = sum over j of steps[j] moves(z)^j, and moves(z) from the idle level 0
    (Neuts, 1989). A visit to any other level lasts one service.
    """
    order, mean, negligible = moves.shape[1], float(np.arange(len(steps)) @ steps), listing.negligible
    blocks = service_blocks(moves, steps, phase, negligible)
    law = level_law(sparse.csr_array(moves[0]), moves[1:], blocks, first_passage_matrix(blocks), phase, listing)
    if law.classes > 1:
        raise NoExactSolution("periodic arrivals split the embedded chain into separate regimes")
    starts = np.concatenate([np.zeros((1, order)), law.levels, np.zeros((len(blocks), order))])
    require_entries(8 * starts.size, "the queue length at this load")
    require(len(steps) * starts.size * moves[:, 0].size / 4, MOST_LOOP_OPERATIONS, "operations to follow the services")
    total = law.boundary.sum() + starts.sum() * mean
    left_out = (law.left_out + negligible * starts.sum()) * mean / total
    return law.boundary / total, Levels(starts / total, left_out, law.listed and law.listed - 1)


def service_blocks(moves: Array, steps: Array, phase: Array, negligible: float) -> Array:
    """A[k], for k arrivals during one service."""
    steps = np.where(np.cumsum(steps) > negligible / 1000, steps, 0)
    terms = 20 + len(steps) * float(phase @ moves.sum(axis=2).T @ np.arange(len(moves)))
    work = np.count_nonzero(steps) * terms * len(moves) * max(moves.shape[1], 8) ** 3
    require(work, MOST_OPERATIONS, "operations to follow the arrivals during one service")
    if np.count_nonzero(steps) > max(len(steps) / 2, 16):
        return power_sums(moves, steps[None], negligible / 100)[0]
    return mixed_powers(moves, steps, negligible / 100)


def likely_steps(masses: Array, negligible: float) -> Array:
    """Without the longest services, which take a negligible share of the time."""
    time = tail_sums(np.arange(len(masses)) * masses)
    return masses[: int((time > negligible * time[0] / 100).sum())]
