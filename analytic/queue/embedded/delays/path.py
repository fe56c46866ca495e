"""Follows the admitted customers from their arrival to their departure, on one axis of time.

A customer waits for what remains of the service or the absence that it finds. It then sees whole services take those
ahead of it, with an absence whenever too few wait, until one takes the customer itself.
"""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from analytic.limits import require_entries
from analytic.markov.level_growth import pushed
from analytic.queue.embedded.delays.axis import Kernel, TimeAxis
from analytic.queue.embedded.delays.grid import Instant
from analytic.queue.embedded.delays.moments import TERMS, Moments
from analytic.queue.embedded.delays.tagged import Source, TaggedCustomer
from analytic.queue.embedded.uniformized import HALF_SQUARE, RESIDUAL, TIME, Duration
from queuemodel.arrays import Array, Integers, padded_rows


class Cohort(NamedTuple):
    """mass[stream, term, one of `ahead`, state of the next service, state of a window].

    Each window has `counts` levels, and starts at the level `lowest`.
    """

    ahead: Integers
    lowest: Integers
    counts: int
    mass: Array

    @property
    def levels(self) -> Integers:
        """[one of `ahead`, 1, state of a window]."""
        return self.lowest[:, None, None] + np.repeat(np.arange(self.counts), self.mass.shape[-1] // self.counts)

    def holding(self, mass: Array) -> "Cohort":
        return self._replace(mass=mass)

    def split(self, level: int) -> tuple["Cohort", "Cohort"]:
        """The part below that level, and the rest."""
        return self.holding(self.mass * (self.levels < level)), self.holding(self.mass * (self.levels >= level))

    def with_windows(self, lowest: Integers, counts: int) -> "Cohort":
        """Their last level takes all above it. A window of one level has no phase."""
        if counts == 1:
            return Cohort(self.ahead, lowest, 1, self.mass.sum(axis=-1, keepdims=True))
        if counts == self.counts and (lowest == self.lowest).all():
            return self
        old = self.mass.reshape(*self.mass.shape[:-1], self.counts, -1)
        new = np.zeros((*old.shape[:-2], counts, old.shape[-1]))
        for row, shift in enumerate(self.lowest - lowest):
            used = old[:, :, row, :, max(-shift, 0) :]
            kept = min(counts - 1 - max(shift, 0), used.shape[-2])
            new[:, :, row, :, max(shift, 0) :][..., :kept, :] = used[..., :kept, :]
            new[:, :, row, :, -1] = used[..., kept:, :].sum(axis=-2)
        return Cohort(self.ahead, lowest, counts, new.reshape(*self.mass.shape[:-1], -1))


class Law(NamedTuple):
    """The flow of customers by [stream, term], and that beyond the axis."""

    mass: Array
    late: float


class Paths:
    """Of the customers who find fewer than `places` ahead of them. Steps with `floor` of their flow are left out."""

    def __init__(self, tagged: TaggedCustomer, axis: TimeAxis, places: int, floor: float) -> None:
        self.tagged, self.axis, self.floor, self.late = tagged, axis, floor, 0.0
        self.absence, self.states = tagged.absence, len(tagged.services.moves)
        self._window = lru_cache(maxsize=4)(tagged.window)
        self._kernels = cache(self._kernel), lru_cache(maxsize=len(tagged.drawn) + 3)(self._kernel)
        self.is_counted = np.zeros(places, dtype=bool)
        self.is_counted[tagged.counted[tagged.counted < places]] = True
        # Those who wait while the server is on and no service runs, and those whose service has one more slot to run.
        self.lines = self._empty_lines()
        self.ending = self._empty_lines() if tagged.arrivals.departures_first else self.lines

    def wait_and_delay(self) -> tuple[Law, Law]:
        self._join_services()
        for source in self.tagged.sources:
            if source.mode != "service":
                self._join_absence(source)
        for line, ending in zip(self.lines, self.ending, strict=True):
            self._work_off(line, ending)
        wait, delay, late = np.zeros(self.axis.shape), np.zeros(self.axis.shape), self.late
        for kind in self.tagged.services.kinds:
            taken = np.zeros((*self.axis.shape, 1, 1))
            for line in self.lines:
                first = _rows(line, slice(np.searchsorted(line.ahead, kind.taken[-1])))
                waiting = first.levels[:, 0] + self.tagged.counts - line.counts
                chances = self.tagged.own_service(kind, first.ahead[:, None], waiting)
                taken[..., 0, 0] += np.tensordot(first.mass[:, :, :, kind.state], chances, 2)
            own = self._timed(
                Cohort(np.zeros(1, dtype=np.int64), np.ones(1, dtype=np.int64), 1, taken[..., None]),
                kind.during.duration,
            )
            wait += taken[..., 0, 0]
            delay += self._last_slot(own).mass[..., 0, 0, 0]
        return Law(wait, late), Law(delay, self.late)

    def _empty_lines(self) -> list[Cohort]:
        """For the customers who need not count those behind them, and for the others."""
        places = np.arange(len(self.is_counted))
        return [self._empty(places, 1), self._empty(places[self.is_counted], self.tagged.counts)]

    def _empty(self, ahead: Integers, counts: int) -> Cohort:
        shape = *self.axis.shape, len(ahead), self.states, counts * self.tagged.arrivals.order if counts > 1 else 1
        require_entries(4 * np.prod(shape, dtype=float), "the paths of the customers")
        return Cohort(ahead, ahead + 1, counts, np.zeros(shape))

    def _add(self, cohort: Cohort, lines: list[Cohort]) -> None:
        counted = self.is_counted[cohort.ahead]
        for line, chosen in zip(lines, (~counted, counted), strict=True):
            if chosen.any():
                part = cohort if chosen.all() else _rows(cohort, chosen)
                rows = _as_slice(np.searchsorted(line.ahead, part.ahead))
                line.mass[:, :, rows] += part.with_windows(part.ahead + 1, line.counts).mass

    # Joining the line

    def _join_services(self) -> None:
        """Those who find the same number in service meet the same windows, so they go on together."""
        sources = [each for each in self.tagged.sources if each.mode == "service"]
        if len((counting := self.ending[1]).ahead):
            self._after_the_remainder(sources, counting)
        if len(others := np.flatnonzero(~self.is_counted)):
            self._add(self._after_the_remainder(sources, self._empty(others, 1)), self.ending)

    def _after_the_remainder(self, sources: list[Source], into: Cohort) -> Cohort:
        tagged, axis = self.tagged, self.axis
        if into.counts == 1 and isinstance(axis, Moments):  # the solver's sums give these with no walk
            for source in sources:
                assert source.activity is not None
                sums = padded_rows(source.activity.sums([TIME, RESIDUAL, HALF_SQUARE])).swapaxes(0, 1)
                into.mass[0, ..., 0] += tagged.joining(sums, source.taken, into.ahead, 1)[..., 0] @ source.following
        elif isinstance(axis, Instant):
            for source in sources:
                self.late += tagged.joining(source.time[:, None], source.taken, into.ahead, 1).sum()
        else:
            for taken, joined in self._by_number_taken(sources, into):
                for rows, lowest in self._alike(into.ahead + 1 + taken, into.counts):
                    part = joined[:, rows]
                    ended = axis.ended(part.reshape(len(part), -1, part.shape[-1]), self._window(lowest, into.counts))
                    into.mass[:, :, rows] += ended.reshape(*axis.shape, *part.shape[1:3], -1)
        return into

    def _by_number_taken(self, sources: list[Source], into: Cohort) -> Iterator[tuple[int, Array]]:
        """Each with the flow by [what remains, one of `ahead`, state, first states of a window]."""
        merged = None  # where the number makes no difference
        for source in sources:
            assert source.duration is not None
            by_step = self.tagged.joining_by_step(source, into.ahead, into.counts, self.floor)
            weights, late = self.axis.remainders(source.duration, len(by_step))
            self.late += float(late @ by_step.sum(axis=(1, 2, 3)))
            for taken in np.unique(numbers := source.taken * (into.counts > 1)).tolist():
                columns = numbers == taken
                by_state = np.einsum("jacw,cs->jasw", by_step[:, :, columns], source.following[columns])
                require_entries(3 * len(weights) * by_state[0].size, "the paths of the customers")
                joined = np.tensordot(weights, by_state, 1)
                if taken:
                    yield taken, joined
                else:
                    merged = joined if merged is None else np.add(merged, joined, out=merged)
        if merged is not None:
            yield 0, merged

    def _join_absence(self, source: Source) -> None:
        tagged, absence = self.tagged, self.absence
        places = np.arange(len(self.is_counted))
        places = places if source.activity else places[: len(source.time) + tagged.arrivals.admission.largest]
        short, counted = places < absence.threshold - 1, self.is_counted[places]
        groups = [
            (short, max(tagged.counts, absence.threshold)),
            (~short & counted, tagged.counts),
            (~short & ~counted, 1),
        ]
        for ahead, counts in ((places[chosen], counts) for chosen, counts in groups if chosen.any()):
            cohort = self._empty(ahead, counts)
            if source.mode in ("vacation", "setup"):
                cohort = self._after_the_remainder([source], cohort)
            else:
                joined = tagged.joining(source.time[:, None], source.taken, ahead, counts)[0]
                cohort.mass[0, 0, ..., : joined.shape[-1]] = np.einsum("acw,cs->asw", joined, source.following)
            if source.mode in ("vacation", "dormant"):
                following = source.number + 1 if source.mode == "vacation" else len(absence.vacations)
                cohort = self._until_back(self._by_level(cohort), following)
            elif source.mode == "close-down" and ahead[0] < absence.minimum - 1:
                late, (few, cohort) = self.late, self._by_level(cohort).split(absence.minimum)
                ends = self._by_level(self._after_the_remainder([source], self._empty(ahead, counts)))
                self.late = late
                cohort.mass[:] += self._after_closing_down(few, ends).mass
            self._add(cohort, self.lines)

    # Absences. Nobody leaves in them, so the customers who can be held up by one share a window from level 0.

    def _by_level(self, cohort: Cohort) -> Cohort:
        if cohort.ahead[0] >= self.absence.threshold - 1:
            return cohort
        return cohort.with_windows(0 * cohort.ahead, self.absence.threshold + self.tagged.counts)

    def _whole_absence(self, few: Cohort) -> Cohort:
        if not self.absence.close_down:
            return self._until_back(few, 0)
        late, ends = self.late, self._timed(few, self.absence.close_down)
        self.late = late
        return self._after_closing_down(few, ends)

    def _after_closing_down(self, few: Cohort, ends: Cohort) -> Cohort:
        """All gather the minimum, but for those who still lack it when the close-down `ends`."""
        leaving = ends.split(self.absence.minimum)[0]
        gathered = self._gathered(few.holding(few.mass - leaving.mass), self.absence.minimum)
        return few.holding(gathered.mass + self._until_back(leaving, 0).mass)

    def _until_back(self, cohort: Cohort, following: int) -> Cohort:
        """From just before the vacation with that number, if it is taken."""
        absence = self.absence
        few, enough = cohort.split(absence.threshold)
        for vacation in absence.vacations[following:]:
            few, more = self._timed(few, vacation.duration).split(absence.threshold)
            enough.mass[:] += more.mass
        if absence.repeats and few.mass.any():
            duration, late = absence.vacations[-1].duration, self.late
            begun = self._below(few, absence.threshold, lambda *states: self.axis.renewals(duration, *states))
            self.late = late
            enough.mass[:] += self._timed(begun, duration).split(absence.threshold)[1].mass
        elif not absence.repeats:
            enough.mass[:] += self._gathered(few, absence.threshold).mass
        return self._timed(enough, absence.setup.duration) if absence.setup else enough

    def _gathered(self, few: Cohort, level: int) -> Cohort:
        return self._below(few, level, self.axis.gathering) if few.mass.any() else few

    def _below(self, few: Cohort, level: int, kernel_of: Callable[[Array, int], Kernel]) -> Cohort:
        below, mass = level * self.tagged.arrivals.order, np.zeros_like(few.mass)
        moved = self._through(few.mass[..., :below], kernel_of(self._window(0, few.counts), below))
        mass[..., : moved.shape[-1]] = moved
        return few.holding(mass)

    # Services

    def _work_off(self, line: Cohort, ending: Cohort) -> None:
        """Afterwards the line holds every moment at which a service starts while the customer waits."""
        if not (line.mass.any() or ending.mass.any()):
            return
        if line.counts == 1 and isinstance(self.axis, Moments):
            self._work_off_moments(line, ending, self.axis)
            return
        smallest = int(np.flatnonzero(self.tagged.queue.bulk.masses)[0])
        starts = np.unique(np.searchsorted(line.ahead, np.arange(0, line.ahead[-1] + 1, smallest)))
        for first, stop in zip(starts[::-1], np.append(starts[1:], len(line.ahead))[::-1], strict=True):
            block = _rows(line, slice(first, stop))
            if ending is not line:
                block.mass[:] += self._last_slot(_rows(ending, slice(first, stop))).mass
            if line.counts > 1 and (count := int((block.ahead < self.absence.minimum - 1).sum())):
                front = _rows(block, slice(count))
                few, enough = front.split(self.absence.minimum)
                back = self._whole_absence(self._by_level(few)).with_windows(front.lowest, front.counts)
                front.mass[:] = enough.mass + back.mass
            self._serve_those_ahead(block, ending)

    def _serve_those_ahead(self, block: Cohort, line: Cohort) -> None:
        masses, moves = self.tagged.queue.bulk.masses, self.tagged.services.moves
        for kind, drawn in self.tagged.drawn:
            sizes, in_state = drawn[drawn <= block.ahead[-1]], block.mass[:, :, :, kind.state, None]
            if not len(sizes) or not in_state.any():
                continue
            # Those whom the bulk takes along are scaled out first, so that they do not count as late.
            staying = np.cumsum(masses[sizes])[np.searchsorted(sizes, block.ahead, "right") - 1] * (
                block.ahead >= sizes[0]
            )
            moved = self._timed(block.holding(in_state * staying[:, None, None]), kind.during.duration).mass
            moved = moved * (moves[kind.state, :, None] / np.where(staying, staying, 1.0)[:, None, None])
            if len(sizes) <= len(block.ahead):
                for size in sizes:
                    first = np.searchsorted(block.ahead, size)
                    rows = _as_slice(np.searchsorted(line.ahead, block.ahead[first:] - size))
                    line.mass[:, :, rows] += masses[size] * moved[:, :, first:]
            else:
                for row, ahead in enumerate(block.ahead):
                    fitting = sizes[sizes <= ahead][::-1]
                    rows = _as_slice(np.searchsorted(line.ahead, ahead - fitting))
                    line.mass[:, :, rows] += masses[fitting, None, None] * moved[:, :, row, None]

    def _work_off_moments(self, line: Cohort, ending: Cohort, axis: Moments) -> None:
        """The same as one linear recursion over the places, which may be millions."""
        if ending is not line:
            line.mass[:] += self._last_slot(ending).mass
        bulk, moves, one = self.tagged.queue.bulk, self.tagged.services.moves, np.ones((1, 1))
        shares = np.zeros((bulk.largest, TERMS, self.states, TERMS, self.states))
        for kind, sizes in self.tagged.drawn:
            terms = axis.terms(kind.during.duration, one)[:, 0, 0]
            terms = np.convolve(terms, [1, ending is not line])
            series = np.sum([np.eye(TERMS, k=k) * terms[k] for k in range(TERMS)], axis=0)
            shares[sizes - 1, :, kind.state] += np.multiply.outer(
                bulk.masses[sizes], series[..., None] * moves[kind.state]
            )
        inflow = np.zeros((line.ahead[-1] + 1, TERMS, self.states))
        inflow[line.ahead] = line.mass[0, ..., 0].transpose(1, 0, 2)
        visits = pushed(inflow.reshape(len(inflow), -1)[::-1], shares.reshape(bulk.largest, TERMS * self.states, -1))
        line.mass[0, ..., 0] = visits[::-1].reshape(inflow.shape)[line.ahead].transpose(1, 0, 2)

    # The passing of time

    def _last_slot(self, cohort: Cohort) -> Cohort:
        """Of a service, where departures come first. Its batch finds the bulk gone."""
        return self._timed(cohort, self.tagged.one_slot) if self.tagged.arrivals.departures_first else cohort

    def _timed(self, cohort: Cohort, duration: Duration) -> Cohort:
        mass = np.zeros_like(cohort.mass)
        for rows, lowest in self._alike(cohort.lowest, cohort.counts) if cohort.mass.any() else ():
            kernel = self._kernels[cohort.counts > 1](duration, lowest, cohort.counts)
            mass[:, :, rows] = self._through(cohort.mass[:, :, rows], kernel)
        return cohort.holding(mass)

    def _kernel(self, duration: Duration, lowest: int, counts: int) -> Kernel:
        return self.axis.timed(duration, self._window(lowest, counts))

    def _through(self, mass: Array, kernel: Kernel) -> Array:
        moved, late = kernel(mass.reshape(*self.axis.shape, -1, mass.shape[-1]))
        self.late += late
        return moved.reshape(*mass.shape[:-1], -1)

    def _alike(self, lowest: Integers, counts: int) -> list[tuple[slice, int]]:
        """The runs of rows that have one window, with a level at which it starts."""
        if counts == 1:
            return [(slice(None), 0)]
        alike = self.tagged.alike(lowest, counts)
        firsts = np.flatnonzero(np.diff(alike, prepend=-1)).tolist()
        return [(slice(a, b), int(alike[a])) for a, b in zip(firsts, [*firsts[1:], len(alike)], strict=True)]


def _rows(cohort: Cohort, rows: slice | Array) -> Cohort:
    return Cohort(cohort.ahead[rows], cohort.lowest[rows], cohort.counts, cohort.mass[:, :, rows])


def _as_slice(rising: Integers) -> slice | Integers:
    """Where they are in a row, which is much faster."""
    return slice(rising[0], rising[-1] + 1) if len(rising) and rising[-1] - rising[0] < len(rising) else rising
