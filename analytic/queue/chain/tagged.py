"""The chain of one admitted customer, from its arrival to its departure, built from the factors of the queue's chain.

Its level is its place in the system: it moves as a queue of that length would, and is served once the jobs hold as
many. Later arrivals matter only while they are needed to make up a minimum or a threshold, or lengthen its own service,
so those behind it are counted that far. If they can abandon, all are counted. A state is (level, behind, state of the
servers, arrival phase), and level 0 is the customer's own service, as (stage, mode). The delay is the time until this
chain ends, and the wait that until level 0. With patience, the chain is that of a customer who will be served.
"""

from functools import reduce
from operator import matmul

import numpy as np
from scipy import sparse

from analytic.limits import MOST_STATES, require, require_entries
from analytic.markov.absorption_time import AbsorptionTime
from analytic.markov.conditioning import given_an_exit
from analytic.markov.level_matrix import LevelMatrix
from analytic.markov.series import added
from analytic.markov.stepwise import MOST_OPERATIONS, Factors, Stepwise
from analytic.queue.admission import Admission
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.rules.factor import Factor
from analytic.queue.chain.states.sequence import SequenceJobs
from analytic.queue.chain.tagged_line import Links, TaggedLine, matrix_of
from analytic.queue.chain.transitions import MOST_TRANSITIONS
from analytic.queue.measures.delays import Followed
from queuemodel.arrays import Array, Integers

SAMPLED = 211  # one row in so many; a prime, so that all kinds of state are among them
FEW_TRANSITIONS = 500_000
LONGEST_STAY = 60  # after so many mean times of patience and of service, nobody is left to follow


class TaggedCustomer:
    """With B, S and A as in `Dynamics`, a step is A S B or S A B, since the chain is watched after the starts.

    In continuous time the rates Q = (A + S) B are uniformized: a step is I + (Q - diag(Q 1 + exits)) / `rate`.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.layout, queue = dynamics, dynamics.layout, dynamics.queue
        self.counts, top = max(queue.threshold, queue.service_times.alike_from), dynamics.admission.top
        self.phases = dynamics.phases if self.counts > 1 else 1
        if top is None:
            self.levels = max(self.layout.listed, (self.layout.regular + 1) * (self.counts > 1)) + 1
        else:  # the room left for later arrivals depends on the level, and so does the rate of abandonment
            self.levels = top + 1 if self.counts > 1 or queue.patience else self.layout.listed
        if self.counts > 1 and queue.patience:
            self.counts = self.levels
        self.block = self.counts * self.layout.block
        require(self.levels * self.block * self.phases, 2 * MOST_STATES, "states to follow one customer")
        self.serve, start = self._followed(dynamics.serve), self._followed(dynamics.starts.factor).rows
        for factor in dynamics.before_starts:
            start = self._followed(factor).rows @ start
        self.start = LevelMatrix(start, self.block)
        own_exits = np.kron(self.layout.stages.exits, self.layout.modes.serving)
        exits = np.repeat(added(own_exits, np.zeros(self.block)), self.phases)
        factors, self.rate, killed = self._steps(exits)
        self.served, exits = None, exits / self.rate
        self.chain: AbsorptionTime | Factors
        if self._is_better_in_factors(factors):
            self.chain = Factors(factors, added(exits, np.zeros(self.block * self.phases)))
            return
        moves = reduce(matmul, factors)
        if queue.patience:
            moves, ending, self.served = given_an_exit(moves, added(exits, np.zeros(len(killed))), killed, len(exits))
            exits = ending[: len(exits)]
        self.chain = AbsorptionTime(LevelMatrix(moves, self.block * self.phases), exits)

    def followed(self, found: Array, known: int | None = None) -> Followed | Stepwise | None:
        """The customers who will be served when batches find the law `found`, if there are any."""
        if not (flow := self._admitted(found)).any():
            return None
        if isinstance(self.chain, Factors):
            return stepwise if (stepwise := Stepwise(self.chain, flow)).served else None
        return Followed(self.chain, flow / flow.sum(), known)

    def _is_better_in_factors(self, factors: list[sparse.csr_array]) -> bool:
        """In a slot any number may abandon ahead, and any behind. Their product is estimated from some of its rows."""
        if len(factors) == 1 or not (patience := self.dynamics.patience):
            return False
        product = SAMPLED * reduce(matmul, factors[1:], factors[0][::SAMPLED]).nnz
        queue = self.dynamics.queue
        service = queue.servers * queue.bulk.largest / (queue.service_capacity or 1e-100)
        operations = LONGEST_STAY * (1 / patience.leaves + service) * sum(factor.nnz for factor in factors)
        return bool(product > MOST_TRANSITIONS or (product > FEW_TRANSITIONS and operations < MOST_OPERATIONS))

    def _admitted(self, found: Array) -> Array:
        """Their flow by [level, state]. In factors, those who will abandon are still among them."""
        dynamics = self.dynamics
        D = dynamics.admission.D
        admission = Admission(dynamics.queue, D if self.phases > 1 else D.sum(axis=2, keepdims=True))
        require_entries(3 * (len(found) + len(D)) * self.block * self.phases, "the places of admitted customers")
        flow = admission.positions(found, self.counts, dynamics.while_the_batch_waits)
        flow = flow.reshape(*flow.shape[:2], -1, self.phases).swapaxes(1, 2).reshape(len(flow), -1, self.phases)
        flow = np.pad(flow, ((0, 0), (0, self.block - flow.shape[1]), (0, 0)))
        if dynamics.arrivals_first:
            flow = self.serve.moved(flow)
        flow = self.start.moved(flow).reshape(len(flow), -1)
        return flow if self.served is None else flow * self.served.reshape(self.levels, -1)[: len(flow)]

    def _steps(self, exits: Array) -> tuple[list[sparse.csr_array], float, Array]:
        """The factors of a step, their rate, and the chance that the customer abandons instead."""
        dynamics, line = self.dynamics, TaggedLine(self.dynamics, self.levels, self.counts, self.phases)
        start, serve = (
            sparse.kron(factor.rows, sparse.eye_array(self.phases), "csr") for factor in (self.start, self.serve)
        )
        arrive, killed = line.arrivals(), line.abandoning()
        if dynamics.queue.slotted:
            if not dynamics.patience:
                return [(serve @ arrive if dynamics.departures_first else arrive @ serve) @ start], 1, killed
            if dynamics.arrivals_first:
                return [arrive, line.ahead(), serve @ start], 1, killed
            return [line.ahead(), line.behind(), serve, arrive @ start], 1, killed
        moves = (arrive + serve + line.ahead() + line.behind() if dynamics.patience else arrive + serve) @ start
        leaving = added(exits, moves.sum(axis=1) + killed)
        rate = float(leaving.max())
        return [sparse.csr_array(moves / rate + sparse.diags_array(1 - leaving / rate))], rate, killed / rate

    def _followed(self, factor: Factor) -> LevelMatrix:
        """The factor as the customer meets it, over (level, behind, state)."""
        layout, own = self.layout, factor.in_service.tocoo()
        links: list[Links] = [(own.row, own.col, own.data)]
        longest = self.levels if self.dynamics.patience else self.levels + self.counts - 1
        moves = factor.whole.over(longest).tocoo()
        require(moves.nnz * self.counts, 20 * MOST_STATES, "transitions to follow one customer")
        (length, state), (new_length, new_state) = (np.divmod(node, layout.block) for node in (moves.row, moves.col))
        for behind in range(self.counts):
            place, new_place = length - behind, new_length - behind
            source = place * self.block + behind * layout.block + state
            target = new_place * self.block + behind * layout.block + new_state
            waits, waits_on = (place > layout.held[state]) & (place < self.levels), new_place > layout.held[new_state]
            kept, taken = waits & waits_on, waits & ~waits_on
            links.append((source[kept], target[kept], moves.data[kept]))
            links += self._own_services(source[taken], moves.data[taken])
        return LevelMatrix(matrix_of(links, self.levels * self.block), self.block)

    def _own_services(self, sources: Integers, chances: Array) -> list[Links]:
        """From the states in which a start takes the customer with these chances, to the first stage of its service."""
        layout, modes, queue = self.layout, len(self.layout.modes), self.dynamics.queue
        if not queue.service_times.vary:
            first = layout.stages.first
            return [
                (sources, stage * modes + sources % modes, chances * first[stage]) for stage in np.flatnonzero(first)
            ]
        links = []
        for source in np.unique(sources).tolist():
            place, behind, crew, mode = map(
                int, np.unravel_index(source, (self.levels, self.counts, layout.crews, modes))
            )
            free, ahead = queue.servers - int(layout.jobs.busy[crew]), place - int(layout.jobs.held[crew]) - 1
            state = crew if isinstance(layout.jobs, SequenceJobs) else 0
            for size, chance in self.dynamics.starts.own_size(free, ahead, behind).items():
                fresh = layout.kinds.fresh(size, state)
                links += [(source, stage * modes + mode, chance * also) for stage, also in fresh.items()]
        rows, columns, weights = np.array(links).reshape(-1, 3).T
        return [(rows.astype(np.int64), columns.astype(np.int64), weights)]
