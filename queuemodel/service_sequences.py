"""Correlated service: the times form one sequence for the station, in the order of the starts."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PlainValidator, PrivateAttr

from queuemodel.arrays import Array
from queuemodel.arrivals import MAP, Trace
from queuemodel.arrivals.trace import ColumnName, Data, FileName, Numbers
from queuemodel.checks import Time, checked
from queuemodel.distributions import KINDS as LAWS
from queuemodel.distributions import Distribution, PhaseType, Pmf
from queuemodel.distributions.mixture import Part, mixture
from queuemodel.durations import duration, durations, law_list
from queuemodel.errors import BadInput
from queuemodel.fields import Flag, Matrix
from queuemodel.model_part import ModelPart, build_kind, respelt
from queuemodel.phases import stationary_phases
from queuemodel.readers.trace_files import MOST_ROWS, read_column
from queuemodel.stochastic_matrices import checked_chain, guess_time

MOST_DISTINCT_TIMES = 4_096  # in the law that sums up a trace


class ServiceSequence(ModelPart):
    """`state_moves` is the chain of its state from one service to the next, which starts in its stationary law."""

    def in_time(self, slotted: bool) -> "ServiceSequence":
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
    """A service has the one of `laws` that goes with the present state, and then the state moves by `transitions`."""

    kind: ClassVar[str] = "semi_markov"
    laws: Annotated[tuple[Distribution, ...], PlainValidator(law_list)]
    transitions: Matrix
    normalize: Flag = False
    _repaired: Array = PrivateAttr()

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

    def in_time(self, slotted: bool) -> "SemiMarkov":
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
    time: Time | None = None
    D0: Matrix
    D1: Matrix
    normalize: Flag = False
    _repaired: Array = PrivateAttr()

    def _check(self) -> None:
        time = self.time or guess_time([self.D0, self.D1])
        self._settle("time", time)
        self._repaired = checked_chain([self.D0, self.D1], ["D0", "D1"], time, self.normalize, self._notes)
        if not stationary_phases(self._repaired.sum(axis=0)) @ self._repaired[1].sum(axis=1) > 0:
            raise BadInput("D1", "in the long run no service would end. Give a recurring phase an entry above 0.")

    def in_time(self, slotted: bool) -> "MarkovianService":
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
    """The times in one `column` of a `file`, or in `data`, in their order. After the last comes the first again.

    With `by_row`, each row of the arrivals' trace keeps its own time. That is the default where both are one file.
    """

    kind: ClassVar[str] = "trace"
    file: FileName = None
    column: ColumnName = None
    decimal: Literal[".", ","] | None = None
    data: Data = None
    by_row: Flag | None = None
    _times: Numbers = PrivateAttr()
    _lines: Any = PrivateAttr(default=None)

    def _check(self) -> None:
        if (self.data is None) == (self.file is None):
            raise BadInput("file", "give the times either as a file, or as a list of numbers under data.")
        self._times = self.data if self.file is None else Numbers(self._read())
        if not 0 < len(self.times) <= MOST_ROWS:
            raise BadInput("data", f"it has {len(self.times):,} rows. Give from 1 to {MOST_ROWS:,}.")
        self._require(np.isfinite(self.times) & (self.times >= 0), "is not a service time. Write 0 or more.")

    def _read(self) -> Array:
        try:
            column = read_column(Path(self.file), self.column, "durations", self.decimal)
        except BadInput as error:
            raise BadInput("file", str(error.in_file(self.file))) from None
        self._notes += [f"file: {note}" for note in column.notes]
        self._lines = column.lines
        return column.numbers

    def _require(self, right: Array, problem: str) -> None:
        if not right.all():
            row = int(np.argmin(right))
            if self.file is None:
                raise BadInput("data", f"entry {row + 1} {problem}")
            raise BadInput("file", f"{self.file}: line {self._lines[row]} {problem}")

    def in_time(self, slotted: bool) -> "ServiceTrace":
        if slotted:
            whole = (self.times >= 1) & (self.times % 1 == 0)
            self._require(whole, "is not a whole number of slots, at least 1. Give the times in slots.")
        duration(self.marginal, slotted, "a service")
        return self

    @property
    def times(self) -> Array:
        return self._times.array

    @property
    def digest(self) -> str:
        return self._times.digest

    @cached_property
    def marginal(self) -> Distribution:
        """Many distinct times are pooled, in narrow classes that keep their mean."""
        values, counts = np.unique(self.times, return_counts=True)
        if len(values) > MOST_DISTINCT_TIMES:
            edges = np.geomspace(values[values > 0][0], values[-1], MOST_DISTINCT_TIMES)
            firsts = np.unique(np.append(0, np.searchsorted(values, edges)).clip(max=len(values) - 1))
            whole, totals = not (values % 1).any(), np.add.reduceat(values * counts, firsts)
            counts = np.add.reduceat(counts, firsts)
            values = np.rint(totals / counts) if whole else totals / counts
        return Pmf(values=tuple(values.tolist()), probabilities=tuple((counts / counts.sum()).tolist()))

    def goes_by_row(self, arrivals: object) -> bool:
        if self.by_row is not None:
            return self.by_row
        if not (isinstance(arrivals, Trace) and arrivals.file and self.file):
            return False
        return Path(arrivals.file).resolve() == Path(self.file).resolve()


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
