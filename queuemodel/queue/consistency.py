"""The checks of a queue that concern several of its keys."""

import numpy as np

from queuemodel.arrivals import Trace
from queuemodel.errors import BadInput
from queuemodel.queue.properties import QueueProperties
from queuemodel.queue.service_sequences import ServiceTrace
from queuemodel.readers.logs.headings import unit_named

MOST_SERVERS = 100_000
LARGEST_BACKLOG = 10_000_000


def check_as_a_whole(queue: QueueProperties) -> None:
    if queue.servers > MOST_SERVERS:
        raise BadInput("servers", f"{queue.servers:,} is above the limit. Write at most {MOST_SERVERS:,}.")
    if queue.interruptions and queue.interruptions.time != queue.time:
        raise BadInput("interruptions", f"they are not in {queue.time} time, as the arrivals are. Use one for all.")
    _check_service(queue)
    _check_initial(queue)
    _check_time_unit(queue)
    if queue.vacations and queue.threshold < queue.bulk.enough:
        raise BadInput(
            "vacations.threshold",
            f"{queue.threshold} is below bulk.minimum, so the servers would return to too few. "
            f"Write at least {queue.bulk.enough}, or leave it out.",
        )
    _check_gathering(queue, "bulk.minimum", queue.bulk.enough)
    _check_gathering(queue, "vacations.threshold", queue.threshold)


def _check_service(queue: QueueProperties) -> None:
    if queue.service is None and queue.bulk.service is None:
        raise BadInput("service", "is missing. Add it.")
    if queue.service is not None and queue.bulk.service is not None:
        raise BadInput("service", "bulk.service stands in its place. Leave one of them out.")
    if queue.service_law.chance_of_zero >= 1:
        raise BadInput(
            "bulk.service" if queue.service is None else "service",
            "it is always 0, so the servers would never be busy. Give some chance to a longer time.",
        )
    if isinstance(queue.service, ServiceTrace) and isinstance(queue.arrivals, Trace) and not queue.slotted:
        _check_units(queue.arrivals.time_unit, queue.service.time_unit)
    if not (isinstance(queue.service, ServiceTrace) and queue.service.goes_by_row(queue.arrivals)):
        return
    if not isinstance(queue.arrivals, Trace):
        raise BadInput("service.by_row", "the arrivals have no rows, since they are no trace. Leave it out.")
    if (rows := len(queue.service.times)) != queue.arrivals.rows:
        raise BadInput("service", f"it has {rows:,} times for {queue.arrivals.rows:,} rows. Give one for each row.")
    if queue.arrivals.file and queue.arrivals.file == queue.service.file and queue.arrivals.reads(queue.service.times):
        raise BadInput("service.column", "this is the column of the arrivals. Name that of the service times.")


def _check_units(arrivals: str | None, service: str | None) -> None:
    if arrivals and service and arrivals != service:
        key, unit = ("arrivals", arrivals) if service == "s" else ("service", service)
        raise BadInput(
            f"{key}.unit",
            f'the arrivals seem to be in {arrivals}, and the service times in {service}. Set unit = "{unit}" here.',
        )


def _check_time_unit(queue: QueueProperties) -> None:
    """`time_unit` converts nothing, so it must not contradict the times of a trace."""
    named = unit_named(queue.time_unit or "")
    for trace in (queue.arrivals, queue.service) if named and not queue.slotted else ():
        if isinstance(trace, Trace | ServiceTrace) and trace.time_unit not in (None, named):
            raise BadInput(
                "time_unit",
                f"the trace is read in {trace.time_unit}, and time_unit converts nothing. "
                f'Write "{trace.time_unit}", and give all times of the model in that unit.',
            )


def _check_gathering(queue: QueueProperties, key: str, needed: int) -> None:
    if needed == 1 or queue.room is None or needed <= (most := _most_waiting(queue, queue.room)):
        return
    limit = f"capacity = {queue.capacity}" if queue.room == queue.capacity else "this drop"
    raise BadInput(
        key,
        f"{needed} must be waiting, but with {limit} and these batches at most {most} ever are. "
        f"Lower the {key.partition('.')[2]}, or raise the capacity.",
    )


def _check_initial(queue: QueueProperties) -> None:
    most = min(queue.capacity or LARGEST_BACKLOG, LARGEST_BACKLOG)
    initial, phases = queue.initial, queue.arrivals.phases
    if initial.largest_backlog > most:
        limit = "the capacity" if most == queue.capacity else "the limit"
        raise BadInput(
            "initial.in_system" if initial.joint is None else "initial.joint",
            f"{initial.largest_backlog:,} is above {limit}. Write at most {most:,}.",
        )
    if initial.phase_law is not None and len(initial.phase_law) != phases:
        key, holder = ("phase", "it") if initial.joint is None else ("joint", "a row")
        raise BadInput(
            f"initial.{key}",
            f"{holder} has {len(initial.phase_law)} entries. Give one for each of the {phases} phases.",
        )


def _most_waiting(queue: QueueProperties, capacity: int) -> int:
    """No more than this many can gather before the first service."""
    if queue.admission == "complete_admission" and capacity == queue.capacity:
        return capacity - 1 + max(queue.arrivals.max_batch, 1)
    if capacity != queue.capacity:  # the last batch that is not dropped comes in whole
        most = capacity - 1 + max(queue.arrivals.max_batch, 1)
        return most if queue.admission == "complete_admission" else min(most, queue.capacity or most)
    small = queue.arrivals.matrix_entries < 1e6 and capacity < 1e4
    if queue.admission == "partial" or not small or queue.replays_trace:
        return capacity
    sizes = np.flatnonzero(queue.arrivals.matrices[1:].any(axis=(1, 2))) + 1
    reached = np.zeros(capacity + 1, dtype=bool)
    reached[queue.initial.backlogs[0]] = True
    for level in range(capacity):
        reached[level + sizes[sizes <= capacity - level]] |= reached[level]
    return int(np.flatnonzero(reached)[-1]) if len(sizes) else capacity
