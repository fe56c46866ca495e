"""Where EM starts. It finds the nearest optimum, so the starts differ in kind and not only by chance."""

import numpy as np

from analytic.fitting.em import Symbols, proper
from queuemodel.arrays import Array

BATCHES_PER_STAY = (100, 10, 1000, 1, 300, 30)


def starting_model(symbols: Symbols, order: int, number: int, rng: np.random.Generator) -> Array:
    """Phases of different rates that last for few batches or for many; every fourth start is a row of stages."""
    seen = np.bincount(symbols.sequence, minlength=len(symbols.gap_of)) + 0.0
    gaps, sizes = symbols.gaps[symbols.gap_of], np.bincount(symbols.size_of, seen) / seen.sum()
    rate, identity = seen.sum() / (seen @ gaps), np.eye(order)
    ranks = np.sort(rng.normal(size=order))
    if number % 4 == 3 and order > 1:
        stages = order if number % 8 == 3 else min(order, 2)
        last = np.arange(order) % stages == stages - 1
        onward = np.eye(order, k=1) * ~last[:, None]
        back = identity[np.arange(order) // stages * stages] * (last | (onward.sum(axis=1) == 0))[:, None]
        silent, batches = (
            onward + rng.random((order, order)) / order / 50,
            back + rng.random((order, order)) / order / 50,
        )
        rates = stages * rate * np.exp(ranks / 4)
    else:
        stay = BATCHES_PER_STAY[(number - number // 4) % len(BATCHES_PER_STAY)]
        silent, batches = rng.random((2, order, order)) / order / stay
        batches, rates = batches + identity, rate * np.exp(ranks * rng.uniform(0.4, 1.2))
    mean = sizes @ symbols.sizes
    standard = (symbols.sizes - mean) / np.sqrt(sizes @ (symbols.sizes - mean) ** 2 + 1e-12)
    laws = sizes[:, None] * np.exp(np.outer(standard.clip(-3, 3), rng.permutation(ranks) if number % 2 else ranks))
    model = np.concatenate([silent[None], (laws / laws.sum(axis=0))[:, :, None] * batches])
    if not symbols.slotted:
        return proper(model * rates[:, None], slotted=False)
    active = -np.expm1(rates / rate * np.log1p(-min(rate, 0.999)))
    model = model * active[:, None]
    model[0] += np.diag(1 - active)
    return proper(model, slotted=True)
