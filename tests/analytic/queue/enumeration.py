"""A slow third solver, for tests: it lists every state by the slot rules, and shares no code with the other two."""

import math
from collections import Counter, defaultdict
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve

OVER = -1
ON, DORMANT = ("on", 0, 0), ("dormant", 0, OVER)


def stationary(moves):
    return np.linalg.lstsq(np.vstack([moves.T - np.eye(len(moves)), np.ones(len(moves))]), np.eye(len(moves) + 1)[-1])[
        0
    ].round(15)


class State(NamedTuple):
    """A job is (customers, stage, whether it holds the tagged customer); `place` counts who waits ahead of that one.

    A stage is (law, stage of that law, slots still to add). `away` is (mode, its law, stage), and `memory` the state of
    correlated service.
    """

    waiting: int
    jobs: tuple
    phase: int
    weather: int
    place: int | None = None
    away: tuple = ON
    memory: int = 0
    gave_up: bool = False

    @property
    def present(self):
        return self.waiting + sum(job[0] for job in self.jobs)

    @property
    def holds_tagged(self):
        return self.place is not None or any(job[2] for job in self.jobs)


class Event(NamedTuple):
    found: int = 0
    offered: int = 0
    admitted: int = 0
    served: int = 0
    behind: int = 0
    abandoned: int = 0


class TooLarge(Exception):
    pass


def options(weights):
    return [(int(index), weights[index]) for index in np.flatnonzero(weights > 0)]


def in_stages(law, slotted):
    """The first stage, the moves and the ends. Where the law has no stages, one is the slots left, less one."""
    first, onward = law.phase_type() or (law.masses()[1:], np.eye(len(law.masses()) - 1, k=-1))
    return first, onward, np.round(slotted - onward.sum(axis=1), 14)


class Enumeration:
    """For a queue with a capacity. Weights are chances in slotted time, and rates in continuous time."""

    def __init__(self, queue, most_states):
        self.queue, self.most_states, self.D = queue, most_states, queue.arrivals.matrices
        self.kind = queue.service.kind if queue.service else "by size"
        if self.kind == "map":
            self.memories = options(stationary(queue.service.state_moves))
        else:
            laws = queue.service.laws if self.kind == "semi_markov" else queue.bulk.service or [queue.service]
            self.laws = [in_stages(law, queue.slotted) for law in laws[: None if queue.service else queue.bulk.largest]]
            self.memories = options(stationary(queue.service.state_moves)) if self.kind == "semi_markov" else [(0, 1)]
        chain = queue.interruptions
        self.weather, self.available = (chain.matrix, chain.available) if chain else (np.eye(1) * queue.slotted, [True])
        self.restarts = bool(chain) and chain.policy == "restart"
        self.timers = {"close_down": [], "vacation": [], "setup": []}
        if table := queue.vacations:
            vacations = table.time if isinstance(table.time, tuple) else [table.time]
            for mode, laws in (("close_down", [table.close_down]), ("vacation", vacations), ("setup", [table.setup])):
                self.timers[mode] = [in_stages(law, queue.slotted) for law in laws if law]
        self.starts = cache(self.starts)

    def fresh(self, size, memory):
        """The first stage of a service, and the memory afterwards."""
        added = int(size * self.queue.bulk.per_customer)
        if self.kind == "map":
            yield (0, memory, added), 0, 1.0
        elif self.kind == "semi_markov":
            moves = self.queue.service.state_moves[memory]
            for (stage, chance), (then, also) in product(options(self.laws[memory][0]), options(moves)):
                yield (memory, stage, added), then, chance * also
        else:
            law = min(size, len(self.laws)) - 1
            yield from (((law, stage, added), 0, chance) for stage, chance in options(self.laws[law][0]))

    def begin(self, state, mode, number=0):
        for stage, chance in options(self.timers[mode][number][0]):
            yield state._replace(away=(mode, number, stage)), chance

    def modes(self, state):
        table, (mode, number, stage) = self.queue.vacations, state.away
        enough = state.waiting >= self.queue.bulk.minimum
        if not table or (mode == "on" and (state.jobs or enough)):
            yield state, 1.0
        elif mode == "on" and table.close_down:
            yield from self.begin(state, "close_down")
        elif mode == "close_down" and enough:
            yield state._replace(away=ON), 1.0
        elif mode == "on" or (mode == "close_down" and stage == OVER):
            yield from self.begin(state, "vacation") if table.time else [(state._replace(away=DORMANT), 1.0)]
        elif mode == "setup" and stage == OVER:
            yield from self.modes(state._replace(away=ON))
        elif stage != OVER:
            yield state, 1.0
        elif state.waiting >= (table.threshold or self.queue.bulk.minimum):
            yield from self.begin(state, "setup") if table.setup else [(state._replace(away=ON), 1.0)]
        elif mode == "vacation" and table.policy == "multiple":
            yield from self.begin(state, "vacation", min(number + 1, len(self.timers["vacation"]) - 1))
        else:
            yield state._replace(away=DORMANT), 1.0

    def starts(self, state):
        return [
            (last, chance * rest)
            for ready, chance in self.modes(state)
            for last, rest in self.turns(ready, (self.queue.servers - len(state.jobs)) * (ready.away == ON))
        ]

    def turns(self, state, turns):
        if not turns or not self.available[state.weather] or state.waiting < self.queue.bulk.minimum:
            yield state, 1.0
            return
        for size, chance in options(self.queue.bulk.masses):
            taken = min(size, state.waiting)
            for stage, memory, also in self.fresh(taken, state.memory) if taken else [(None, None, 1.0)]:
                after, tagged = state, state.place is not None and state.place < taken
                if taken:
                    after = state._replace(
                        waiting=state.waiting - taken,
                        jobs=tuple(sorted([*state.jobs, (taken, stage, tagged)])),
                        place=None if tagged or state.place is None else state.place - taken,
                        memory=memory,
                    )
                yield from ((last, chance * also * rest) for last, rest in self.turns(after, turns - 1))

    def fates(self, job):
        """What is left of it, with the weight and, where a MAP's gap ends, the next phase."""
        size, (law, stage, added), tagged = job
        if stage == OVER:
            return [([(size, (law, OVER, added - 1), tagged)] * (added > 1), 1.0, None)]
        rest = [(size, (0, OVER, added), tagged)] * (added > 0)
        if self.kind == "map":
            onward, ending = self.queue.service.matrices
            ends = [(rest, weight, then) for then, weight in options(ending[stage])]
        else:
            _, onward, ending = self.laws[law]
            ends = [(rest, ending[stage], None)] * bool(ending[stage] > 0)
        return [([(size, (law, then, added), tagged)], weight, None) for then, weight in options(onward[stage])] + ends

    def progress(self, state):
        """In slotted time all services move at once; in continuous time one does."""
        if not self.available[state.weather]:
            yield from [(state, 1.0)] * self.queue.slotted
            return
        fates = [self.fates(job) for job in state.jobs]
        unmoved = [([job], 1.0, None) for job in state.jobs]
        one_by_one = ([*unmoved[:k], fate, *unmoved[k + 1 :]] for k, each in enumerate(fates) for fate in each)
        for fate in product(*fates) if self.queue.slotted else one_by_one:
            jobs = tuple(sorted(job for left, _, _ in fate for job in left))
            memory = next((then for _, _, then in fate if then is not None), state.memory)
            yield state._replace(jobs=jobs, memory=memory), math.prod(weight for _, weight, _ in fate)

    def timer(self, state):
        mode, number, stage = state.away
        if mode not in self.timers:
            yield from [(state, 1.0)] * self.queue.slotted
            return
        _, onward, ending = self.timers[mode][number]
        for then, weight in [*options(onward[stage]), *[(OVER, ending[stage])] * bool(ending[stage] > 0)]:
            yield state._replace(away=(mode, number, then)), weight

    def abandonments(self, state):
        """In slotted time any of those who wait go; in continuous time one does."""
        if not self.queue.patience:
            yield from [(state, 1.0)] * self.queue.slotted
            return
        leaves, tagged = 1 / self.queue.patience.moment(1), int(state.place is not None)
        counts = (state.place, 1, state.waiting - state.place - 1) if tagged else (0, 0, state.waiting)
        for gone in product(*(range(count + 1) for count in counts)):
            ways = math.prod(map(math.comb, counts, gone))
            if self.queue.slotted:
                weight = ways * leaves ** sum(gone) * (1 - leaves) ** (state.waiting - sum(gone))
            else:
                weight = ways * leaves * (sum(gone) == 1)
            if weight > 0:
                place = state.place - gone[0] if tagged and not gone[1] else None
                yield state._replace(waiting=state.waiting - sum(gone), place=place, gave_up=bool(gone[1])), weight

    def batches(self, state):
        """The state afterwards, the weight, and how many were offered."""
        room = max(self.queue.capacity - state.present, 0)
        dropped = self.queue.drop[min(state.present, len(self.queue.drop) - 1)] if self.queue.drop else 0
        for size, phase in zip(*np.nonzero(self.D[:, state.phase] > 0), strict=True):
            admitted = {
                "partial": min(size, room),
                "complete_rejection": size * (size <= room),
                "complete_admission": size * (room > 0),
            }[self.queue.admission]
            for taken, chance in ((int(admitted), 1 - dropped), (0, dropped)):
                if chance:
                    after = state._replace(waiting=state.waiting + taken, phase=int(phase))
                    yield after, self.D[size, state.phase, phase] * chance, int(size)

    def weather_changes(self, state):
        for weather, weight in options(self.weather[state.weather]):
            if self.restarts and self.available[state.weather] and not self.available[weather]:
                for fresh in product(*(self.fresh(job[0], 0) for job in state.jobs)):
                    jobs = sorted((job[0], new[0], job[2]) for job, new in zip(state.jobs, fresh, strict=True))
                    yield state._replace(jobs=tuple(jobs), weather=weather), weight * np.prod([new[2] for new in fresh])
            else:
                yield state._replace(weather=weather), weight

    def moves(self, state):
        """From just after the starts to just after the next: the state, the weight, and what happened."""
        for middle, weight, event in self._slot(state) if self.queue.slotted else self._event(state):
            changes = self.weather_changes(middle) if self.queue.slotted else [(middle, 1.0)]
            for changed, chance in changes:
                yield changed, weight * chance, event

    def _slot(self, state):
        for (waited, one), (timed, two) in product(self.abandonments(state), self.timer(state)):
            for served, three in self.progress(waited._replace(away=timed.away)):
                seen = served if self.queue.slot_order == "departures_first" else state
                for after, weight, offered in self.batches(seen):
                    admitted, left = after.waiting - seen.waiting, waited.present - served.present
                    behind = served.present + admitted * (seen is state)
                    event = Event(seen.present, offered, admitted, left, behind, state.waiting - waited.waiting)
                    after = served._replace(waiting=served.waiting + admitted, phase=after.phase)
                    yield after, one * two * three * weight, event

    def _event(self, state):
        for after, rate in [*self.progress(state), *self.weather_changes(state), *self.timer(state)]:
            yield after, rate, Event(served=state.present - after.present, behind=after.present)
        for after, rate in self.abandonments(state):
            yield after, rate, Event(abandoned=1)
        for after, rate, offered in self.batches(state):
            yield after, rate, Event(state.present, offered, after.waiting - state.waiting)

    def chain(self, seeds, keeps=lambda state: True, lossless=False):
        """The states that can be reached, the weights among them, and the weight of leaving each.

        Last comes the part of that which leads to states that are not kept, with nobody giving up.
        """
        number, links, leaving, ending = {state: index for index, state in enumerate(seeds)}, Counter(), [], []
        states = list(number)
        for index, state in enumerate(states):
            leaving.append(0.0)
            ending.append(0.0)
            for middle, weight, event in self.moves(state):
                leaving[index] += weight
                for after, chance in self.starts(middle):
                    if keeps(after) and not (lossless and event.admitted < event.offered):
                        if number.setdefault(after, len(states)) == len(states):
                            states.append(after)
                        links[index, number[after]] += weight * chance
                    elif not after.gave_up:
                        ending[index] += weight * chance
            if len(states) > self.most_states:
                raise TooLarge
        rows, columns = np.array(list(links), dtype=int).reshape(-1, 2).T
        weights = sparse.csr_array((list(links.values()), (rows, columns)), shape=(len(states),) * 2)
        return states, weights, leaving, np.array(ending)

    def long_run(self):
        """None if it depends on the start."""
        everywhere = product(range(self.D.shape[1]), range(len(self.available)), self.memories)
        initial = [
            State(self.queue.initial.in_system, (), phase, weather, memory=memory)
            for phase, weather, (memory, _) in everywhere
        ]
        states, weights, leaving, _ = self.chain(dict.fromkeys(s for state in initial for s, _ in self.starts(state)))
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
            batches[f"{state.away[0]}_share"] += chance
            for job in state.jobs:
                ending = sum(weight for left, weight, _ in self.fates(job) if not left)
                laws["bulk_size"][job[0]] += chance * ending * self.available[state.weather]
            busy += chance * len(state.jobs) * self.available[state.weather] / self.queue.servers
            for after, weight, (found, offered, admitted, left, behind, abandoned) in self.moves(state):
                flow = chance * weight
                lost += flow * (offered - admitted)
                batches.update(first=flow * (offered > 0 == admitted), last=flow * (offered > admitted))
                batches["abandoned"] += flow * abandoned
                for started, also in self.starts(after):
                    laws["waiting_at_start"].update(dict.fromkeys(range(started.waiting, after.waiting), flow * also))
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
        metrics |= {name: share for name, share in batches.items() if name.endswith("share") and name != "on_share"}
        if throughput:
            if self.queue.patience:
                metrics["abandonment_probability"] = batches["abandoned"] / rate
            metrics["loss_probability"] = lost / rate
            for end in ("first", "last"):
                metrics[f"{end}_loss_probability"] = batches[end] / sum(laws["at_batch_arrival"].values())
            if batches["opening"] > 1e-6:
                metrics["mean_busy_period"] = lists["in_system"][1:].sum() / batches["opening"]
            at_once = sum(flow for state, flow in entering.items() if state.place is None)
            metrics["wait_probability"] = 1 - at_once / throughput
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
        for firsts in product(options(self.queue.initial_phase), options(weather), self.memories):
            (phase, now, memory), chances = zip(*firsts, strict=True)
            for state, rest in self.starts(State(self.queue.initial.in_system, (), phase, now, memory=memory)):
                start[state] += math.prod(chances) * rest
        states, weights, leaving, _ = self.chain(list(start), lossless=True)
        system = np.diag(leaving) - weights.toarray()
        if np.linalg.cond(system) > 1e7:
            return None
        return np.array([start[state] for state in states]) @ np.linalg.solve(system, np.ones(len(states)))

    def time_while(self, entering, keeps):
        """Its mean, its variance and, in slots, the head of its law, among those who do not give up."""
        if not (seeds := [state for state in entering if keeps(state)]):
            return 0.0, 0.0, np.ones(1)
        states, weights, leaving, ending = self.chain(seeds, keeps)
        law = np.array([entering.get(state, 0.0) for state in states])
        solve = splu(sparse.csc_array(sparse.diags_array(leaving) - weights)).solve
        served = solve(ending)
        remaining = solve(served)
        mean = law @ remaining
        square = 2 * law @ solve(remaining) - mean * self.queue.slotted
        survival = [1.0]
        for _ in range(30 * self.queue.slotted):
            survival.append(law @ served)
            law = law @ weights
        return mean, square - mean**2, -np.diff(survival)
