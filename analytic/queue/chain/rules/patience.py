"""Step 4: customers abandon, each by itself and with no memory. They leave just before those who were served."""

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_TRANSITIONS, require
from analytic.markov.level_matrix import LevelMatrix
from analytic.queue.chain.states.layout import Layout
from analytic.queue.stages import stages_of


class Patience:
    """Each who waits leaves with the chance, or at the rate, `leaves`. `whole` has every level up to the top.

    `falls[w, v]` takes w waiting to v: C(w, v) stays^v leaves^(w - v) in a slot, or at the rate w leaves for v = w - 1.
    """

    def __init__(self, layout: Layout, top: int, negligible: float) -> None:
        queue = layout.queue
        assert queue.patience is not None
        stage = stages_of(queue.patience, queue.slotted)
        self.leaves, self.stays = float(stage.exits[0]), float(stage.moves.sum())
        if queue.slotted:
            self.falls = self._binomials(top, layout.block, negligible)
        else:
            self.falls = sparse.csr_array(sparse.diags_array(self.leaves * np.arange(1, top + 1), offsets=-1))
        self.layout, self.top = layout, top
        self.whole = LevelMatrix(self.behind_the_first(0), layout.block)

    def behind_the_first(self, spared: int) -> sparse.csr_array:
        """Over (level, state), where so many of those who wait do not leave."""
        links, block, parts = self.falls.tocoo(), self.layout.block, []
        for held in np.unique(self.layout.held):
            states, fits = np.flatnonzero(self.layout.held == held), links.row + held + spared <= self.top
            old, new = ((waiting[fits, None] + held + spared) * block + states for waiting in (links.row, links.col))
            parts.append((np.repeat(links.data[fits], len(states)), old.ravel(), new.ravel()))
        chances, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((chances, (rows, columns)), shape=((self.top + 1) * block,) * 2)

    def _binomials(self, top: int, block: int, negligible: float) -> sparse.csr_array:
        """By Pascal's rule, without the ends of a row that are negligible."""
        row, least, chances, columns, count = np.ones(1), 0, [], [], 0
        for _ in range(top + 1):
            chances.append(row)
            columns.append(least + np.arange(len(row)))
            require((count := count + len(row)) * block, MOST_SERVER_TRANSITIONS, "transitions of those who abandon")
            row = np.convolve(row, [self.leaves, self.stays])
            kept = np.flatnonzero(row > negligible)
            row, least = row[kept[0] : kept[-1] + 1], least + int(kept[0])
        firsts = np.cumsum([0, *map(len, chances)])
        return sparse.csr_array((np.concatenate(chances), np.concatenate(columns), firsts), shape=(top + 1,) * 2)
