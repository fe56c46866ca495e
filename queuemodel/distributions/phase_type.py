"""Phase-type distributions: the time until a small Markov chain is absorbed."""

from __future__ import annotations

import math
from typing import Annotated, Any, ClassVar, Self

import numpy as np

from queuemodel.arrays import Array
from queuemodel.checks import checked, positive
from queuemodel.distributions.base import NEGLIGIBLE, Distribution, atoms_of_masses, require_short_table
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Count, Flag, Matrix, MatrixLike, Positive, VectorLike, Weights, by
from queuemodel.parts.stochastic_matrices import REPAIRABLE, ROUND_OFF, checked_probabilities
from queuemodel.phases import closed_classes

MOST_STAGES = 2_000  # beyond this an Erlang law is treated through its density

MeanOrNone = Annotated[float, by(lambda mean: 0.0 if mean is None else positive(mean))]  # 0 until the rate settles it


class StagesAtOneRate(Distribution):
    """Given by its `mean`, or by the `rate` of each stage. The mean is then worked out, but not written to a file."""

    def _settle_mean(self, mean: float, rate: float | None, stages: int) -> None:
        if not mean and rate is None:
            raise BadInput("mean", "is missing. Add it, or rate in its place.")
        if mean and rate is not None:
            raise BadInput("rate", "mean says the same. Give only one of them.")
        self._settle("mean", mean or checked("rate", positive, stages / (rate or 1)))

    def _values(self) -> dict[str, Any]:
        """As they were given."""
        values = super()._values()
        del values["rate" if values["rate"] is None else "mean"]
        return values

    def replace(self, **changes: Any) -> Self:
        dropped = {"mean", "rate"} if changes.keys() & {"mean", "rate"} else set()
        return type(self)(**{key: value for key, value in self._values().items() if key not in dropped} | changes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and other._identity == self._identity

    def __hash__(self) -> int:
        return hash((type(self), self._identity))

    @property
    def _identity(self) -> tuple[Any, ...]:
        return tuple((super()._values() | {"rate": None}).values())


class Exponential(StagesAtOneRate):
    """The exponential distribution: M in Kendall's notation.

    Parameters
    ----------
    mean
        Its mean.
    rate
        In place of the mean: its inverse.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Exponential(rate=4).mean
    0.25
    """

    kind: ClassVar[str] = "exponential"
    mean: MeanOrNone
    rate: Positive | None

    def __init__(self, mean: float | None = None, *, rate: float | None = None) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        self._settle_mean(self.mean, self.rate, 1)

    def moment(self, order: int) -> float:
        return math.factorial(order) * self.mean**order

    def phase_type(self) -> tuple[Array, Array]:
        return np.ones(1), np.array([[-1 / self.mean]])

    def density_law(self) -> object:
        return Erlang(stages=1, mean=self.mean).density_law()


class Erlang(StagesAtOneRate):
    """The Erlang distribution, a sum of equal exponential stages: Ek in Kendall's notation.

    Parameters
    ----------
    stages
        How many there are.
    mean
        That of their sum.
    rate
        In place of the mean: the rate of each stage.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Erlang(stages=2, rate=4).mean
    0.5
    """

    kind: ClassVar[str] = "erlang"
    stages: Count
    mean: MeanOrNone
    rate: Positive | None

    def __init__(self, stages: int, mean: float | None = None, *, rate: float | None = None) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        self._settle_mean(self.mean, self.rate, self.stages)

    def moment(self, order: int) -> float:
        return math.prod(1 + k / self.stages for k in range(order)) * self.mean**order

    def phase_type(self) -> tuple[Array, Array] | None:
        if self.stages > MOST_STAGES:
            return None
        identity = np.eye(self.stages)
        return identity[0], self.stages / self.mean * (np.eye(self.stages, k=1) - identity)

    def density_law(self) -> object:
        from scipy import stats

        return stats.gamma(self.stages, scale=self.mean / self.stages)


class Hyperexponential(Distribution):
    """A mixture of exponential distributions: Hk in Kendall's notation.

    Parameters
    ----------
    probabilities
        The chance of each branch.
    means
        The mean of each branch.
    normalize
        Scale probabilities that do not sum to 1.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Hyperexponential(probabilities=[0.75, 0.25], means=[1, 5]).moment(1)
    2.0
    """

    kind: ClassVar[str] = "hyperexponential"
    probabilities: Weights
    means: Weights
    normalize: Flag

    def __init__(self, probabilities: VectorLike, means: VectorLike, normalize: bool = False) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if len(self.means) != len(self.probabilities) or min(self.means) == 0:
            raise BadInput("means", f"give one mean above 0 for each of the {len(self.probabilities)} probabilities.")
        checked_probabilities(self.probabilities, "probabilities", self.normalize, self._notes)

    def moment(self, order: int) -> float:
        return math.factorial(order) * float(self.phase_type()[0] @ np.array(self.means) ** order)

    def phase_type(self) -> tuple[Array, Array]:
        return np.array(self.probabilities) / sum(self.probabilities), np.diag(-1 / np.array(self.means))


class PhaseType(Distribution):
    """A phase-type distribution, the time until a Markov chain is absorbed: PH in Kendall's notation.

    Parameters
    ----------
    alpha
        The probability of starting in each stage.
    T
        The moves among the stages: rates with a negative diagonal, or probabilities for a distribution on 1, 2, ...
    normalize
        Scale an `alpha` that does not sum to 1.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.PhaseType(alpha=[1, 0], T=[[-2, 2], [0, -1]]).moment(1)
    1.5
    """

    kind: ClassVar[str] = "phase_type"
    alpha: Weights
    T: Matrix
    normalize: Flag

    def __init__(self, alpha: VectorLike, T: MatrixLike, normalize: bool = False) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if len(self.alpha) != len(self.T):
            raise BadInput("alpha", f"it has {len(self.alpha)} entries for {len(self.T)} rows of T. Give one a row.")
        checked_probabilities(self.alpha, "alpha", self.normalize, self._notes)
        given = np.array(self.T)
        moves = given - np.diag(np.diag(given))
        if (moves < 0).any():
            row, column = np.argwhere(moves < 0)[0]
            raise BadInput("T", f"row {row + 1}, column {column + 1} is negative. Only a diagonal of rates may be.")
        excess = given.sum(axis=1) - self.is_whole
        if (wrong := excess > REPAIRABLE * abs(given).max(axis=1)).any():
            row = np.argmax(wrong)
            raise BadInput(
                "T",
                f"row {row + 1} sums to {given[row].sum():.8g}. Rows of probabilities sum to at most 1, "
                "and rows of rates, with their negative diagonal, to at most 0: correct it.",
            )
        if (excess > ROUND_OFF * abs(given).max(axis=1)).any():
            self._notes.append(f"T: a row exceeded its sum by {excess.max():.2g} and was repaired.")
        exits = exit_chances(self.phase_type()[1], self.is_whole)
        if len(closed_classes(np.block([[moves, exits[:, None]], [np.zeros((1, len(moves) + 1))]]))) > 1:
            raise BadInput("T", "from some stage the service never ends. Leave a way out: a row with a smaller sum.")

    @property
    def is_whole(self) -> bool:
        return all(row[i] >= 0 for i, row in enumerate(self.T))

    def phase_type(self) -> tuple[Array, Array]:
        moves = np.array(self.T)
        if self.is_whole:
            moves /= np.maximum(moves.sum(axis=1, keepdims=True), 1)
        else:
            moves -= np.diag(np.maximum(moves.sum(axis=1), 0))
        return np.array(self.alpha) / sum(self.alpha), moves

    def moment(self, order: int) -> float:
        alpha, moves = self.phase_type()
        leaving = self.is_whole * np.eye(len(moves)) - moves
        by_stage = [np.ones(len(moves))]
        for n in range(1, order + 1):
            if self.is_whole:  # X = 1 + what is left after one step
                known = 1 + moves @ sum((math.comb(n, k) * by_stage[k] for k in range(1, n)), np.zeros(len(moves)))
            else:
                known = n * by_stage[-1]
            by_stage.append(np.linalg.solve(leaving, known).astype(float))
        return float(alpha @ by_stage[order])

    def atoms(self) -> tuple[Array, Array] | None:
        if not self.is_whole:
            return None
        stage, moves = self.phase_type()
        exits = exit_chances(moves, discrete=True)
        masses = [0.0]
        while stage.sum() > (NEGLIGIBLE if len(masses) < 100_000 else 1e-18):
            require_short_table(len(masses))
            masses.append(float(stage @ exits))
            stage = stage @ moves
        return atoms_of_masses(np.array(masses))


def stages_in_slots(law: Distribution) -> tuple[Array, Array]:
    """Any law on 1, 2, ... is phase-type: if by nothing else, then with the slots that remain as its stage."""
    if (form := law.phase_type()) is not None:
        return form
    masses = law.masses()[1:]
    masses = masses[: np.flatnonzero(masses > 1e-30)[-1] + 1]
    if len(masses) > MOST_STAGES:
        raise BadInput("", f"it reaches beyond {MOST_STAGES:,} slots. Use a discrete phase_type law.")
    return masses / masses.sum(), np.eye(len(masses), k=-1)


def exit_chances(moves: Array, discrete: bool) -> Array:
    """The chance, or rate, of ending in each stage. What is only round-off counts as none."""
    exits = discrete - moves.sum(axis=1)
    return np.where(exits > 1e-15 * abs(moves).sum(axis=1), exits, 0.0)
