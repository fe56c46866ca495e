"""Reaches any key of a model by its path, such as service.mean or arrivals.of[0].rate."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from queuemodel.checks import number
from queuemodel.errors import BadInput
from queuemodel.model import Model
from queuemodel.parts.model_part import tidy_word

PATH = re.compile(r"\w+(\.\w+|\[\d+\])*")


def steps_of(path: str) -> list[str | int]:
    if not PATH.fullmatch(path):
        raise BadInput(
            path, 'is not a key of a model. Write one such as capacity, "service.mean" or "arrivals.D0[0][1]".'
        )
    return [int(step) if step.isdecimal() else step for step in re.findall(r"\w+", path)]


def with_value(model: Any, path: str, value: Any) -> Any:
    """A copy of the model's tables with that key set. Tables on the way are made if they are missing."""

    def placed(holder: Any, steps: list[str | int]) -> Any:
        if not steps:
            return value
        step = _fitting(holder, steps[0], path)
        changed = holder.copy()
        changed[step] = placed(holder[step] if isinstance(holder, list) else holder.get(step, {}), steps[1:])
        return changed

    return placed(model, steps_of(path))


def value_at(model: Any, path: str) -> Any:
    for step in steps_of(path):
        step = _fitting(model, step, path)
        if isinstance(model, dict) and step not in model:
            raise BadInput(path, "is not in the model. Name a number that the model file sets.")
        model = model[step]
    return model


def with_default_scale(model: Any, path: str) -> Any:
    """If the path leads to a `scale` of the arrivals that the model leaves out, the model with it set to 1."""
    if not re.fullmatch(r"arrivals(\.source|\.of\[\d+\])*\.scale", path.lower()):
        return model
    try:
        value_at(model, path)
    except BadInput:
        return with_value(model, path, 1.0)
    return model


def _fitting(holder: Any, step: str | int, path: str) -> Any:
    if isinstance(step, int) and isinstance(holder, list) and step < len(holder):
        return step
    if isinstance(step, str) and isinstance(holder, dict):
        return next((key for key in holder if tidy_word(key) == step.lower()), step)
    what = f"entry {step} (counting from 0)" if isinstance(step, int) else f"table that could hold {step}"
    raise BadInput(path, f"the model has no {what} there. Correct the key.")


def value_for_load(model: dict[str, Any], path: str, load: float, build: Callable[[dict[str, Any]], Model]) -> float:
    """The value of that key at which the model has this load."""
    from scipy.optimize import brentq

    def miss(value: float) -> float:
        try:
            return build(with_value(model, path, value)).load / load - 1
        except BadInput:
            return math.nan

    given = number(value_at(model, path))
    if math.isnan(first := miss(given)):
        build(model)
    if first > -1:  # the load is usually proportional to the key, or to its inverse
        for guess in (float(f"{given / (1 + first):.15g}"), float(f"{given * (1 + first):.15g}")):
            if abs(miss(guess)) < 1e-12:
                return guess
    for direction in (1, -1):
        near, step = given, direction * (abs(given) or 1) / 2
        for _ in range(80):
            if math.isnan(found := miss(near + step)):  # beyond what the key allows: creep up on the edge
                step /= 2
            elif found * first > 0:
                near, step = near + step, step * 2
            else:
                root = brentq(lambda value: np.nan_to_num(miss(value)), near, near + step, xtol=1e-300, rtol=1e-14)
                if abs(miss(root)) < 1e-9:
                    return float(root)
                break
    raise BadInput(path, f"no value of it gives the load {load:g}. Sweep other loads, or set load_by to another key.")
