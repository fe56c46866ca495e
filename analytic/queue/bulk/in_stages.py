"""The arrivals during a phase-type service, level by level, with no sum over its steps.

With (a, T) the service and x[n] the starts at level n, the time y[n] spent there by (stage, phase) solves

    y[n] = (a (x) x[n] + sum over k >= 1 of y[n - k] (I (x) D[k])) (-T (x) I - I (x) D[0])^-1.
"""

import numpy as np

from analytic.limits import require_entries
from analytic.markov.level_growth import pushed
from analytic.markov.series import added, trimmed
from analytic.markov.sojourn import sojourn_matrix
from analytic.queue.embedded.uniformized import Clock
from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances


class InStages:
    """`readings[row, stage]` turns the time in each stage into the rows of `Clock.weights`."""

    def __init__(self, clock: Clock) -> None:
        form, D = clock.service.law.phase_type(), clock.rate * clock.moves
        assert form is not None
        (self.first, moves), self.order = form, D.shape[1]
        exits, stages = exit_chances(moves, discrete=False), np.eye(len(moves))
        within = np.kron(moves, np.eye(self.order)) + np.kron(stages, D[0])
        self.sojourn = sojourn_matrix(within, (exits[:, None] + D[1:].sum(axis=(0, 2))).ravel())
        self.shares = np.kron(stages, D[1:]) @ self.sojourn
        remaining = sojourn_matrix(moves, exits)
        residual = remaining.sum(axis=1)
        self.readings = np.vstack([exits, np.ones(len(exits)), residual, 2 * remaining @ residual, stages])

    def time(self, starts: Array, further: int) -> Array:
        """[level, stage, phase], for so many levels beyond the starts."""
        inflow = (self.first[:, None] * starts[:, None, :]).reshape(len(starts), -1) @ self.sojourn
        levels = added(inflow, np.zeros((len(starts) + further, inflow.shape[1])))
        return pushed(levels, self.shares).reshape(len(levels), -1, self.order)

    def arrivals(self, negligible: float) -> Array:
        """A[k], for k arrivals during one service."""
        further = 256
        while True:
            rows = [self.readings[0] @ self.time(start[None], further) for start in np.eye(self.order)]
            blocks = np.stack(rows, axis=1)
            if blocks[len(blocks) // 2 :].sum() < negligible and blocks.sum() > self.order - 1e-9:
                return trimmed(blocks, negligible)
            require_entries(8 * further * len(self.sojourn) * self.order, "the arrivals during one service")
            further *= 4
