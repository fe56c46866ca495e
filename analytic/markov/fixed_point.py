"""A stochastic matrix that solves G = f(G), by iteration with the acceleration of Anderson (1965).

Each step takes the mix of the last few images f(G) whose residuals f(G) - G cancel best.
"""

from collections.abc import Callable

import numpy as np

from queuemodel.arrays import Array

REMEMBERED, SETTLED = 12, 3e-15


def stochastic_fixed_point(function: Callable[[Array], Array], guess: Array, most_steps: int) -> Array | None:
    """None as soon as it falls well behind the pace that would settle it within so many steps."""
    images, residuals = list[Array](), list[Array]()
    for step in range(most_steps):
        image = function(guess)
        image /= image.sum(axis=1, keepdims=True)
        if (change := abs(image - guess).max()) < SETTLED:
            return image
        if change > 30 * SETTLED ** (step / most_steps):
            return None
        images, residuals = [*images[-REMEMBERED:], image], [*residuals[-REMEMBERED:], (image - guess).ravel()]
        guess = image
        if len(images) > 1:
            changes = np.diff(residuals, axis=0)
            scales = np.linalg.norm(changes, axis=1) + 1e-300
            changes /= scales[:, None]
            weights = np.linalg.lstsq(changes @ changes.T, changes @ residuals[-1], rcond=1e-12)[0] / scales
            guess = np.maximum(image - np.tensordot(weights, np.diff(images, axis=0), 1), 0)
            guess /= guess.sum(axis=1, keepdims=True)
    return None
