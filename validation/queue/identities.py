"""What must hold in any steady state, for models with no exact answer. Each identity is a ratio that should be 1."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from analytic.queue.relations import expected_events
from queuemodel.arrays import Array, padded_rows
from queuemodel.distributions import Exponential, Geometric
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from sim.estimation.statistic import ratio
from sim.queue.estimation.formulas import LENGTH, WAITING
from sim.queue.estimation.observations import QueueObservations
from sim.queue.tally import Sum
from validation.agreement import RESOLUTION, Comparisons, Pair, metric_pair
from validation.comparisons import bin_edges, bin_name

MOST_MATRIX_ENTRIES = 3_000_000
PHASE_GROUPS = 3
SMALLEST_CELL = 0.01
FEW = 1_000


def follows_phases(queue: Queue) -> bool:
    """Whether the relations between epochs can be checked, which needs the matrices."""
    return (
        not queue.replays_trace
        and queue.arrivals.matrix_entries <= MOST_MATRIX_ENTRIES
        and queue.arrivals.phases <= 200
    )


def identity_comparisons(observations: QueueObservations) -> Comparisons:
    queue, sums = observations.model, observations.sums.T
    comparisons = {
        "arrival_rate": [metric_pair("arrival_rate", queue.arrivals.arrival_rate, observations.metrics["arrival_rate"])]
    }
    if not observations.total[Sum.DEPARTED]:
        return comparisons
    rules, left = observations.options.rules, sums[Sum.DEPARTED] + sums[Sum.ABANDONED]
    comparisons["flow_balance"] = [_equal(observations, "throughput", left, sums[Sum.OFFERED] - sums[Sum.LOST])]
    stays = sums[Sum.DELAY] + sums[Sum.ABANDONED_WAIT]
    comparisons["littles_law"] = [_equal(observations, "mean_delay", sums[LENGTH], stays)]
    if queue.bulk.largest == 1 and not (queue.restarts or rules.service or rules.bulk or _is_recorded(queue)):
        work = sums[Sum.DEPARTED] * queue.service_law.moment(1)
        comparisons["utilization_law"] = [_equal(observations, "utilization", sums[Sum.BUSY], work)]
    if isinstance(queue.patience, Exponential | Geometric) and observations.total[Sum.ABANDONED] > FEW:
        leaving = sums[WAITING] / queue.patience.mean
        comparisons["abandonment_law"] = [_equal(observations, "mean_waiting", sums[Sum.ABANDONED], leaving)]
    if not observations.options.watch.by_phase:
        return comparisons | _crossings_on_the_path(observations)
    expected = [expected_events(queue, found) for found in _found(observations)]
    for name, epoch, by_phase in (
        ("level_crossing", "at_departure", False),
        ("departure_epochs", "at_departure", True),
        ("batch_arrival_epochs", "at_batch_arrival", True),
        ("customer_arrival_epochs", "at_customer_arrival", True),
    ):
        if epoch == "at_departure" and rules.admission:  # the relation needs to know who is admitted
            continue
        comparisons[name] = _cells(
            observations, _counts(observations, epoch), padded_rows([each[epoch] for each in expected]), by_phase
        )
    return {name: pairs for name, pairs in comparisons.items() if pairs}


def _is_recorded(queue: Queue) -> bool:
    """A run may then use only some of the service times, whose mean need not be that of all."""
    return isinstance(queue.service, ServiceTrace)


def _counts(observations: QueueObservations, epoch: str) -> Array:
    """By group. In these relations, those who abandon are departures too."""
    if epoch != "at_departure" or not observations.model.patience:
        return observations.counts(epoch)
    both = [observations.counts(name).transpose(1, 0, 2) for name in (epoch, "at_abandonment")]
    return padded_rows(both).sum(axis=0).transpose(1, 0, 2)


def _found(observations: QueueObservations) -> Array:
    """The time in each state as the arrival process finds it, by group."""
    time = observations.counts("in_system")
    if observations.model.slotted and observations.model.slot_order == "departures_first":
        departures = _counts(observations, "at_departure")[:, : time.shape[1]]
        time[:, : departures.shape[1]] += departures
        time[:, 1 : departures.shape[1] + 1] -= departures[:, : time.shape[1] - 1]
    return time


def _crossings_on_the_path(observations: QueueObservations) -> Comparisons:
    """Below the capacity, a customer who finds n is matched by one who leaves n behind."""
    queue = observations.model
    rejects = queue.capacity is not None and queue.admission == "complete_rejection"
    if rejects or queue.drops or observations.options.rules.admission:
        return {}
    arrivals, departures = (
        _counts(observations, name)[:, : queue.capacity] for name in ("at_customer_arrival", "at_departure")
    )
    pairs = _cells(observations, departures, arrivals, by_phase=False)
    return {"level_crossing": pairs} if pairs else {}


def _cells(observations: QueueObservations, seen: Array, expected: Array, by_phase: bool) -> list[Pair]:
    law = seen.sum(axis=0) / max(seen.sum(), 1)
    phases = np.arange(law.shape[1])
    groups = np.array_split(phases, min(PHASE_GROUPS, len(phases)) if by_phase else 1)
    pairs = []
    for first, stop in pairwise(bin_edges(law.sum(axis=1))):
        for group in groups:
            if law[first:stop, group].sum() >= SMALLEST_CELL:
                at = bin_name(first, stop) + (f", phase {bin_name(group[0], group[-1] + 1)}" if by_phase else "")
                sides = (table[:, first:stop, group].sum(axis=(1, 2)) for table in (seen, expected))
                pairs.append(replace(_equal(observations, "throughput", *sides), at=at))
    return pairs


def _equal(observations: QueueObservations, like: str, left: Array, right: Array) -> Pair:
    """`like` names the measure whose doubts about long services and rare regimes apply."""
    statistic = observations.statistic("throughput", np.column_stack([left, right]), ratio(0, 1))
    statistic = replace(statistic, flaw=statistic.flaw or observations.metrics[like].flaw, hidden=None)
    if not 0 <= statistic.value < np.inf:
        statistic = replace(statistic, value=0.0, flaw="too little was counted to form the ratio")
    return Pair(1.0, statistic, RESOLUTION)
