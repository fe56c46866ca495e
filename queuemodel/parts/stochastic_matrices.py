"""Checks that printed matrices form a Markov chain, and repairs what rounding broke."""

from collections.abc import Sequence

import numpy as np

from queuemodel.arrays import Array
from queuemodel.checks import Time
from queuemodel.errors import BadInput
from queuemodel.phases import closed_classes

REPAIRABLE = 1e-4  # of the row's largest entry
ROUND_OFF = 1e-12  # repaired without a note


def guess_time(matrices: Sequence[object]) -> Time:
    """Rates or probabilities, for matrices built in Python without a `time`."""
    first = np.array(matrices[0])
    return "continuous" if (np.diag(first) < 0).any() or not any(np.any(np.array(m)) for m in matrices) else "slotted"


def checked_chain(
    matrices: Sequence[object], names: Sequence[str], time: Time, normalize: bool, notes: list[str]
) -> Array:
    """The matrices stacked, with rows that sum exactly and one closed class of phases."""
    arrays = [np.array(matrix, dtype=float) for matrix in matrices]
    for name, array in zip(names, arrays, strict=True):
        if array.shape != arrays[0].shape:
            size, first = len(array), len(arrays[0])
            raise BadInput(
                name, f"wrong shape: it is {size} x {size}, but {names[0]} is {first} x {first}. Give all one size."
            )
    stack = np.array(arrays)
    key = names[0].split("[")[0]
    _refuse_other_time(stack, key, time, normalize)
    _refuse_negative(stack, names, time)
    _repair(
        stack, key, " + ".join(names) if len(names) <= 3 else f"{names[0]} + ... + {names[-1]}", time, normalize, notes
    )
    classes = closed_classes(stack.sum(axis=0))
    if len(classes) > 1:
        listed = " and ".join(str([int(phase) + 1 for phase in members]) for members in classes[:4])
        raise BadInput(
            key,
            f"the chain has {len(classes)} closed classes (rows {listed}), so the long run depends on where it "
            "starts. Add a transition between them, or model each class by itself.",
        )
    return stack


def checked_probabilities(values: Sequence[float], key: str, normalize: bool, notes: list[str]) -> Array:
    array = np.array(values)
    total = array.sum()
    miss = abs(total - 1)
    if total == 0 or (miss > REPAIRABLE * array.max() and not normalize):
        raise BadInput(key, f"they sum to {total:.8g}, not 1. Correct them, or set normalize = true to scale them.")
    if miss > ROUND_OFF:
        notes.append(f"{key}: they summed to {total:.10g} and were scaled to sum to 1.")
    return array / total


def _sums_fit(stack: Array, target: float, axis: int) -> bool:
    sums = stack.sum(axis=(0, axis))
    return bool((abs(sums - target) <= REPAIRABLE * abs(stack).max(axis=(0, axis))).all())


def _refuse_other_time(stack: Array, key: str, time: Time, normalize: bool) -> None:
    if time == "slotted" and (np.diag(stack[0]) < 0).any() and _sums_fit(stack, 0, axis=2):
        raise BadInput(
            key,
            'these are rates (the rows sum to 0), but time = "slotted" needs probabilities (rows that sum to 1). '
            'Give probabilities, or set time = "continuous".',
        )
    if time == "continuous" and not normalize and (stack >= 0).all() and _sums_fit(stack, 1, axis=2):
        raise BadInput(
            key,
            'these are probabilities (the rows sum to 1), but time = "continuous" needs rates (rows that sum to 0). '
            'Give rates, or set time = "slotted".',
        )


def _refuse_negative(stack: Array, names: Sequence[str], time: Time) -> None:
    negative = stack < 0
    if time == "continuous":
        np.fill_diagonal(negative[0], False)
    if negative.any():
        k, row, column = np.argwhere(negative)[0]
        rule = "Probabilities are 0 or more" if time == "slotted" else f"Only the diagonal of {names[0]} may be"
        raise BadInput(
            names[k], f"row {row + 1}, column {column + 1} is negative ({stack[k, row, column]:g}). {rule}: correct it."
        )


def _repair(stack: Array, key: str, summed: str, time: Time, normalize: bool, notes: list[str]) -> None:
    target = 1 if time == "slotted" else 0
    sums = stack.sum(axis=(0, 2))
    largest = abs(stack).max(axis=(0, 2))
    miss = abs(sums - target)
    wrong = (sums == 0) & (time == "slotted") if normalize else miss > REPAIRABLE * largest
    transposed = not _sums_fit(stack, target, axis=2) and _sums_fit(stack, target, axis=1)
    if wrong.any():
        row = int(np.argmax(wrong))
        if transposed:
            advice = f"The columns do sum to {target}, so the matrix is transposed: swap its rows and columns."
        elif normalize:
            advice = "Give the row a positive entry."
        else:
            advice = "Look for a mistyped entry in that row, or set normalize = true to have it repaired."
        raise BadInput(
            key,
            f"row {row + 1} (counting from 1) of {summed} sums to {sums[row]:.8g}, not {target}: "
            f"a miss of {miss[row]:.4g}. {advice}",
        )
    if time == "slotted":
        stack /= sums[:, None]
    else:
        np.fill_diagonal(stack[0], 0)
        np.fill_diagonal(stack[0], -stack.sum(axis=(0, 2)))
    if (miss > ROUND_OFF * largest).any():
        how = "by scaling" if time == "slotted" else "on the diagonal"
        warning = " The columns did sum: is the matrix transposed?" if transposed else ""
        notes.append(
            f"{key}: rows of {summed} missed their sum by up to {miss.max():.2g} and were repaired {how}.{warning}"
        )
