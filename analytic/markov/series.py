"""Power series whose coefficients are non-negative matrices, stacked along the first axis."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from analytic.limits import MOST_OPERATIONS, require, require_entries
from queuemodel.arrays import Array, padded_rows

UNDERFLOW = 1e-300
TOEPLITZ_ORDER = 128  # of the matrices in which long series of small terms are multiplied


def product(left: Array, right: Array) -> Array:
    """The coefficients of left(z) right(z): term n is the sum over k of left[n - k] right[k].

    `left` is [terms, rows, inner] and `right` [terms, inner, columns]. `left` may also be [level, inner]: row vectors.
    """
    if left.ndim == 2:
        return product(left[:, None, :], right)[:, 0, :]
    (terms, rows, inner), (others, _, columns) = left.shape, right.shape
    require_entries((terms + others - 1) * rows * columns, "a series of matrices")
    if min(terms, others) >= 24 and max(inner, min(rows, columns)) <= TOEPLITZ_ORDER // 8:
        if columns <= TOEPLITZ_ORDER // 8 and (terms * rows >= others * columns or rows > TOEPLITZ_ORDER // 8):
            return _toeplitz_product(left, right)
        return _toeplitz_product(right.transpose(0, 2, 1), left.transpose(0, 2, 1)).transpose(0, 2, 1)
    result = np.zeros((terms + others - 1, rows, columns))
    if others <= terms:
        flat = left.reshape(-1, inner)
        for k in range(others):
            result[k : k + terms] += (flat @ right[k]).reshape(terms, rows, columns)
    else:
        for k in range(terms):
            result[k : k + others] += left[k] @ right
    return result


def _toeplitz_product(left: Array, right: Array) -> Array:
    """The same, g terms at a time: group q of `right` is the block Toeplitz matrix of its terms q g + j - i."""
    (terms, rows, inner), (others, _, columns) = left.shape, right.shape
    group = min(TOEPLITZ_ORDER // max(inner, columns), others, max(terms * rows // 8, 8))
    groups, shifts = -(-terms // group), -(-(others - 1) // group) + 1
    grouped = added(left, np.zeros((groups * group, rows, inner))).reshape(groups, group, rows, inner)
    flat = np.ascontiguousarray(grouped.transpose(0, 2, 1, 3)).reshape(groups * rows, -1)
    windows = sliding_window_view(np.pad(right, ((group, 2 * group), (0, 0), (0, 0))), group, axis=0)
    result = np.zeros((groups + shifts, rows, group, columns))
    for shift in range(shifts):
        block = windows[(shift + 1) * group : shift * group : -1].transpose(0, 1, 3, 2).reshape(group * inner, -1)
        result[shift : shift + groups] += (flat @ np.ascontiguousarray(block)).reshape(groups, rows, group, columns)
    return result.transpose(0, 2, 1, 3).reshape(-1, rows, columns)[: terms + others - 1]


def correlation(law: Array, weights: Array) -> Array:
    """Level n of the result is the sum over k of weights[k] law[n + k]."""
    flat = law.reshape(len(law), -1, 1)
    return product(flat, weights[::-1, None, None])[len(weights) - 1 :].reshape(law.shape)


def cut_product(left: Array, right: Array, negligible: float) -> Array:
    """The product of two series of chances, skipping the pairs of terms that cannot reach `negligible`."""
    if left.shape[1] < 48:
        return trimmed(product(left, right), negligible)
    require_entries((len(left) + len(right)) * left[0].size, "a series of matrices")
    left_sizes, right_sizes = sizes(left), tail_sums(sizes(right))
    result = np.zeros((len(left) + len(right) - 1, left.shape[1], right.shape[2]))
    for k, size in enumerate(left_sizes):
        used = int((size * right_sizes > negligible / len(left)).sum())
        result[k : k + used] += left[k] @ right[:used]
    return trimmed(result, negligible)


def added(first: Array, second: Array) -> Array:
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    result = longer.copy()
    result[: len(shorter)] += shorter
    return result


def sizes(series: Array) -> Array:
    """The largest row sum of each term."""
    return series.sum(axis=2).max(axis=1)


def tail_sums(series: Array) -> Array:
    """Term k becomes the sum of the terms from k on."""
    return np.cumsum(series[::-1], axis=0)[::-1]


def trimmed(series: Array, negligible: float, least: int = 1) -> Array:
    """Without the last terms, whose rows sum to at most `negligible` in all."""
    return series[: max(least, int((tail_sums(sizes(series)) > negligible).sum()))]


def trimmed_levels(law: Array, negligible: float) -> Array:
    """A law over levels, without the last ones, which hold at most `negligible` in all."""
    masses = law.reshape(len(law), -1).sum(axis=1)
    return law[: max(1, int((tail_sums(masses) > negligible).sum()))]


def folded(series: Array, matrix: Array) -> Array:
    """Term k becomes the sum over i >= k of term i times matrix ** (i - k)."""
    result = series.copy()
    for k in range(len(series) - 2, -1, -1):
        result[k] += result[k + 1] @ matrix
    return result


def polynomial(coefficients: Array, matrix: Array) -> Array:
    """The sum of c[j] M^j, by the method of Paterson and Stockmeyer (1973).

    With s about the root of the degree, it is Horner's rule in M^s over the sums c[k s] I + ... + c[k s + s - 1] M^(s -
    1).
    """
    stride = math.isqrt(len(coefficients)) + 1
    require_entries(stride * matrix.size, "the powers of a matrix")
    table = powers(matrix, stride + 1)
    padded = np.append(coefficients, np.zeros(-len(coefficients) % stride)).reshape(-1, stride)
    return folded(np.tensordot(padded, table[:stride], 1), table[stride])[0]


def powers(matrix: Array, count: int) -> Array:
    table = np.empty((count, *matrix.shape))
    table[0] = np.eye(len(matrix))
    for k in range(1, count):
        table[k] = table[k - 1] @ matrix
    return table


def times_powers(rows: Array, matrix: Array, count: int) -> Array:
    """Term k is `rows` times matrix ** k, by doubling."""
    require_entries(count * rows.size, "the powers of a matrix")
    table = rows[None]
    while len(table) < count:
        more = table[: count - len(table)]
        table = np.concatenate([table, (more.reshape(-1, len(matrix)) @ matrix).reshape(more.shape)])
        matrix = matrix @ matrix
    return table


def series_power(series: Array, exponent: int, negligible: float) -> Array:
    """series(z)^exponent by repeated squaring. Each row is short by at most about `negligible`."""
    if exponent <= 1:
        return series if exponent else np.eye(series.shape[1])[None]
    half = series_power(series, exponent // 2, negligible / 4)
    square = cut_product(half, half, negligible / 4)
    return cut_product(square, series, negligible / 4) if exponent % 2 else square


def mixed_powers(series: Array, chances: Array, negligible: float) -> Array:
    """The sum of chances[j] series(z) ** j. Each row is short by at most `negligible`."""
    exponents, weights = np.flatnonzero(chances), tail_sums(chances)
    total, power = np.zeros_like(series[:1]), None
    for gap, exponent in zip(np.diff(exponents, prepend=0), exponents, strict=True):
        allowed = min(negligible / len(exponents) / weights[exponent], 1e-3) / 2
        step = series_power(series, int(gap), allowed)
        power = step if power is None else cut_product(power, step, allowed)
        total = added(total, chances[exponent] * power)
    return total


def power_sums(series: Array, weights: Array, negligible: float) -> Array:
    """[row of weights, term, m, m]: the sums of weights[:, j] series(z) ** j, by Paterson and Stockmeyer's method.

    The last terms are dropped where they hold `negligible` of a row's total weight.
    """
    (sums, count), order = weights.shape, series.shape[1]
    stride, scales = math.isqrt(count) + 1, np.maximum(weights.sum(axis=1, keepdims=True), UNDERFLOW)
    allowed, table = negligible / count / 4, [np.eye(order)[None]]
    for _ in range(stride):
        table.append(cut_product(table[-1], series, allowed))
        require_entries(3 * stride * table[-1].size, "the arrivals during one service")
    highest = table.pop()
    work = sums * (stride * len(highest)) ** 2 * max(order, 2) ** 3 / 20  # series grow more slowly than their terms
    require(work, MOST_OPERATIONS, "operations to follow the arrivals during one service")
    stacked = padded_rows(table)
    parts = np.pad(weights / scales, ((0, 0), (0, -count % stride))).reshape(sums, -1, stride)
    total = np.zeros((1, sums * order, order))
    for index in range(parts.shape[1] - 1, -1, -1):
        part = np.tensordot(parts[:, index], stacked, 1).transpose(1, 0, 2, 3).reshape(-1, sums * order, order)
        total = trimmed(added(product(total, highest), part), allowed)
    return total.reshape(-1, sums, order, order).transpose(1, 0, 2, 3) * scales[:, :, None, None]
