"""Correlated service: the times form one sequence for the station, in the order of the starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import MAP, Trace
from queuemodel.arrivals.trace_keys import (
    ColumnLike,
    ColumnName,
    Data,
    DateFormat,
    DecimalMark,
    FileName,
    Numbers,
    Unit,
    blamed_on_source,
    keys_for_numbers,
    source_of,
)
from queuemodel.checks import Time, checked
from queuemodel.distributions import KINDS as LAWS
from queuemodel.distributions import Distribution, DistributionLike, PhaseType
from queuemodel.distributions.discrete import pooled_law
from queuemodel.distributions.durations import duration, durations, law_list
from queuemodel.distributions.mixture import Part, mixture
from queuemodel.errors import BadInput
from queuemodel.parts.fields import Flag, Matrix, MatrixLike, by
from queuemodel.parts.model_part import ModelPart, build_kind, respelt
from queuemodel.parts.stochastic_matrices import checked_chain, guess_time
from queuemodel.phases import stationary_phases
from queuemodel.readers.logs.service_times import ServiceColumn, read_service_times
from queuemodel.readers.logs.sources import Keys
from queuemodel.readers.text_files import FilePath

MOST_DISTINCT_TIMES = 4_096  # in the law that sums up a trace


class ServiceSequence(ModelPart):
    """`state_moves` is the chain of its state from one service to the next, which starts in its stationary law."""

    def in_time(self, slotted: bool) -> ServiceSequence:
        """Checked for a queue in slotted or continuous time."""
        raise NotImplementedError

    @property
    def marginal(self) -> Distribution:
        """The law of one time, in the long run."""
        raise NotImplementedError

    @property
    def state_moves(self) -> Array:
        return np.ones((1, 1))

    @property
    def state_laws(self) -> tuple[Distribution, ...]:
        """Of a service that starts in each state."""
        return (self.marginal,)

    @cached_property
    def stationary(self) -> Array:
        return stationary_phases(self.state_moves)

    def as_semi_markov(self) -> tuple[tuple[Distribution, ...], Array]:
        """Laws and moves such that the next state does not depend on the time drawn."""
        return self.state_laws, self.state_moves


class SemiMarkov(ServiceSequence):
    """Correlated service times: each has the distribution of the present state, and then the state moves.

    Parameters
    ----------
    laws
        The distribution of a service time in each state.
    transitions
        The stochastic matrix by which the state moves, once a service.
    normalize
        Repair rows that miss their sum by more than rounding explains.

    Examples
    --------
    >>> import bmaplab as bl
    >>> service = bl.SemiMarkov([1, bl.Exponential(mean=3)], transitions=[[0.9, 0.1], [0.1, 0.9]])
    >>> bl.Queue(bl.PoissonArrivals(0.25), service)
    <Queue M/SM/1 in continuous time, at load 0.5>
    """

    kind: ClassVar[str] = "semi_markov"
    laws: Annotated[tuple[Distribution, ...], by(law_list)]
    transitions: Matrix
    normalize: Flag
    _repaired: Array

    def __init__(self, laws: Sequence[DistributionLike], transitions: MatrixLike, normalize: bool = False) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        if any(row[state] < 0 for state, row in enumerate(self.transitions)):
            raise BadInput(
                "transitions", "the state moves once a service, in either time. Give chances, in rows that sum to 1."
            )
        self._repaired = checked_chain([self.transitions], ["transitions"], "slotted", self.normalize, self._notes)[0]
        if len(self.laws) != len(self.transitions):
            raise BadInput(
                "laws",
                f"there are {len(self.laws)} for {len(self.transitions)} states. Give one for each row of transitions.",
            )

    def in_time(self, slotted: bool) -> SemiMarkov:
        return self.replace(laws=checked("laws", lambda laws: durations(laws, slotted, "a service"), self.laws))

    @cached_property
    def marginal(self) -> Distribution:
        return mixture(map(Part, self.stationary, self.laws))

    @property
    def state_moves(self) -> Array:
        return self._repaired

    @property
    def state_laws(self) -> tuple[Distribution, ...]:
        return self.laws


class MarkovianService(ServiceSequence):
    """The times are the successive gaps of the MAP (`D0`, `D1`). The state is its phase when a service starts."""

    kind: ClassVar[str] = "map"
    time: Time | None
    D0: Matrix
    D1: Matrix
    normalize: Flag
    _repaired: Array

    def __init__(self, D0: MatrixLike, D1: MatrixLike, normalize: bool = False, *, time: Time | None = None) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        time = self.time or guess_time([self.D0, self.D1])
        self._settle("time", time)
        self._repaired = checked_chain([self.D0, self.D1], ["D0", "D1"], time, self.normalize, self._notes)
        if not stationary_phases(self._repaired.sum(axis=0)) @ self._repaired[1].sum(axis=1) > 0:
            raise BadInput("D1", "in the long run no service would end. Give a recurring phase an entry above 0.")

    def in_time(self, slotted: bool) -> MarkovianService:
        if slotted != (self.time == "slotted"):
            raise BadInput("", f"this MAP is in {self.time} time, and the arrivals are not. Use one for all.")
        duration(self.marginal, slotted, "a service")
        return self

    @property
    def matrices(self) -> Array:
        return self._repaired

    @cached_property
    def state_moves(self) -> Array:
        """(-D0)^-1 D1, or (I - D0)^-1 D1, with exact zeros where a phase cannot follow."""
        from scipy.sparse.csgraph import shortest_path

        silent, ending = self.matrices
        moves = np.linalg.solve((self.time == "slotted") * np.eye(len(silent)) - silent, ending)
        moves = abs(moves) * (np.isfinite(shortest_path(silent > 0, unweighted=True)) @ (ending > 0))
        return moves / moves.sum(axis=1, keepdims=True)

    @cached_property
    def marginal(self) -> Distribution:
        return _phase_type(self.stationary, self.matrices[0])

    @cached_property
    def state_laws(self) -> tuple[Distribution, ...]:
        return tuple(_phase_type(first, self.matrices[0]) for first in np.eye(len(self.D0)))

    def as_semi_markov(self) -> tuple[tuple[Distribution, ...], Array]:
        """A state is a pair (i, j) of the phases in which this service and the next begin.

        With h the chances of j from each phase, its law is phase-type with the moves D0[k, l] h[l] / h[k].
        """
        moves, laws = self.state_moves, []
        first, following = np.nonzero(moves * (self.stationary > 0)[:, None])
        for begins, then in zip(first, following, strict=True):
            kept = np.flatnonzero(chances := moves[:, then])
            conditioned = self.matrices[0][np.ix_(kept, kept)] * chances[kept] / chances[kept, None]
            laws.append(_phase_type(1.0 * (kept == begins), conditioned))
        return tuple(laws), (following[:, None] == first) * moves[first, following]


def _phase_type(first: Array, moves: Array) -> PhaseType:
    return PhaseType(alpha=tuple(first.tolist()), T=tuple(map(tuple, moves.tolist())))


class ServiceTrace(ServiceSequence):
    """Recorded service times, used in their order. After the last comes the first again.

    Parameters
    ----------
    file
        A log, in any format that `Trace` reads.
    column
        A heading, or a number from 1.
    decimal
        The decimal mark, if the file leaves it open.
    data
        In place of a file: a list, an array, a Series or a DataFrame.
    by_row
        Whether each row of the arrivals' trace keeps its own time. That is the default where both are one file.
    date_format
        The form of the dates, as for `strptime`, if the file leaves it open.
    header
        Whether a first row of 0 is a heading.
    unit
        That of plain numbers, which then become seconds.

    Examples
    --------
    >>> import bmaplab as bl
    >>> bl.Queue(bl.PoissonArrivals(0.25), bl.ServiceTrace(data=[1, 1, 4])).load
    0.5
    """

    kind: ClassVar[str] = "trace"
    file: FileName
    column: ColumnName
    decimal: DecimalMark | None
    data: Data
    by_row: Flag | None
    date_format: DateFormat
    header: Flag | None
    unit: Unit | None
    _column: ServiceColumn
    _public: ClassVar[tuple[str, ...]] = ("times",)

    def __init__(
        self,
        file: FilePath | None = None,
        column: ColumnLike | None = None,
        decimal: DecimalMark | None = None,
        data: Any = None,
        by_row: bool | None = None,
        date_format: str | None = None,
        header: bool | None = None,
        unit: Unit | None = None,
    ) -> None:
        self._set_keys(locals())

    def _check(self) -> None:
        source = source_of(self.file, self.data)
        keys = Keys(self.column, "durations", self.decimal, self.date_format, self.header, self.unit)
        with blamed_on_source(self.file):
            self._column = read_service_times(source, keys)
        self._notes += [f"{'file' if self.file else 'data'}: {note}" for note in self._column.notes]
        if not self.file and not isinstance(self.data, Numbers):
            for key, value in keys_for_numbers(self.times, self.time_unit).items():
                self._settle(key, value)

    def in_time(self, slotted: bool) -> ServiceTrace:
        if slotted and not (whole := (self.times >= 1) & (self.times % 1 == 0)).all():
            place = f"{self._column.place} {self._column.lines[np.argmin(whole)]}"
            with blamed_on_source(self.file):
                raise BadInput("", f"{place} is not a whole number of slots, at least 1. Give the times in slots.")
        duration(self.marginal, slotted, "a service")
        return self

    @property
    def times(self) -> Array:
        """As they were recorded."""
        return self._column.times

    @property
    def time_unit(self) -> str | None:
        return self._column.unit

    @cached_property
    def digest(self) -> str:
        return Numbers(self.times).digest

    @cached_property
    def marginal(self) -> Distribution:
        return pooled_law(self.times, MOST_DISTINCT_TIMES)

    def goes_by_row(self, arrivals: object) -> bool:
        if self.by_row is not None:
            return self.by_row
        if not (isinstance(arrivals, Trace) and arrivals.file and self.file):
            return False
        return Path(arrivals.file).resolve() == Path(self.file).resolve()


ServiceLike = DistributionLike | ServiceSequence | MAP
SEQUENCES: tuple[type[ServiceSequence], ...] = (SemiMarkov, MarkovianService, ServiceTrace)


def service_of(value: Any, time: str | None) -> Distribution | ServiceSequence:
    """What `[service]` holds."""
    if isinstance(value, MAP):
        if value.batch.moment(1) != 1 or value.batch.variance:
            raise BadInput("batch", "a MAP of service times has no batches. Leave it out, and see [bulk].")
        silent, ending = value.matrices
        value = MarkovianService(D0=silent.tolist(), D1=ending.tolist(), time=value.time)
    elif isinstance(value, Trace):
        raise BadInput("", "a Trace holds arrivals. Give the service times as ServiceTrace(file, column).")
    elif isinstance(value, Mapping) and "kind" in respelt(value, ["kind"]):
        kinds: tuple[type[ModelPart], ...] = (*LAWS, *SEQUENCES)
        value = build_kind(kinds, value, "", time)
    slotted = time == "slotted"
    return value.in_time(slotted) if isinstance(value, ServiceSequence) else duration(value, slotted, "a service")
