"""What a claimed number is called: a metric or its symbol, or an entry of a list, perhaps by phase."""

import re
from collections.abc import Collection

from queuemodel.checks import non_negative, quantile_level
from queuemodel.errors import BadInput, suggestion
from queuemodel.measures import (
    AT_TIMES,
    BY_PHASE,
    DISTRIBUTIONS,
    MEASURES,
    METRICS,
    PAIRS,
    entry_name,
    measure_of,
    spelt_out,
)
from queuemodel.numerals import number_of
from queuemodel.queue import Queue
from queuemodel.queue.selection import why_absent
from validation.comparisons import phase_name

LONGEST_LIST = 10_000_000
EPOCH_NAMES = {  # as papers head their columns
    "in_system": ("time_average", "outside_observer", "outside", "observer"),
    "at_batch_arrival": ("arrival", "pre_arrival", "prearrival"),
    "at_departure": ("departure", "post_departure", "postdeparture"),
}


def tidy(name: str) -> str:
    return spelt_out(re.sub(r"(?<=[a-z])[\s-]+(?=[a-z])", "_", name.strip().lower()))


def names_a_measure(cell: str) -> bool:
    return measure_of(tidy(cell)) in MEASURES


def column_law(head: str, queue: Queue) -> tuple[str, str | None]:
    """The distribution in a table's column, and its phase if it has one: in_system[1], or "departure, phase 1".

    In an early arrival system the arbitrary epoch is the slot boundary, just before the arrivals.
    """
    found = re.fullmatch(r"(.*?)(?:[\s_,]*[\[(]?\s*phase[\s_=]*(\d+)\s*[\])]?|\s*[\[(]\s*(\d+)\s*[\])])?", tidy(head))
    assert found is not None
    name = re.sub(r"['\u2019]s? ?|_?(observation_)?epochs?$", "", found[1])
    if name in ("arbitrary", "random"):
        name = "before_arrivals" if queue.slotted and queue.slot_order == "departures_first" else "in_system"
    name = next((law for law, others in EPOCH_NAMES.items() if name in others), name)
    if name not in DISTRIBUTIONS:
        raise BadInput("", f'the column "{head.strip()}" is not a distribution. {suggestion(name, DISTRIBUTIONS)}')
    return name, found[2] or found[3]


def parsed_name(name: str, queue: Queue, by_own_rules: Collection[str] = ()) -> tuple[str, int | None]:
    """The name of a number; or that of a list, with the entry."""
    found = re.fullmatch(r"(\w+)\s*[\[(]([^\])]*)[\])](?:\s*\[([^\]]*)\])?", name)
    base = found[1] if found else name
    if base not in MEASURES:
        raise BadInput("", f'"{name}" is not a measure. {suggestion(base, MEASURES)}')
    if base not in by_own_rules and (need := why_absent(queue, base)):
        raise BadInput("", f"this model has no {base}, which needs {need}. Remove it.")
    if base in METRICS and not found:
        return base, None
    parts = [*re.split("[,;]", found[2]), *filter(None, [found[3]])] if found else []
    numbers = [number for part in parts if (number := number_of(part)) is not None]
    if len(numbers) == len(parts) == 1 and base in PAIRS:
        if base in AT_TIMES and "%" in parts[0]:
            of_what = "delay" if base == "delay_tail" else "wait"
            raise BadInput("", f'"{name}" needs a time. For a percentile, write {of_what}_quantiles[0.99].')
        return entry_name(base, (non_negative if base in AT_TIMES else quantile_level)(numbers[0])), None
    whole = len(numbers) == len(parts) and all(number % 1 == 0 and 0 <= number < LONGEST_LIST for number in numbers)
    if base not in DISTRIBUTIONS or not whole or not 1 <= len(numbers) <= 1 + (base in BY_PHASE):
        raise BadInput(
            "",
            f'"{name}" is not a measure. Write one such as mean_delay, in_system[3], in_system[3][0] or delay_tail[2].',
        )
    if len(numbers) == 1:
        return base, int(numbers[0])
    if numbers[1] >= (phases := queue.arrivals.phases):
        raise BadInput("", f"there is no phase {numbers[1]:.0f}. Count the phases from 0 to {phases - 1}.")
    return phase_name(base, int(numbers[1])), int(numbers[0])
