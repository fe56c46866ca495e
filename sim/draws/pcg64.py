"""numpy's own uniform and exponential numbers, bit for bit, but sooner.

numpy calls its generator through a pointer for each number, which slows a simulation by a sixth. Here the generator,
PCG64 (O'Neill, 2014), makes many outputs at once, and the ziggurat method (Marsaglia and Tsang, 2000) follows with
numpy's tables and its use of the bits. Should a release of numpy or numba differ, numpy draws them.
"""

import math
from functools import cache

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import INTRINSICS, lean_kernel, step

try:
    from numba.np.random._constants import fe_double as HEIGHTS
    from numba.np.random._constants import ke_double as INNER_EDGES
    from numba.np.random._constants import we_double as WIDTHS
    from numba.np.random._constants import ziggurat_exp_r as TAIL_START
except ImportError:
    HEIGHTS = None

Halves = tuple[np.uint64, np.uint64]  # of 128 bits: high, low
word = np.uint64

MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
LANES = 256
LEAP, LEAP_SUM = pow(MULTIPLIER, LANES, 2**128), sum(pow(MULTIPLIER, power, 2**128) for power in range(LANES))
NO_LAYER = -1
FEWEST = 10_000  # for fewer, fetching the generator's state costs more than it saves


def uniforms(rng: np.random.Generator, count: int) -> Array:
    """The same as `rng.random(count)`."""
    return _drawn(rng, count, exponential=False) if _pays(rng, count) else rng.random(count)


def exponentials(rng: np.random.Generator, count: int) -> Array:
    """The same as `rng.standard_exponential(count)`."""
    return _drawn(rng, count, exponential=True) if _pays(rng, count) else rng.standard_exponential(count)


def _pays(rng: np.random.Generator, count: int) -> bool:
    # Tried first, so that the compiler is done with it before any long run.
    return matches_numpy() and count >= FEWEST and type(rng.bit_generator) is np.random.PCG64


@cache
def matches_numpy() -> bool:
    ours, theirs, count = np.random.default_rng(0), np.random.default_rng(0), 50_000
    return (
        HEIGHTS is not None
        and bool(INTRINSICS)  # else ours would run as Python
        and np.array_equal(_drawn(ours, count, exponential=True), theirs.standard_exponential(count))
        and np.array_equal(_drawn(ours, count, exponential=False), theirs.random(count))
    )


def _drawn(rng: np.random.Generator, count: int, exponential: bool) -> Array:
    """The states follow s' = a s + c modulo 2^128, so L steps lead to a^L s + (1 + a + ... + a^(L - 1)) c."""
    settings, numbers = rng.bit_generator.state, np.empty(count)
    state, increment = settings["state"]["state"], settings["state"]["inc"]
    values = state, MULTIPLIER, increment, LEAP, LEAP_SUM * increment
    halves = np.array([divmod(value % 2**128, 2**64) for value in values], word)
    high, low = _fill(halves, np.empty((3, LANES), word), exponential, numbers)
    settings["state"]["state"] = int(high) << 64 | int(low)
    rng.bit_generator.state = settings
    return numbers


@lean_kernel
def _fill(halves: Array, lanes: Array, exponential: bool, numbers: Array) -> Halves:
    """The rows of `halves` are the state, and the factor and addend of one step and of a leap. Returns the last state.

    `lanes` gets the halves of consecutive states, and their outputs. They all leap at once, in vector registers.
    """
    high, low, outputs = lanes[0], lanes[1], lanes[2]
    state = halves[0, 0], halves[0, 1]
    for lane in range(LANES):
        state = _multiply_add(state, (halves[1, 0], halves[1, 1]), (halves[2, 0], halves[2, 1]))
        high[lane], low[lane], outputs[lane] = state[0], state[1], _output(state)
    factor, addend = (halves[3, 0], halves[3, 1]), (halves[4, 0], halves[4, 1])
    filled, undecided = 0, NO_LAYER
    while True:
        if exponential:
            used, filled, undecided = _ziggurat(outputs, numbers, filled, undecided)
        else:
            used = LANES if filled + LANES < len(numbers) else len(numbers) - filled
            for lane in range(used):
                numbers[word(filled + lane)] = _fraction(outputs[lane])
            filled += used
        if filled == len(numbers):
            return high[used - 1], low[used - 1]
        for lane in range(LANES):
            state = _multiply_add((high[lane], low[lane]), factor, addend)
            high[lane], low[lane], outputs[lane] = state[0], state[1], _output(state)


@step
def _ziggurat(outputs: Array, numbers: Array, filled: int, undecided: int) -> tuple[int, int, int]:
    """Makes numbers until they or the outputs run out. Returns the outputs used, and `filled` and `undecided` anew.

    An output picks a layer and a point along it, which is under the density for sure 98 times in 100. Else that layer
    is `undecided` until the next output gives the point a height.
    """
    used = 0
    while used < LANES and filled < len(numbers):
        if undecided != NO_LAYER:
            uniform, number = _fraction(outputs[word(used)]), numbers[word(filled)]
            if undecided == 0:  # the tail has no memory
                numbers[word(filled)] = TAIL_START - math.log1p(-uniform)
            top, bottom = HEIGHTS[undecided - 1], HEIGHTS[undecided]
            filled += undecided == 0 or (top - bottom) * uniform + bottom < math.exp(-number)
            used, undecided = used + 1, NO_LAYER
        shift = filled - used
        stop = LANES if shift + LANES < len(numbers) else len(numbers) - shift
        while used < stop:
            layer, along = (outputs[word(used)] >> word(3)) & word(255), outputs[word(used)] >> word(11)
            numbers[word(shift + used)] = np.int64(along) * WIDTHS[layer]
            used += 1
            if along >= INNER_EDGES[layer]:
                undecided = int(np.int64(layer))
                break
        filled = shift + used - (undecided != NO_LAYER)
    return used, filled, undecided


@step
def _multiply_add(value: Halves, factor: Halves, addend: Halves) -> Halves:
    """value * factor + addend modulo 2^128. The low halves multiply in quarters, as vector instructions can."""
    mask, shift = word(2**32 - 1), word(32)
    a, b, c, d = value[1] >> shift, value[1] & mask, factor[1] >> shift, factor[1] & mask
    middle = a * d + ((b * d) >> shift)
    other_middle = b * c + (middle & mask)
    carried = a * c + (middle >> shift) + (other_middle >> shift)
    low = value[1] * factor[1] + addend[1]
    return value[0] * factor[1] + value[1] * factor[0] + carried + addend[0] + word(low < addend[1]), low


@step
def _output(state: Halves) -> np.uint64:
    """The two halves by exclusive or, rotated right by the top six bits."""
    mixed, turn = state[0] ^ state[1], state[0] >> word(58)
    return (mixed >> turn) | (mixed << ((word(64) - turn) & word(63)))


@step
def _fraction(output: np.uint64) -> float:
    return float(np.int64(output >> word(11))) * 2.0**-53
