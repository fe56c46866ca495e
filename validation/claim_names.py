"""What a claimed number is called: a metric or its symbol, or an entry of a list, perhaps by phase."""

import re

from queuemodel.checks import non_negative, quantile_level
from queuemodel.errors import BadInput, suggestion
from queuemodel.measures import (
    MeasureSet,
    entry_name,
    measure_of,
    spelt_out,
)
from queuemodel.numerals import number_of
from validation.comparisons import phase_name

LONGEST_LIST = 10_000_000


def tidy(name: str) -> str:
    return spelt_out(re.sub(r"(?<=[a-z])[\s-]+(?=[a-z])", "_", name.strip().lower()))


def names_a_measure(cell: str, measures: MeasureSet) -> bool:
    return measure_of(tidy(cell)) in measures.names


def column_law(head: str, measures: MeasureSet) -> tuple[str, str | None]:
    """The distribution in a table's column, and its phase if it has one: in_system[1], or "departure, phase 1"."""
    found = re.fullmatch(r"(.*?)(?:[\s_,]*[\[(]?\s*phase[\s_=]*(\d+)\s*[\])]?|\s*[\[(]\s*(\d+)\s*[\])])?", tidy(head))
    assert found is not None
    name = re.sub(r"['\u2019]s? ?|_?(observation_)?epochs?$", "", found[1])
    name = measures.headings.get(name, name)
    if name not in measures.distributions:
        raise BadInput(
            "", f'the column "{head.strip()}" is not a distribution. {suggestion(name, measures.distributions)}'
        )
    return name, found[2] or found[3]


def parsed_name(name: str, measures: MeasureSet) -> tuple[str, int | None]:
    """The name of a number; or that of a list, with the entry."""
    found = re.fullmatch(r"(\w+)\s*[\[(]([^\])]*)[\])](?:\s*\[([^\]]*)\])?", name)
    base = found[1] if found else name
    if base not in measures.names:
        raise BadInput("", f'"{name}" is not a measure. {suggestion(base, measures.names)}')
    if need := measures.absent.get(base):
        raise BadInput("", f"this model has no {base}, which needs {need}. Remove it.")
    if base in measures.metrics and not found:
        return base, None
    parts = [*re.split("[,;]", found[2]), *filter(None, [found[3]])] if found else []
    numbers = [number for part in parts if (number := number_of(part)) is not None]
    if len(numbers) == len(parts) == 1 and base in measures.pairs:
        if base in measures.at_times and "%" in parts[0]:
            of_what = "delay" if base == "delay_tail" else "wait"
            raise BadInput("", f'"{name}" needs a time. For a percentile, write {of_what}_quantiles[0.99].')
        return entry_name(base, (non_negative if base in measures.at_times else quantile_level)(numbers[0])), None
    whole = len(numbers) == len(parts) and all(number % 1 == 0 and 0 <= number < LONGEST_LIST for number in numbers)
    if base not in measures.distributions or not whole or not 1 <= len(numbers) <= 1 + (base in measures.by_phase):
        raise BadInput(
            "",
            f'"{name}" is not a measure. Write one such as mean_delay, in_system[3], in_system[3][0] or delay_tail[2].',
        )
    if len(numbers) == 1:
        return base, int(numbers[0])
    if numbers[1] >= (phases := measures.phases):
        raise BadInput("", f"there is no phase {numbers[1]:.0f}. Count the phases from 0 to {phases - 1}.")
    return phase_name(base, int(numbers[1])), int(numbers[0])
