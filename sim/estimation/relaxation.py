"""How long a sample path remembers, as a run shows it."""

import numpy as np

from queuemodel.arrays import Array


def observed_relaxation(stretches: Array) -> float:
    """The integrated autocorrelation time of a level N, such as the queue length.

    Each of the equal `stretches` is a row with its time and the integrals of N and of its square.
    The mean over a stretch of length T has the variance 2 Var(N) relaxation / T.
    """
    time, first, second = stretches.sum(axis=0)
    variance = second / time - (first / time) ** 2
    if len(stretches) < 2 or variance <= 1e-12 * second / time:
        return 0.0
    return float(np.var(stretches[:, 1] / stretches[:, 0], ddof=1) / variance * time / len(stretches) / 2)


def level_relaxation(times: Array) -> float:
    """The same for being at each common level, from `times[stretch, level]`.

    It shows slow modes that hardly move the mean, such as servers that stay in step for long.
    """
    shares = times.sum(axis=0) / times.sum()
    common = times[:, (shares > 0.05) & (shares < 0.95)].T
    return max((observed_relaxation(np.column_stack([times.sum(axis=1), at, at])) for at in common), default=0.0)
