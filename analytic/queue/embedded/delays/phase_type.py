"""A shortcut that needs no grid: a fixed size b of the bulks, a minimum a <= b, and phase-type service.

The line splits into groups of b, which no arrival changes. So the customer needs only the number of groups ahead of
its own, and how many are in that one, up to a. Level 0 is its own service, and level n has n - 1 groups ahead. A state
is (kind of the service under way, its stage or an idle server, size of the own group, arrival phase).
"""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_STATES, require
from analytic.markov.absorption_time import AbsorptionTime
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import added
from analytic.queue.admission import Admission
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.embedded.services import Activity
from analytic.queue.embedded.uniformized import FIRST_STAGE
from analytic.queue.measures.delays import Followed
from analytic.queue.stages import has_stages
from queuemodel.arrays import Array, Integers, padded_rows
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.queue import Queue

Links = tuple[Integers, Integers, Array]


def applies(queue: Queue) -> bool:
    in_groups = queue.bulk.fixed_size and queue.bulk.minimum <= queue.bulk.largest
    return in_groups and not (queue.slotted or queue.has_state_dependent_rules) and has_stages(queue)


class TaggedGroup:
    """`followed` is its chain, uniformized at `rate`. Later arrivals matter only if there is a minimum."""

    def __init__(self, tagged: TaggedCustomer) -> None:
        queue, D, (busy,) = tagged.queue, tagged.arrivals.D, tagged.busy
        form = queue.service_law.phase_type()
        assert form is not None
        self.first, moves = form
        self.moves, self.exits = moves - np.diag(np.diag(moves)), exit_chances(moves, discrete=False)
        self.size, self.minimum, self.stages = queue.bulk.largest, queue.bulk.minimum, len(self.first)
        gathers = self.minimum > 1
        self.admission = Admission(queue, D if gathers else D.sum(axis=2, keepdims=True))
        self.taken = busy.taken if gathers else busy.taken[-1:]
        top = self.admission.top
        levels = 3 if top is None or not gathers else top // self.size + 3
        self.shape = len(self.taken), self.stages + gathers, self.minimum, D.shape[1] if gathers else 1
        self.block = int(np.prod(self.shape))
        require(levels * self.block, MOST_STATES, "states to follow one customer")
        self.index = np.arange(levels * self.block).reshape(levels, *self.shape)
        rows, columns, rates = (np.concatenate(part) for part in zip(*self._services(), *self._arrivals(), strict=True))
        flow = sparse.csr_array((rates, (rows, columns)), shape=(self.index.size,) * 2)
        leaving = added(self.exits, flow.sum(axis=1))
        self.rate = float(leaving.max())
        steps = LevelMatrix(
            sparse.csr_array(flow / self.rate + sparse.diags_array(1 - leaving / self.rate)), self.block
        )
        start = self._admitted(busy, tagged.away.time["dormant_share"][:, 0])
        exits = added(self.exits, np.zeros(self.block)) / self.rate
        self.followed = Followed(
            AbsorptionTime(steps, exits), start / start.sum(), tagged.listed and tagged.listed // self.size
        )

    def _services(self) -> list[Links]:
        index, stages, links = self.index, self.stages, list[Links]()
        for old, new in np.argwhere(self.moves):
            links += [_links(old, new, self.moves[old, new])]
            links += [_links(index[1:, :, old], index[1:, :, new], self.moves[old, new])]
        for old in np.flatnonzero(self.exits):
            for new in np.flatnonzero(self.first).tolist():
                rate = self.exits[old] * self.first[new]
                links += [
                    _links(index[2:, :, old], index[1:-1, -1:, new], rate),
                    _links(index[1, :, old, -1], new, rate),
                ]
            if self.minimum > 1:
                links.append(_links(index[1, :, old, :-1], index[1, 0, stages, :-1], self.exits[old]))
        return links

    def _arrivals(self) -> list[Links]:
        if self.minimum == 1:
            return []
        index, D, links, stages = self.index, self.admission.D, list[Links](), self.stages
        if self.admission.capacity is None:  # all that complete the group act alike
            D = np.concatenate([D[: self.minimum], D[self.minimum :].sum(axis=0, keepdims=True)])
        require(index.size * np.count_nonzero(D) / D.shape[1], 10 * MOST_STATES, "transitions to follow one customer")
        own = np.arange(1, self.minimum)
        found = self.size * np.arange(len(index) - 1)[:, None, None, None] + self.taken[:, None, None] + own
        for batch, old, new in np.argwhere(D):
            rate, busy = D[batch, old, new], index[1:, :, :stages, :-1]
            rise = np.minimum(self.admission.admitted(found, batch), self.minimum - own)
            links.append(_links(busy[..., old], busy[..., new] + rise * D.shape[1], rate))
            grown, idle = own + self.admission.admitted(own, batch), index[1, 0, stages]
            short = grown < self.minimum
            links.append(_links(idle[own[short] - 1, old], idle[grown[short] - 1, new], rate))
            links.append(_links(idle[own[~short] - 1, old, None], np.arange(stages), rate * self.first))
        return links

    def _admitted(self, activity: Activity, idle_time: Array) -> Array:
        """The flow of customers by [level, state]."""
        by_stage = np.moveaxis(padded_rows(activity.sums(range(FIRST_STAGE, FIRST_STAGE + self.stages))), 0, 2)
        places, size = max(len(by_stage), self.minimum) + self.admission.largest, self.size
        require(places // size * self.block, 10 * MOST_STATES, "states to follow one customer")
        start = np.zeros((places // size + 3, *self.shape))
        at_once = start.reshape(len(start), -1)[0, : self.stages]
        found_busy = self.admission.positions(by_stage.reshape(len(by_stage), -1, by_stage.shape[3]), self.minimum)
        found_idle = self.admission.positions(idle_time, self.minimum)[1:]
        for behind in range(min(self.minimum, self.admission.largest)):
            phases = slice(behind * self.shape[3], (behind + 1) * self.shape[3])
            busy = found_busy[..., phases].reshape(len(found_busy), len(activity.taken), self.stages, -1)
            for kind, taken in enumerate(activity.taken):
                self._place(start[1:, min(kind, len(self.taken) - 1)], busy[taken + 1 :, kind], behind)
            idle = found_idle[:, phases]
            short = idle[: max(self.minimum - 1 - behind, 0)]
            if len(short):
                start[1, 0, self.stages, behind : behind + len(short)] += short
            at_once += idle[len(short) : size].sum() * self.first
            self._place(start[1:, -1], idle[size:, None] * self.first[:, None], behind)
        return start.reshape(len(start), -1)

    def _place(self, start: Array, flow: Array, behind: int) -> None:
        """Adds flow[number ahead in the line, stage, phase] to start[groups ahead, stage, size of the own, phase]."""
        groups, short = -(-len(flow) // self.size), max(self.minimum - 1 - behind, 0)
        grouped = added(flow, np.zeros((groups * self.size, *flow.shape[1:]))).reshape(
            groups, self.size, *flow.shape[1:]
        )
        start[:groups, : self.stages, behind : behind + short] += grouped[:, :short].transpose(0, 2, 1, 3)
        start[:groups, : self.stages, -1] += grouped[:, short:].sum(axis=1)


def _links(old: Integers | int, new: Integers | int, rate: Array | float) -> Links:
    rows, columns, rates = (each.ravel() for each in np.broadcast_arrays(old, new, rate))
    return rows, columns, rates
