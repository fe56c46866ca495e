"""The stages of all the kinds of service that a queue has, as one list."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_STATES, require
from analytic.queue.stages import Stages, stages_of
from queuemodel.arrays import Array
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import MarkovianService, SemiMarkov


class _Kind(NamedTuple):
    """The services of one size. `first` is [state of the sequence, stage], and `ends` [stage, next state]."""

    first: Array
    moves: sparse.csr_array
    ends: Array
    ageing: Array


@dataclass(frozen=True)
class JobStages:
    """A service of some size begins by `first[state of the sequence]` among the stages `of_size`.

    `ends[stage, state]` splits the exits by the state of the next service. A stage is `ageing` if it is left after one
    slot, never to come again, and no service begins in it.
    """

    stages: Stages
    first: Array
    ends: Array
    ageing: Array
    spans: dict[int, range]  # by size; the largest also serves the sizes above it
    stationary: Array

    def of_size(self, size: int) -> range:
        return self.spans[min(size, self._alike_from)]

    def fresh(self, size: int, state: int = 0) -> dict[int, float]:
        span = self.of_size(size)
        chances = self.first[state, span.start : span.stop]
        return {span[index]: float(chances[index]) for index in np.flatnonzero(chances)}

    def restarted(self) -> sparse.csr_array:
        """[stage, stage]: a service begins again with the size that it has."""
        blocks = [
            sparse.csr_array(np.ones((len(span), 1))) @ sparse.csr_array(self.first[:1, span.start : span.stop])
            for span in self.spans.values()
        ]
        return sparse.csr_array(sparse.block_diag(blocks))

    @cached_property
    def _alike_from(self) -> int:
        return max(self.spans)


def job_stages(queue: Queue, sizes: list[int]) -> JobStages:
    """For services of these sizes."""
    times, kinds, spans, count = queue.service_times, list[_Kind](), {}, 0
    of_the_sequence = _of_the_sequence(queue)
    for size in sorted({min(size, times.alike_from) for size in sizes}):
        kind = of_the_sequence or _of_one_law(stages_of(times.law_for(size), queue.slotted))
        added = int(size * times.bulk.per_customer)
        require(count + len(kind.ageing) + added * len(kind.first), MOST_SERVER_STATES, "states of the servers alone")
        kinds.append(_after_slots(kind, added))
        spans[size] = range(count, count := count + len(kinds[-1].ageing))
    first, ends = np.hstack([kind.first for kind in kinds]), np.vstack([kind.ends for kind in kinds])
    if times.vary:
        stages = Stages(first[0], sparse.csr_array(sparse.block_diag([kind.moves for kind in kinds])), ends.sum(axis=1))
    else:
        stages = stages_of(queue.service_law, queue.slotted)
    stationary = times.sequence.stationary if times.sequence else np.ones(1)
    return JobStages(stages, first, ends, np.concatenate([kind.ageing for kind in kinds]), spans, stationary)


def _of_one_law(stages: Stages) -> _Kind:
    return _Kind(stages.first[None], stages.moves, stages.exits[:, None], stages.ageing)


def _of_the_sequence(queue: Queue) -> _Kind | None:
    from scipy.linalg import block_diag

    if isinstance(service := queue.service, MarkovianService):
        silent, ending = service.matrices
        moves = sparse.csr_array(silent if queue.slotted else silent - np.diag(np.diag(silent)))
        return _Kind(np.eye(len(silent)), moves, ending, np.zeros(len(silent), dtype=bool))
    if not isinstance(service, SemiMarkov):
        return None
    each = [stages_of(law, queue.slotted) for law in service.laws]
    return _Kind(
        first=block_diag(*(stages.first for stages in each)),
        moves=sparse.csr_array(sparse.block_diag([stages.moves for stages in each])),
        ends=block_diag(*(stages.exits[:, None] for stages in each)) @ service.state_moves,
        ageing=np.concatenate([stages.ageing for stages in each]),
    )


def _after_slots(kind: _Kind, slots: int) -> _Kind:
    """The same service after so many more slots, through which it keeps the state of the sequence."""
    if not slots:
        return kind
    states = len(kind.first)
    counting = sparse.eye_array(slots * states, k=states) if slots > 1 else sparse.csr_array((states, states))
    beginning = sparse.vstack(
        [sparse.csr_array(((slots - 1) * states, len(kind.ageing))), sparse.csr_array(kind.first)]
    )
    moves = sparse.block_array([[counting, beginning], [None, kind.moves]], format="csr")
    no_cycle = kind.ageing | (kind.first.any(axis=0) & (kind.moves.sum(axis=0) == 0))
    return _Kind(
        first=np.eye(states, moves.shape[0]),
        moves=moves,
        ends=np.pad(kind.ends, ((slots * states, 0), (0, 0))),
        ageing=np.append(np.arange(slots * states) >= states, no_cycle),
    )
