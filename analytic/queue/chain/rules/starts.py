"""Step 2: each free server in turn draws a bulk size and takes the oldest customers."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from analytic.markov.level_matrix import LevelMatrix
from analytic.queue.chain.rules.factor import Factor, only_in
from analytic.queue.chain.states.layout import Layout
from queuemodel.arrays import Array, Integers

Round = tuple[int, int]  # free servers, waiting customers


class Started(NamedTuple):
    """The law of the new jobs with the customers whom they take but do not count, and the mean number of jobs."""

    law: dict[tuple[Any, int], float]
    services: float


class Starts:
    """B (x) diag(starting) + I (x) diag(not starting), where B adds the new jobs to those under way.

    With b the law of the bulk size, f free servers who find w >= minimum waiting start

        J(f, w) = sum over sizes k of b[k] (a job of min(k, w), joined with J(f - 1, w - k)).

    `services[level, state]` is the mean number that start.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self.bulk = layout, layout.queue.bulk
        self._sizes = {size: float(chance) for size, chance in enumerate(self.bulk.masses) if chance}
        self._known: dict[Round, Started] = {(0, 0): Started({(layout.jobs.nobody, 0): 1.0}, 0.0)}
        self._own: dict[tuple[int, int, int], dict[int, float]] = {}
        moves, services = self._while_starting()
        starting = layout.modes.starting
        whole = only_in(starting, moves, chances=True)
        in_service = sparse.eye_array(len(layout.stages) * len(layout.modes), format="csr")
        self.factor = Factor(LevelMatrix(whole, layout.block), in_service)
        self.services = np.kron(services, starting)

    def by_size(self, waiting: Array) -> Array:
        """The mean number of services of each size that start, if all servers are free and find this law waiting."""
        enough, flow = self.layout.listed - 1, np.zeros(self.bulk.largest + 1)
        waiting = np.append(waiting[:enough], waiting[enough:].sum())
        counts = np.arange(self.bulk.minimum, len(waiting))
        for _ in range(self.layout.queue.servers):
            ready, waiting = waiting[counts], np.zeros(len(waiting))
            for size, chance in self._sizes.items():
                flow += chance * np.bincount(np.minimum(counts, size), ready, len(flow))
                waiting += chance * np.bincount(np.maximum(counts - size, 0), ready, len(waiting))
        flow[0] = 0
        return flow

    def own_size(self, free: int, ahead: int, behind: int) -> dict[int, float]:
        """The chances that a customer with so many waiting ahead and behind is taken, by the size of its bulk."""
        for fewer in range(free + 1) if 0 in self._sizes and (free, ahead, behind) not in self._own else ():
            self._own_size(fewer, ahead, behind)  # in this order the recursion stays shallow
        return self._own_size(free, ahead, behind)

    def _own_size(self, free: int, ahead: int, behind: int) -> dict[int, float]:
        if not free or (waiting := ahead + 1 + behind) < self.bulk.minimum:
            return {}
        if (free, ahead, behind) not in self._own:
            law: dict[int, float] = defaultdict(float)
            for size, chance in self._sizes.items():
                later = {min(size, waiting): 1.0} if size > ahead else self._own_size(free - 1, ahead - size, behind)
                for own, also in later.items():
                    law[own] += chance * also
            self._own[free, ahead, behind] = law
        return self._own[free, ahead, behind]

    def customers(self, ready: Array) -> Array:
        """The flow of those who start from ready[level, state, phase], by [number left waiting, phase].

        Those who start together go one by one, so a start leaves every number from the new line up to the old.
        """
        links, block, held = self.factor.whole.over(len(ready)).tocoo(), self.layout.block, self.layout.held
        level, flows = links.row // block, links.data[:, None] * ready.reshape(-1, ready.shape[2])[links.row]
        before, after = level - held[links.row % block], level - held[links.col % block]
        flow = np.zeros((len(ready), ready.shape[2]))
        while (taking := before > after).any():
            before, after, flows = before[taking] - 1, after[taking], flows[taking]
            np.add.at(flow, before, flows)
        return flow

    def _while_starting(self) -> tuple[sparse.csr_array, Array]:
        """B over (level, crew), and the services started by [level, crew]."""
        layout, jobs = self.layout, self.layout.jobs
        count, levels = layout.crews, layout.listed
        absent = (np.arange(levels)[:, None] * count + np.arange(len(jobs.states), count)).ravel()
        rows, columns, chances, services = [absent], [absent], [np.ones(len(absent))], np.zeros((levels, count))
        for old in jobs.at_starts:
            free, held = layout.queue.servers - int(jobs.busy[old]), int(jobs.held[old])
            # From this level on, every free server gets its full bulk.
            ample = min(held + free * self.bulk.largest + self.bulk.minimum, levels - 1)
            rounds = [self._started(free, level - held) for level in range(held, ample + 1)]
            services[held:ample, old] = [started.services for started in rounds[:-1]]
            services[ample:, old] = rounds[-1].services
            level, uncounted, new, chance = self._links(old, rounds, held)
            rows.append(level * count + old)
            columns.append((level - uncounted) * count + new)
            chances.append(chance)
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(chances), places), shape=(levels * count,) * 2), services

    def _links(self, old: int, rounds: list[Started], lowest: int) -> tuple[Integers, Integers, Integers, Array]:
        """The level, its fall, the new jobs and the chance of each move. The last round repeats on higher levels."""
        jobs: Any = self.layout.jobs
        moves = [
            (level, uncounted, state, chance * also)
            for level, started in enumerate(rounds, lowest)
            for (new, uncounted), chance in started.law.items()
            for state, also in jobs.begun(old, new).items()
        ]
        level, *columns = map(np.array, zip(*moves, strict=True))
        last, higher = level == level[-1], np.arange(level[-1] + 1, self.layout.listed)
        fall, new, chance = (np.append(column, np.tile(column[last], len(higher))) for column in columns)
        return np.append(level, np.repeat(higher, last.sum())), fall, new, chance

    def _started(self, free: int, waiting: int) -> Started:
        wanted = self._least_alike(free, waiting)
        pending = [wanted]
        while pending:  # a stack, since a recursion would be as deep as the servers are many
            if pending[-1] in self._known:
                pending.pop()
                continue
            free, waiting = pending[-1]
            rests = {size: self._least_alike(free - 1, max(waiting - size, 0)) for size in self._sizes}
            if unknown := [rest for rest in rests.values() if rest not in self._known]:
                pending += unknown
            else:
                self._known[free, waiting] = self._one_more_server(waiting, rests)
        return self._known[wanted]

    def _least_alike(self, free: int, waiting: int) -> Round:
        """The smallest round with the same outcome."""
        if waiting < self.bulk.minimum or free == 0:
            return 0, 0
        if 0 not in self._sizes:
            free = min(free, waiting)
        return free, min(waiting, free * self.bulk.largest + self.bulk.minimum - 1)

    def _one_more_server(self, waiting: int, rests: dict[int, Round]) -> Started:
        """`rests[size]` is the round that is left after a bulk of that size."""
        jobs: Any = self.layout.jobs
        law: dict[tuple[Any, int], float] = defaultdict(float)
        services = 0.0
        for size, chance in self._sizes.items():
            taken, rest = min(size, waiting), self._known[rests[size]]
            counted = 1 if self.layout.forgets_sizes else taken
            for own, also in (jobs.fresh(counted) if size else {jobs.nobody: 1.0}).items():
                for (others, uncounted), joint in rest.law.items():
                    law[jobs.joined(own, others), uncounted + taken - counted] += chance * also * joint
            services += chance * ((size > 0) + rest.services)
        return Started(law, services)
