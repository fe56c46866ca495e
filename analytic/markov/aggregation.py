"""Stationary laws of chains too wide for elimination, by the iterative aggregation of Takahashi (1975).

For the flow P (n x n, sparse), let x[i] be the share of state i in its group I. Each pass solves the chain between the
groups by GTH, and then corrects the shares by Gauss-Seidel sweeps:

    C[I, J] = sum over i in I, j in J of x[i] P[i, j],    m C = m,    pi[i] = m[I] x[i],
    pi[j] <- sum over i != j of pi[i] P[i, j] / sum over k != j of P[j, k].

It goes on until even the least likely state has its leading digits.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from analytic.markov.gth import band_law, bandwidths, elimination_work
from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import at, kernel

AGREEMENT = 1e-10  # relative, in every state
SMALL_MASS = 1e-280  # below this, errors count as absolute
SWEEPS, FEWEST_PASSES, REMEMBERED_PASSES = 8, 10, 10
DAMPING = 0.1  # keeps the sweeps of a periodic chain from cycling


def iterated_law(flow: sparse.csr_array, groups: Integers, most_work: float) -> tuple[Array, float] | None:
    """The law of an irreducible chain and its estimated relative error, or None if it takes more work than this.

    A slow iteration can look settled. So two run from unlike starts, until they both stand still and agree.
    """
    chain = _GroupedChain(flow, groups)
    if (passes := int(most_work / (2 * chain.work))) < FEWEST_PASSES:
        return None
    runs = zip(range(passes), *(chain.passes(start) for start in chain.unlike_starts()), strict=False)
    for _, (law, step), (other, other_step) in runs:
        if (error := max(_relative_gap(law, other), step, other_step)) < AGREEMENT:
            return law, error
    return None


class _GroupedChain:
    def __init__(self, flow: sparse.csr_array, groups: Integers) -> None:
        self.groups = groups = np.unique(groups, return_inverse=True)[1]
        members = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
        moves = sparse.csr_array(flow - sparse.diags_array(flow.diagonal()))
        self.entering, self.leaving = sparse.csr_array(moves.T), moves.sum(axis=1)
        self.links = (moves @ members).tocoo()
        self.between = sparse.csr_array(members.T @ self.links)
        self.work = SWEEPS * moves.nnz + self.links.nnz + 50 * len(groups) + elimination_work(self.between)

    def unlike_starts(self) -> list[Array]:
        """Within each group, one favours the first states and the other the last."""
        order, sizes = np.argsort(self.groups, kind="stable"), np.bincount(self.groups)
        firsts, rank = np.cumsum(sizes) - sizes, np.empty(len(order))
        rank[order] = np.arange(len(order)) - np.repeat(firsts, sizes)
        weights = 100.0 ** (rank / sizes[self.groups])
        return [start / self._totals(start) for start in (1 / weights, weights)]

    def passes(self, shares: Array) -> Iterator[tuple[Array, float]]:
        """The law, and how far the sweeps moved it."""
        links, entering = self.links, self.entering
        below, above = bandwidths(self.between)
        width, sources = below + above + 1, self.groups[links.row]
        places = sources * width + (below + links.col - sources)  # of C[I, J] in the flattened band
        history: list[tuple[Array, Array]] = []
        while True:
            band = np.bincount(places, shares[links.row] * links.data, self.between.shape[0] * width)
            masses = band_law(band.reshape(-1, width), below)[self.groups]
            law = shares * masses
            swept = law.copy()
            for _ in range(SWEEPS):
                _sweep(entering.indptr, entering.indices, entering.data, self.leaving, swept)
            yield law, _relative_gap(law, swept)
            totals = self._totals(swept)
            corrected = np.divide(swept, totals, out=shares.copy(), where=totals > SMALL_MASS * 1e-15)
            history.append((corrected, (corrected - shares) * (masses > SMALL_MASS)))
            shares = corrected
            if len(history) == REMEMBERED_PASSES:
                shares, history = np.maximum(_extrapolated(history), corrected / 100), []
                shares /= self._totals(shares)

    def _totals(self, values: Array) -> Array:
        return np.bincount(self.groups, values)[self.groups]


def _relative_gap(law: Array, other: Array) -> float:
    return float((abs(law - other) / (law + SMALL_MASS)).max())


def _extrapolated(history: list[tuple[Array, Array]]) -> Array:
    """Reduced rank extrapolation (Eddy, 1979): the mix of the iterates whose steps cancel best.

    The weights w sum to 1, and make |sum of w[k] step[k]| least.
    """
    iterates, steps = (np.array(column) for column in zip(*history, strict=True))
    weights = np.linalg.lstsq((steps[:-1] - steps[-1]).T, -steps[-1], rcond=1e-10)[0]
    return iterates[-1] + weights @ (iterates[:-1] - iterates[-1])


@kernel
def _sweep(indptr: Integers, sources: Integers, weights: Array, leaving: Array, law: Array) -> None:
    for state in range(len(law)):
        inflow = 0.0
        for entry in range(at(indptr[state]), at(indptr[state + 1])):
            inflow += law[at(sources[entry])] * weights[entry]
        law[state] = DAMPING * law[state] + (1 - DAMPING) * inflow / leaving[state]
