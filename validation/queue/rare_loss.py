"""Turns to the rare-event method where a plain run has seen too few losses for a verdict."""

import math

from queuemodel.errors import BadInput
from sim.estimation.statistic import Statistic
from sim.queue.runs.steady import QueueExperiment
from validation.agreement import ERROR_RATE, RESOLUTION

LARGEST_RARE_LOSS = 0.05
ALPHA = ERROR_RATE / 16  # about what one check gets
CHEAP_GROWTH = 4  # a plain run so many times as long costs about what the rare-event method does


def turn_to_rare_method(run: QueueExperiment, may_grow: bool) -> str:
    """Only widths decide, never the value under test. Returns why the plain estimate stands, if it is too wide.

    A run that `may_grow` does so first, if that is the cheaper way.
    """
    if run.paths.options.rare or not run.paths.model.can_lose or run.paths.options.rules:
        return ""
    if may_grow and not _suffices(plain := _plain_loss(run)) and (growth := _growth_needed(plain)) < CHEAP_GROWTH:
        run.grow(max(1.25 * growth, 2))
    if _suffices(plain := _plain_loss(run)):
        return ""
    from sim.queue.rare.environment import is_small_enough
    from sim.queue.rare.estimator import estimate_loss

    if not is_small_enough(run.paths.model.with_room_as_capacity()):
        return "The model is too large for the rare-event method."
    try:
        rare = estimate_loss(run.paths, plain)
    except BadInput as refusal:
        return f"The rare-event method does not apply: {refusal.problem}"
    growth, within_reach = _growth_needed(plain), run.room_to_grow if may_grow else 1
    if rare is None or _growth_needed(rare) >= min(max(growth / within_reach, 1), growth):
        return (
            f"The rare-event method did no better: {rare.warning if rare and rare.warning else 'it reached no loss'}."
        )
    run.use("loss_probability", rare)
    return ""


def _plain_loss(run: QueueExperiment) -> Statistic:
    return run.observations.metrics["loss_probability"]


def _suffices(plain: Statistic) -> bool:
    return plain.value > LARGEST_RARE_LOSS or (not plain.warning and _growth_needed(plain) < 1)


def _growth_needed(found: Statistic) -> float:
    """By how much the effort must grow for its interval to give a verdict."""
    low, high = found.cautious_interval(ALPHA)
    return min((high - low) / 2 / found.value / RESOLUTION, 1e100) ** 2 if found.value and found.can_judge else math.inf
