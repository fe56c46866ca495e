"""What the servers hold, and how that changes. Servers are alike, so only the count of each kind of job matters."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_STATES, require
from analytic.stages import Stages
from queuemodel.queue import Queue

Job = tuple[int, int]  # customers in the bulk, stage of its service
Jobs = tuple[tuple[Job, int], ...]  # each job with its count, sorted
Outcomes = dict[Jobs, float]
NO_JOBS: Jobs = ()


def held(jobs: Jobs) -> int:
    return sum(size * count for (size, _), count in jobs)


def busy(jobs: Jobs) -> int:
    return sum(count for _, count in jobs)


def merged(first: Jobs, second: Jobs) -> Jobs:
    counts = dict(first)
    for job, count in second:
        counts[job] = counts.get(job, 0) + count
    return tuple(sorted(item for item in counts.items() if item[1]))


def both(first: Outcomes, second: Outcomes) -> Outcomes:
    """The outcomes of two independent sets of servers, together."""
    joint: Outcomes = defaultdict(float)
    for jobs, chance in first.items():
        for others, other_chance in second.items():
            joint[merged(jobs, others)] += chance * other_chance
    return joint


class Servers:
    """Lists every set of jobs that holds at most `top` customers."""

    def __init__(self, queue: Queue, stages: Stages, top: int | None) -> None:
        self.queue, self.stages = queue, stages
        self.most_held = min(queue.servers * queue.bulk.largest, math.inf if top is None else top)
        # A service of one slot is over before the next observation, so only the total in service matters.
        self.single_slot = queue.slotted and stages.moves.nnz == 0
        require(self.count(), MOST_SERVER_STATES, "states of the servers alone")
        self.sizes = {size: float(chance) for size, chance in enumerate(queue.bulk.masses) if chance}
        self._started: dict[tuple[int, int], Outcomes] = {}
        self.states = self._all_states()
        self.index = {jobs: index for index, jobs in enumerate(self.states)}

    def count(self) -> int:
        """At most how many states there are, without listing them."""
        if self.single_slot:
            return int(self.most_held) + 1
        sizes = self._job_sizes()
        working = min(self.queue.servers, int(self.most_held) // sizes[0])
        return math.comb(working + len(sizes) * len(self.stages), working)

    def _job_sizes(self) -> list[int]:
        bulk, most = self.queue.bulk, min(self.queue.bulk.largest, int(self.most_held))
        return [size for size in range(1, most + 1) if size >= bulk.minimum or bulk.masses[size]]

    def _all_states(self) -> list[Jobs]:
        if self.single_slot:
            return [NO_JOBS, *((((total, 0), 1),) for total in range(1, int(self.most_held) + 1))]
        jobs = [(size, stage) for size in self._job_sizes() for stage in range(len(self.stages))]
        states, layer = [NO_JOBS], [(NO_JOBS, 0)]
        for _ in range(min(self.queue.servers, int(self.most_held))):
            layer = [
                (merged(state, ((jobs[kind], 1),)), kind)
                for state, lowest in layer
                for kind in range(lowest, len(jobs))
                if held(state) + jobs[kind][0] <= self.most_held
            ]
            states += [state for state, _ in layer]
        return states

    def started(self, free: int, waiting: int) -> Outcomes:
        """The jobs that this many free servers start, each in turn."""
        wanted = self._deciding(free, waiting)
        pending = [wanted]
        while pending:  # a stack, since a recursion would be as deep as the servers are many
            if (key := pending[-1]) in self._started:
                pending.pop()
            elif key[0] == 0:
                self._started[key] = {NO_JOBS: 1.0}
            else:
                rests = {size: self._deciding(key[0] - 1, max(key[1] - size, 0)) for size in self.sizes}
                pending += [rest for rest in rests.values() if rest not in self._started]
                if pending[-1] == key:
                    self._started[key] = self._one_more_server(key[1], rests)
        return self._started[wanted]

    def _deciding(self, free: int, waiting: int) -> tuple[int, int]:
        """The least numbers that lead to the same outcome."""
        bulk = self.queue.bulk
        if waiting < bulk.minimum or free == 0:
            return 0, 0
        free = free if 0 in self.sizes else min(free, waiting)
        return free, min(waiting, free * bulk.largest + bulk.minimum - 1)

    def _one_more_server(self, waiting: int, rests: dict[int, tuple[int, int]]) -> Outcomes:
        outcomes: Outcomes = defaultdict(float)
        for size, chance in self.sizes.items():
            first = self._fresh((min(size, waiting), 0)) if size else {NO_JOBS: 1.0}
            for jobs, rest in both(first, self._started[rests[size]]).items():
                # One-slot jobs are summed, and the number of them is kept in place of the stage.
                total = (((held(jobs), sum(max(job[1], 1) * n for job, n in jobs)), 1),)
                outcomes[total if self.single_slot and jobs else jobs] += chance * rest
        return outcomes

    def index_of(self, jobs: Jobs) -> int:
        return held(jobs) if self.single_slot else self.index[jobs]

    def services_in(self, jobs: Jobs) -> int:
        """How many servers an outcome of `started` occupies."""
        return sum(stage for (_, stage), _ in jobs) if self.single_slot else busy(jobs)

    def _fresh(self, job: Job) -> Outcomes:
        if self.single_slot:
            return {(((job[0], 0), 1),): 1.0}
        return {(((job[0], int(stage)), 1),): self.stages.first[stage] for stage in np.flatnonzero(self.stages.first)}

    def _next_stage(self, job: Job) -> Outcomes:
        size, stage = job
        moves = self.stages.moves
        entries = slice(moves.indptr[stage], moves.indptr[stage + 1])
        outcomes: Outcomes = {
            (((size, int(to)), 1),): chance
            for to, chance in zip(moves.indices[entries], moves.data[entries], strict=True)
        }
        return outcomes | ({NO_JOBS: self.stages.exits[stage]} if self.stages.exits[stage] else {})

    def restarts(self) -> sparse.csr_array:
        """Every job begins again."""
        return self._matrix(self._each_job(self._fresh))

    def progress(self) -> sparse.csr_array:
        """The chances of one available slot, or the rates of one change of stage."""
        if self.queue.slotted:
            return self._matrix(self._each_job(self._next_stage))
        rows = []
        for jobs in self.states:
            rates: Outcomes = defaultdict(float)
            for job, count in jobs:
                for after, rate in both({merged(jobs, ((job, -1),)): count}, self._next_stage(job)).items():
                    rates[after] += rate
            rows.append(rates)
        return self._matrix(rows)

    def _each_job(self, change: Callable[[Job], Outcomes]) -> list[Outcomes]:
        known: dict[Jobs, Outcomes] = {NO_JOBS: {NO_JOBS: 1.0}}
        for jobs in self.states[1:]:  # listed by the number of jobs, so the rest is known
            job = jobs[0][0]
            known[jobs] = both(known[merged(jobs, ((job, -1),))], change(job))
        return list(known.values())

    def _matrix(self, rows: list[Outcomes]) -> sparse.csr_array:
        links = [
            (row, self.index[jobs], chance) for row, outcomes in enumerate(rows) for jobs, chance in outcomes.items()
        ]
        row, column, chance = zip(*links, strict=True)
        return sparse.csr_array((chance, (row, column)), shape=(len(rows),) * 2)
