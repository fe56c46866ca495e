"""Chooses the number of phases by the Bayesian information criterion (Schwarz, 1978):

BIC = parameters log(observations) - 2 log-likelihood.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from analytic.fitting.search import FEWEST_FOR_A_PHASE, Found
from queuemodel.errors import BadInput

ORDERS = (1, 2, 3, 4, 6, 8)
SLIGHT_GAIN = 1e-3  # in log-likelihood for each observation. A long trace makes any gain significant
GOOD_MISFIT = 0.1


@dataclass(frozen=True)
class Choice:
    """`tried` has a row for each order, and `reason` says why one was chosen."""

    found: Found
    tried: list[dict[str, float]]
    reason: str


def bic(found: Found) -> float:
    return found.parameters * math.log(found.observations) - 2 * found.log_likelihood


def chosen_order(fit: Callable[[int], Found]) -> Choice:
    """Adds phases until they no longer pay."""
    fits = [best := fit(1)]
    reason = f"BIC still falls there, but no more than {ORDERS[-1]} are tried. Set phases for more"
    for order in ORDERS[1:]:
        if best.observations < FEWEST_FOR_A_PHASE * order:
            reason = f"the trace is too short for {order}"
            break
        try:
            fits.append(larger := fit(order))
        except BadInput:
            reason = f"its batches make the matrices too large for {order}"
            break
        gain = (larger.log_likelihood - best.log_likelihood) / best.observations
        if bic(larger) >= bic(best):
            reason = f"{order} phases do not gain enough likelihood for their parameters, so their BIC is higher"
            break
        if gain < SLIGHT_GAIN and best.misfit < max(larger.misfit, GOOD_MISFIT):
            reason = f"{order} phases gain only {gain:.1g} in log-likelihood an observation, and little in dispersion"
            break
        best = larger
    phases = best.arrivals.phases
    return Choice(best, list(map(_row, fits)), f"{phases} phase{'s' * (phases > 1)} chosen: {reason}.")


def _row(found: Found) -> dict[str, float]:
    return {
        "phases": found.arrivals.phases,
        "parameters": found.parameters,
        "log_likelihood": found.log_likelihood,
        "bic": bic(found),
        "dispersion_misfit": found.misfit,
    }
