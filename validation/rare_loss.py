"""Turns to the rare-event method where a plain run has seen too few losses for a verdict."""

import math

from queuemodel.errors import BadInput
from sim.estimation.statistic import Statistic
from sim.runs.experiment import Experiment
from validation.agreement import ERROR_RATE, RESOLUTION

LARGEST_RARE_LOSS = 0.05
ALPHA = ERROR_RATE / 16  # about what one check gets


def turn_to_rare_method(run: Experiment) -> str:
    """Only widths decide, never the value under test. Returns why the plain estimate stands, if it is too wide."""
    plain = run.observations.metrics["loss_probability"]
    if run.paths.options.rare or run.paths.queue.room is None or run.paths.options.rules:
        return ""
    if plain.value > LARGEST_RARE_LOSS or (not plain.warning and _relative_half_width(plain) < RESOLUTION):
        return ""
    from sim.rare.environment import is_small_enough
    from sim.rare.estimator import estimate_loss

    if not is_small_enough(run.paths.queue.with_room_as_capacity()):
        return "The model is too large for the rare-event method."
    try:
        rare = estimate_loss(run.paths, plain)
    except BadInput as refusal:
        return f"The rare-event method does not apply: {refusal.problem}"
    if rare is None or _relative_half_width(rare) >= _relative_half_width(plain):
        return (
            f"The rare-event method did no better: {rare.warning if rare and rare.warning else 'it reached no loss'}."
        )
    run.use_rare_loss(rare)
    return ""


def _relative_half_width(found: Statistic) -> float:
    low, high = found.cautious_interval(ALPHA)
    return (high - low) / 2 / found.value if found.value and found.can_judge else math.inf
