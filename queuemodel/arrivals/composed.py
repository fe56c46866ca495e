"""Arrival processes made of independent parts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals.base import ArrivalProcess
from queuemodel.arrivals.explicit import BMAP, MAP, IndependentArrivals, PoissonArrivals
from queuemodel.arrivals.named import IPP, MMPP, MomentMAP, Renewal
from queuemodel.arrivals.on_off import OnOff
from queuemodel.arrivals.trace import Trace
from queuemodel.checks import Time
from queuemodel.distributions import Distribution, Exponential, Poisson
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Count, Table, entries
from queuemodel.parts.model_part import build_kind


class Sources(ArrivalProcess):
    """Independent copies of one arrival process. The phase says how many copies are in each of its phases.

    Parameters
    ----------
    count
        How many copies there are.
    source
        The arrivals of one copy.
    time
        That of the source, if left out.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> voices = bl.Sources(16, bl.IPP(rate=4, mean_on=1, mean_off=3))
    >>> voices.phases, voices.arrival_rate
    (17, 16.0)
    """

    kind: ClassVar[str] = "sources"
    count: Count
    source: ArrivalProcess

    def __init__(
        self, count: int, source: ArrivalProcess | Table, *, time: Time | None = None, scale: float = 1.0
    ) -> None:
        self._set_keys(locals())

    def _read_source(self, value: Any) -> ArrivalProcess:
        return _part(value, self.time)

    def _check(self) -> None:
        self._settle("time", self.source.time)
        self._notes += _scale_notes([self.scaled_source]) * (self.scale != 1)

    @cached_property
    def scaled_source(self) -> ArrivalProcess:
        return _scaled(self.source, self.scale)

    @property
    def D_shape(self) -> tuple[int, int]:
        largest = self.scaled_source.max_batch * (self.count if self.slotted else 1)
        return largest + 1, math.comb(self.count + self.scaled_source.phases - 1, self.count)

    @cached_property
    def arrival_rate(self) -> float:
        return self.count * self.scaled_source.arrival_rate

    @property
    def batch_rate(self) -> float:
        return _joint_batch_rate(np.array([self.scaled_source.batch_rate]), self.count, self.slotted)

    @cached_property
    def relaxation_time(self) -> float:
        return self.scaled_source.relaxation_time

    @cached_property
    def stationary(self) -> Array:
        from scipy.special import gammaln, xlogy

        held = np.array([np.bincount(state, minlength=self.scaled_source.phases) for state in self._states(self.count)])
        law = np.exp(
            gammaln(self.count + 1) + (xlogy(held, self.scaled_source.stationary) - gammaln(held + 1)).sum(axis=1)
        )
        return law / law.sum()

    def _states(self, copies: int) -> dict[tuple[int, ...], int]:
        """Each state as the sorted phases of its copies. With two phases its index counts those in the second."""
        states = combinations_with_replacement(range(self.scaled_source.phases), copies)
        return {state: index for index, state in enumerate(states)}

    def _build(self) -> Array:
        return self._all_move_at_once() if self.slotted else self._one_moves_at_a_time()

    def _one_moves_at_a_time(self) -> Array:
        """Each of the n copies in a phase i moves to j, with a batch of k, at the rate D[k, i, j]."""
        single, states = self.scaled_source.matrices, self._states(self.count)
        stack = np.zeros((len(single), len(states), len(states)))
        for state, row in states.items():
            for old in set(state):
                rest = list(state)
                rest.remove(old)
                for new in range(self.scaled_source.phases):
                    stack[:, row, states[tuple(sorted([*rest, new]))]] += state.count(old) * single[:, old, new]
        return stack

    def _all_move_at_once(self) -> Array:
        single = self.scaled_source.matrices
        stack, fewer = np.ones((1, 1, 1)), self._states(0)
        for copies in range(1, self.count + 1):  # a state is its first copy and the others
            states = self._states(copies)
            others = stack[:, [fewer[state[1:]] for state in states]]
            first = [state[0] for state in states]
            stack = np.zeros((len(others) + len(single) - 1, len(states), len(states)))
            for new in range(self.scaled_source.phases):
                columns = [states[tuple(sorted((*state, new)))] for state in fewer]
                joined = np.zeros((len(stack), len(states), len(fewer)))
                for k in np.flatnonzero(single[:, :, new].any(axis=1)):
                    joined[k : k + len(others)] += single[k, first, new][:, None] * others
                stack[:, :, columns] += joined
            stack, fewer = stack[: np.flatnonzero(stack.max(axis=(1, 2)) > 1e-300)[-1] + 1], states
        return stack


class Superposition(ArrivalProcess):
    """The merged stream of independent arrival processes.

    Parameters
    ----------
    of
        The processes. The phase of the last one varies fastest.
    time
        That of the processes, if left out.
    scale
        Multiplies the arrival rate.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Superposition([bl.PoissonArrivals(0.5), bl.IPP(rate=4, mean_on=1, mean_off=3)]).arrival_rate
    1.5
    """

    kind: ClassVar[str] = "superposition"
    of: tuple[ArrivalProcess, ...]

    def __init__(self, of: Sequence[ArrivalProcess | Table], *, time: Time | None = None, scale: float = 1.0) -> None:
        self._set_keys(locals())

    def _read_of(self, value: Any) -> tuple[ArrivalProcess, ...]:
        parts: list[ArrivalProcess] = []
        for index, item in enumerate(entries(value, "[{kind = ...}, {kind = ...}]")):
            try:
                parts.append(_part(item, parts[0].time if parts else self.time))
            except BadInput as error:
                raise error.under(f"[{index}]") from None
        return tuple(parts)

    def _check(self) -> None:
        self._settle("time", self.of[0].time)
        self._notes += _scale_notes(self.scaled_parts) * (self.scale != 1)

    @cached_property
    def scaled_parts(self) -> list[ArrivalProcess]:
        return [_scaled(part, self.scale) for part in self.of]

    @property
    def D_shape(self) -> tuple[int, int]:
        sizes = [part.max_batch for part in self.scaled_parts]
        return (sum(sizes) if self.slotted else max(sizes)) + 1, math.prod(part.phases for part in self.scaled_parts)

    @cached_property
    def arrival_rate(self) -> float:
        return sum(part.arrival_rate for part in self.scaled_parts)

    @property
    def batch_rate(self) -> float:
        return _joint_batch_rate(np.array([part.batch_rate for part in self.scaled_parts]), 1, self.slotted)

    @cached_property
    def relaxation_time(self) -> float:
        return max(part.relaxation_time for part in self.scaled_parts)

    @cached_property
    def stationary(self) -> Array:
        return reduce(np.kron, [part.stationary for part in self.scaled_parts])

    def _build(self) -> Array:
        return reduce(self._merge, [part.matrices for part in self.scaled_parts])

    def _merge(self, first: Array, second: Array) -> Array:
        """The Kronecker sum D(z) (x) I + I (x) E(z), or in slots the product D(z) (x) E(z)."""
        order = first.shape[1] * second.shape[1]
        if not self.slotted:
            stack = np.zeros((max(len(first), len(second)), order, order))
            stack[: len(first)] += np.kron(first, np.eye(second.shape[1]))
            stack[: len(second)] += np.kron(np.eye(first.shape[1]), second)
            return stack
        stack = np.zeros((len(first) + len(second) - 1, order, order))
        for k, matrix in enumerate(first):
            stack[k : k + len(second)] += np.kron(matrix, second)
        return stack


def _scaled(part: ArrivalProcess, scale: float) -> ArrivalProcess:
    return part if scale == 1 else part.replace(scale=part.scale * scale)


def _scale_notes(parts: list[ArrivalProcess]) -> list[str]:
    return list(dict.fromkeys(note for part in parts for note in part.notes if note.startswith("scale:")))


def _joint_batch_rate(rates: Array, copies: int, slotted: bool) -> float:
    """Batches that fall in one slot are one batch."""
    with np.errstate(divide="ignore"):
        return float(-np.expm1(copies * np.log1p(-np.minimum(rates, 1)).sum()) if slotted else copies * rates.sum())


KINDS: tuple[type[ArrivalProcess], ...] = (
    BMAP,
    MAP,
    IndependentArrivals,
    PoissonArrivals,
    MMPP,
    IPP,
    Renewal,
    MomentMAP,
    OnOff,
    Sources,
    Superposition,
    Trace,
)


def arrival_process(value: Any, time: str | None) -> ArrivalProcess:
    """An arrival process in this time, from an object or a table."""
    if not isinstance(value, ArrivalProcess):
        _refuse_a_distribution(value)
        value = build_kind(KINDS, value, '{kind = "poisson", rate = 1}', time)
    if time and value.time != time:
        raise BadInput("", f"these arrivals are in {value.time} time, and the rest in {time} time. Use one for all.")
    return value


def _refuse_a_distribution(value: Any) -> None:
    """Says which arrival process was probably meant."""
    if isinstance(value, Poisson):
        mean = f"{value.mean:g}"
        advice = f"Write PoissonArrivals({mean}), or in slotted time IndependentArrivals(Poisson({mean}))."
    elif isinstance(value, Exponential):
        advice = f"For gaps of this distribution, write PoissonArrivals({1 / value.mean:g})."
    elif isinstance(value, Distribution) or hasattr(value, "rvs") or hasattr(value, "iccdf"):
        advice = "Wrap it: Renewal(...) for the gaps, or IndependentArrivals(...) for the number in each slot."
    else:
        return
    name = type(value).__name__ if isinstance(value, Distribution) else "this"
    raise BadInput("", f"{name} is a distribution, and not an arrival process. {advice}")


def _part(value: Any, time: str | None) -> ArrivalProcess:
    if isinstance(part := arrival_process(value, time), Trace):
        raise BadInput("", "a trace cannot be combined with other arrivals. Merge the traces, or fit a model to it.")
    return part
