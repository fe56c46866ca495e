"""The state at time 0: a number of waiting customers, or a law of that number and the arrival phase."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.checks import whole
from queuemodel.distributions import Distribution, DistributionLike, Pmf, tabulated_distribution
from queuemodel.errors import BadInput
from queuemodel.parts.fields import MatrixLike, VectorLike, Weights, by, entries, weights
from queuemodel.parts.model_part import ModelPart
from queuemodel.parts.stochastic_matrices import checked_probabilities
from queuemodel.readers.matrix_input import given_array

NEGLIGIBLE = 1e-18  # an endless law of the backlog ends where this much is left


def _number_or_law(value: Any) -> int | Distribution:
    return whole(value) if isinstance(value, numbers.Real | str) else tabulated_distribution(value)


def _rows(value: Any) -> tuple[tuple[float, ...], ...] | None:
    if value is None:
        return None
    rows = tuple(weights(row) for row in entries(given_array(value, "joint", 2), "[[0.5, 0.2], [0.1, 0.2]]"))
    if len({len(row) for row in rows}) > 1:
        raise BadInput("", "its rows differ in length. Give each one entry for each arrival phase.")
    return rows


class Initial(ModelPart):
    """The state at time 0, from which a transient analysis starts.

    Parameters
    ----------
    in_system
        How many customers wait at time 0, or the distribution of that number.
    phase
        The probability of each arrival phase at time 0. Stationary if left out.
    joint
        In place of both: their joint distribution, with a row for each number and a column for each phase.

    Examples
    --------
    >>> import bmaplab as bl
    >>> backlog = bl.example("mm1").replace(initial=bl.Initial(in_system=20))
    >>> bl.solve(backlog, times=[0, 5]).to_frame()["mean_in_system"].round(2).tolist()
    [20.0, 19.0]
    """

    in_system: Annotated[int | Distribution, by(_number_or_law)]
    phase: Weights | None
    joint: Annotated[tuple[tuple[float, ...], ...] | None, by(_rows)]

    def __init__(
        self, in_system: int | DistributionLike = 0, phase: VectorLike | None = None, joint: MatrixLike | None = None
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if self.phase is not None:
            checked_probabilities(self.phase, "phase", False, self._notes)
        if self.joint is not None:
            if self.in_system != 0 or self.phase is not None:
                raise BadInput("joint", "it already holds the number and the phase. Leave out in_system and phase.")
            checked_probabilities([chance for row in self.joint for chance in row], "joint", False, self._notes)

    @cached_property
    def backlogs(self) -> tuple[Integers, Array]:
        """The numbers that may wait at time 0, and their chances."""
        if self.joint is not None:
            masses = np.sum(self.joint, axis=1)
        elif isinstance(self.in_system, Distribution):
            masses = self.in_system.masses()
            masses = masses[np.cumsum(masses[::-1])[::-1] > NEGLIGIBLE]
        else:
            return np.array([self.in_system]), np.ones(1)
        return np.flatnonzero(masses), masses[masses > 0] / masses.sum()

    @property
    def largest_backlog(self) -> int:
        return int(self.backlogs[0][-1])

    @property
    def phase_law(self) -> Array | None:
        """None for the stationary one."""
        given = self.phase if self.joint is None else np.sum(self.joint, axis=0)
        return None if given is None else np.array(given) / sum(given)

    def in_any_phase(self) -> Initial:
        """The same backlog, for other arrivals."""
        if self.joint is None:
            return self.replace(phase=None)
        values, chances = self.backlogs
        return Initial(in_system=Pmf(values=tuple(values), probabilities=tuple(chances)))
