"""One two-state source: the eigenvalues and eigenvectors of its matrix Q(z) = D0 + D1 z + ..."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from analytic.markov.taylor import about_one, over, times
from queuemodel.arrays import Array
from queuemodel.arrivals import ArrivalProcess, OnOff, Sources


@dataclass(frozen=True)
class TwoStateSources:
    """`count` independent sources. The phase of their sum is the number that are in the second state."""

    count: int
    matrices: Array

    @staticmethod
    def of(arrivals: ArrivalProcess) -> "TwoStateSources | None":
        if (
            isinstance(arrivals, OnOff)
            and arrivals.enlargement == 1
            and (arrivals.switching == "independent" or arrivals.sources == 1)
        ):
            up, down = 1 / arrivals.mean_off, 1 / arrivals.mean_on
            sent = np.array([[1, 1 - arrivals.chance], [0, arrivals.chance]])
            return TwoStateSources(arrivals.sources, sent[:, :, None] * np.array([[1 - up, up], [down, 1 - down]]))
        count, source = (arrivals.count, arrivals.scaled_source) if isinstance(arrivals, Sources) else (1, arrivals)
        return TwoStateSources(count, source.matrices) if source.slotted and source.phases == 2 else None

    @property
    def switches(self) -> Array:
        """The chances of leaving the first state and the second."""
        return self.matrices.sum(axis=0)[[0, 1], [1, 0]]

    @property
    def stationary(self) -> Array:
        return self.switches[::-1] / self.switches.sum()

    def eigenvalues(self, z: Array) -> tuple[Array, Array]:
        """The Perron-Frobenius eigenvalue and the other, for each z."""
        (a, b), (c, d) = polyval(z, self.matrices)
        spread = np.sqrt((a - d) ** 2 + 4 * b * c)
        return (a + d + spread) / 2, (a + d - spread) / 2

    def log_dominant(self, log_z: float) -> float:
        """The logarithm of the Perron-Frobenius eigenvalue, with its digits even where that is nearly 1.

        With Q(z) = Q(1) + [[a, b], [c, d]], the eigenvalue is 1 + x for the larger root of x^2 + linear x + constant.
        """
        (a, b), (c, d) = np.tensordot(np.expm1(np.arange(len(self.matrices)) * log_z), self.matrices, 1)
        up, down = self.switches
        linear, constant = up + down - a - d, a * d - b * c - up * (c + d) - down * (a + b)
        spread = np.sqrt(max(linear**2 - 4 * constant, 0))
        return float(np.log1p(-2 * constant / (linear + spread) if linear > 0 else (spread - linear) / 2))

    def eigenvector(self, z: complex, eigenvalue: complex, left: bool = False) -> Array:
        matrix = np.asarray(polyval(z, self.matrices))
        (a, b), (c, d) = matrix.T if left else matrix
        vector = max(np.array([b, eigenvalue - a]), np.array([eigenvalue - d, c]), key=lambda v: abs(v).max())
        return vector / abs(vector).max()

    def dominant(self, z: float) -> tuple[float, float, Array]:
        """The Perron-Frobenius eigenvalue, its derivative, and the part of (1, 1) along its eigenvector."""
        value = float(self.eigenvalues(np.asarray(z))[0])
        right, left = self.eigenvector(z, value), self.eigenvector(z, value, left=True)
        slope = left @ polyval(z, polyder(self.matrices)) @ right / (left @ right)
        return value, float(slope), right * left.sum() / (left @ right)

    def dominant_about_one(self, terms: int) -> tuple[Array, Array]:
        """The Taylor series at z = 1 of that eigenvalue, and of that part for each state."""
        matrix, stationary, ones = about_one(self.matrices, terms), self.stationary, np.ones(2)
        value, right = _perturbed(matrix, ones, stationary, self.switches.sum())
        _, left = _perturbed(matrix.transpose(0, 2, 1), stationary, ones, self.switches.sum())
        weight = over(left.sum(axis=1), times(left[:, 0], right[:, 0]) + times(left[:, 1], right[:, 1]))
        return value, np.array([times(right[:, state], weight) for state in (0, 1)])


def _perturbed(matrix: Array, vector: Array, dual: Array, gap: float) -> tuple[Array, Array]:
    """Perturbation series for the eigenvalue 1 of a 2 x 2 matrix whose other eigenvalue is 1 - gap.

    The terms in e^k of M(e) v(e) = l(e) v(e), with dual . v[k] = 0 for k > 0, give (Rayleigh and Schroedinger)

        l[k] = dual . p,    v[k] = (p - sum over i >= 1 of l[i] v[k - i]) / gap,
        where p = sum over i >= 1 of M[i] v[k - i].
    """
    values, vectors = [1.0], [vector]
    for k in range(1, len(matrix)):
        pushed = sum(matrix[i] @ vectors[k - i] for i in range(1, k + 1))
        values.append(float(dual @ pushed))
        vectors.append((pushed - np.array(values[1:]) @ np.array(vectors[::-1])) / gap)
    return np.array(values), np.array(vectors)
