"""Laws of times: whole slots, at least 1, in slotted time, and anything from 0 on in continuous time."""

from collections.abc import Mapping
from typing import Any

from queuemodel.checks import checked
from queuemodel.distributions import Distribution, PhaseType, distribution, whole_distribution
from queuemodel.errors import BadInput
from queuemodel.parts.fields import entries

MOST_LAWS = 10_000


def duration(value: Any, slotted: bool, what: str) -> Distribution:
    """`what` names the time in a message, as "a setup" does."""
    law = whole_distribution(value) if slotted else distribution(value)
    if slotted and law.chance_of_zero > 0:
        raise BadInput("", f"this law can be 0, and {what} takes at least 1 slot. Use a law without the value 0.")
    if not slotted and isinstance(law, PhaseType) and law.is_whole:
        raise BadInput("T", "these are probabilities, but continuous time needs rates, with a negative diagonal.")
    if law.chance_of_zero < 1 and not 1e-100 < law.moment(1) < 1e100:
        raise BadInput("", f"its mean is {law.moment(1):g}. Choose a unit of time that brings it nearer to 1.")
    return law


def durations(laws: tuple[Distribution, ...], slotted: bool, what: str) -> tuple[Distribution, ...]:
    return tuple(checked(f"[{k}]", lambda law: duration(law, slotted, what), law) for k, law in enumerate(laws))


def is_a_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (not isinstance(value, Mapping) and getattr(value, "ndim", 0) > 0)


def law_list(value: Any) -> tuple[Distribution, ...]:
    """One law counts as a list of one."""
    if not is_a_list(value):
        return (distribution(value),)
    given = entries(value, '[0.5, {kind = "exponential", mean = 1}]')
    if len(given) > MOST_LAWS:
        raise BadInput("", f"it has {len(given):,} laws. Give at most {MOST_LAWS:,}; the last one repeats.")
    return tuple(checked(f"[{k}]", distribution, law) for k, law in enumerate(given))
