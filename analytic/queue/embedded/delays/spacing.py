"""The step of a grid, chosen so that the model's constant times lie on its points."""

import math
from typing import NamedTuple

import numpy as np

from analytic.markov.quadrature import quadrature_of
from analytic.queue.embedded.uniformized import Duration
from queuemodel.arrays import Array

ROUND_OFF, MOST_SLACK = 1e-13, 1e-5
MOST_PARTS, MOST_PARTS_WITH_SLACK = 500_000, 2**13  # of the shortest time, and of the horizon
SMOOTH_STEPS = 32  # between two corners, to interpolate on the coarsest grid
FINER_FOR_ATOMS = 32  # times, a grid that splits them
ONE_PIECE = 2**30


class Spacing(NamedTuple):
    """The law is smooth over each `piece` of so many steps, if it is `aligned`.

    Constant times with no common divisor are then moved by at most the share `slack`. If `splits_atoms`, none served.
    """

    step: float
    piece: int = ONE_PIECE
    aligned: bool = False
    slack: float = 0.0
    splits_atoms: bool = False


def spacing_for(durations: list[Duration], horizon: float, points: float, most: float) -> Spacing:
    """For about so many points, or up to `most` if the times need that. The ends of densities count, if they can."""
    corners = [(quadrature_of(law).corners + more, law.atoms() is not None) for law, more, _ in durations]
    for atoms_only in (False, True):
        values = np.concatenate([np.zeros(1), *(each for each, atomic in corners if atomic or not atoms_only)])
        if not len(values := np.unique(values[(values > 0) & (values < 2 * horizon)])):
            return Spacing(horizon / points, aligned=not atoms_only)
        divisor, slack = _common_divisor(values, 4 * horizon / most, ROUND_OFF)
        if slack > ROUND_OFF and atoms_only:
            divisor, slack = _common_divisor(values, horizon / min(most / 4, MOST_PARTS_WITH_SLACK), MOST_SLACK)
        if slack <= (MOST_SLACK if atoms_only else ROUND_OFF):
            slack *= slack > ROUND_OFF
            wanted = max(points * divisor / horizon, 1 if slack else min(SMOOTH_STEPS, most * divisor / horizon - 3))
            piece = 4 * math.ceil(wanted / 4)
            return Spacing(divisor / piece, piece, not atoms_only or all(atomic for _, atomic in corners), slack)
    return Spacing(horizon / min(FINER_FOR_ATOMS * points, max(most / 4, points)), splits_atoms=True)


def _common_divisor(values: Array, finest: float, most_slack: float) -> tuple[float, float]:
    """The longest step, down to `finest`, whose multiples best match these increasing values; and the worst miss."""
    parts, slack = np.arange(1, min(values[0] / finest, MOST_PARTS) // 1 + 1), np.zeros(1)
    for ratio in values / values[0]:
        slack = np.maximum(slack, abs(np.rint(ratio * parts) / (ratio * parts) - 1))
        parts, slack = parts[slack <= most_slack], slack[slack <= most_slack]
        if not len(parts):
            return math.inf, math.inf
    best = np.argmin(np.maximum(slack, ROUND_OFF))
    return float(values[0] / parts[best]), float(slack[best])
