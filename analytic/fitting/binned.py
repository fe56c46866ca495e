"""Fits a MAP in continuous time to its counts in bins, by maximum likelihood.

With the bin as the unit of time, the counts n1, n2, ... have the likelihood

    p P[n1] P[n2] ... 1,    where the sum of P[n] z^n is exp(D0 + D1 z)    (Neuts, 1979).

P comes from that function on the unit circle, by a discrete Fourier transform, and the gradient from its Frechet
derivative. EM (Okamura, Dohi and Trivedi, 2009) crawls once the counts are large, so the search is by L-BFGS.

Counts with a wide range are rounded to a grid, and P is blurred by a normal law a few steps wide. That removes the high
frequencies, so the cost does not grow with the counts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from analytic.fitting.em import BLOCK, proper, smooth
from analytic.fitting.search import (
    FINALISTS,
    Found,
    Optimum,
    check_size,
    dispersion_misfit,
    pieces_of,
    ranked,
    time_scales,
)
from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import BMAP, Trace
from queuemodel.errors import BadInput
from queuemodel.phases import stationary_phases

BLUR = 2.5  # steps of the grid; the highest frequency then keeps 4e-14 of its weight
LEAST_CHANCE = 1e-12  # of any count: what the transform's round-off allows
BINS_PER_STAY = (20, 3, 200, 0.5)
FASTEST_SWITCH = 20  # a bin. Counts tell nothing of faster ones
WORK = 2e9  # multiplications for each stage of the search


@dataclass(frozen=True)
class Counts:
    """Bin n holds about (`lowest` + `step` * `sequence[n]`) arrivals. `points` is the length of the transform."""

    sequence: Integers
    lowest: int
    step: int
    points: int

    @staticmethod
    def of(counts: Array) -> "Counts":
        lowest, reach = int(counts.min()), float(np.ptp(counts))
        step = int(max(min(reach / 128, counts.std() / 25), math.ceil(reach / 1024), 1))
        # The transform wraps around, so it leaves room for counts that the model has and the trace has not.
        room = 1.5 * reach + 12 * math.sqrt(counts.max() + 1)
        step = max(step, math.ceil(room / 4096))
        return Counts(np.rint((counts - lowest) / step).astype(np.int64), lowest, step, 2 * int(room / step / 2 + 12))

    @property
    def angles(self) -> Array:
        return 2 * np.pi * np.arange(self.points // 2 + 1) / (self.points * self.step)

    @property
    def weights(self) -> Array:
        """Of each frequency: the shift to `lowest`, and the blur."""
        blur = BLUR * self.step * (self.step > 1)
        return np.exp(1j * self.angles * self.lowest - (blur * self.angles) ** 2 / 2)


def count_matrices(model: Array, counts: Counts) -> Array:
    """P[k, i, j]: the chance that a bin which begins in phase i ends in j, with the k-th count of the grid."""
    transform = expm(_exponents(model, counts)) * counts.weights[:, None, None]
    return np.maximum(np.fft.irfft(transform, counts.points, axis=0), 0)


def chances_above(model: Array, phase: Array, counts: Integers) -> Array:
    """P(N > n) for each of these counts, in a bin that begins with this law of the phase."""
    margin = np.ptp(counts) / 2 + 12 * math.sqrt(counts.max() + 1) + 20
    reach = np.ptp(counts) + 2 * margin
    step = math.ceil(reach / 4096)
    grid = Counts(np.zeros(0, dtype=np.int64), int(counts.min() - margin), step, 2 * math.ceil(reach / step / 2))
    masses = count_matrices(model, grid).sum(axis=2) @ phase
    edges = grid.lowest + step * (np.arange(grid.points) + 0.5)
    return np.interp(counts + 0.5, edges, np.maximum(1 - masses.cumsum(), 0))


def _exponents(model: Array, counts: Counts) -> Array:
    """D0 + D1 z, written so that large rates do not cancel."""
    return model.sum(axis=0) + model[1] * np.expm1(-1j * counts.angles)[:, None, None]


def log_likelihood(model: Array, counts: Counts, sequence: Integers) -> tuple[float, Array]:
    """With its derivative by each entry of D0 and D1. The first phase is taken to be any with equal chance."""
    order = model.shape[1]
    steps = count_matrices(model, counts) + LEAST_CHANCE / order
    by_step, phase, total = np.zeros_like(steps), np.full(order, 1 / order), 0.0
    for first in range(0, len(sequence), 10 * BLOCK):
        total += smooth(sequence[first : first + 10 * BLOCK], steps, phase, by_step)
    twice = np.r_[1, np.full(counts.points // 2 - 1, 2), 1] / counts.points  # each frequency has its conjugate
    by_transform = np.fft.rfft(by_step, axis=0).conj() * (twice * counts.weights)[:, None, None]
    scale = abs(by_transform).max() + 1e-300
    blocks = np.zeros((len(twice), 2 * order, 2 * order), dtype=complex)
    blocks[:, :order, :order] = blocks[:, order:, order:] = _exponents(model, counts).transpose(0, 2, 1)
    blocks[:, :order, order:] = by_transform / scale
    by_exponent = scale * expm(blocks)[:, :order, order:]
    gradient = np.array([by_exponent.sum(axis=0), np.tensordot(np.exp(-1j * counts.angles), by_exponent, 1)]).real
    return total - len(sequence) * math.log(counts.step), gradient


def fit_bins(
    trace: Trace, width: float, phases: int, starts: int, seed: int, progress: Callable[[str, float], None] | None
) -> Found:
    """`trace` has a slot for each bin. The result has the trace's rate exactly."""
    observed = trace.counts().astype(float)
    check_size(len(observed), "bins", phases)
    if not observed.any():
        raise BadInput("", "the trace has no arrivals. Give one that has.")
    counts, misfit = Counts.of(observed), dispersion_misfit(trace, time_scales(trace, windows=30))
    if phases == 1:
        return _poisson(trace, width, misfit)
    searched = pieces_of(counts.sequence)
    cost = len(searched) * (phases**2 + 12) + counts.points * (3e3 + 100 * phases**3)

    def climbed(models: list[Array], least: int, stage: int) -> list[Optimum]:
        optima = []
        for index, start in enumerate(models):
            if progress:
                progress("Fitting", (stage + index / len(models)) / 2)
            steps = int(np.clip(WORK / cost / len(models), least, 300))
            model, likelihood, settled = _climbed(start, counts, searched, steps)
            optima.append(Optimum(model, likelihood, misfit(_at_rate(model, observed.mean(), 1.0)), settled))
        return optima

    models = [_start(observed, phases, n, np.random.default_rng([seed, n])) for n in range(starts)]
    best = ranked(climbed([each.model for each in ranked(climbed(models, 10, 0))[:FINALISTS]], 40, 1))[0]
    likelihood = log_likelihood(_at_rate(best.model, observed.mean(), 1.0).matrices, counts, counts.sequence)[0]
    notes = [] if best.settled else ["The search reached its limit of work while the likelihood was still rising."]
    return Found(_at_rate(best.model, observed.mean(), width), likelihood, notes, best.misfit, phases**2, len(observed))


def _poisson(trace: Trace, width: float, misfit: Callable[[BMAP], float]) -> Found:
    from scipy.special import gammaln

    mean, observed = trace.arrival_rate, trace.counts()
    likelihood = float(observed.sum() * (math.log(mean) - 1) - gammaln(observed + 1.0).sum())
    model = np.array([[[-mean]], [[mean]]])
    return Found(_at_rate(model, mean, width), likelihood, [], misfit(_at_rate(model, mean, 1.0)), 1, len(observed))


def _start(observed: Array, order: int, number: int, rng: np.random.Generator) -> Array:
    """A Markov-modulated Poisson process; or, for counts that vary less than Poisson ones, a ring of stages."""
    model, mean = np.zeros((2, order, order)), observed.mean()
    if observed.var() < 0.9 * mean and number % 4 != 3:
        rates = order * mean * np.exp(rng.normal(size=order) * 0.2 * (number > 0))
        model[0, :-1, 1:], model[1, -1, 0] = np.diag(rates[:-1]), rates[-1]
        model[1, -1, 1] = 0.05 * rates[-1]
        return proper(model, slotted=False)
    if number % 3 == 2:  # spread over the range, which finds rare peaks
        rates = np.linspace(np.quantile(observed, 0.1), np.quantile(observed, rng.uniform(0.98, 1)), order)
    else:
        cuts = np.arange(1, order) / order if number == 0 else np.sort(rng.uniform(0.05, 0.99, order - 1))
        groups = np.split(np.sort(observed), (cuts * len(observed)).astype(int))
        rates = np.array([group.mean() if len(group) else mean for group in groups])
    model[0] = rng.uniform(0.5, 1.5, (order, order)) / (order - 1) / BINS_PER_STAY[number % len(BINS_PER_STAY)]
    model[1] = np.diag(rates + mean * rng.uniform(0.001, 0.01, order))
    return proper(model, slotted=False)


def _climbed(start: Array, counts: Counts, sequence: Integers, steps: int) -> tuple[Array, float, bool]:
    """Over the logarithms of the rates that the start has. Also gives the likelihood, and whether it has settled."""
    from scipy.optimize import minimize

    free, mean = start > 0, counts.lowest + counts.step * sequence.mean()
    modulated = not np.triu(start[1], 1).any() and not np.tril(start[1], -1).any()
    fastest = np.full(start.shape, 100.0 * len(start[0]) * (mean + 1))
    if modulated:
        fastest[0], fastest[1] = FASTEST_SWITCH, 1.2 * (counts.lowest + counts.step * sequence.max()) + 50
    # A rate of arrivals is known far more closely than one of switching. L-BFGS needs them on a like scale.
    stretch = np.ones(start.shape)
    stretch[modulated * 1 :] = 1 + min(mean / (math.sqrt(mean) + counts.step * sequence.std() / 3), 1e3)

    def model_at(point: Array) -> Array:
        model = np.zeros(start.shape)
        model[free] = np.exp(point / stretch[free])
        return proper(model, slotted=False)

    def loss(point: Array) -> tuple[float, Array]:
        model = model_at(point)
        likelihood, gradient = log_likelihood(model, counts, sequence)
        by_rate = gradient - np.diag(gradient[0])[:, None]  # each rate is also taken off the diagonal of D0
        return -likelihood / len(sequence), -(by_rate * model / stretch)[free] / len(sequence)

    bounds = np.log([np.full(free.sum(), min(mean, 1) * 1e-3 / len(sequence)), fastest[free]]) * stretch[free]
    found = minimize(
        loss,
        (np.log(start[free]) * stretch[free]).clip(*bounds),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds.T,
        options={"maxfun": steps, "ftol": 1e-3 / len(sequence) / 10, "gtol": 1e-7, "maxcor": 30},
    )
    return model_at(found.x), -float(found.fun) * len(sequence), found.status != 1


def _at_rate(model: Array, mean: float, width: float) -> BMAP:
    """With `mean` arrivals to a bin of this width. Only the rates of arrival change, where they switch no phase."""
    factor = mean / float(stationary_phases(model.sum(axis=0)) @ model[1].sum(axis=1))
    modulated = np.array_equal(model[1], np.diag(np.diag(model[1])))
    scaled = np.array([model[0] * (1 if modulated else factor), model[1] * factor])
    return BMAP(D=(proper(scaled, slotted=False) / width).tolist(), time="continuous")
