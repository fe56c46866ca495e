"""Steps 3 and 4: services advance while the mode lets them, and the customers of those that end leave."""

import numpy as np
from scipy import sparse

from analytic.markov.series import tail_sums
from analytic.queue.chain.rules.factor import Factor, only_in
from analytic.queue.chain.states.layout import Layout
from analytic.queue.chain.states.one_slot import OneSlotTotals
from queuemodel.arrays import Array


class Service:
    """P (x) diag(serving), where P moves the jobs through their stages. In slots, I (x) diag(not serving) is added."""

    def __init__(self, layout: Layout) -> None:
        self.layout, stages, jobs = layout, layout.stages, layout.jobs
        if layout.queue.slotted:
            progress = jobs.all_at_once(stages.moves, stages.exits)
        else:
            assert not isinstance(jobs, OneSlotTotals)
            progress = jobs.one_at_a_time(stages.moves, stages.exits)
        self.moves = self._while_serving(layout.with_the_absent(progress, layout.queue.slotted))
        self.factor = Factor(layout.on_every_level(self.moves), self._while_serving(stages.moves))

    def departures(self, law: Array) -> Array:
        """The flow of customers out of law[level, state, phase], by [number left behind, phase].

        Those who leave together go one by one, so the j-th leaves j fewer behind than there were:

            flow[n] = sum over j >= 1 and states s of P(at least j leave from s) law[n + j, s].
        """
        links, held = self.moves.tocoo(), self.layout.held
        leaving = held[links.row] - held[links.col]
        exactly = sparse.coo_array((links.data, (leaving, links.row)), shape=(leaving.max() + 1, len(held))).toarray()
        at_least = tail_sums(exactly)
        flow = np.zeros((len(law), law.shape[2]))
        for j in range(1, min(len(at_least), len(law))):
            flow[:-j] += at_least[j] @ law[j:]
        return flow

    def _while_serving(self, progress: sparse.csr_array) -> sparse.csr_array:
        return only_in(self.layout.modes.serving, progress, chances=self.layout.queue.slotted)
