"""Wait and delay in BMAP/PH/c. A customer with k ahead of it in the line starts at the (k + 1)-th end of a service.

Level k + 1 of its chain has the states of the full servers, and level 0 the stages of its own service.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from analytic.limits import MOST_STATES, require
from analytic.markov.absorption_time import AbsorptionTime, Stepping, Steps
from analytic.markov.conditioning import given_an_exit
from analytic.markov.level_growth import pushed
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import UNDERFLOW, added, tail_sums, trimmed_levels
from analytic.queue.admission import Admission
from analytic.queue.measures.delays import Followed
from analytic.queue.multiserver.servers import Servers
from analytic.queue.stages import Stages
from queuemodel.arrays import Array


def followed_customer(
    servers: Servers, stages: Stages, admission: Admission, filled: Array, listed: int | None, leaves: float
) -> tuple[Followed, float]:
    """Also the rate of its steps.

    `filled[level, full state, phase]` is what batches find, once all servers are busy. Each who waits abandons at the
    rate `leaves`.
    """
    places = admission.positions(filled)[:, :, 0]
    block, full = max(places.shape[1], len(stages)), servers.full
    start = np.zeros((max(len(places) - servers.count, 1), block))
    start[0, : len(stages)] = places[: servers.count + 1].sum() * stages.first
    start[1:, : places.shape[1]] = places[servers.count + 1 :]
    ending, moves = servers.ends[full].sum(axis=1), servers.moves[full][:, full]
    beginning = sparse.csr_array(ending[:, None]) @ sparse.csr_array(stages.first[None])
    own, starts, stays, falls = (_padded(part, block) for part in (stages.moves, beginning, moves, servers.refills))
    flow = sparse.block_array([[own, None, None], [starts, stays, None], [None, falls, stays]], format="csr")
    if leaves:
        return _if_served(LevelMatrix(flow, block), stages.exits, trimmed_levels(start, UNDERFLOW), leaves)
    leaving = added(stages.exits, flow.sum(axis=1))
    rate = float(leaving.max())
    steps = LevelMatrix(sparse.csr_array(flow / rate + sparse.diags_array(1 - leaving / rate)), block)
    absorption = (_OneStage if block == 1 else AbsorptionTime)(steps, added(stages.exits, np.zeros(block)) / rate)
    return Followed(absorption, start / start.sum(), listed and listed - servers.count), rate


def _if_served(services: LevelMatrix, exits: Array, start: Array, leaves: float) -> tuple[Followed, float]:
    """One of the k ahead abandons at the rate k `leaves`, and the customer itself at `leaves`."""
    levels, block = max(len(start), 2), services.block
    require(levels * block, 2 * MOST_STATES, "states to follow one customer")
    level, exits = np.repeat(np.arange(levels), block), added(exits, np.zeros(levels * block))
    flow = services.over(levels) + sparse.diags_array(leaves * (level[block:] - 1), offsets=-block)
    leaving = exits + flow.sum(axis=1) + leaves * (level > 0)
    rate = float(leaving.max())
    steps = sparse.csr_array(flow / rate + sparse.diags_array(1 - leaving / rate))
    moves, ending, chances = given_an_exit(steps, exits / rate, leaves * (level > 0) / rate, block)
    served = start * chances.reshape(levels, block)[: len(start)]
    return Followed(AbsorptionTime(LevelMatrix(moves, block), ending[:block]), served / served.sum()), rate


def _padded(part: sparse.csr_array, block: int) -> sparse.csr_array:
    links = part.tocoo()
    return sparse.csr_array((links.data, (links.row, links.col)), shape=(block, block))


@dataclass(frozen=True)
class _OneStage(AbsorptionTime):
    """With exponential service each step takes a waiting customer one level down, and its own service is geometric."""

    def stepping(self, start: Array, floor: float) -> Stepping:
        return partial(self._steps, start)

    def _steps(self, start: Array, negligible: float, at_least: int, at_most: int) -> list[Steps]:
        ends = float(self.exits[0])
        whole = len(start) + int(-np.log(UNDERFLOW) / ends) + 1
        count = min(max(at_least, len(start) * (negligible < 1)) + 1, at_most + 1, whole)
        reaching = added(start[:, 0], np.zeros(count + 1))
        above, in_service = (
            tail_sums(reaching)[1 : count + 1],
            pushed(reaching[:count, None], np.array([[[1 - ends]]]))[:, 0],
        )
        complete = count > min(at_least, whole - 1)
        ending = ends * np.append(0, in_service[:-1])
        return [Steps(reaching[:count], above, complete), Steps(ending, above + in_service, complete)]
