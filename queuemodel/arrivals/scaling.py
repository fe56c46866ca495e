"""What `scale` does to the matrices D[size, phase, phase] of slotted arrivals, whose clock cannot run faster."""

import math

import numpy as np

from queuemodel.arrays import Array


def more_often(D: Array, scale: float) -> tuple[Array, float]:
    """Each batch `scale` times as likely, as far as there are empty slots to take; and the factor that is left.

    The phases move as before: D[k] becomes s D[k] for k >= 1, and D[0] makes up the difference.
    """
    batches = D[1:].sum(axis=0)
    room = 1 + (D[0][batches > 0] / batches[batches > 0]).min(initial=math.inf)
    factor = min(scale, room)
    scaled = factor * D
    scaled[0] = D[0] + (1 - factor) * batches
    scaled[0][scaled[0] < 1e-15 * batches] = 0
    return scaled, scale / factor if scale > factor * (1 + 1e-14) else 1.0


def enlarged(D: Array, factor: float) -> Array:
    """A batch of k becomes one of the two whole sizes beside k times the factor, with that mean."""
    if factor == 1:
        return D
    sizes, part = np.divmod(np.arange(len(D)) * factor, 1)
    larger = np.zeros((math.ceil((len(D) - 1) * factor) + 2, *D.shape[1:]))
    np.add.at(larger, sizes.astype(np.int64), (1 - part)[:, None, None] * D)
    np.add.at(larger, sizes.astype(np.int64) + 1, part[:, None, None] * D)
    return larger[:-1]


def enlargement_note(factor: float) -> str:
    return f"scale: batches cannot come that often, so they are also {factor:.4g} times as large."
