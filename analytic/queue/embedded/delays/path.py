"""Follows the admitted customers from their arrival to their departure, on one axis of time.

A customer waits for what remains of the service or the absence that it finds. It then sees whole services take those
ahead of it, with an absence whenever too few wait, until one takes the customer itself.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from analytic.limits import require_entries
from analytic.markov.level_growth import pushed
from analytic.queue.embedded.delays.absences import Absences
from analytic.queue.embedded.delays.axis import TimeAxis
from analytic.queue.embedded.delays.cohort import Cohort, Timing
from analytic.queue.embedded.delays.grid import Instant
from analytic.queue.embedded.delays.moments import TERMS, Moments
from analytic.queue.embedded.delays.tagged import Source, TaggedCustomer
from analytic.queue.embedded.uniformized import HALF_SQUARE, RESIDUAL, TIME
from queuemodel.arrays import Array, Integers, padded_rows


class Law(NamedTuple):
    """The flow of customers by [stream, term], and that beyond the axis."""

    mass: Array
    late: float


class Paths:
    """Of the customers who find fewer than `places` ahead of them. Steps with `floor` of their flow are left out."""

    def __init__(self, tagged: TaggedCustomer, axis: TimeAxis, places: int, floor: float) -> None:
        self.tagged, self.axis, self.floor, self.timing = tagged, axis, floor, Timing(tagged, axis)
        self.absence, self.absences, self.states = tagged.absence, Absences(self.timing), len(tagged.services.moves)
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
        wait, delay, late = np.zeros(self.axis.shape), np.zeros(self.axis.shape), self.timing.late
        for kind in self.tagged.services.kinds:
            taken = np.zeros((*self.axis.shape, 1, 1))
            for line in self.lines:
                first = line.rows(slice(np.searchsorted(line.ahead, kind.taken[-1])))
                waiting = first.levels[:, 0] + self.tagged.counts - line.counts
                chances = self.tagged.own_service(kind, first.ahead[:, None], waiting)
                taken[..., 0, 0] += np.tensordot(first.mass[:, :, :, kind.state], chances, 2)
            own = self.timing.timed(
                Cohort(np.zeros(1, dtype=np.int64), np.ones(1, dtype=np.int64), 1, taken[..., None]),
                kind.during.duration,
            )
            wait += taken[..., 0, 0]
            delay += self.timing.last_slot(own).mass[..., 0, 0, 0]
        return Law(wait, late), Law(delay, self.timing.late)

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
                part = cohort if chosen.all() else cohort.rows(chosen)
                rows = _as_slice(np.searchsorted(line.ahead, part.ahead))
                line.mass[:, :, rows] += part.with_windows(part.ahead + 1, line.counts).mass

    # Joining the line

    def _join_services(self) -> None:
        """Adds those who arrive during a service, at the moment when it ends."""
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
                self.timing.late += tagged.joining(source.time[:, None], source.taken, into.ahead, 1).sum()
        else:
            for taken, joined in self._by_number_taken(sources, into):
                for rows, lowest in self.timing.alike(into.ahead + 1 + taken, into.counts):
                    part = joined[:, rows]
                    ended = axis.ended(
                        part.reshape(len(part), -1, part.shape[-1]), self.timing.window(lowest, into.counts)
                    )
                    into.mass[:, :, rows] += ended.reshape(*axis.shape, *part.shape[1:3], -1)
        return into

    def _by_number_taken(self, sources: list[Source], into: Cohort) -> Iterator[tuple[int, Array]]:
        """Each with the flow by [what remains, one of `ahead`, state, first states of a window]."""
        merged = None  # where the number makes no difference
        for source in sources:
            assert source.duration is not None
            by_step = self.tagged.joining_by_step(source, into.ahead, into.counts, self.floor)
            weights, late = self.axis.remainders(source.duration, len(by_step))
            self.timing.late += float(late @ by_step.sum(axis=(1, 2, 3)))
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
                cohort = self.absences.until_back(self.absences.by_level(cohort), following)
            elif source.mode == "close-down" and ahead[0] < absence.minimum - 1:
                few, cohort = self.absences.by_level(cohort).split(absence.minimum)
                with self.timing.nobody_late():
                    ends = self.absences.by_level(self._after_the_remainder([source], self._empty(ahead, counts)))
                cohort.mass[:] += self.absences.after_closing_down(few, ends).mass
            self._add(cohort, self.lines)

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
            block = line.rows(slice(first, stop))
            if ending is not line:
                block.mass[:] += self.timing.last_slot(ending.rows(slice(first, stop))).mass
            if line.counts > 1 and (count := int((block.ahead < self.absence.minimum - 1).sum())):
                front = block.rows(slice(count))
                few, enough = front.split(self.absence.minimum)
                back = self.absences.whole_absence(self.absences.by_level(few)).with_windows(front.lowest, front.counts)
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
            moved = self.timing.timed(block.holding(in_state * staying[:, None, None]), kind.during.duration).mass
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
            line.mass[:] += self.timing.last_slot(ending).mass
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


def _as_slice(rising: Integers) -> slice | Integers:
    """Where they are in a row, which is much faster."""
    return slice(rising[0], rising[-1] + 1) if len(rising) and rising[-1] - rising[0] < len(rising) else rising
