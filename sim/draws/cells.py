"""A law cut into narrow cells, far into its tail, so that its rare values can be drawn on purpose."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import gammaincc, gammainccinv

from queuemodel.arrays import Array
from queuemodel.distributions import Distribution, Erlang, Exponential, Gamma
from queuemodel.distributions.mixture import Mixture

STEPS_AN_OCTAVE = 512
DEEPEST = 680  # the last cell ends where P(X > x) = exp(-680)
LONGEST = 1e30  # times the mean


@dataclass(frozen=True)
class Cells:
    """A value falls between `low` and `low + width` with chance `mass`, and is taken as uniform there.

    An atom has no width. Other cells are at most 0.2% wide. That moves E[exp(g X)] by about a millionth.
    """

    low: Array
    width: Array
    mass: Array

    @property
    def middle(self) -> Array:
        return self.low + self.width / 2

    @property
    def from_here(self) -> Array:
        """The chance of each cell or a later one."""
        return np.cumsum(self.mass[::-1])[::-1]

    @property
    def median(self) -> float:
        """Where most values are 0, the mean stands in for it."""
        return float(self.middle[np.searchsorted(np.cumsum(self.mass), 0.5)] or self.mass @ self.middle)

    @cached_property
    def long(self) -> Array:
        """Which cells are outliers above the median."""
        return outliers(self.middle / self.median, self.mass)[2] & (self.middle > self.median)


def outliers(values: Array, chances: Array) -> tuple[float, Array, Array]:
    """The median, the chance of lying as far from it as each value, and which lie beyond an exponential tail."""
    median = float(values[np.searchsorted(np.cumsum(chances), 0.5)]) or 1.0
    distances, as_far = abs(values - median), np.empty(len(values))
    order = np.argsort(distances, kind="stable")
    as_far[order] = np.cumsum(chances[order][::-1])[::-1]
    depth = np.log(np.clip(as_far, 1e-300, 0.01)) / math.log(0.01)
    return median, as_far, (distances > 1.5 * depth * distances[as_far > 0.01].max()) & (chances > 0)


@lru_cache(maxsize=16)
def cells_of(law: Distribution) -> Cells:
    if isinstance(law, Mixture):
        return _of_parts(law)
    if isinstance(law, Exponential):
        edges, beyond = law.mean * _depths(), np.exp(-_depths())
    elif isinstance(law, Erlang | Gamma):
        edges, beyond = _of_density(_GammaTail(law), law.moment(1))
    elif (form := law.phase_type()) is not None:
        edges, beyond = _of_stages(*form, law.is_whole)
    elif (atoms := law.atoms()) is not None:
        values, chances = (column[atoms[1] > 0] for column in atoms)
        return Cells(values.astype(float), np.zeros(len(values)), chances)
    else:
        edges, beyond = _of_density(law.density_law(), law.moment(1))
    beyond = np.minimum.accumulate(beyond)
    mass = beyond - np.append(beyond[1:], 0)
    kept, width = mass > 0, np.diff(edges, append=edges[-1])
    if law.is_whole:  # a cell holds the values above its edge, up to the next
        edges, width = edges + 1, np.maximum(width - 1, 0)
    return Cells(edges[kept], width[kept], mass[kept] / mass.sum())


def _of_parts(law: Mixture) -> Cells:
    """Those of different parts may overlap."""
    parts = [(chance, cells_of(each), added) for chance, each, added in law.parts]
    low, width, mass = np.hstack(
        [(cells.low + added, cells.width, chance * cells.mass) for chance, cells, added in parts]
    )
    order = np.argsort(low + width / 2, kind="stable")
    order = order[mass[order] > 0]
    return Cells(low[order], width[order], mass[order])


class _GammaTail:
    """All that is needed of scipy.stats, whose import takes half a second."""

    def __init__(self, law: Erlang | Gamma) -> None:
        self.shape = law.shape if isinstance(law, Gamma) else law.stages
        self.unit = law.unit if isinstance(law, Gamma) else law.mean / law.stages

    def sf(self, times: Array) -> Array:
        return gammaincc(self.shape, times / self.unit)

    def isf(self, chances: Array) -> Array:
        return gammainccinv(self.shape, chances) * self.unit


def _depths() -> Array:
    """The values of -log P(X > x) at the edges."""
    ranges = [0], np.geomspace(1e-12, 1e-3, 200), np.arange(2e-3, 8, 2e-3), np.arange(8, 50, 0.02)
    return np.concatenate([*ranges, np.arange(50, DEEPEST, 0.1)])


def _of_density(law: Any, mean: float) -> tuple[Array, Array]:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        by_depth = law.isf(np.exp(-_depths()))
        by_depth = by_depth[by_depth < LONGEST * mean]
        first, last = max(by_depth[0], 1e-4 * mean), by_depth.max()
        by_ratio = np.geomspace(first, last, math.ceil(STEPS_AN_OCTAVE * math.log2(last / first)) + 1)
        edges = np.unique(np.append(by_depth, by_ratio))
        return edges, np.nan_to_num(law.sf(edges))


def _of_stages(alpha: Array, moves: Array, whole: bool) -> tuple[Array, Array]:
    """P(X > x) = alpha exp(T x) 1, or alpha T^x 1, on a grid whose step doubles with each octave."""
    from scipy.linalg import expm

    begin, stage, edges, beyond = 0.0, alpha, [], []
    pace = 1.0 if whole else 0.25 / abs(np.diag(moves)).max() / STEPS_AN_OCTAVE
    while stage.sum() > math.exp(-DEEPEST):
        pace = max(pace, begin / STEPS_AN_OCTAVE)
        rows, jump = stage[None], np.linalg.matrix_power(moves, int(pace)) if whole else expm(moves * pace).clip(0)
        while len(rows) < STEPS_AN_OCTAVE:
            rows, jump = np.vstack([rows, rows @ jump]), jump @ jump
        edges.append(begin + pace * np.arange(STEPS_AN_OCTAVE))
        beyond.append(rows.sum(axis=1))
        begin, stage = begin + pace * STEPS_AN_OCTAVE, stage @ jump
    return np.concatenate(edges), np.concatenate(beyond)
