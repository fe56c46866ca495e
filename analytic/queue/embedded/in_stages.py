"""The arrivals during a phase-type time with unlimited room, level by level, with no sum over its steps.

With (a, T) the law and x[n] the starts at level n, the time y[n] spent there by (stage, phase) solves

    y[n] = (a (x) x[n] + sum over k >= 1 of y[n - k] (I (x) D[k])) (-T (x) I - I (x) D[0])^-1.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from analytic.limits import require_entries
from analytic.markov.level_growth import pushed
from analytic.markov.series import added, trimmed
from analytic.markov.sojourn import sojourn_matrix
from analytic.queue.embedded.uniformized import ENDS, TIME, Clock, Duration
from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances

SMALL_LEVEL = 100  # stages times phases


def has_few_stages(clock: Clock) -> bool:
    return clock.service.has_stages and clock.service.stages_at(1).size * clock.moves.shape[1] <= SMALL_LEVEL


class InStages:
    """`readings[row, stage]` turns the time in each stage into the rows of `Clock.weights`."""

    def __init__(self, clock: Clock, duration: Duration, negligible: float) -> None:
        form, D = duration.law.phase_type(), clock.rate * clock.moves
        assert form is not None
        (self.first, moves), self.order, self.duration, self.negligible = form, D.shape[1], duration, negligible
        exits, stages = exit_chances(moves, discrete=False), np.eye(len(moves))
        within = np.kron(moves, np.eye(self.order)) + np.kron(stages, D[0])
        self.sojourn = sojourn_matrix(within, (exits[:, None] + D[1:].sum(axis=(0, 2))).ravel())
        self.shares = np.kron(stages, D[1:]) @ self.sojourn
        remaining = sojourn_matrix(moves, exits)
        residual = remaining.sum(axis=1)
        self.readings = np.vstack([exits, np.ones(len(exits)), residual, remaining @ residual, stages])

    @cached_property
    def rises(self) -> Array:
        """A[k], for k arrivals during the time."""
        levels = 256
        while True:
            blocks = self.readings[ENDS] @ self._time(np.eye(self.order)[None], levels)
            if blocks[len(blocks) // 2 :].sum() < self.negligible and blocks.sum() > self.order - 1e-9:
                return trimmed(blocks, self.negligible)
            levels *= 4

    def passed(self, law: Array, rows: Sequence[int] = (ENDS, TIME)) -> list[Array]:
        time = self._time(law, len(law) + len(self.rises))
        return [self.readings[row] @ time for row in rows]

    def _time(self, starts: Array, levels: int) -> Array:
        """[level, column, stage, phase]."""
        require_entries(2 * levels * starts[0].size * len(self.first), "the arrivals during one service")
        inflow = (self.first[:, None] * starts[:, :, None, :]).reshape(*starts.shape[:2], -1) @ self.sojourn
        columns = added(inflow, np.zeros((levels, *inflow.shape[1:]))).transpose(1, 0, 2)
        time = np.stack([pushed(column, self.shares) for column in columns], axis=1)
        return time.reshape(levels, len(columns), -1, self.order)
