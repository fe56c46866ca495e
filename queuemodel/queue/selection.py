"""Which measures a queue has, and which of them a call asks for."""

from collections.abc import Collection

from queuemodel.errors import BadInput
from queuemodel.measures import (
    AT_TIMES,
    BY_PHASE,
    DISTRIBUTIONS,
    MEASURES,
    METRICS,
    MODE_SHARES,
    ON_REQUEST,
    PAIRS,
    QUANTILES,
    MeasureSet,
)
from queuemodel.queue.properties import QueueProperties
from queuemodel.queue.vacations import Vacations

EPOCH_NAMES = {  # as papers head their columns
    "in_system": ("time_average", "outside_observer", "outside", "observer"),
    "at_batch_arrival": ("arrival", "pre_arrival", "prearrival"),
    "at_departure": ("departure", "post_departure", "postdeparture"),
}
TWO_EPOCHS = 'for the two epochs of an early arrival system set slot_order = "EAS"'


def measure_set_of(queue: QueueProperties) -> MeasureSet:
    """In an early arrival system the arbitrary epoch is the slot boundary, just before the arrivals."""
    early = queue.slotted and queue.slot_order == "departures_first"
    headings = {heading: law for law, others in EPOCH_NAMES.items() for heading in others}
    return MeasureSet(
        METRICS,
        DISTRIBUTIONS,
        AT_TIMES,
        QUANTILES,
        absent={name: need for name in MEASURES if (need := why_absent(queue, name))},
        by_phase=BY_PHASE,
        phases=queue.arrivals.phases,
        headings=headings | dict.fromkeys(("arbitrary", "random"), "before_arrivals" if early else "in_system"),
        if_repeated={"in_system": TWO_EPOCHS} if queue.slotted and not early else {},
    )


def why_absent(queue: QueueProperties, name: str) -> str | None:
    """What a model needs to have this measure, if it lacks that."""
    if name.endswith("work") and not queue.has_work:
        return "one slotted server that serves one by one, with no rule but a capacity"
    if name in ("delay", "wait") and not queue.slotted:
        return f"slotted time (continuous time has {name}_tail and {name}_quantiles)"
    if name.endswith("before_arrivals") and not queue.slotted:
        return "slotted time"
    if name.endswith("bulk_size") and queue.bulk.one_by_one:
        return "bulk service"
    if name == "mean_time_to_first_loss" and (not queue.can_lose or queue.replays_trace):
        return "a capacity or a drop, and arrivals that are not a trace"
    if name == "abandonment_probability" and queue.patience is None:
        return "patience"
    return _why_no_share(queue.vacations, name) if name in MODE_SHARES else None


def _why_no_share(vacations: Vacations | None, name: str) -> str | None:
    if name == "dormant_share":
        return None if vacations and not vacations.repeats else 'vacations with no time, or with policy = "single"'
    key = "time" if name == "vacation_share" else name.removesuffix("_share")
    return None if vacations and getattr(vacations, key) else f"vacations.{key}"


def selected(
    queue: QueueProperties,
    named: tuple[str, ...] = (),
    tail: tuple[float, ...] = (),
    quantiles: tuple[float, ...] = (),
    present_anyway: Collection[str] = (),
) -> frozenset[str]:
    """Those `named`, or else all the usual ones. A `tail` or `quantiles` brings all its lists, unless one is named."""
    for name in named:
        if name not in present_anyway and (need := why_absent(queue, name)):
            raise BadInput("measures", f"this model has no {name}, which needs {need}. Remove it.")
    present = {name for name in MEASURES if name in present_anyway or not why_absent(queue, name)} - {*PAIRS}
    chosen = present if "all" in named else {*named} or present - ON_REQUEST
    for key, values, lists in (("tail", tail, {*AT_TIMES}), ("quantiles", quantiles, {*QUANTILES})):
        if lists & {*named} and not values:
            raise BadInput(key, f"is missing, and {min(lists & {*named})} needs it. Give it, such as 0.5,0.99.")
        if values and not lists & chosen:
            chosen |= lists
    return frozenset(chosen)
