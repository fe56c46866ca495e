"""A law with a density as many atoms: Gauss-Legendre nodes that keep the digits of its far tail.

E[g(S)] is taken as the sum over panels, each of half-width h about c, and over the 16 nodes x with weights w, of h w
f(c + h x) g(c + h x), where f is the density.
"""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from analytic.markov.stage_density import StageDensity
from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.errors import NoExactSolution

NODES, WEIGHTS = np.polynomial.legendre.leggauss(16)
MOST_PANELS = MOST_ATOMS = 20_000
FEW_STAGES = 20


class Quadrature:
    """Integrates against a service law that has atoms or a density."""

    def __init__(self, law: Distribution) -> None:
        self._atoms = law.atoms()
        if self._atoms is None:
            form = law.phase_type()
            try:
                self._density = StageDensity(*form) if form and len(form[0]) <= FEW_STAGES else law.density_law()
            except NotImplementedError:
                raise NoExactSolution(f"this {law.kind} law cannot be put on a grid") from None
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._edges = self._refined(_first_edges(self._density))
                self._ends = _end_atoms(self._density, self._edges)

    @property
    def corners(self) -> Array:
        """The values at which the law has an atom, or its density may jump."""
        return np.array(self._density.support(), dtype=float) if self._atoms is None else self._atoms[0]

    def atoms(self, breaks: Array) -> tuple[Array, Array]:
        """Increasing values with their chances. No panel of nodes spans one of `breaks`."""
        if self._atoms is not None:
            return self._atoms
        edges = np.union1d(self._edges, breaks[(breaks > self._edges[0]) & (breaks < self._edges[-1])])
        values, chances = self._panels(edges[:-1], edges[1:])
        (low, below), (high, above) = self._ends
        values, chances = np.r_[low, values.ravel(), high], np.r_[below, chances.ravel(), above]
        if not abs(chances.sum() - 1) < 1e-8:
            raise NoExactSolution("the density of the service time could not be integrated to 8 digits")
        return values[chances > 0], chances[chances > 0] / chances.sum()

    def for_smooth(self, breaks: Array) -> tuple[Array, Array]:
        """The same for a function that is smooth between the `breaks`, where a crowd of atoms can be a few nodes."""
        if self._atoms is None or len(self._atoms[0]) <= MOST_ATOMS:
            return self.atoms(breaks)
        cuts = np.unique(
            np.searchsorted(self._atoms[0], np.r_[breaks, breaks.max() * np.exp2(np.arange(1, 200))], "right")
        )
        panels = map(_gauss_rule, *(np.split(column, cuts) for column in self._atoms))
        values, chances = np.hstack(list(panels))
        return values[chances > 0], chances[chances > 0]

    def _panels(self, left: Array, right: Array) -> tuple[Array, Array]:
        half = (right - left)[:, None] / 2
        values = left[:, None] + half * (1 + NODES)
        with np.errstate(all="ignore"):
            chances = np.exp(self._density.logpdf(values) + np.log(half * WEIGHTS))
        return values, np.nan_to_num(chances, posinf=0.0)

    def _refined(self, edges: Array) -> Array:
        """Halves each panel until its halves agree with it."""
        left, right = edges[:-1], edges[1:]
        for _ in range(50):
            middle = left + (right - left) / 2
            whole, first, second = (
                self._panels(*ends)[1].sum(axis=1) for ends in ((left, right), (left, middle), (middle, right))
            )
            depth = np.maximum(-np.log(whole + 1e-300) / 50, 1)  # a density far out has the round-off of its logarithm
            rough = abs(whole - first - second) > 1e-12 * depth * whole + 1e-300
            if not rough.any() or len(edges) + rough.sum() > MOST_PANELS:
                break
            edges = np.union1d(edges, middle[rough])
            left, right = np.r_[left[rough], middle[rough]], np.r_[middle[rough], right[rough]]
        used = np.flatnonzero(self._panels(edges[:-1], edges[1:])[1].sum(axis=1) > 0)
        return edges[used[0] : used[-1] + 2] if len(used) else edges


@lru_cache(maxsize=16)
def quadrature_of(law: Distribution) -> Quadrature:
    return Quadrature(law)


def most_services_within(law: Distribution, longer_by: float, time: float) -> int:
    """More times than this, each so much longer than a draw, fit into the time with a chance below 1e-14.

    By Chernoff's bound, P(n times end by t) <= exp(s t) E[exp(-s S)]^n for each s > 0, and 1e-14 > exp(-33).
    """
    values, chances = quadrature_of(law).atoms(np.zeros(0))
    rates = 2.0 ** np.arange(-12, 12) / (law.moment(1) + longer_by)
    transform = np.exp(-np.minimum(np.outer(rates, np.minimum(values + longer_by, 1e200)), 700)) @ chances
    decay = -np.log(np.clip(transform, 1e-300, 1 - 1e-15))
    return int(min(((rates * min(time, 1e200) + 33) / decay).min(), 1e15)) + 1


def _gauss_rule(values: Array, chances: Array) -> Array:
    """Nodes and weights with the first 32 moments of these atoms: Lanczos's steps, then Golub and Welsch (1969)."""
    if len(values) <= 2 * len(NODES):
        return np.array([values, chances])
    middle, half = (values[0] + values[-1]) / 2, (values[-1] - values[0]) / 2
    scaled, basis = (values - middle) / half, np.sqrt(chances / chances.sum())[None]
    while len(basis) < len(NODES):
        following = scaled * basis[-1]
        for _ in range(2):  # once leaves round-off along the others
            following -= (basis @ following) @ basis
        if (length := np.linalg.norm(following)) < 1e-14:
            break
        basis = np.vstack([basis, following / length])
    nodes, vectors = np.linalg.eigh((basis * scaled) @ basis.T)
    return np.array([middle + half * nodes.clip(-1, 1), chances.sum() * vectors[0] ** 2])


def _first_edges(density: Any) -> Array:
    """Quantiles in the body, and geometric steps toward both ends, where a density may be singular."""
    if isinstance(density, StageDensity):
        return density.edges
    low, high = (float(end) for end in density.support())
    small = 10.0 ** -np.arange(1, 13)
    body = np.r_[density.ppf(small), density.ppf(np.linspace(0.1, 0.9, 9)), density.isf(small)]
    median = float(density.median())
    first = low + max(1e-30 * (median - low), 1e-10 * low, 1e-290)
    last = high * (1 - 1e-10) if np.isfinite(high) else 1e300
    doubling = np.exp2(np.arange(-1000.0, 1000.0))
    edges = np.r_[first, last, body, low + doubling, high - doubling]
    return np.unique(edges[(edges >= first) & (edges <= last)])


def _end_atoms(density: Any, edges: Array) -> tuple[tuple[float, float], tuple[float, float]]:
    low, high = density.support()
    above = float(density.sf(edges[-1])) if np.isfinite(high) else 0.0
    return ((low + edges[0]) / 2, float(density.cdf(edges[0]))), ((min(high, 1e300) + edges[-1]) / 2, above)
