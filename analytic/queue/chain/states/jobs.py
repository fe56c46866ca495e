"""What the servers hold. They are alike, so only the count of each kind of job matters."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import TypeVar

import numpy as np
from scipy import sparse

from analytic.limits import MOST_SERVER_STATES, require
from analytic.queue.chain.states.job_stages import JobStages
from queuemodel.arrays import Array

Job = tuple[int, int]  # customers in the bulk, stage of its service
Jobs = tuple[tuple[Job, int], ...]  # each job with its count, sorted
Outcomes = dict[Jobs, float]
NO_JOBS: Jobs = ()
K = TypeVar("K", bound=Hashable)


def both(first: dict[K, float], second: dict[K, float], joined: Callable[[K, K], K]) -> dict[K, float]:
    """The law of what two independent sets of servers hold together."""
    joint: dict[K, float] = defaultdict(float)
    for one, chance in first.items():
        for other, other_chance in second.items():
            joint[joined(one, other)] += chance * other_chance
    return joint


class JobCounts:
    """Every set of jobs that holds at most `most_held` customers, in `states`, by the number of jobs.

    With k kinds of job on up to c servers there are at most C(c + k, c). `held` and `busy` count the customers and the
    jobs of each. Servers may take their turn in the states `at_starts`.
    """

    nobody = NO_JOBS

    def __init__(self, kinds: JobStages, sizes: list[int], servers: int, most_held: int) -> None:
        self.kinds, self.stages = kinds, kinds.stages
        working, count = min(servers, most_held // sizes[0]), sum(len(kinds.of_size(size)) for size in sizes)
        require(math.comb(working + count, working), MOST_SERVER_STATES, "states of the servers alone")
        self.states = _all_sets([(size, stage) for size in sizes for stage in kinds.of_size(size)], working, most_held)
        self.index = {jobs: index for index, jobs in enumerate(self.states)}
        self.held = np.array([_held(jobs) for jobs in self.states])
        self.busy = np.array([sum(count for _, count in jobs) for jobs in self.states])
        self.at_starts = range(len(self.states))

    @staticmethod
    def joined(first: Jobs, second: Jobs) -> Jobs:
        counts = dict(first)
        for job, count in second:
            counts[job] = counts.get(job, 0) + count
        return tuple(sorted(item for item in counts.items() if item[1]))

    def fresh(self, size: int) -> Outcomes:
        """What one server holds when it has taken this many."""
        return {_alone((size, stage)): chance for stage, chance in self.kinds.fresh(size).items()}

    def begun(self, old: int, new: Jobs) -> dict[int, float]:
        """The states that this one leads to when these jobs start."""
        return {self.index[self.joined(self.states[old], new)]: 1.0}

    def all_at_once(self, moves: sparse.csr_array, ends: Array) -> sparse.csr_array:
        """[state, state]: each job independently moves from stage i to j by moves[i, j], or ends by ends[i]."""
        known: dict[Jobs, Outcomes] = {NO_JOBS: {NO_JOBS: 1.0}}
        for jobs in self.states[1:]:  # listed by the number of jobs, so the rest is known
            job = jobs[0][0]
            known[jobs] = both(known[self._without(jobs, job)], _changed(job, moves, ends), self.joined)
        return self._matrix([known[jobs] for jobs in self.states])

    def one_at_a_time(self, moves: sparse.csr_array, ends: Array) -> sparse.csr_array:
        """The same for rates. Each of a kind of job adds its own."""
        rows = []
        for jobs in self.states:
            rates: Outcomes = defaultdict(float)
            for job, count in jobs:
                for changed, rate in _changed(job, moves, ends).items():
                    rates[self.joined(self._without(jobs, job), changed)] += count * rate
            rows.append(rates)
        return self._matrix(rows)

    def ending_by_size(self, law: Array) -> Array:
        """The flow of services that end, by the number that they hold, from a law over the states."""
        flow = np.zeros(self.held.max() + 1)
        for jobs, chance in zip(self.states, law, strict=True):
            for (size, stage), count in jobs:
                flow[size] += chance * count * self.stages.exits[stage]
        return flow

    def ageing(self) -> Array:
        """Which states have jobs, and all of them in ageing stages."""
        return np.array(
            [bool(jobs) and all(self.kinds.ageing[stage] for (_, stage), _ in jobs) for jobs in self.states]
        )

    def _without(self, jobs: Jobs, job: Job) -> Jobs:
        return self.joined(jobs, ((job, -1),))

    def _matrix(self, rows: list[Outcomes]) -> sparse.csr_array:
        links = [
            (row, self.index[jobs], chance) for row, outcomes in enumerate(rows) for jobs, chance in outcomes.items()
        ]
        row, column, chance = zip(*links, strict=True)
        return sparse.csr_array((chance, (row, column)), shape=(len(rows),) * 2)


def _alone(job: Job) -> Jobs:
    return ((job, 1),)


def _held(jobs: Jobs) -> int:
    return sum(size * count for (size, _), count in jobs)


def _all_sets(kinds: list[Job], most_jobs: int, most_held: int) -> list[Jobs]:
    """Each layer has one job more than the last. Kinds are added in order, so that no set comes twice."""
    sets, layer = [NO_JOBS], [(NO_JOBS, 0)]
    for _ in range(most_jobs):
        layer = [
            (JobCounts.joined(jobs, _alone(kinds[kind])), kind)
            for jobs, lowest in layer
            for kind in range(lowest, len(kinds))
            if _held(jobs) + kinds[kind][0] <= most_held
        ]
        sets += [jobs for jobs, _ in layer]
    return sets


def _changed(job: Job, moves: sparse.csr_array, ends: Array) -> Outcomes:
    size, stage = job
    row = slice(moves.indptr[stage], moves.indptr[stage + 1])
    outcomes = {_alone((size, int(to))): chance for to, chance in zip(moves.indices[row], moves.data[row], strict=True)}
    if ends[stage]:
        outcomes[NO_JOBS] = ends[stage]
    return outcomes
