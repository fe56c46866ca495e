"""The EM algorithm for a BMAP or D-BMAP (Ryden, 1996; Breuer, 2002).

Batches of sizes k1, k2, ... after gaps t1, t2, ... have the likelihood

    p W(t1) D[k1] W(t2) D[k2] ... 1,    with W(t) = exp(D[0] t), or D[0]^(t - 1) in slots.

Each step sets D[k][i, j] to the expected number of such moves over the expected time in phase i.

A batch and the gap before it are one symbol of a hidden Markov chain, so the pass over the trace costs the same
whatever the gaps, and the work on matrix exponentials depends only on how many different gaps there are.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from queuemodel.arrays import Array, Integers
from queuemodel.jit.kernels import at, kernel
from queuemodel.phases import stationary_phases

GAP_RESOLUTION = 0.03  # gaps this close, in proportion, are replaced by their mean
BLOCK = 50_000  # batches; the smoothing looks no further ahead, which keeps the memory flat


@dataclass(frozen=True)
class Symbols:
    """Batch n is `sequence[n]`, which stands for the gap `gaps[gap_of]` and the size `sizes[size_of]`."""

    sequence: Integers
    gap_of: Integers
    size_of: Integers
    gaps: Array
    sizes: Integers
    slotted: bool

    @staticmethod
    def of(gaps: Array, sizes: Integers, slotted: bool) -> "Symbols":
        cell = np.floor(np.log(gaps) / GAP_RESOLUTION).astype(np.int64)
        gap_index = _ranks(cell - cell.min())
        means = np.bincount(gap_index, gaps) / np.bincount(gap_index)
        size_index, distinct = _ranks(sizes), np.flatnonzero(np.bincount(sizes))
        pairs = gap_index * len(distinct) + size_index
        gap_of, size_of = np.divmod(np.flatnonzero(np.bincount(pairs)), len(distinct))
        return Symbols(_ranks(pairs), gap_of, size_of, np.rint(means) if slotted else means, distinct, slotted)


def _ranks(values: Integers) -> Integers:
    return (np.cumsum(np.bincount(values) > 0) - 1)[values]


def em_step(model: Array, symbols: Symbols) -> tuple[Array, float]:
    """The improved model, and the log-likelihood of the given one. model[0] is D0, and then one matrix a size."""
    silent, batches, order = model[0], model[1:], model.shape[1]
    # Long gaps would underflow, so the slowest decay is taken out of the matrices and put into the logarithm.
    slowest = float(np.linalg.eigvals(silent).real.max())
    if symbols.slotted:
        slowest = max(slowest, 1e-12)
        lengths, shifted, decay = symbols.gaps - 1, silent / slowest, math.log(slowest)
    else:
        lengths, shifted, decay = symbols.gaps, silent - slowest * np.eye(order), slowest
    waits = _evolved(np.broadcast_to(shifted, (len(lengths), order, order)), lengths, symbols.slotted)
    steps = waits[symbols.gap_of] @ batches[symbols.size_of] + 1e-200
    weights, likelihood = np.zeros_like(steps), 0.0
    phase = stationary_phases(model.sum(axis=0)) @ batches.sum(axis=0)  # just after a batch
    phase /= phase.sum()
    for first in range(0, len(symbols.sequence), BLOCK):
        likelihood += smooth(symbols.sequence[first : first + BLOCK], steps, phase, weights)
    likelihood += decay * float(lengths[symbols.gap_of] @ np.bincount(symbols.sequence, minlength=len(steps)))
    counts, by_gap = np.zeros_like(model), np.zeros_like(waits)
    np.add.at(counts[1:], symbols.size_of, waits[symbols.gap_of].transpose(0, 2, 1) @ weights)
    np.add.at(by_gap, symbols.gap_of, weights @ batches[symbols.size_of].transpose(0, 2, 1))
    # The corner of exp([[X, C], [0, X]] t) is the integral of exp(X s) C exp(X (t - s)) (Van Loan, 1978). That gives
    # the time in each phase, and the moves between them, within the gaps.
    scales = by_gap.sum(axis=(1, 2), keepdims=True) + 1e-300
    blocks = np.zeros((len(lengths), 2 * order, 2 * order))
    blocks[:, :order, :order] = blocks[:, order:, order:] = shifted.T
    blocks[:, :order, order:] = by_gap / scales
    within = (scales * _evolved(blocks, lengths, symbols.slotted)[:, :order, order:]).sum(axis=0)
    counts[0] = within / slowest if symbols.slotted else within
    return _maximized(model * counts, np.diag(within), model, symbols.slotted), likelihood


def _evolved(matrices: Array, lengths: Array, slotted: bool) -> Array:
    """exp(M t), or M^t in slots, for each of [count, m, m] matrices and its length t."""
    if not slotted:
        return np.maximum(expm(matrices * lengths[:, None, None]), 0)
    result = np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape).copy()
    square, left = np.array(matrices), lengths.astype(np.int64)
    while left.any():
        odd, left = left % 2 == 1, left // 2
        result[odd] = result[odd] @ square[odd]
        square[left > 0] = square[left > 0] @ square[left > 0]
    return result


def _maximized(counts: Array, times: Array, before: Array, slotted: bool) -> Array:
    if not slotted:
        np.fill_diagonal(counts[0], 0)
    exposure = counts.sum(axis=(0, 2)) if slotted else times
    visited = (counts.sum(axis=(0, 2)) > 1e-8) & (exposure > 0)
    model = np.where(visited[:, None], counts / np.where(visited, exposure, 1)[:, None], before)
    if not slotted:
        np.fill_diagonal(model[0], 0)
    # No phase may be cut off from the others, and no size that the trace holds may become impossible.
    model[1:] = np.maximum(model[1:], 1e-15 * model[1:].sum() / len(model[0]))
    return proper(model, slotted)


def proper(model: Array, slotted: bool) -> Array:
    """With rows that sum as they must."""
    if slotted:
        return model / model.sum(axis=(0, 2))[:, None]
    model = model.copy()
    np.fill_diagonal(model[0], 0)
    np.fill_diagonal(model[0], -model.sum(axis=(0, 2)))
    return model


@kernel
def smooth(sequence: Integers, steps: Array, phase: Array, weights: Array) -> float:
    """Forward and backward through a block. Adds to `weights`, moves `phase` on, and returns the log-likelihood.

    With f[n] the law of the phase before symbol n, b[n] the scaled likelihood of what follows it, and c[n] its own
    likelihood, weights[symbol] gains the outer product f[n] b[n] / c[n]: the derivative of the log-likelihood by that
    step.
    """
    order = len(phase)
    forward, totals = np.zeros((len(sequence) + 1, order)), np.zeros(len(sequence))
    for i in range(order):
        forward[0, i] = phase[i]
    likelihood = 0.0
    for n in range(len(sequence)):
        symbol, total = at(sequence[n]), 0.0
        for j in range(order):
            reached = 0.0
            for i in range(order):
                reached += forward[n, i] * steps[symbol, i, j]
            phase[j], total = reached, total + reached
        totals[n], likelihood = 1 / total, likelihood + math.log(total)
        for j in range(order):
            forward[n + 1, j] = phase[j] = phase[j] * totals[n]
    backward, earlier = np.ones(order), np.zeros(order)
    for n in range(len(sequence) - 1, -1, -1):
        symbol = at(sequence[n])
        for i in range(order):
            share, reached = forward[n, i] * totals[n], 0.0
            for j in range(order):
                weights[symbol, i, j] += share * backward[j]
                reached += steps[symbol, i, j] * backward[j]
            earlier[i] = reached * totals[n]
        for i in range(order):
            backward[i] = earlier[i]
    return likelihood
