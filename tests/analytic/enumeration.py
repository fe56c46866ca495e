"""A slow third solver, for tests: it lists every state by the slot rules, and shares no code with the other two."""

from collections import Counter, defaultdict
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve


class State(NamedTuple):
    """A job is (customers, stage, whether it holds the tagged customer); `place` counts who waits ahead of that one."""

    waiting: int
    jobs: tuple
    phase: int
    weather: int
    place: int | None = None

    @property
    def present(self):
        return self.waiting + sum(job[0] for job in self.jobs)

    @property
    def holds_tagged(self):
        return self.place is not None or any(job[2] for job in self.jobs)


class TooLarge(Exception):
    pass


def options(weights):
    return [(int(index), weights[index]) for index in np.flatnonzero(weights > 0)]


class Enumeration:
    """For a queue with a capacity. Weights are chances in slotted time, and rates in continuous time."""

    def __init__(self, queue, most_states):
        self.queue, self.most_states, self.D = queue, most_states, queue.arrivals.matrices
        if form := queue.service.phase_type():
            self.first, self.onward = form
        else:  # the stage is the number of slots left, less one
            self.first = queue.service.masses()[1:]
            self.onward = np.eye(len(self.first), k=-1)
        self.ends = np.round(queue.slotted - self.onward.sum(axis=1), 14)
        chain = queue.interruptions
        self.weather, self.available = (chain.matrix, chain.available) if chain else (np.eye(1) * queue.slotted, [True])
        self.restarts = bool(chain) and chain.policy == "restart"

    def starts(self, state, turns=None):
        turns = self.queue.servers - len(state.jobs) if turns is None else turns
        if not turns or not self.available[state.weather] or state.waiting < self.queue.bulk.minimum:
            yield state, 1.0
            return
        for (size, chance), (stage, also) in product(options(self.queue.bulk.masses), options(self.first)):
            taken, after = min(size, state.waiting), state
            if taken:
                tagged = state.place is not None and state.place < taken
                after = state._replace(
                    waiting=state.waiting - taken,
                    jobs=tuple(sorted([*state.jobs, (taken, stage, tagged)])),
                    place=None if tagged or state.place is None else state.place - taken,
                )
            yield from ((last, chance * also * rest) for last, rest in self.starts(after, turns - 1))

    def progress(self, state):
        """In slotted time all services move at once; in continuous time one does."""
        if not self.available[state.weather]:
            yield from [(state, 1.0)] * self.queue.slotted
            return
        fates = [
            [([(size, then, tagged)], weight) for then, weight in options(self.onward[stage])]
            + [([], self.ends[stage])] * bool(self.ends[stage] > 0)
            for size, stage, tagged in state.jobs
        ]
        if self.queue.slotted:
            for fate in product(*fates):
                jobs = tuple(sorted(job for left, _ in fate for job in left))
                yield state._replace(jobs=jobs), np.prod([weight for _, weight in fate])
        else:
            for index, fate in enumerate(fates):
                others = [*state.jobs[:index], *state.jobs[index + 1 :]]
                yield from ((state._replace(jobs=tuple(sorted(others + left))), weight) for left, weight in fate)

    def batches(self, state):
        """The state afterwards, the weight, and how many were offered."""
        room = max(self.queue.capacity - state.present, 0)
        for size, phase in zip(*np.nonzero(self.D[:, state.phase] > 0), strict=True):
            admitted = {
                "partial": min(size, room),
                "complete_rejection": size * (size <= room),
                "complete_admission": size * (room > 0),
            }[self.queue.admission]
            after = state._replace(waiting=state.waiting + int(admitted), phase=int(phase))
            yield after, self.D[size, state.phase, phase], int(size)

    def weather_changes(self, state):
        for weather, weight in options(self.weather[state.weather]):
            if self.restarts and self.available[state.weather] and not self.available[weather]:
                for fresh in product(options(self.first), repeat=len(state.jobs)):
                    jobs = sorted((job[0], stage, job[2]) for job, (stage, _) in zip(state.jobs, fresh, strict=True))
                    yield state._replace(jobs=tuple(jobs), weather=weather), weight * np.prod([c for _, c in fresh])
            else:
                yield state._replace(weather=weather), weight

    def moves(self, state):
        """From just after the starts to just after the next: the state, the weight, and what happened."""
        for middle, weight, event in self._slot(state) if self.queue.slotted else self._event(state):
            changes = self.weather_changes(middle) if self.queue.slotted else [(middle, 1.0)]
            for changed, chance in changes:
                yield changed, weight * chance, event

    def _slot(self, state):
        for served, chance in self.progress(state):
            left = state.present - served.present
            seen = served if self.queue.slot_order == "departures_first" else state
            for after, weight, offered in self.batches(seen):
                behind = served.present + (after.waiting - seen.waiting) * (seen is state)
                event = seen.present, offered, after.waiting - seen.waiting, left, behind
                yield after._replace(jobs=served.jobs), chance * weight, event

    def _event(self, state):
        for after, rate in [*self.progress(state), *self.weather_changes(state)]:
            yield after, rate, (0, 0, 0, state.present - after.present, after.present)
        for after, rate, offered in self.batches(state):
            yield after, rate, (state.present, offered, after.waiting - state.waiting, 0, 0)

    def chain(self, seeds, keeps=lambda state: True, lossless=False):
        """The states that can be reached, the weights among them, and the weight of leaving each."""
        number, links, leaving = {state: index for index, state in enumerate(seeds)}, Counter(), []
        states = list(number)
        for index, state in enumerate(states):
            leaving.append(0.0)
            for middle, weight, (_, offered, admitted, _, _) in self.moves(state):
                leaving[index] += weight
                for after, chance in self.starts(middle):
                    if keeps(after) and not (lossless and admitted < offered):
                        if number.setdefault(after, len(states)) == len(states):
                            states.append(after)
                        links[index, number[after]] += weight * chance
            if len(states) > self.most_states:
                raise TooLarge
        rows, columns = np.array(list(links), dtype=int).reshape(-1, 2).T
        return states, sparse.csr_array((list(links.values()), (rows, columns)), shape=(len(states),) * 2), leaving

    def long_run(self):
        """None if it depends on the start."""
        everywhere = product(range(self.D.shape[1]), range(len(self.available)))
        initial = [State(self.queue.initial.in_system, (), phase, weather) for phase, weather in everywhere]
        states, weights, leaving = self.chain(dict.fromkeys(s for state in initial for s, _ in self.starts(state)))
        _, labels = connected_components(weights, connection="strong")
        rows, columns = weights.nonzero()
        closed = set(labels) - set(labels[rows[labels[rows] != labels[columns]]])
        if len(closed) > 1:
            return None
        kept = np.flatnonzero(labels == closed.pop())
        balance = sparse.lil_array((weights - sparse.diags_array(leaving))[kept][:, kept].T)
        balance[0] = 1
        law = np.atleast_1d(spsolve(balance.tocsc(), np.eye(1, len(kept))[0]))
        return {states[index]: chance for index, chance in zip(kept, law, strict=True)}

    def measures(self, law):
        laws, entering, busy, lost = defaultdict(Counter), Counter(), 0.0, 0.0
        batches = Counter()
        for state, chance in law.items():
            laws["in_system"][state.present] += chance
            laws["waiting"][state.waiting] += chance
            for size, stage, _ in state.jobs:
                laws["bulk_size"][size] += chance * self.ends[stage] * self.available[state.weather]
            busy += chance * len(state.jobs) * self.available[state.weather] / self.queue.servers
            for after, weight, (found, offered, admitted, left, behind) in self.moves(state):
                flow = chance * weight
                lost += flow * (offered - admitted)
                batches.update(first=flow * (offered > 0 == admitted), last=flow * (offered > admitted))
                batches["opening"] += flow * (state.present == 0 < admitted)
                laws["before_arrivals"][found] += flow * self.queue.slotted
                laws["at_batch_arrival"][found] += flow * (offered > 0)
                laws["at_customer_arrival"].update({found + ahead: flow for ahead in range(offered)})
                laws["at_departure"].update({behind + others: flow for others in range(left)})
                for place in range(after.waiting - admitted, after.waiting):
                    for tagged, also in self.starts(after._replace(place=place)):
                        entering[tagged] += flow * also
        rate, throughput = (sum(laws[name].values()) for name in ("at_customer_arrival", "at_departure"))
        lists = {name: np.bincount(list(flows), list(flows.values())) for name, flows in laws.items() if flows}
        lists = {name: flows / flows.sum() for name, flows in lists.items() if flows.any()}
        metrics = {"arrival_rate": rate, "throughput": throughput, "utilization": busy}
        if throughput:
            metrics["loss_probability"] = lost / rate
            for end in ("first", "last"):
                metrics[f"{end}_loss_probability"] = batches[end] / sum(laws["at_batch_arrival"].values())
            if batches["opening"] > 1e-6:
                metrics["mean_busy_period"] = lists["in_system"][1:].sum() / batches["opening"]
            metrics["wait_probability"] = sum(flow for s, flow in entering.items() if s.place is not None) / throughput
            entering = {state: flow / throughput for state, flow in entering.items()}
            metrics["mean_wait"], metrics["var_wait"], wait = self.time_while(entering, lambda s: s.place is not None)
            metrics["mean_delay"], metrics["var_delay"], delay = self.time_while(entering, lambda s: s.holds_tagged)
            lists |= {"delay": delay, "wait": wait} if self.queue.slotted else {}
        if self.queue.bulk.one_by_one:
            lists.pop("bulk_size", None)
        return metrics, lists

    def time_to_first_loss(self):
        """None if it may never come."""
        start = Counter()
        weather = self.queue.interruptions.stationary if self.queue.interruptions else np.ones(1)
        for (phase, chance), (now, also) in product(options(self.queue.initial_phase), options(weather)):
            for state, rest in self.starts(State(self.queue.initial.in_system, (), phase, now)):
                start[state] += chance * also * rest
        states, weights, leaving = self.chain(list(start), lossless=True)
        system = np.diag(leaving) - weights.toarray()
        if np.linalg.cond(system) > 1e7:
            return None
        return np.array([start[state] for state in states]) @ np.linalg.solve(system, np.ones(len(states)))

    def time_while(self, entering, keeps):
        """Its mean, its variance and, in slots, the head of its law."""
        if not (seeds := [state for state in entering if keeps(state)]):
            return 0.0, 0.0, np.ones(1)
        states, weights, leaving = self.chain(seeds, keeps)
        law = np.array([entering.get(state, 0.0) for state in states])
        solve = splu(sparse.csc_array(sparse.diags_array(leaving) - weights)).solve
        remaining = solve(np.ones(len(states)))
        mean = law @ remaining
        square = 2 * law @ solve(remaining) - mean * self.queue.slotted
        survival = [1.0]
        for _ in range(30 * self.queue.slotted):
            survival.append(law.sum())
            law = law @ weights
        return mean, square - mean**2, -np.diff(survival)
