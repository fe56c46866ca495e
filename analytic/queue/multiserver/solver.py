"""Every measure of the steady state of BMAP/PH/c, with any drop and exponential patience."""

import math

import numpy as np
from scipy import sparse

from analytic.limits import MOST_OPERATIONS, require, require_entries
from analytic.markov.classes import long_run_laws
from analytic.markov.cyclic_reduction import first_passage_matrix
from analytic.markov.ramaswami import level_law
from analytic.queue.admission import Admission
from analytic.queue.arrival_moves import recurrent_moves
from analytic.queue.measures.delays import add_continuous_delays
from analytic.queue.measures.solution_draft import Impatient, SolutionDraft, plain_lines
from analytic.queue.multiserver.levels import LevelChain
from analytic.queue.multiserver.servers import Servers
from analytic.queue.multiserver.waits import followed_customer
from analytic.queue.request import Request
from analytic.queue.stages import has_stages, service_stages
from analytic.queue.truncation.ceilings import first_ceiling, higher_ceiling, near_the_top
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution

WIDE_LEVEL = 700  # states; cyclic reduction costs their cube
MOST_BELOW_A_CEILING = 1e6  # states, times the largest batch


def applies(queue: Queue) -> bool:
    plain = queue.bulk.one_by_one and queue.always_available and not (queue.vacations or queue.service_times.vary)
    return not queue.slotted and plain and has_stages(queue)


def _leaves(queue: Queue) -> float:
    return 1 / queue.patience.moment(1) if queue.patience else 0.0


def level_chain(queue: Queue, D: Array) -> LevelChain:
    """Up to the most that can be in the system; with no capacity, up to the number of servers."""
    admission = Admission(queue, D)
    top = queue.servers if admission.top is None else admission.top
    return LevelChain(Servers(service_stages(queue), min(queue.servers, top)), admission, top, _leaves(queue))


def solve_multiserver(queue: Queue, request: Request) -> Solution:
    D, phases = recurrent_moves(queue, request.negligible, request.largest_batch)
    chain, draft, order = level_chain(queue, D), SolutionDraft(queue, request), D.shape[1]
    servers = chain.servers
    if queue.capacity is None and queue.has_state_dependent_rules:
        law, left_out, method = _with_levels_that_differ(draft, chain)
        draft.error_bounds["inner_series"] = request.negligible
    elif queue.capacity is None:
        law, left_out, method = _below_a_ceiling(draft, chain) or _without_capacity(draft, chain)
        draft.error_bounds["inner_series"] = request.negligible
    else:
        (law, method), left_out = _up_to_the_top(draft, chain), 0.0
    # From here on each level has the states of the full servers.
    low, full = law[: servers.full.start], law[servers.full.start :].reshape(-1, chain.width, order)
    firsts = np.searchsorted(servers.busy, np.arange(servers.count))

    def by_level(weights: Array) -> Array:
        return np.concatenate([np.add.reduceat(weights[: len(low), None] * low, firsts), weights[servers.full] @ full])

    in_system = by_level(np.ones(len(servers.busy)))
    draft.add_lengths(D, in_system, in_system, by_level(chain.ending)[1:], left_out, phases)
    lines = plain_lines(in_system, servers.count)
    draft.add_waiting(D, lines, phases, Impatient(_leaves(queue), lines, None) if queue.patience else None)
    draft.metrics["utilization"] = min(draft.metrics["throughput"] * queue.service_law.moment(1) / queue.servers, 1.0)
    if request.follows_a_customer(queue) and draft.metrics["throughput"] > 0:
        try:
            _add_delays(draft, chain, np.concatenate([_filled(chain, low, in_system), full]))
        except NoExactSolution as refusal:
            draft.note_only_means(refusal.reason)
    return draft.solution(f"multiserver: {method}")


def _up_to_the_top(draft: SolutionDraft, chain: LevelChain) -> tuple[Array, str]:
    """The law by [node, phase], and how it was found."""
    order = chain.admission.D.shape[1]
    groups = (chain.level[:, None] * order + np.arange(order)).ravel()
    (regime,) = long_run_laws(chain.flow(), np.eye(1, len(groups))[0], groups)
    if regime.error is not None:
        draft.error_bounds["relative_error"] = regime.error
    how = "GTH elimination" if regime.error is None else "iterative aggregation"
    return regime.law.reshape(-1, order), f"{len(groups):,} states, by {how}"


def _with_levels_that_differ(draft: SolutionDraft, chain: LevelChain) -> tuple[Array, float, str]:
    """With patience or a drop, the ceiling rises until next to nobody comes near it."""
    queue, negligible = draft.queue, draft.request.negligible
    ceiling = max(first_ceiling(queue), queue.servers + 1)
    while True:
        admission = Admission(queue.replace(capacity=ceiling, admission="partial", initial=0), chain.admission.D)
        bounded = LevelChain(chain.servers, admission, ceiling, _leaves(queue))
        law, method = _up_to_the_top(draft, bounded)
        by_level = np.add.reduceat(law, np.searchsorted(bounded.level, np.arange(ceiling + 1)))
        if (edge := near_the_top(queue, admission, by_level)) < negligible:
            return law, edge, f"{method} below a ceiling of {ceiling:,} customers"
        ceiling = higher_ceiling(by_level.sum(axis=1), edge / negligible)


def _below_a_ceiling(draft: SolutionDraft, chain: LevelChain) -> tuple[Array, float, str] | None:
    """Wide levels are iterated, below a ceiling with a negligible mass. None if that would be too high."""
    queue, servers, largest = draft.queue, chain.servers, chain.admission.largest
    order, room = chain.width * chain.admission.D.shape[1], 4 * largest + 8
    negligible = draft.request.negligible if draft.request.tail else draft.request.cutoff * 1e-4
    while order > WIDE_LEVEL and room * order * largest < MOST_BELOW_A_CEILING:
        ceiling = queue.replace(capacity=servers.count + room, admission="partial", initial=0)
        bounded = LevelChain(servers, Admission(ceiling, chain.admission.D), servers.count + room)
        try:
            law, method = _up_to_the_top(draft, bounded)
        except NoExactSolution:
            break
        masses = np.bincount(bounded.level, law.sum(axis=1))[servers.count :]
        if (edge := masses[-largest:].sum()) <= negligible * masses.sum():
            return law, float(edge), f"{method} below a ceiling of {bounded.top:,} customers"
        decay = math.log(masses[room // 4] / masses[room // 2]) / (room // 2 - room // 4)
        room += int(1.1 * math.log(edge / negligible / masses.sum()) / max(decay, 1e-9)) + 4 * largest
    draft.error_bounds.pop("relative_error", None)
    return None


def _without_capacity(draft: SolutionDraft, chain: LevelChain) -> tuple[Array, float, str]:
    """The chain is of M/G/1 type above the level at which all servers are busy."""
    servers, D = chain.servers, chain.admission.D
    order, largest, same = chain.width * D.shape[1], len(D) - 1, np.eye(D.shape[1])
    require(150 * order**3, MOST_OPERATIONS, f"operations to reduce a chain with {order:,} states a level")
    require_entries(3 * len(D) * order**2, "the repeating levels")
    blocks = np.concatenate([np.kron(servers.refills.toarray(), same)[None], np.kron(np.eye(chain.width), D)])
    blocks[1] += np.kron(servers.moves[servers.full][:, servers.full].toarray(), same)
    first, filling = chain.filling()
    require_entries(2 * largest * len(filling) * D.shape[1] * order, "the boundary levels")
    # A batch reaches the level c + 1 + k if it holds that many more than the busy servers.
    sizes = servers.count + 1 + np.arange(largest)[:, None] - servers.busy[first:]
    batches = np.concatenate([D, 0 * D[:1]])[np.minimum(sizes, len(D))]
    upward = np.einsum("krij,rs->krisj", batches, filling).reshape(largest, -1, order)
    boundary = sparse.csr_array(chain.flow(whole_batches=True))
    empty = np.eye(1, boundary.shape[0])[0]
    found = level_law(boundary, upward, blocks, first_passage_matrix(blocks), empty, draft.request.listing)
    draft.listed = found.listed and servers.count + found.listed - 1
    method = f"{order:,} state{'s' * (order != 1)} a level, by cyclic reduction and Ramaswami's recursion"
    return np.append(found.boundary, found.levels).reshape(-1, D.shape[1]), found.left_out, method


def _filled(chain: LevelChain, low: Array, in_system: Array) -> Array:
    """The levels with a free server, by the state in which a batch would leave the servers if it filled them."""
    servers, (first, filling) = chain.servers, chain.filling()
    require_entries(3 * len(in_system) * chain.width * low.shape[1], "the places of admitted customers")
    filled, lowest = np.zeros((servers.count, chain.width, low.shape[1])), servers.busy[first]
    filled[:lowest, 0] = in_system[:lowest]  # no batch fills these, so any state will do
    np.add.at(filled, servers.busy[first : len(low)], filling[: len(low) - first, :, None] * low[first:, None, :])
    return filled


def _add_delays(draft: SolutionDraft, chain: LevelChain, filled: Array) -> None:
    admission = Admission(draft.queue, chain.admission.D.sum(axis=2, keepdims=True))
    stages = service_stages(draft.queue)
    add_continuous_delays(
        draft, *followed_customer(chain.servers, stages, admission, filled, draft.listed, _leaves(draft.queue))
    )
