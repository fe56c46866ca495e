"""Moments from transforms: arithmetic on the first coefficients of power series."""

import math

import numpy as np
from scipy.special import comb

from queuemodel.arrays import Array


def about_one(series: Array, terms: int) -> Array:
    """The coefficients in e of a power series at z = 1 + e: term k is the sum over n of C(n, k) series[n]."""
    return np.tensordot(comb(np.arange(len(series)), np.arange(terms)[:, None]), series, 1)


def times(first: Array, *others: Array) -> Array:
    """The product, to as many terms as the shortest has."""
    for other in others:
        first = np.convolve(first, other)[: min(len(first), len(other))]
    return first


def over(numerator: Array, denominator: Array) -> Array:
    """The quotient q of a and b: q[k] = (a[k] - sum over i < k of q[i] b[k - i]) / b[0]."""
    quotient = np.zeros(min(len(numerator), len(denominator)))
    for k in range(len(quotient)):
        quotient[k] = (numerator[k] - quotient[:k] @ denominator[k:0:-1]) / denominator[0]
    return quotient


def composed(outer: Array, inner: Array) -> Array:
    """outer(inner), where `outer` is expanded about the constant term of `inner`. Its terms may be matrices."""
    step, power = np.append(0.0, inner[1:]), np.eye(len(inner))[0]
    result = np.zeros((len(inner), *outer.shape[1:]))
    for term in outer[: len(inner)]:
        result += np.multiply.outer(power, term)
        power = times(power, step)
    return result


def raised(series: Array, exponent: int) -> Array:
    """A power of a series that starts with 1."""
    return composed(np.array([float(math.comb(exponent, k)) for k in range(len(series))]), series)


def mean_and_square(series: Array) -> tuple[float, float]:
    """E[X] and E[X ** 2] from a generating function about z = 1."""
    return float(series[1]), float(2 * series[2] + series[1])


def singular_solution(matrix: Array, right: Array, stationary: Array) -> Array:
    """The row vector X(e) with X(e) M(e) = R(e), to one term fewer. `matrix` is [terms, m, m], and `right` [terms, m].

    The rows of M[0] sum to zero, and X[0] is its stationary vector p. So the terms in e^k,

        X[k] M[0] = R[k] - sum over i < k of X[i] M[k - i],

    fix X[k] but for a multiple of p. That follows from the terms in e^(k + 1), summed over the phases, in which X[k +
    1] drops out (as in Lucantoni, 1991).
    """
    inverse = np.linalg.inv(matrix[0] - abs(matrix[1]).max() * stationary[None, :])
    terms, drift = [stationary], matrix[1].sum(axis=1)
    for k in range(1, len(matrix) - 1):
        known, following = (right[n] - sum(terms[i] @ matrix[n - i] for i in range(k)) for n in (k, k + 1))
        part = known @ inverse
        terms.append(part + (following.sum() - part @ drift) / (stationary @ drift) * stationary)
    return np.array(terms)
