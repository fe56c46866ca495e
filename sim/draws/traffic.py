"""Draws the events of an arrival process: batches, and changes of phase that bring nobody."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np

from queuemodel.arrays import Array, Integers
from queuemodel.arrivals import ArrivalProcess, OnOff, Sources, Superposition, Trace
from queuemodel.errors import BadInput
from queuemodel.jit.intrinsics import expect_short_loops
from queuemodel.jit.kernels import at, kernel, lean_kernel
from sim.draws import pcg64
from sim.draws.alias import MIXED, AliasArrays, AliasTable, Guide, draw_entry, guide_table

LARGEST_BLOCK = 32_768
LARGEST_TABLE = 3_000_000
MOST_PARTS = 20_000


class Events(NamedTuple):
    """The time since the event before, the size of the batch, and the phase afterwards."""

    gaps: Array
    sizes: Integers
    phases: Integers


NEVER = Events(np.array([math.inf]), np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))


class Traffic(Protocol):
    event_rate: float

    def path(self, rng: np.random.Generator, largest: int = LARGEST_BLOCK) -> tuple[int, Iterator[Events]]:
        """The first phase, and endless blocks of events."""


def block_sizes(largest: int = LARGEST_BLOCK) -> Iterator[int]:
    """Small at first, so that a short run draws little."""
    size = 64
    while True:
        yield size
        size = min(4 * size, largest)


def is_merged(arrivals: ArrivalProcess) -> TypeGuard[Sources | Superposition]:
    """Whether the parts are drawn one by one, with no joint phase."""
    return isinstance(arrivals, Sources | Superposition) and arrivals.matrix_entries > LARGEST_TABLE


def traffic_of(arrivals: ArrivalProcess, start: Array | None = None) -> Traffic:
    """`start` is the law of the first phase, if it is not the stationary one."""
    if isinstance(arrivals, Trace):
        return Replay(arrivals.gaps, arrivals.sizes, arrivals.batch_rate)
    if arrivals.matrix_entries > LARGEST_TABLE and isinstance(arrivals, OnOff) and arrivals.enlargement == 1:
        return ManyOnOff(arrivals, arrivals.stationary if start is None else start)
    if is_merged(arrivals):
        if start is not None:
            raise BadInput(
                "initial.phase", "these arrivals have too many phases to start in a given one. Leave it out."
            )
        return Merged(_parts_of(arrivals), arrivals.slotted)
    return Markov(arrivals.matrices, arrivals.slotted, arrivals.stationary, start)


def _parts_of(arrivals: Sources | Superposition) -> list[Traffic]:
    if isinstance(arrivals, Superposition):
        return [traffic_of(part) for part in arrivals.scaled_parts]
    if arrivals.count > MOST_PARTS:
        raise BadInput("arrivals.count", f"at most {MOST_PARTS:,} such sources can be simulated. Use fewer, or on_off.")
    return [traffic_of(arrivals.scaled_source)] * arrivals.count


class Markov:
    """A chain whose moves bring batches by the matrices `D[size, phase, phase]`.

    Slots in which nothing changes are skipped: a phase with the chance p of a move waits floor(E / -log(1 - p)) + 1
    slots for it, with E exponential.
    """

    def __init__(self, D: Array, slotted: bool, stationary: Array, start: Array | None = None) -> None:
        order = D.shape[1]
        self.moves = np.array(D)
        np.fill_diagonal(self.moves[0], 0)
        table = AliasTable(self.moves.transpose(1, 0, 2).reshape(order, -1)).arrays
        self.sizes, phases = np.divmod(table.columns, order)
        self.table = table._replace(columns=phases)
        self.guide = guide_table(self.table)
        self.slotted, self.leaving = slotted, self.moves.sum(axis=(0, 2))
        with np.errstate(divide="ignore"):
            self.scales = 1 / abs(np.log1p(-np.minimum(self.leaving, 1)) if slotted else self.leaving)
        self.stationary, self.start = stationary, np.cumsum(stationary if start is None else start)
        self.event_rate = float(stationary @ self.leaving)

    def path(self, rng: np.random.Generator, largest: int = LARGEST_BLOCK) -> tuple[int, Iterator[Events]]:
        first = _first_phase(rng, self.start)
        return first, self.blocks(rng, first, largest)

    def blocks(self, rng: np.random.Generator, phase: int, largest: int = LARGEST_BLOCK) -> Iterator[Events]:
        for count in block_sizes(largest):
            events = Events(pcg64.exponentials(rng, count), np.empty(count, np.int64), np.empty(count, np.int64))
            uniforms = pcg64.uniforms(rng, count)
            _walk(self.table, self.guide, self.sizes, self.scales, self.slotted, phase, uniforms, events)
            phase = int(events.phases[-1])
            yield events


def _first_phase(rng: np.random.Generator, cumulative: Array) -> int:
    return int(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right"))


@lean_kernel
def _walk(
    table: AliasArrays,
    guide: Guide,
    sizes: Integers,
    scales: Array,
    slotted: bool,
    phase: int,
    uniforms: Array,
    events: Events,
) -> None:
    """Fills in the events that follow `phase`. Their gaps come as standard exponentials, and get the phase's scale.

    An entry of the table is a batch of `sizes[entry]` and a move to the phase `table.columns[entry]`. Each draw must
    wait for the phase from the one before, and the guide cuts that wait to one look-up.
    """
    expect_short_loops()
    row = phase * guide.parts
    for event in range(len(uniforms)):
        place = at(row + int(uniforms[event] * guide.parts))
        entry, row = int(guide.entries[place]), int(guide.onward[place])
        if entry == MIXED:
            entry = draw_entry(table, phase, uniforms[event])
            row = table.columns[at(entry)] * guide.parts
        gap = events.gaps[event] * scales[at(phase)]
        events.gaps[event] = np.floor(gap) + 1 if slotted else gap
        phase = table.columns[at(entry)]
        events.sizes[event], events.phases[event] = sizes[at(entry)], phase


class ManyOnOff:
    """On/off sources too many for tables, drawn slot by slot."""

    def __init__(self, arrivals: OnOff, start: Array) -> None:
        self.arrivals, self.start, self.event_rate = arrivals, np.cumsum(start), 1.0

    def path(self, rng: np.random.Generator, largest: int = LARGEST_BLOCK) -> tuple[int, Iterator[Events]]:
        first = _first_phase(rng, self.start)
        return first, self._blocks(rng, first, largest)

    def _blocks(self, rng: np.random.Generator, on: int, largest: int) -> Iterator[Events]:
        model = self.arrivals
        for count in block_sizes(largest):
            phases = np.empty(count + 1, np.int64)
            phases[0] = on
            _switch(rng, model.sources, 1 / model.mean_on, 1 / model.mean_off, model.switching == "independent", phases)
            on = int(phases[-1])
            yield Events(np.ones(count), rng.binomial(phases[:-1], model.chance), phases[1:])


@kernel
def _switch(
    rng: np.random.Generator, sources: int, down: float, up: float, independent: bool, phases: Integers
) -> None:
    for slot in range(1, len(phases)):
        on = phases[slot - 1]
        if independent:
            phases[slot] = on - _successes(rng, on, down) + _successes(rng, sources - on, up)
        else:
            draw = rng.random()
            phases[slot] = on - (draw < on * down) + (1 - draw <= (sources - on) * up)


@kernel
def _successes(rng: np.random.Generator, trials: int, chance: float) -> int:
    """A binomial count, from the geometric gaps between its successes."""
    if chance >= 1:
        return trials
    count, scale = 0, -1 / math.log1p(-chance)
    position = np.floor(rng.standard_exponential() * scale)
    while position < trials:
        count, position = count + 1, position + 1 + np.floor(rng.standard_exponential() * scale)
    return count


class Merged:
    """Independent parts with too many joint phases to number, each drawn by itself."""

    def __init__(self, parts: list[Traffic], slotted: bool) -> None:
        self.parts, self.slotted, self.part_rate = parts, slotted, sum(part.event_rate for part in parts)
        self.event_rate = min(self.part_rate, 1.0) if slotted else self.part_rate

    def path(self, rng: np.random.Generator, largest: int = LARGEST_BLOCK) -> tuple[int, Iterator[Events]]:
        return 0, self._blocks(rng) if self.part_rate else iter([NEVER])

    def _blocks(self, rng: np.random.Generator) -> Iterator[Events]:
        per_part = max(256, LARGEST_BLOCK // len(self.parts))
        paths = [part.path(rng, per_part)[1] for part in self.parts]
        pending = [(np.zeros(1), np.zeros(1, np.int64))] * len(paths)
        horizon = last = 0.0
        for count in block_sizes(per_part * len(paths)):
            horizon += max(count, 16 * len(paths)) / self.part_rate
            due = []
            for index, path in enumerate(paths):
                times, sizes = pending[index]
                while times[-1] <= horizon:
                    events = next(path)
                    times, sizes = np.append(times, times[-1] + events.gaps.cumsum()), np.append(sizes, events.sizes)
                cut = np.searchsorted(times, horizon, side="right")
                due.append((times[:cut], sizes[:cut]))
                pending[index] = times[cut:], sizes[cut:]
            times, sizes = (np.concatenate(column) for column in zip(*due, strict=True))
            moments, which = np.unique(times[times > 0], return_inverse=True)
            if len(moments):
                batches = np.bincount(which, sizes[times > 0]).astype(np.int64)
                yield Events(np.diff(moments, prepend=last), batches, np.zeros_like(batches))
                last = moments[-1]


class Replay:
    """A trace, after which nobody arrives."""

    def __init__(self, gaps: Array, sizes: Integers, event_rate: float) -> None:
        self.gaps, self.sizes, self.event_rate = gaps, sizes, event_rate

    def path(self, rng: np.random.Generator, largest: int = LARGEST_BLOCK) -> tuple[int, Iterator[Events]]:
        return 0, self.blocks(largest)

    def blocks(self, count: int = LARGEST_BLOCK) -> Iterator[Events]:
        for first in range(0, len(self.gaps), count):
            sizes = self.sizes[first : first + count].astype(np.int64)
            yield Events(self.gaps[first : first + count].copy(), sizes, np.zeros_like(sizes))
        yield NEVER


class InBins:
    """So many arrivals in each bin of this width, at uniform times that each path draws for itself."""

    def __init__(self, counts: Array, width: float) -> None:
        self.totals, self.width = np.cumsum(counts.astype(np.int64)), width
        self.event_rate = float(self.totals[-1]) / len(counts) / width

    def path(self, rng: np.random.Generator, largest: int = LARGEST_BLOCK) -> tuple[int, Iterator[Events]]:
        return 0, self._blocks(rng, largest)

    def _blocks(self, rng: np.random.Generator, largest: int) -> Iterator[Events]:
        done, last, sizes = 0, 0.0, block_sizes(largest)
        while done < self.totals[-1]:
            stop = self.totals[min(int(np.searchsorted(self.totals, done + next(sizes))), len(self.totals) - 1)]
            times = np.sort(np.searchsorted(self.totals, np.arange(done, stop), "right") + rng.random(stop - done))
            gaps, singles = np.diff(times, prepend=last) * self.width, np.ones(len(times), np.int64)
            yield from islice(Replay(gaps, singles, 0.0).blocks(largest), math.ceil(len(gaps) / largest))
            done, last = stop, times[-1]
        yield NEVER
