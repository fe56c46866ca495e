"""A continuous-time chain over a given time, by uniformization (Jensen, 1953).

With r the largest rate of leaving, P = I + Q / r, and N a Poisson count of mean r t,

    law exp(Q t) = sum over j of P(N = j) law P^j,    its integral up to t = sum over j of P(N > j) law P^j / r.

Where r t is large and the chain small, the same is found for a short time, which is then doubled.
"""

import math

import numpy as np
from scipy import sparse

from analytic.limits import MOST_LOOP_OPERATIONS, require
from analytic.markov.mixed_poisson import poisson_mixture, poisson_reach
from analytic.markov.series import polynomial
from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import at, kernel

MOST_DENSE_STATES, MOST_STEPS = 2_500, 30_000_000
SHORT_TERMS = 100  # of the series for r t <= 1


class Uniformized:
    """`flow` holds the rates, and its diagonal is ignored. `rewards[state, kind]` accrue while the chain is there."""

    def __init__(self, flow: sparse.csr_array, rewards: Array) -> None:
        moves = sparse.csr_array(flow - sparse.diags_array(flow.diagonal()))
        leaving, self.rewards = moves.sum(axis=1), rewards
        self.rate = float(leaving.max()) or 1.0
        self.entering = sparse.csr_array((moves / self.rate + sparse.diags_array(1 - leaving / self.rate)).T)

    def require_within_reach(self, durations: Array) -> None:
        work = sum(min(self._stepping_work(time), self._doubling_work(time)) for time in durations)
        require(work, MOST_LOOP_OPERATIONS / 4, f"operations to follow {len(self.rewards):,} states for so long")

    def after(self, law: Array, time: float) -> tuple[Array, Array]:
        """The law after this time, and the rewards on the way."""
        if time == 0:
            return law, np.zeros(self.rewards.shape[1])
        if self._doubling_work(time) < self._stepping_work(time):
            return self._by_doubling(law, time)
        steps = poisson_mixture(np.array([self.rate * time]), np.ones(1), poisson_reach(self.rate * time))
        weights, sums, law = np.column_stack([steps.masses, steps.summed().masses]), np.zeros((2, len(law))), law.copy()
        entering, stride = self.entering, max(1, int(2e8 / self.entering.nnz))
        for first in range(0, len(weights), stride):
            _walk(entering.indptr, entering.indices, entering.data, law, weights[first : first + stride], sums)
        return sums[0] / sums[0].sum(), sums[1] @ self.rewards / self.rate

    def _stepping_work(self, time: float) -> float:
        steps = poisson_reach(self.rate * time)
        return steps * (self.entering.nnz + 3.0 * len(self.rewards)) if steps < MOST_STEPS else 1e300

    def _doubling_work(self, time: float) -> float:
        states = len(self.rewards)
        products = 2 * math.sqrt(SHORT_TERMS) + math.log2(1 + self.rate * time)
        return products * (states**3 / 15 + 2e4) if states <= MOST_DENSE_STATES else 1e300

    def _by_doubling(self, law: Array, time: float) -> tuple[Array, Array]:
        doublings, step = max(math.ceil(math.log2(self.rate * time)), 0), self.entering.T.toarray()
        steps = poisson_mixture(np.array([self.rate * time / 2**doublings]), np.ones(1), SHORT_TERMS)
        moves, rewards = polynomial(steps.masses, step), np.zeros_like(self.rewards)
        for weight in steps.summed().masses[::-1]:
            rewards = step @ rewards + weight / self.rate * self.rewards
        for _ in range(doublings):
            rewards, moves = rewards + moves @ rewards, moves @ moves
            moves /= moves.sum(axis=1, keepdims=True)
        return law @ moves, law @ rewards


@kernel
def _walk(indptr: Integers, sources: Integers, chances: Array, law: Array, weights: Array, sums: Array) -> None:
    """For each row of `weights`, adds the law times those to `sums`, and moves it one step on."""
    moved = np.zeros(len(law))
    for step in range(len(weights)):
        for state in range(len(law)):
            sums[0, state] += weights[step, 0] * law[state]
            sums[1, state] += weights[step, 1] * law[state]
            inflow = 0.0
            for entry in range(at(indptr[state]), at(indptr[state + 1])):
                inflow += law[at(sources[entry])] * chances[entry]
            moved[state] = inflow if inflow > 1e-305 else 0.0
        for state in range(len(law)):
            law[state] = moved[state]
