"""Runs EM from several starts and picks one optimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from analytic.fitting.em import Symbols, em_step
from analytic.fitting.starts import starting_model
from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import BMAP, Trace
from queuemodel.errors import BadInput

MOST_PHASES, MOST_ENTRIES, FEWEST_FOR_A_PHASE = 32, 2_000_000, 10
SEARCHED_BATCHES, PIECES = 300_000, 6
FINALISTS = 3
WORK = 1.2e10  # multiplications for each stage of the search: seconds, counted so that a seed fixes the result
SETTLED = 1e-3  # a smaller gain in log-likelihood ends a climb
DISPERSION_SLACK = 0.1


@dataclass(frozen=True)
class Optimum:
    """`misfit` is the root-mean-square log ratio of its dispersion to the trace's, over the time scales."""

    model: Array
    log_likelihood: float = -math.inf
    misfit: float = 0.0
    settled: bool = False


@dataclass(frozen=True)
class Found:
    """`parameters` counts those that the observations can tell apart."""

    arrivals: BMAP
    log_likelihood: float
    notes: list[str]
    misfit: float
    parameters: int
    observations: int


def time_scales(trace: Trace, windows: int = 100) -> Array:
    """Window lengths, four to the power of ten, from a batch's gap to where this many windows fit."""
    shortest, longest = 1 / trace.batch_rate, trace.span / windows
    scales = shortest * 10 ** np.arange(0, math.log10(max(longest / shortest, 1.01)), 0.25)
    return np.unique(np.rint(scales)) if trace.slotted else scales


def fit_arrivals(
    trace: Trace, phases: int, starts: int, seed: int, progress: Callable[[str, float], None] | None
) -> Found:
    """The most likely of the optima that keep the trace's burstiness.

    Likelihood counts every gap alike, so with few phases it may spend them on the shape of the gaps and lose the
    slow swings that fill a buffer. An optimum whose dispersion is clearly worse than the best is passed over.
    """
    _check(trace, phases)
    everything = Symbols.of(trace.between_batches, trace.sizes[-len(trace.between_batches) :], trace.slotted)
    searched, misfit = _part(everything), dispersion_misfit(trace, time_scales(trace))
    done = 0

    def climbed(optima: list[Optimum], symbols: Symbols, least: int) -> list[Optimum]:
        nonlocal done
        cost = len(symbols.sequence) * (phases**2 + 12) + len(symbols.gaps) * (3e4 + 40 * phases**3)
        steps, results = int(np.clip(WORK / cost / len(optima), least, 3000)), []
        for index, optimum in enumerate(optima):
            for step in range(steps):
                if progress:
                    progress(
                        "Fitting", (done + (index + step / steps) / len(optima)) / (2 + (searched is not everything))
                    )
                model, likelihood = em_step(optimum.model, symbols)
                settled = step > 0 and likelihood - optimum.log_likelihood < SETTLED
                optimum = Optimum(model, likelihood, settled=settled)
                if settled:
                    break
            results.append(replace(optimum, misfit=misfit(_arrivals(optimum.model, symbols))))
        done += 1
        return results

    models = [
        starting_model(searched, phases, n, np.random.default_rng([seed, n]))
        for n in range(starts if phases > 1 else 1)
    ]
    first = climbed([Optimum(model) for model in models], searched, least=15)
    finalists = climbed(ranked(first)[:FINALISTS], searched, least=40)
    best = ranked(first + finalists)[0]
    notes = []
    if (likeliest := max(each.log_likelihood for each in first + finalists)) > best.log_likelihood + 10:
        gain = (likeliest - best.log_likelihood) / len(searched.sequence)
        notes.append(f"A fit with {gain:.2g} more log-likelihood a batch was passed over for its worse dispersion.")
    if searched is not everything:
        (best,) = climbed([best], everything, least=5)
    if not best.settled:
        notes.append("EM reached its limit of work while the likelihood was still rising.")
    likelihood, parameters = em_step(best.model, everything)[1], len(everything.sizes) * phases**2
    return Found(_arrivals(best.model, everything), likelihood, notes, best.misfit, parameters, len(trace.sizes))


def dispersion_misfit(trace: Trace, scales: Array) -> Callable[[BMAP], float]:
    """See `Optimum`."""
    own = np.array([trace.dispersion(scale) for scale in scales])
    scales, own = scales[~np.isnan(own)], own[~np.isnan(own)]

    def misfit(arrivals: BMAP) -> float:
        ratios = (np.array([arrivals.dispersion(scale) for scale in scales]) + 0.01) / (own + 0.01)
        return float(np.sqrt(np.mean(np.log(ratios) ** 2))) if len(scales) else 0.0

    return misfit


def check_size(observations: int, what: str, phases: int) -> None:
    if phases > MOST_PHASES:
        raise BadInput("phases", f"{phases} is too many. Write at most {MOST_PHASES}.")
    if observations < FEWEST_FOR_A_PHASE * phases:
        raise BadInput(
            "phases",
            f"the trace has {observations} {what}, and a fit needs {FEWEST_FOR_A_PHASE} for each phase. "
            "Use a longer trace, or fewer phases.",
        )


def _check(trace: Trace, phases: int) -> None:
    check_size(len(trace.sizes), "batches", phases)
    if trace.max_batch * phases**2 > MOST_ENTRIES:
        raise BadInput(
            "phases", f"batches of up to {trace.max_batch:,} make the matrices too large. Use a narrower slot."
        )


def _part(symbols: Symbols) -> Symbols:
    short = len(symbols.sequence) <= SEARCHED_BATCHES
    return symbols if short else replace(symbols, sequence=pieces_of(symbols.sequence))


def pieces_of(sequence: Integers) -> Integers:
    """A few long pieces from all over a long trace."""
    return np.concatenate([piece[: SEARCHED_BATCHES // PIECES] for piece in np.array_split(sequence, PIECES)])


def ranked(optima: list[Optimum]) -> list[Optimum]:
    allowed = min(optimum.misfit for optimum in optima) + DISPERSION_SLACK
    return sorted(optima, key=lambda optimum: (max(optimum.misfit, allowed), -optimum.log_likelihood))


def _arrivals(model: Array, symbols: Symbols) -> BMAP:
    D = np.zeros((symbols.sizes[-1] + 1, *model.shape[1:]))
    D[np.append(0, symbols.sizes)] = model
    return BMAP(D=D.tolist(), time="slotted" if symbols.slotted else "continuous")
