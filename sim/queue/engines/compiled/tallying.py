"""Turns the counter's tables into a tally. What follows from other counts is derived here, to spare the event loop."""

import math

import numpy as np

from queuemodel.arrays import Array, padded_rows
from queuemodel.measures import EPOCHS, TIMES, WAITING_EPOCHS
from sim.queue.engines.compiled.counter import Counter, Sums, counts_the_line
from sim.queue.engines.compiled.station import COMPLETE_ADMISSION, PARTIAL, Rules, Station
from sim.queue.tally import TIME_IN, Sum
from sim.tally import Tally

SUMMED = {member.name.lower(): member for member in Sum if member.name.lower() in Sums.__annotations__}
MOMENTS = {name: (Sum[name.upper()], Sum[f"{name.upper()}_SQUARED"]) for name in (*TIMES, "work")}


def close_tally(station: Station, counter: Counter, elapsed: float) -> Tally:
    """Also empties the counter."""
    counts, totals = _counts(station, counter, elapsed), np.zeros(len(Sum))
    for name, place in SUMMED.items():
        totals[place] = getattr(counter.sums, name)
        setattr(counter.sums, name, 0)
    totals[Sum.TIME] = elapsed
    totals[Sum.BATCHES] = counts["at_batch_arrival"].sum()
    totals[Sum.OFFERED] = counts["at_customer_arrival"].sum()
    totals[Sum.DEPARTED] = counts["at_departure"].sum()
    if not counts_the_line(station, counter):
        totals[Sum.BUSY] = (
            np.minimum(np.arange(len(counts["in_system"])), station.rules.servers) @ counts["in_system"][:, 0]
        )
    for name in MOMENTS.keys() & counts.keys():
        slots, listed = np.arange(len(counts[name]), dtype=float), counts[name][:, 0]
        totals[MOMENTS[name][0]] += slots @ listed
        totals[MOMENTS[name][1]] += slots**2 @ listed
    if station.has.slots:
        totals[Sum.WAITED] = counts["wait"][1:].sum()
    for mode, place in TIME_IN.items():
        totals[place] = counter.time_in[mode]
    if station.dependent.rules.patience:
        totals[Sum.ABANDONED] = counts["at_abandonment"].sum()
    if totals[Sum.LOST] and not station.has.dependent:
        totals[Sum.FIRST_LOST], totals[Sum.LAST_LOST] = _batches_with_losses(station.rules, counts)
    if not station.has.slots:
        totals[Sum.BUSY_PERIODS] = counts["at_departure"][0].sum() + counter.abandonments[0].sum()
    histograms = dict(zip(TIMES, map(_without_last_zeros, counter.histograms), strict=True)) if counter.floor else {}
    tally = Tally(totals, counter.late.copy(), counts, histograms, float(counter.sums.first_loss))
    counter.sums.first_loss = math.inf
    for table in (counter.lengths, counter.lines):
        table.view(np.uint8).fill(0)
    for table in (counter.late, counter.histograms, counter.bulks, counter.delays, counter.waits, counter.works):
        table.fill(0)
    counter.abandonments.fill(0)
    counter.time_in.fill(0)
    return tally


def _counts(station: Station, counter: Counter, elapsed: float) -> dict[str, Array]:
    has, counts = station.has, _epochs(counter.lengths, counter.phases, EPOCHS)
    if counter.keeps.phases:
        counts |= _epochs(counter.lines, counter.phases, ("waiting", *WAITING_EPOCHS))
    elif counts_the_line(station, counter):
        counts["waiting"] = _without_last_zeros(counter.lines["in_system"][:, None])
    else:
        counts["waiting"] = _beyond_the_servers(counts["in_system"], station.rules.servers)
    if station.dependent.rules.patience:
        counts["at_abandonment"] = _without_last_zeros(counter.abandonments)
    if has.slots:
        counts["before_arrivals"] = counts["in_system"]
        if station.rules.departures_first:
            leaving = padded_rows([counts[name] for name in ("at_departure", "at_abandonment") if name in counts])
            counts["before_arrivals"] = _after_departures(counts["in_system"], leaving.sum(axis=0))
        counts["delay"], counts["wait"] = (
            _without_last_zeros(each[:, None]) for each in (counter.delays, counter.waits)
        )
    if has.bulks:
        counts["bulk_size"] = _without_last_zeros(counter.bulks[:, None])
    if counter.keeps.work:
        counts["work"] = _without_last_zeros(counter.works.cumsum()[:, None])
        counts["work"][0] = elapsed - counts["work"].sum()
    return counts


def _epochs(table: Array, phases: int, names: tuple[str, ...]) -> dict[str, Array]:
    time, batches, customers, leaving = (table[field].reshape(-1, phases) for field in EPOCHS)
    return dict(zip(names, map(_without_last_zeros, (time, batches, customers.cumsum(axis=0), leaving)), strict=True))


def _beyond_the_servers(in_system: Array, servers: int) -> Array:
    return np.concatenate([in_system[: servers + 1].sum(axis=0, keepdims=True), in_system[servers + 1 :]])


def _after_departures(slots: Array, departures: Array) -> Array:
    """Each customer who leaves n behind moves its slot from n + 1 to n."""
    moved = slots.copy()
    if departures.any():
        moved[: len(departures)] += departures
        moved[1 : len(departures) + 1] -= departures
    return _without_last_zeros(moved)


def _batches_with_losses(rules: Rules, counts: dict[str, Array]) -> tuple[float, float]:
    """Those that lost their first customer, and their last.

    One that overflows has a customer who finds the capacity.
    """
    finding_it_full = float(counts["at_batch_arrival"][rules.capacity :].sum())
    if rules.admission == COMPLETE_ADMISSION:
        return finding_it_full, finding_it_full
    overflowing = float(counts["at_customer_arrival"][rules.capacity].sum())
    return finding_it_full if rules.admission == PARTIAL else overflowing, overflowing


def _without_last_zeros(table: Array) -> Array:
    used = table.nonzero()[0]
    return table[: used[-1] + 1 if len(used) else 1].astype(float)
