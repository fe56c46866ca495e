"""The long-run law of the chain with unlimited room."""

import math
from contextlib import suppress

import numpy as np

from analytic.limits import MOST_OPERATIONS, require, require_entries
from analytic.markov.cyclic_reduction import first_passage_matrix
from analytic.markov.level_growth import Listing
from analytic.markov.ramaswami import level_law
from analytic.queue.arrival_moves import can_fall_silent
from analytic.queue.chain.ceiling import below_ceiling
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.stationary import LongRun, start_law
from analytic.queue.chain.transitions import Transitions
from analytic.queue.stages import service_stages
from queuemodel.arrays import Array, Integers
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue

WIDE_LEVEL = 1200  # states; cyclic reduction costs their cube


def can_forget_sizes(queue: Queue) -> bool:
    """Whether the sizes of the bulks in service move nothing, and would make the levels wide."""
    if queue.slotted or queue.capacity or queue.has_state_dependent_rules or queue.interruptions or queue.servers == 1:
        return False
    kinds = queue.bulk.largest * len(service_stages(queue))
    width = math.comb(queue.servers + kinds - 1, queue.servers) * queue.bulk.largest * queue.arrivals.phases
    return not queue.bulk.one_by_one and width > WIDE_LEVEL


def without_capacity(dynamics: Dynamics, listing: Listing) -> LongRun:
    """Levels are grouped so that the chain falls by at most one group at a time.

    It is then of M/G/1 type (Neuts, 1989). The levels below `first` and the first group are its boundary, and a block
    has `order` = levels in a group x states x phases.
    """
    queue, block, phases = dynamics.queue, dynamics.layout.block, dynamics.phases
    backlogs, chances = relevant_start(queue, dynamics)
    group = dynamics.layout.most_held if queue.slotted else queue.bulk.largest
    first = max(dynamics.layout.regular, int(backlogs[-1]) + 1)
    rises = math.ceil(dynamics.admission.largest / group)
    groups = rises + 2
    transitions = Transitions(dynamics, first + groups * group)
    start = start_law(transitions, backlogs, chances)
    low, states = _node_sets(transitions, np.flatnonzero(start.any(axis=1)), first)
    upper_levels = first + np.arange(groups * group)
    grouped = (upper_levels[:, None] * block + states).reshape(groups, -1)  # the nodes of each group
    order = grouped.shape[1] * phases
    if order > WIDE_LEVEL and not dynamics.layout.forgets_sizes:
        with suppress(NoExactSolution):
            return below_ceiling(dynamics, backlogs, chances, listing.negligible)
    require(150 * order**3, MOST_OPERATIONS, f"operations to reduce a chain with {order:,} states a level")
    boundary = np.append(low, grouped[0])
    require_entries(3 * groups * order**2, "the repeating levels")
    inner = transitions.among(boundary, np.append(boundary, grouped[1:]))
    size = len(boundary) * phases
    rising = inner[:, size:]
    first_to_rise = np.flatnonzero(np.diff(rising.indptr)).min(initial=size - 1)
    rising = rising[first_to_rise:]
    require_entries(2 * rising.shape[0] * rising.shape[1], "the boundary levels")
    blocks = _by_group(transitions.among(grouped[1], grouped.ravel()).toarray(), order)
    found = level_law(
        inner[:, :size],
        _by_group(rising.toarray(), order),
        blocks,
        first_passage_matrix(blocks),
        start[boundary].ravel(),
        listing,
    )
    levels = first + group * (1 + len(found.levels))
    require_entries(4 * levels * block * phases, "the queue length at this load")
    law = np.zeros((levels, block, phases))
    law.reshape(-1, phases)[boundary] = found.boundary.reshape(-1, phases)
    law[first + group :, states] = found.levels.reshape(-1, len(states), phases)
    method = f"{order:,} states a level, by cyclic reduction and Ramaswami's recursion"
    return LongRun(
        law, found.classes, method, found.left_out, listed=found.listed and first + group * (found.listed - 1)
    )


def _one_backlog(queue: Queue, backlog: int) -> tuple[Integers, Array]:
    return np.array([backlog]), queue.initial_phase[None]


def relevant_start(queue: Queue, dynamics: Dynamics) -> tuple[Integers, Array]:
    """An empty queue, if a long silence can empty it whatever it held."""
    silent = not queue.slotted or can_fall_silent(dynamics.admission.D, queue.arrivals.stationary[dynamics.kept_phases])
    forgets = silent and (queue.bulk.minimum == 1 or queue.patience) and queue.drop_chances.max() < 1
    return _one_backlog(queue, 0) if forgets else queue.initial_law


def _node_sets(transitions: Transitions, seeds: Integers, first: int) -> tuple[Integers, Integers]:
    """The reachable nodes below level `first`, and one set of states that serves every level from there on."""
    block = transitions.dynamics.layout.block
    upper = np.arange(first, transitions.levels)[:, None] * block
    # The queue may never get that long, but the repeating levels must exist.
    crowded = transitions.dynamics.initial_law(*_one_backlog(transitions.dynamics.queue, first))
    states = np.flatnonzero(transitions.watched(crowded).any(axis=(0, 2)))
    while True:
        nodes = transitions.reachable_nodes(np.append(seeds, upper + states))
        found = np.unique(nodes[nodes >= first * block] % block)
        if len(found) == len(states):
            return nodes[nodes < first * block], states
        states = found


def _by_group(rows: Array, order: int) -> Array:
    """[row, group * order + column] as [group, row, column]."""
    return np.ascontiguousarray(rows.reshape(len(rows), -1, order).transpose(1, 0, 2))
